"""The dispatch of a given commitment against HiGHS, and its linear algebra against NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
from helpers import milp_bracket, unit
from milp import Model, commitment_of
from nasty_cases import nasty_case
from random_cases import random_case

from ucjax.dispatch import modes
from ucjax.dispatch.prices import with_least_reserve_price
from ucjax.dual.merit_order import merit_order
from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.model.settings import SMALL_DISPATCH, DispatchSettings
from ucjax.model.shapes import numbers_only
from ucjax.numerics import chain


@jax.jit
def dispatch(case, on):
    problem = prepare(case)
    scale, key = np.float64(20), jax.random.key(0)
    schedule, _ = modes.dispatch(problem, on, scale, key, np.inf, DispatchSettings())
    return with_least_reserve_price(problem, schedule)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("ramps", "fleets"), [(False, 0), (True, 2)])
def test_cost_is_that_of_an_lp(seed, ramps, fleets):
    document = random_case(seed, 7, 11, ramps=ramps, fleets=fleets)
    for fleet in document["ev_fleets"].values():
        fleet.update(charge_minimum=0, discharge_minimum=0)
    commitment = commitment_of(Model(document, tangents=2).solve(gap=0.05).result)
    low, high = milp_bracket(document, tangents=150, commitment=commitment)
    schedule = dispatch(build_case(document), np.array(list(commitment.values()), bool).T)
    assert high - low < 2e-5 * high
    assert low * (1 - 1e-9) <= schedule.cost <= high * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])  # 4 has no schedule
def test_with_enough_passes_branching_finds_the_best_modes(seed):
    document = nasty_case("fleet_minimums", seed, (4, 4))
    document.pop("shortfall_prices", None)
    commitment = commitment_of(Model(document, tangents=2).solve(gap=0.05).result)
    low, high = milp_bracket(document, tangents=150, commitment=commitment)
    cost = branched(numbers_only(build_case(document)), np.array([*commitment.values()], bool).T)
    assert low - 1e-8 * abs(low) <= cost <= high + 1e-8 * abs(high)


@jax.jit
def branched(case, on):
    settings = dataclasses.replace(SMALL_DISPATCH, branching_passes=(500, 500))
    problem, key = prepare(case), jax.random.key(0)
    return modes.dispatch(problem, on, merit_order(problem)[1], key, None, settings)[0].cost


def two_units(demand, reserves):
    units = {"cheap": unit(price=10), "dear": unit(price=30)}
    document = {"time_periods": 3, "demand": demand, "reserves": reserves}
    return dispatch(build_case(document | {"thermal_generators": units}), np.ones((3, 2), bool))


def test_prices_are_the_marginal_units_even_where_reserve_is_met_exactly():
    schedule = two_units([50, 150, 180], 20)
    np.testing.assert_allclose(schedule.prices.rows, [10, 30, 30, 0, 0, 0], atol=1e-3)


def test_a_range_that_is_only_rounding_does_not_stall_the_method():
    """Each start-up limit is one unit in the last place over the minimum."""
    document = random_case(0, 7, 11, ramps=True, fleets=2)
    for name, entry in document["thermal_generators"].items():
        low = 0.3 if name != "G1" else 0
        entry |= unit(low, 5000, unit_on_t0=int(name == "G1"), time_up_t0=9, time_down_t0=9)
        entry |= {"ramp_up_limit": 5000, "ramp_down_limit": 5000, "power_output_t0": 0}
        entry |= {"ramp_startup_limit": np.nextafter(low, 1), "ramp_shutdown_limit": 5000}
    for fleet in document["ev_fleets"].values():
        fleet.update(charge_minimum=0, discharge_minimum=0)
    assert dispatch(build_case(document), np.ones((11, 7), bool)).is_valid


def test_shortage_surplus_and_missing_reserve_are_measured():
    schedule = two_units([250, 5, 190], [0, 0, 30])
    assert not schedule.is_valid
    np.testing.assert_allclose(schedule.violation, [50, 15, 20], atol=1e-3)


@pytest.mark.parametrize("periods", [1, 2, 8, 13])
def test_chains_match_dense_algebra(periods):
    rng, count = np.random.default_rng(0), 3
    ground, edge = rng.uniform(0.1, 2, (2, periods, count))
    here, before = rng.normal(size=(2, 2, periods, count))
    force = rng.normal(size=(periods, count))
    factored = chain.factor(ground, edge)
    difference = np.eye(periods) - np.eye(periods, k=-1)
    expected = 0
    for i in range(count):
        matrix = np.diag(ground[:, i]) + difference.T @ np.diag(edge[:, i]) @ difference
        np.testing.assert_allclose(matrix @ chain.solve(factored, force)[:, i], force[:, i])
        columns = np.hstack([np.diag(here[p, :, i]) + np.diag(before[p, 1:, i], 1) for p in (0, 1)])
        expected += columns.T @ np.linalg.solve(matrix, columns)
    np.testing.assert_allclose(chain.summed_inverse(factored, here, before), expected)
