"""The thermal units of a case document as arrays, in MW of output and in periods."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.model.tolerances import TIME_TOLERANCE


class UnitTable(NamedTuple):
    low: Table  # [N, T]
    high: Table  # [N, T]
    is_barred: Table  # [N, T] by an outage or a fixed hour
    has_duty: Table  # [N, T] it must run, or is fixed on
    up: Table  # [N] per period; finite, like all the caps
    down: Table  # [N]
    start_cap: Table  # [N, T] on output plus reserve in the first period of a run
    last_cap: Table  # [N] on output plus reserve in the last
    stop_cap: Table  # [N, T] on output in the last
    on_t0: Table  # [N]
    lowest_t0: Table  # [N] the output before period 1; a range if it is unknown
    highest_t0: Table  # [N]
    up_periods: Table  # [N]
    locked_periods: Table  # [N] for which the initial state must last

    @property
    def may_stop_at_once(self) -> Table:
        is_low: Table = self.lowest_t0 <= self.stop_cap[:, 0] + 1e-6
        return is_low & (self.locked_periods <= 0)


def in_periods(time: Any, hours: float) -> Table:
    periods: Table = np.ceil(np.asarray(time, float) / hours / (1 + TIME_TOLERANCE))
    return periods


def unit_table(case: Entry, units: list[Entry]) -> UnitTable:
    periods, hours = int(case["time_periods"]), period_hours(case)

    def column(key: str, default: float = 0) -> Table:
        return np.array([unit.get(key, default) for unit in units], float)

    low, high = (series_of(units, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    fixed, on_t0 = series_of(units, "fixed_on", periods, np.nan), column("unit_on_t0") > 0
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
    return UnitTable(
        low=low,
        high=high,
        is_barred=(high < low) | (fixed == 0),
        has_duty=((column("must_run") > 0)[:, None] & (high >= low)) | (fixed == 1),
        up=up,
        down=down,
        start_cap=np.minimum(startup[:, None], low + up[:, None] + spared),
        last_cap=shutdown,
        stop_cap=np.minimum(shutdown[:, None], low + down[:, None] + spared),
        on_t0=on_t0,
        lowest_t0=power_t0,
        highest_t0=np.where(is_unknown, widest, power_t0),
        up_periods=in_periods(column("time_up_minimum"), hours),
        locked_periods=in_periods(needed - held * (1 + TIME_TOLERANCE), hours),
    )
