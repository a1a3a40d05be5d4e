"""How far the convex-hull prices are from exact ones, found by column generation on HiGHS.

Cases must have no fleets, no priced plants and no shortfall prices. `random:SEED` is a system of
ten units with tight ramps.
"""

import argparse
import itertools

import highspy
import jax
import numpy as np
from benchmark_network import print_head, print_row
from milp import Entry, Model
from random_cases import random_case

import ucjax
from ucjax.audit.books import Account
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.formats.series import series_of

TANGENTS = 20
SLACK_PRICE = 1e4
PRECISION = 1e-5  # of the hull's value
CAUTION = 0.85  # the weight of the best prices so far, without which the duals jump about
HEADINGS = ("Uplift", "Least possible", "Price error: mean", "worst")


def best_reply(unit: Entry, prices: np.ndarray) -> Account:
    """The unit alone against a load that it may serve at these prices."""
    plenty = float(np.max(unit["power_output_maximum"]))
    market = {"power_output_minimum": 0, "power_output_maximum": plenty, "cost": prices[0]}
    case = {
        "time_periods": prices.shape[1],
        "demand": plenty,
        "reserves": plenty,
        "thermal_generators": {"unit": unit},
        "renewable_generators": {"market": market},
        "shortfall_prices": {"reserve": prices[1].clip(0)},
    }
    schedule = Model(case, tangents=TANGENTS).solve(gap=1e-9).result
    assert schedule is not None
    return audit(case, schedule).accounts["thermal_generators"]["unit"]


def exact_hull(case: Entry, result: Entry) -> tuple[float, float, np.ndarray]:
    """The exact dual value at the result's prices, the greatest one, and its prices."""
    units, periods, system = (
        list(case["thermal_generators"].values()),
        case["time_periods"],
        result["system"],
    )
    plants = list(case.get("renewable_generators", {}).values())
    free = np.array(
        [series_of(plants, f"power_output_{x}", periods).sum(0) for x in ("minimum", "maximum")]
    )
    asked, master = np.array([system["load"], system["reserve_required"]]), highspy.Highs()
    master.setOptionValue("output_flag", False)
    lower = [*asked[0] - free[1], *asked[1], *[1] * len(units)]
    upper = [*asked[0] - free[0], *[np.inf] * periods, *[1] * len(units)]
    for low, high in zip(lower, upper, strict=True):
        master.addRow(low, high, 0, np.array([], np.int32), np.array([]))

    for row, sign in itertools.product(range(2 * periods), (1, -1)):  # for the schedule's rounding
        master.addCol(SLACK_PRICE, 0, np.inf, 1, np.array([row], np.int32), np.array([sign]))

    def add(accounts: list[Account]) -> None:
        for i, (power, reserve, cost, *_) in enumerate(accounts):
            rows = np.array([*range(2 * periods), 2 * periods + i], np.int32)
            master.addCol(cost, 0, np.inf, len(rows), rows, np.round([*power, *reserve, 1], 7))

    def value_at(prices: np.ndarray) -> float:
        add(replies := [best_reply(unit, prices) for unit in units])
        losses = sum(x.cost - prices[0] @ x.power - prices[1] @ x.reserve for x in replies)
        return float(np.vdot(prices, asked) + losses - (prices[0] * free).max(0).sum())

    add(list(audit(case, result).accounts["thermal_generators"].values()))
    best = np.array([result["prices"][key] for key in ("convex_hull", "convex_hull_reserve")])
    ours = bound = value_at(best)
    while True:
        if master.run() != highspy.HighsStatus.kOk:  # a warm start can fail on near-equal columns
            master.clearSolver()
            master.run()
        assert master.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if master.getObjectiveValue() - bound <= PRECISION * abs(bound):
            return ours, bound, best
        duals = np.reshape(master.getSolution().row_dual[: 2 * periods], (2, -1))
        trial = CAUTION * best + (1 - CAUTION) * duals
        if (value := value_at(trial)) > bound - 0.1 * PRECISION * abs(bound):
            bound, best = max(value, bound), trial


def measure(name: str) -> dict[str, float]:
    """The errors are shares of the mean exact price."""
    seed = name.removeprefix("random:")
    document = read_case(name) if seed == name else random_case(int(seed), 10, ramps=True)
    case = build_case(document)
    result = dict(ucjax.analyse(case, ucjax.solve(case)))
    ours, greatest, exact = exact_hull(document, result)
    error = np.abs(exact[0] - result["prices"]["convex_hull"]) / np.abs(exact[0]).mean()
    return {
        "uplift": result["cost"] - ours,
        "least_uplift": result["cost"] - greatest,
        "mean_error": error.mean(),
        "worst_error": error.max(),
    }


def cells(row: dict[str, float]) -> list[str]:
    """Under `HEADINGS`."""
    uplifts = (f"{row[key]:,.1f}" for key in ("uplift", "least_uplift"))
    return [*uplifts, f"{row['mean_error']:.2%}", f"{row['worst_error']:.2%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    names = parser.parse_args().cases
    jax.config.update("jax_enable_x64", True)
    print_head("Case", *HEADINGS)
    for name in names:
        print_row(name, *cells(measure(name)))


if __name__ == "__main__":
    main()
