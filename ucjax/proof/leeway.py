"""By how much a valid schedule misses the rows that join assets.

The tolerances allow that, and it may make the schedule cheaper than any exact one. A bound is of
use only if it holds for this schedule too, so the MILP may miss the same rows by as much.
"""

from typing import NamedTuple

import numpy as np

from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, Table
from ucjax.proof.power_flow import Grid
from ucjax.proof.reach import most_needed
from ucjax.results.document import Answer, schedule_document

LEAST_MISS = 1e-8  # of the peak; less is rounding


class Leeway(NamedTuple):
    """In MW."""

    balance: Table | float = 0  # [T]
    reserve: Table | float = 0  # [T]
    buses: Table | float = 0  # [Z, T] an island's miss is at its reference
    lines: Table | float = 0  # [L, T]
    interfaces: Table | float = 0  # [I, T]


EXACT = Leeway()


def leeway_for(case: Entry, best: Answer, grid: Grid | None) -> Leeway:
    verdict = audit(case, schedule := schedule_document(case, best))
    off_balance = verdict.supply + best["unserved"] - best["surplus"] - verdict.load
    off_reserve = case.get("reserves", 0) - verdict.reserve - best["reserve_shortfall"]
    misses = Leeway(np.abs(off_balance), off_reserve)
    if grid is not None:
        injections = grid.injections(schedule)
        at_buses = np.zeros_like(injections)
        np.add.at(at_buses, grid.references[grid.island], injections)
        misses = misses._replace(balance=np.abs(injections.sum(0)), buses=np.abs(at_buses))
        if "overload" not in case.get("shortfall_prices", {}):  # or the schedule has paid for it
            lines, interfaces = _excesses(grid, grid.flows(injections))
            misses = misses._replace(lines=lines, interfaces=interfaces)
    least = LEAST_MISS * most_needed(case)
    return Leeway(*(np.where(x > least, x, 0) for x in misses))


def _excesses(grid: Grid, flow: Table) -> tuple[Table, Table]:
    worst, total = grid.worst_outages(flow, grid.emergency_limit), grid.interface_weights @ flow
    after_outage = np.where(worst.lost >= 0, worst.flow, 0) - grid.emergency_limit
    return (
        np.maximum(np.abs(flow) - grid.limit, after_outage),
        np.maximum(total - grid.interface_maximum, grid.interface_minimum - total),
    )
