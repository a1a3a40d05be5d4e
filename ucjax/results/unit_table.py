"""The thermal units of a case document as arrays, in MW of output and in periods."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, forced_out, period_hours, series_of
from ucjax.model.tolerances import TIME_TOLERANCE


class UnitTable(NamedTuple):
    low: Table  # [N, T]
    high: Table  # [N, T]
    is_barred: Table  # [N, T] by an outage or a fixed hour
    has_duty: Table  # [N, T] it must run, or is fixed on
    up: Table  # [N] per period; finite, like all the caps
    down: Table  # [N]
    start_cap: Table  # [N, T] on output plus reserve in the first period of a run
    last_cap: Table  # [N, T] on output plus reserve in the last
    stop_cap: Table  # [N, T] on output in the last
    is_cut_after: Table  # [N, T] a forced outage follows, which ends any run for free
    on_t0: Table  # [N] false for a unit that is forced out from the first period
    lowest_t0: Table  # [N] the output before period 1; a range if it is unknown
    highest_t0: Table  # [N]
    up_periods: Table  # [N]
    locked_periods: Table  # [N] for which the initial state must last
    may_stop_at_once: Table  # [N]


def in_periods(time: Any, hours: float) -> Table:
    periods: Table = np.ceil(np.asarray(time, float) / hours / (1 + TIME_TOLERANCE))
    return periods


def unit_table(case: Entry, units: list[Entry]) -> UnitTable:
    periods, hours = int(case["time_periods"]), period_hours(case)

    def column(key: str, default: float = 0) -> Table:
        return np.array([unit.get(key, default) for unit in units], float)

    low, high = (series_of(units, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    fixed, is_lost = series_of(units, "fixed_on", periods, np.nan), forced_out(units, periods)
    on_t0 = (column("unit_on_t0") > 0) & ~is_lost[:, 0]
    given = [
        unit.get("power_output_t0", first) for unit, first in zip(units, low[:, 0], strict=True)
    ]
    is_unknown = np.array([power == "unknown" for power in given])
    power_t0 = on_t0 * np.array([0 if power == "unknown" else power for power in given], float)
    widest = np.maximum(high.max(1), power_t0)
    up, down, startup, shutdown = (
        np.minimum(scale * column(f"ramp_{key}_limit", np.inf), widest)
        for key, scale in (("up", hours), ("down", hours), ("startup", 1), ("shutdown", 1))
    )
    spared = (widest * column("ramps_while_running_only"))[:, None]
    held = np.where(on_t0, column("time_up_t0"), column("time_down_t0"))
    needed = np.where(on_t0, column("time_up_minimum"), column("time_down_minimum"))
    locked = in_periods(needed - held * (1 + TIME_TOLERANCE), hours)
    has_duty = ((column("must_run") > 0)[:, None] & (high >= low)) | (fixed == 1)
    stop_cap = np.minimum(shutdown[:, None], low + down[:, None] + spared)
    is_cut_after = np.diff(is_lost, append=is_lost[:, -1:])
    return UnitTable(
        low=low,
        high=high,
        is_barred=(high < low) | (fixed == 0) | is_lost,
        has_duty=has_duty & ~is_lost,
        up=up,
        down=down,
        start_cap=np.minimum(startup[:, None], low + up[:, None] + spared),
        last_cap=np.where(is_cut_after, widest[:, None], shutdown[:, None]),
        stop_cap=np.where(is_cut_after, widest[:, None], stop_cap),
        is_cut_after=is_cut_after,
        on_t0=on_t0,
        lowest_t0=power_t0,
        highest_t0=np.where(is_unknown, widest, power_t0),
        up_periods=in_periods(column("time_up_minimum"), hours),
        locked_periods=np.minimum(locked, (~is_lost).sum(1)),
        may_stop_at_once=(power_t0 <= stop_cap[:, 0] + 1e-6) & (locked <= 0),
    )
