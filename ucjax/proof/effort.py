"""How far a proof may go, and who is told. Light, so that asking costs a large case nothing."""

import math
from typing import NamedTuple

from ucjax.formats.series import Entry
from ucjax.model.errors import InputError
from ucjax.model.status import ProofEnd

# In units and fleets, times periods. Beyond it the first node alone takes longer than the search.
LARGEST_BY_DEFAULT = 500
MOST_FLEETS_COUNTED = 4  # more, as groups of sessions are, add columns but little branching
# Many plants, segments or buses make a large MILP of a small case. A million columns need 5 GB.
MOST_COLUMNS_BY_DEFAULT, MOST_COLUMNS = 12_000, 2_000_000
# Nodes, times the entries of the matrix: a node of a larger MILP is that much more work.
MOST_WORK = 1.5e7
# A tiny case gets far more. Few need it, and those would otherwise end without an answer.
LARGEST_TINY, MOST_WORK_IF_TINY = 144, 2e8


class Effort(NamedTuple):
    gap: float  # the target
    seconds: float | None = None  # None for the limit on work, which does not read the clock


class Watcher:
    """Is told how a proof goes. This one shows nothing, and never cuts it short."""

    def proving(self, nodes: int, cost: float, bound: float) -> ProofEnd | None:
        """Returns a reason to stop, if it has one."""
        return None


def effort_for(case: Entry, method: str, gap: float, prove: bool | float) -> Effort | None:
    """`prove` is False for no proof, True for the default one, or else a number of seconds."""
    if not isinstance(prove, bool):
        return Effort(gap, prove)
    is_small = (
        _size(case, MOST_FLEETS_COUNTED) <= LARGEST_BY_DEFAULT
        and _columns(case) <= MOST_COLUMNS_BY_DEFAULT
    )
    # The paper's engines are named in order to be compared, and a proof would level them.
    return Effort(gap) if prove and is_small and method == "hybrid" else None


def check_size(case: Entry, source: object) -> None:
    if (columns := _columns(case)) > MOST_COLUMNS:
        raise InputError(
            f"{source}: its MILP would have about {columns:,} columns, which is over the limit of "
            f"{MOST_COLUMNS:,}"
        )


def is_tiny(case: Entry) -> bool:
    return _size(case) <= LARGEST_TINY


def most_work(case: Entry) -> float:
    return MOST_WORK_IF_TINY if is_tiny(case) else MOST_WORK


def _size(case: Entry, most_fleets: float = math.inf) -> float:
    assets = len(case["thermal_generators"]) + min(len(case.get("ev_fleets", ())), most_fleets)
    return assets * int(case["time_periods"])


def _columns(case: Entry) -> int:
    """Roughly, without building the MILP."""
    of_units = sum(
        3 + sum(len(unit.get(key, ())) for key in ("piecewise_production", "fuel_use", "startup"))
        for unit in case["thermal_generators"].values()
    )
    others = len(case.get("renewable_generators", ())) + 5 * len(case.get("ev_fleets", ()))
    holdings = sum(
        len(product.get("providers", case["thermal_generators"])) + len(product.get("offline", ()))
        for product in case.get("reserve_products", {}).values()
    )
    return (of_units + others + holdings + _network_columns(case)) * int(case["time_periods"])


def _network_columns(case: Entry) -> int:
    """In one period."""
    prices = case.get("shortfall_prices", {})
    buses, lines, links = (len(case.get(key, ())) for key in ("buses", "lines", "links"))
    per_bus = 1 + ("unserved" in prices) + ("surplus" in prices)
    limited = [x for group in ("lines", "interfaces") for x in case.get(group, {}).values()]
    overloads = sum("overload" in prices or "overload_price" in x for x in limited)
    return per_bus * buses + lines + links + overloads
