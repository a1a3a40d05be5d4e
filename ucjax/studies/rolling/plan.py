"""Where the windows of a rolling solve lie. Free of JAX, so that a bad plan is refused quickly."""

from typing import Any, NamedTuple

from ucjax.formats.series import period_hours
from ucjax.model.errors import InputError
from ucjax.model.options import LONGEST_SOLVE


class WindowPlan(NamedTuple):
    periods: int  # in each window
    firsts: list[int]  # the first period of each


def plan_windows(case: dict[str, Any], window: float, step: float) -> WindowPlan:
    """The last window ends with the horizon, so that it has the shape of the others."""
    total, hours = int(case["time_periods"]), period_hours(case)
    if not (0 < step < window < 1e9 and 0 < round(step / hours) < round(window / hours)):
        raise InputError(
            f"the window is {window:g} hours and the step {step:g}; expected a step of at least "
            f"one period ({hours:g} h), and a window that is at least one period longer"
        )
    periods = min(round(window / hours), total)
    if periods > LONGEST_SOLVE:
        raise InputError(f"the window has {periods:,} periods; expected {LONGEST_SOLVE:,} at most")
    return WindowPlan(periods, [*range(0, total - periods, round(step / hours)), total - periods])
