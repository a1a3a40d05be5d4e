"""The statistics of a batch, from a few numbers per scenario."""

import math
from array import array
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Some scenarios in brief, as JSON holds them: `status` and each of `FIGURES` by scenario, with None
# for no value; and by unit, the `periods_on` and the `scenarios_on` of all that have a schedule.
Digest = dict[str, list[Any]]

SHORTFALLS = ("unserved_energy", "surplus_energy", "reserve_shortfall")
FIGURES = ("cost", "lower_bound", "gap", *SHORTFALLS)
STATUSES = ("optimal", "feasible", "shortfall", "infeasible", "no_schedule")
QUANTILES = (5, 25, 50, 75, 95)
TAIL = 0.05  # the worst share of scenarios, whose mean is the CVaR


class Tally:
    def __init__(self, units: int, periods: int) -> None:
        self._periods, self._statuses = periods, Counter[str]()
        self._values = {name: array("d") for name in ("cost", *SHORTFALLS)}
        self._periods_on, self._scenarios_on = np.zeros((2, units))

    @property
    def count(self) -> int:
        return self._statuses.total()

    @property
    def with_schedule(self) -> int:
        return len(self._values["cost"])

    def add(self, digest: Digest) -> None:
        self._statuses.update(digest["status"])
        for name, values in self._values.items():
            values.extend(value for value in digest[name] if value is not None)
        self._periods_on += digest["periods_on"]
        self._scenarios_on += digest["scenarios_on"]

    def statistics(self) -> dict[str, float]:
        """Spreads are over the scenarios that have a schedule, and NaN if none has."""
        served = int((np.sum([self._values[name] for name in SHORTFALLS], axis=0) == 0).sum())
        statistics: dict[str, float] = {"scenarios": self.count}
        statistics |= {status: self._statuses[status] for status in STATUSES}
        statistics["shortfall_chance"] = (self.count - served) / self.count
        for name, values in self._values.items():
            spread = _spread(np.sort(values) if values else np.array([math.nan]))
            statistics |= {f"{name}_{key}": float(value) for key, value in spread.items()}
        return statistics

    def unit_shares(self) -> dict[str, NDArray[np.float64]]:
        """Of the periods in which each unit is on, and of the scenarios in which it ever is."""
        count = self.with_schedule or math.nan
        return {
            "share_of_periods_on": self._periods_on / (count * self._periods),
            "share_of_scenarios_on": self._scenarios_on / count,
        }


def _spread(rising: NDArray[np.float64]) -> dict[str, Any]:
    # The scenario on the tail's edge counts for the part of it that lies inside.
    weights = np.clip(TAIL * len(rising) - np.arange(len(rising)), 0, 1)
    return {
        "mean": rising.mean(),
        "minimum": rising[0],
        **{f"q{percent:02}": np.percentile(rising, percent) for percent in QUANTILES},
        "maximum": rising[-1],
        "cvar95": np.average(rising[::-1], weights=weights),
    }
