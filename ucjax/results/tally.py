"""The statistics of a batch, from a few numbers per scenario."""

import math
from array import array
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Some scenarios in brief, as JSON holds them: `status` and each of `FIGURES` by scenario, with None
# for no value; and by unit, the `periods_on` and the `scenarios_on` of all that have a schedule.
# Weights also need `PERIODS_ON_IN_EACH`, by unit for each scenario that has a schedule.
Digest = dict[str, list[Any]]
PERIODS_ON_IN_EACH = "periods_on_in_each"

SHORTFALLS = ("unserved_energy", "surplus_energy", "reserve_shortfall")
FIGURES = ("cost", "lower_bound", "gap", *SHORTFALLS)
STATUSES = ("optimal", "feasible", "shortfall", "infeasible", "no_schedule")
QUANTILES = (5, 25, 50, 75, 95)
TAIL = 0.05  # the worst share of scenarios, whose mean is the CVaR


class Tally:
    """`probabilities` has one for each scenario, in the order in which they will be added."""

    def __init__(self, units: int, periods: int, probabilities: ArrayLike | None = None) -> None:
        weights = None if probabilities is None else np.asarray(probabilities, float)
        # Equal weights are none, so that their figures are the same to the last digit.
        self._weights = None if weights is None or np.ptp(weights) == 0 else weights
        self._rows = array("q")  # of the scenarios that have a schedule
        self._periods, self._statuses = periods, Counter[str]()
        self._values = {name: array("d") for name in ("cost", *SHORTFALLS)}
        self._periods_on, self._scenarios_on = np.zeros((2, units))

    @property
    def count(self) -> int:
        return self._statuses.total()

    @property
    def with_schedule(self) -> int:
        return len(self._values["cost"])

    @property
    def is_weighted(self) -> bool:
        return self._weights is not None

    def add(self, digest: Digest) -> None:
        rows = [row for row, cost in enumerate(digest["cost"], self.count) if cost is not None]
        self._rows.extend(rows)
        self._statuses.update(digest["status"])
        for name, values in self._values.items():
            values.extend(value for value in digest[name] if value is not None)
        if self._weights is None:
            self._periods_on += digest["periods_on"]
            self._scenarios_on += digest["scenarios_on"]
            return
        # One at a time, so that the rounding does not depend on the size of a chunk.
        for weight, periods in zip(self._weights[rows], digest[PERIODS_ON_IN_EACH], strict=True):
            self._periods_on += weight * np.array(periods)
            self._scenarios_on += weight * (np.array(periods) > 0)

    def statistics(self) -> dict[str, float]:
        """Spreads are over the scenarios that have a schedule, and NaN if none has."""
        rows, is_short = np.array(self._rows), np.ones(self.count, bool)
        is_short[rows] = np.sum([self._values[name] for name in SHORTFALLS], axis=0) != 0
        weights = None if self._weights is None else self._weights[: self.count]
        statistics: dict[str, float] = {"scenarios": self.count}
        statistics |= {status: self._statuses[status] for status in STATUSES}
        statistics["shortfall_chance"] = float(np.average(is_short, weights=weights))
        for name, values in self._values.items():
            spread = _spread(np.sort(values) if values else np.array([math.nan]))
            if weights is not None:
                spread |= _weighted_spread(np.array(values), weights[rows])
            statistics |= {f"{name}_{key}": float(value) for key, value in spread.items()}
        return statistics

    def unit_shares(self) -> dict[str, NDArray[np.float64]]:
        """Of the periods in which each unit is on, and of the scenarios in which it ever is."""
        total = self.with_schedule if self._weights is None else sum(self._weights[self._rows])
        count = total or math.nan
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


def _weighted_spread(values: NDArray[np.float64], weights: NDArray[np.float64]) -> dict[str, float]:
    """All but the extremes. Each is the mean over a stretch of the cumulative probability.

    A quantile's stretch is as wide as the least probability. So equal weights give the usual
    linear interpolation, and a likely scenario cannot draw a far quantile toward itself.
    """
    order = np.argsort(values)
    rising, shares = values[order], weights[order] / (weights.sum() or math.nan)
    edges, width = np.append(0, shares.cumsum()), float(shares.min(initial=1, where=shares > 0))

    def mean_over(start: float, length: float) -> float:
        inside = np.diff(edges.clip(start, start + length))
        if not inside.sum() > 0:
            return math.nan
        return float(np.average(rising, weights=inside).clip(rising[0], rising[-1]))

    return {
        "mean": mean_over(0, 1),
        **{f"q{x:02}": mean_over(x / 100 * (1 - width), width) for x in QUANTILES},
        "cvar95": mean_over(1 - TAIL, TAIL),
    }
