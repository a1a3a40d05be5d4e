"""Ways to move the system prices. A new one is a file here, and a line in `options.METHODS`."""

from importlib import import_module

from ucjax.dual.ascent import PriceRule
from ucjax.model.options import METHODS


def rule_of(method: str) -> PriceRule:
    rule: PriceRule = import_module(f"{__name__}.{METHODS[method]}").RULE
    return rule
