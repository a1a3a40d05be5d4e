"""Size a battery over many days by the slope of the smooth form, and judge that against a sweep.

The slope of `solve` holds the commitment still. A commitment that was chosen for one battery leans
on it, so that slope can point either way near the best size. The smooth form's lets the commitment
follow the battery.
"""

import argparse
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.optimize import brentq
from synthetic_days import SYSTEM, make_days, mean_and_error, with_battery

import ucjax

SIZES = (1.0, 25.0, 50.0, 100.0, 150.0)  # MW, for the sweep
TEMPERATURE = 0.1  # per MWh, beside prices of 17 to 30
PRECISION = 2.0  # MW
RESERVE = 0.05  # of the demand
PRICE = 35.0  # per MW and day, which puts the best size inside the sweep
DAYS, ROUNDS = 8, 16


class Trial(NamedTuple):
    """Of one size, with the battery's own price."""

    costs: np.ndarray  # [days] of valid schedules
    slope: float  # per MW and day, at those schedules' commitments


def best_size(days: Sequence[ucjax.Case], price: float, least: float, most: float) -> float:
    """In MW: where the slope of the smooth form's cost meets the battery's `price`."""

    def cost(power: float, day: ucjax.Case) -> Array:
        return ucjax.solve_smooth(with_battery(day, power), TEMPERATURE).cost + price * power

    @functools.cache
    def slope(power: float) -> float:
        return float(np.mean([jax.grad(cost)(float(power), day) for day in days]))

    if slope(least) >= 0:
        return least
    if slope(most) <= 0:
        return most
    return float(round(brentq(slope, least, most, xtol=PRECISION)))


def trial(days: Sequence[ucjax.Case], price: float, power: float, rounds: int) -> Trial:
    def cost(power: float, day: ucjax.Case) -> Array:
        return ucjax.solve(with_battery(day, power), rounds=rounds).cost + price * power

    costs, slopes = np.array([jax.value_and_grad(cost)(power, day) for day in days]).T
    return Trial(costs, slopes.mean())


def run(
    days: int = DAYS, price: float = PRICE, rounds: int = ROUNDS
) -> tuple[float, dict[float, Trial]]:
    """The chosen size, and the sweep with that size among the others."""
    system = ucjax.load(SYSTEM)
    drawn = make_days(system, days, 0).each()
    cases = [day.of(system).replace(reserves=RESERVE * day.demand) for day in drawn]
    chosen = best_size(cases, price, min(SIZES), max(SIZES))
    return chosen, {x: trial(cases, price, x, rounds) for x in sorted({*SIZES, chosen})}


def table(chosen: float, trials: dict[float, Trial]) -> str:
    lines = [
        "| MW | Cost per day | Against the chosen size | Slope of `solve` |",
        "|---" * 4 + "|",
    ]
    for power, (costs, slope) in trials.items():
        name = f"{power:.0f}{', chosen' * (power == chosen)}"
        against = mean_and_error(costs - trials[chosen].costs)
        lines.append(f"| {name} | {costs.mean():,.0f} | {against} | {slope:+.1f} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--days", type=int, default=DAYS)
    add("--price", type=float, default=PRICE, help="of the battery, per MW and day")
    add("--rounds", type=int, default=ROUNDS, help="of each search in the sweep")
    jax.config.update("jax_enable_x64", True)
    print(table(*run(**vars(parser.parse_args()))))
