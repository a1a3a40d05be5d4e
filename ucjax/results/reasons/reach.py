"""What each unit can do at most, and must do at least, in any schedule."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Table
from ucjax.results.unit_table import UnitTable

SLACK = 1e-4  # MW or MWh: what the validator allows an asset


class UnitReach(NamedTuple):
    """All [N, T]."""

    is_locked: Table  # in its initial state, by its minimum time
    must_run: Table
    may_run: Table
    floor: Table  # of output, where it must run
    cap: Table  # on output
    ceiling: Table  # on output plus reserve


def unit_reach(table: UnitTable) -> UnitReach:
    periods = table.low.shape[1]
    is_locked = np.arange(periods) < table.locked_periods[:, None]
    must = table.has_duty | (is_locked & table.on_t0[:, None])
    must[:, 0] |= table.on_t0 & ~table.may_stop_at_once
    may = ~table.is_barred & ~(is_locked & ~table.on_t0[:, None])
    floor, ceiling = np.zeros((2, *must.shape))

    had_to = could = table.on_t0
    low, high = table.lowest_t0, table.highest_t0
    for t in range(periods):
        if t:
            must[:, t] |= had_to & (low > table.stop_cap[:, t - 1] + SLACK)
        can_start = ~had_to & (table.start_cap[:, t] + SLACK >= table.low[:, t])
        may[:, t] &= could | can_start
        low = must[:, t] * np.maximum(table.low[:, t], had_to * (low - table.down))
        high = np.maximum(could * (high + table.up), can_start * table.start_cap[:, t])
        high = may[:, t] * np.minimum(high, table.high[:, t])
        floor[:, t], ceiling[:, t], had_to, could = low, high, must[:, t], may[:, t]

    cap = ceiling.copy()
    for t in range(periods - 2, -1, -1):
        last_cap = np.where(may[:, t + 1], np.inf, table.last_cap[:, t])
        ceiling[:, t] = np.minimum(ceiling[:, t], last_cap)
        going_on = may[:, t + 1] * (cap[:, t + 1] + table.down)
        cap[:, t] = np.minimum(
            ceiling[:, t], np.maximum(going_on, ~must[:, t + 1] * table.stop_cap[:, t])
        )
    return UnitReach(is_locked, must, may, floor, cap, ceiling)
