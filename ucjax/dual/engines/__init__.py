"""The engines, by the name that `method` takes. A new one is a file here and a line below."""

from typing import NamedTuple

from ucjax.dual.ascent import PriceRule
from ucjax.dual.engines import cuckoo, gradient, grey_wolf, newton


class Engine(NamedTuple):
    rule: PriceRule
    least_steps: int  # of the ascent; a search without gradients needs more
    cuckoo_nests: bool  # whether nests go on searching schedules once one is valid


ENGINES = {
    "hybrid": Engine(gradient.RULE, 300, cuckoo_nests=True),
    "csa": Engine(cuckoo.RULE, 1200, cuckoo_nests=False),
    "gs": Engine(gradient.RULE, 300, cuckoo_nests=False),
    "nr": Engine(newton.RULE, 300, cuckoo_nests=False),
    "gwo": Engine(grey_wolf.RULE, 1500, cuckoo_nests=False),
}
