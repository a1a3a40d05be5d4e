"""How far the load can move before a schedule's commitment no longer serves it."""

from typing import TYPE_CHECKING

import numpy as np

from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, Table, one_series, series_of
from ucjax.results.document import answer_of, schedule_document

if TYPE_CHECKING:
    from ucjax.model.solution import Solution


def load_margins(case: Entry, solution: "Solution") -> tuple[Table, Table]:
    """[T] MW down and up. Each period is taken alone, and all buses as one."""
    periods = int(case["time_periods"])
    verdict = audit(case, schedule_document(case, answer_of(solution)))
    units, plants = (
        list(case.get(x, {}).values()) for x in ("thermal_generators", "renewable_generators")
    )
    power, used = np.asarray(solution.power), np.asarray(solution.renewable_power)
    down = (power - solution.on * series_of(units, "power_output_minimum", periods)).sum(0)
    down += (used - series_of(plants, "power_output_minimum", periods)).sum(0)
    up = (verdict.reserve - one_series(case, "reserves", periods)).clip(0)
    up += (series_of(plants, "power_output_maximum", periods) - used).sum(0)
    return down.clip(0), up.clip(0)
