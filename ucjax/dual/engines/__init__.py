"""Ways to move the system prices. A new one is a file here, and a line in `options.METHODS`."""

from importlib import import_module

from ucjax.dual.engines.rule import PriceRule


def rule_of(engine: str) -> PriceRule:
    rule: PriceRule = import_module(f"{__name__}.{engine}").RULE
    return rule
