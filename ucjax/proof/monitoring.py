"""Which limits after an outage are rows of the MILP. Leaving some out keeps its bound true."""

import numpy as np

from ucjax.formats.series import Entry, contingencies_of
from ucjax.proof.power_flow import Grid

NEAR = 0.9  # of its limit. A flow past this is likely to pass the limit in the next schedule
ROUNDING = 1e-8  # of a limit
FEW_LIMITS = 500  # so few cost less than a second run would


class Monitoring:
    """It outlasts one MILP. A pair of a line and a lost line is monitored in every period."""

    def __init__(self, case: Entry) -> None:
        self.grid = Grid(case)
        self.factors: dict[tuple[int, int], float] = {}  # by line and lost line
        if outage_limits(case) <= FEW_LIMITS:
            self.add_all()

    def add_all(self) -> "Monitoring":
        limited = np.flatnonzero(np.isfinite(self.grid.emergency_limit).any(1)).tolist()
        for lost_lines, factors in self.grid.outage_factors():
            for line, gains in zip(limited, factors[limited].tolist(), strict=True):
                by_outage = zip(lost_lines.tolist(), gains, strict=True)
                self.factors |= {(line, lost): gain for lost, gain in by_outage if lost != line}
        return self

    def screen(self, schedule: Entry) -> bool:
        """Monitor each line's worst outages, where those take it near its limit.

        Returns whether the schedule passes a limit that was not monitored. So a schedule from a
        MILP with all the rows keeps every limit, or pays for it, if this is false.
        """
        limit = self.grid.emergency_limit
        worst = self.grid.worst_outages(self.grid.flows(schedule), NEAR * limit)
        known, is_passed = set(self.factors), False
        for line, t in np.argwhere(worst.lost >= 0).tolist():
            if (pair := (line, int(worst.lost[line, t]))) not in known:
                self.factors[pair] = float(worst.factor[line, t])
                is_passed |= bool(worst.flow[line, t] > (1 + ROUNDING) * limit[line, t])
        return is_passed


def outage_limits(case: Entry) -> int:
    """How many there are at most, over all periods."""
    limited = sum("limit" in x or "emergency_limit" in x for x in case.get("lines", {}).values())
    return limited * len(contingencies_of(case)) * int(case["time_periods"])
