"""The system and the days of the learning examples: ten units with ramps, wind and an EV fleet."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import sem

import ucjax

SYSTEM = Path(__file__).with_name("ten_units.json")
BATTERY_HOURS = 4


class Days(NamedTuple):
    """With a first axis for the days, or one day without it."""

    features: NDArray[np.float64]  # [4] 1, heat, weekend, and how unsettled the weather is
    demand: NDArray[np.float64]  # [T]
    wind: NDArray[np.float64]  # [R, T]

    def each(self) -> list["Days"]:
        return [Days(*day) for day in zip(*self, strict=True)]

    def of(self, case: ucjax.Case) -> ucjax.Case:
        """The case on this one day."""
        plants = case.renewables.replace(maximum=self.wind)
        return case.replace(demand=self.demand, renewables=plants)


def make_days(case: ucjax.Case, count: int, seed: int) -> Days:
    """Unsettled weather leaves the mean demand alone, and widens its error."""
    rng = np.random.default_rng(seed)
    heat, unsettled = rng.uniform(-1, 1, (2, count))
    weekend = rng.uniform(size=count) < 2 / 7
    drawn = ucjax.sample_scenarios(case, count, seed=seed, demand_error=0.03, renewable_error=0.2)
    usual = np.asarray(case.demand)
    error = (np.asarray(drawn.demand) / usual - 1) * (1 + 0.8 * unsettled[:, None])
    level = 0.95 + 0.06 * heat - 0.08 * weekend
    features = np.stack([np.ones(count), heat, weekend, unsettled], axis=1)
    return Days(features, usual * level[:, None] * (1 + error), np.asarray(drawn.renewable_maximum))


def with_battery(case: ucjax.Case, power: float) -> ucjax.Case:
    return ucjax.add_battery(
        case, power_mw=power, energy_mwh=BATTERY_HOURS * power, efficiency=0.95, discharge_cost=0.3
    )


def mean_and_error(differences: NDArray[np.float64]) -> str:
    """Of paired days, with the standard error. Empty where a row is compared with itself."""
    if not differences.any():
        return ""
    return f"{differences.mean():+,.0f} ± {sem(differences):,.0f}"
