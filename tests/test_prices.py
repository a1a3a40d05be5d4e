"""Prices and settlement, against LPs and MILPs."""

import itertools

import highspy
import numpy as np
import pytest
from helpers import switching_cost
from milp import Model, commitment_of
from random_cases import operator_case, random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.settlement.fleet_profit import best_fleet_profit
from ucjax.results.settlement.unit_profit import best_profits

PERIODS = 5


def tiny(seed):
    """Four units with piecewise costs, and nothing else."""
    document = random_case(seed, 8, PERIODS)
    units = dict(list(document["thermal_generators"].items())[1::2])
    size, rng = sum(x["power_output_maximum"] for x in units.values()), np.random.default_rng(seed)
    for entry in units.values():
        entry.update(time_up_t0=9 * entry["unit_on_t0"], time_down_t0=9 * (1 - entry["unit_on_t0"]))
    demand = size * rng.uniform(0.45, 0.85, PERIODS)
    series = {"demand": demand.tolist(), "reserves": (0.1 * demand).tolist()}
    return {"time_periods": PERIODS, "thermal_generators": units, **series}


def convex_hull(document, shift=0):
    """The value and the duals of the LP that mixes all schedules of each unit."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    supply, spare = [0] * PERIODS, [0] * PERIODS
    for entry in document["thermal_generators"].values():
        points, schedules = entry["piecewise_production"], itertools.product((0, 1), repeat=PERIODS)
        costs = {on: switching_cost(entry, on) for on in schedules}
        weights = {on: highs.addVariable(0, 1, x) for on, x in costs.items() if x < np.inf}
        highs.addConstr(sum(weights.values()) == 1)
        for t in range(PERIODS):
            shares = {highs.addVariable(0, 1, point["cost"]): point["mw"] for point in points}
            highs.addConstr(sum(shares) == sum(x for on, x in weights.items() if on[t]))
            supply[t] += sum(x * mw for x, mw in shares.items())
            spare[t] += sum(x * round(points[-1]["mw"] - mw, 8) for x, mw in shares.items())
    demand, reserves = np.add([document["demand"], document["reserves"]], shift)
    rows = [highs.addConstr(x == asked) for x, asked in zip(supply, demand, strict=True)]
    rows += [highs.addConstr(x >= asked) for x, asked in zip(spare, reserves, strict=True)]
    highs.run()
    return highs.getObjectiveValue(), np.reshape(highs.constrDuals(rows), (2, -1))


@pytest.mark.parametrize("seed", range(6))
def test_both_prices_against_their_lp(seed):
    document = tiny(seed)
    case, (value, _) = build_case(document), convex_hull(document)
    result = ucjax.analyse(case, solution := ucjax.solve(case))
    assert value * (1 - 2e-3) <= solution.lower_bound <= result["lower_bound"]
    prices = result["prices"]
    duals = Model(document, commitment=commitment_of(result)).prices()
    np.testing.assert_allclose([prices["marginal"], prices["reserve"]], duals, atol=1e-4)
    # Exact prices need not be unique: each lies between the LP's slopes to either side.
    found, allowed = [*prices["convex_hull"], *prices["convex_hull_reserve"]], 1e-3
    for k, step in enumerate(1e-3 * np.eye(2 * PERIODS).reshape(-1, 2, PERIODS)):
        low, high = (convex_hull(document, sign * step)[1].flat[k] for sign in (-1, 1))
        assert low - allowed <= found[k] <= high + allowed
    assert value * (1 - 1e-8) <= result["lower_bound"] <= value * (1 + 1e-9)

    marginal, hull = (result["settlement"][x]["total"] for x in ("marginal", "convex_hull"))
    assert hull["lost_opportunity"] == pytest.approx(
        result["cost"] - result["lower_bound"], abs=0.01
    )
    assert hull["lost_opportunity"] <= marginal["lost_opportunity"] + 1e-3
    bill = np.vdot(duals, [document["demand"], document["reserves"]])
    assert (marginal["revenue"], marginal["cost"]) == pytest.approx((bill, result["cost"]))


@pytest.mark.parametrize("seed", [*range(8), 22, 26])
def test_best_profits_are_those_of_a_milp(seed):
    document, rng = operator_case(seed, 4, 10, fleets=1), np.random.default_rng(seed)
    energy, reserve = rng.uniform(-5, 70, 10), rng.uniform(0, 8, 10) * (rng.uniform(size=10) < 0.5)
    hours, plenty = document["period_minutes"] / 60, 2000
    grid = {"power_output_minimum": -plenty, "power_output_maximum": plenty, "cost": energy}
    market = document | {"demand": 0, "reserves": plenty, "thermal_generators": {}, "ev_fleets": {}}
    market |= {"renewable_generators": {"grid": grid}, "shortfall_prices": {"reserve": reserve}}

    def best_alone(group, asset):
        alone = Model(market | {group: {"it": asset}}, tangents=100).solve(gap=1e-9)
        return hours * plenty * reserve.sum() - alone.bound

    expected = [
        best_alone("thermal_generators", x) for x in document["thermal_generators"].values()
    ]
    for known in (np.full(4, -np.inf), np.array(expected) - 10):
        found = best_profits(document, energy, reserve, known)[0]
        np.testing.assert_allclose(found[1::2], expected[1::2], atol=1e-4)
        np.testing.assert_allclose(found[::2], expected[::2], atol=1)  # chords of a quadratic

    fleet = document["ev_fleets"]["F1"]
    found = best_fleet_profit(fleet, fleet_limits(fleet, 10, hours), energy)
    assert found >= best_alone("ev_fleets", fleet) - 1e-4
    without_minima = fleet | {"charge_minimum": 0, "discharge_minimum": 0}
    assert found == pytest.approx(best_alone("ev_fleets", without_minima), abs=1e-3)
