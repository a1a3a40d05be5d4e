"""By how much a valid schedule misses the rows that join assets.

The tolerances allow that, and it may make the schedule cheaper than any exact one. A bound is of
use only if it holds for this schedule too, so the MILP may miss the same rows by as much.
"""

from typing import NamedTuple

import numpy as np

from ucjax.audit.network import unpaid_excess
from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, Table, series_of
from ucjax.proof.reach import most_needed
from ucjax.results.document import Answer, schedule_document

LEAST_MISS = 1e-8  # of the peak; less is rounding


class Leeway(NamedTuple):
    """In MW."""

    balance: Table | float = 0  # [T]
    reserve: Table | float = 0  # [T]
    islands: Table | float = 0  # [islands, T] in the order of their first buses
    lines: Table | float = 0  # [L, T]
    interfaces: Table | float = 0  # [I, T]
    products: Table | float = 0  # [Q, T]


EXACT = Leeway()


def leeway_for(case: Entry, best: Answer) -> Leeway:
    verdict = audit(case, schedule_document(case, best))
    off_balance = verdict.supply + best["unserved"] - best["surplus"] - verdict.load
    off_reserve = case.get("reserves", 0) - verdict.reserve - best["reserve_shortfall"]
    misses = Leeway(np.abs(off_balance), off_reserve)
    if products := list(case.get("reserve_products", {}).values()):
        covered = [x.counted + x.shortfall for x in verdict.products.values()]
        required = series_of(products, "requirement", len(verdict.load))
        misses = misses._replace(products=required - covered)
    if (network := verdict.network) is not None:
        lines, interfaces = unpaid_excess(case, network.flows)
        misses = misses._replace(
            islands=np.abs(network.imbalance), lines=lines, interfaces=interfaces
        )
    least = LEAST_MISS * most_needed(case)
    return Leeway(*(np.where(x > least, x, 0) for x in misses))
