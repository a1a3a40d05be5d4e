"""What a large case leaves out must change nothing: each is set against the dense form."""

import jax
import numpy as np
import pytest
from random_cases import operator_case

from ucjax.dispatch.answer import terms_of
from ucjax.dispatch.continuous import optimise
from ucjax.dispatch.optimality import reduced_costs
from ucjax.dispatch.prices import with_least_reserve_price, with_marginal_prices
from ucjax.dual.lagrangian import solve_subproblems
from ucjax.dual.merit_order import merit_order
from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.model.settings import DispatchSettings
from ucjax.model.shapes import numbers_only
from ucjax.model.sparsity import packing_of
from ucjax.runtime.padding import UNITS, padded

PERIODS = 12


def large_case(seed):
    """Half the units have no ramps to speak of, and a few have long curves."""
    document = operator_case(seed, 44, PERIODS, fleets=1)
    rng = np.random.default_rng(seed)
    for number, unit in enumerate(document["thermal_generators"].values()):
        low, high = np.min(unit["power_output_minimum"]), np.max(unit["power_output_maximum"])
        count = 8 if number % 11 == 1 else 1 + number % 3
        knots = np.linspace(low, high, count + 1)
        slopes = np.sort(rng.uniform(10, 40, count))
        costs = 20 * low + np.append(0, np.cumsum(slopes * np.diff(knots)))
        unit.pop("quadratic_production", None)
        unit["piecewise_production"] = [
            {"mw": mw, "cost": cost} for mw, cost in zip(knots, costs, strict=True)
        ]
        unit["time_down_minimum"] = document["period_minutes"] / 60 * (number % 3)
        for rank, tier in enumerate(unit["startup"]):
            tier["lag"] = document["period_minutes"] / 60 * (1 + 3 * rank)
        if number % 2 == 0:
            unit["ramp_up_limit"] = unit["ramp_down_limit"] = 100 * high
    return padded(numbers_only(build_case(document)))


@pytest.mark.parametrize("seed", range(20))
def test_packing_keeps_each_live_segment_once_with_its_unit(seed):
    rng = np.random.default_rng(seed)
    segments, units = rng.integers(6, 12), rng.integers(50, 400)
    is_live = np.arange(segments)[:, None] < rng.geometric(0.5, units) - (seed % 2)
    is_slow = rng.uniform(size=units) < (seed % 5) / 5
    packing = packing_of(is_live, is_slow, UNITS.rung_for)

    kept = np.append(packing.slots, packing.pool)
    np.testing.assert_array_equal(np.sort(kept[kept < is_live.size]), np.flatnonzero(is_live))
    np.testing.assert_array_equal(kept[packing.segment_places[is_live]], np.flatnonzero(is_live))
    assert (packing.segment_places[~is_live] == len(kept)).all()
    assert not is_slow[packing.pool[packing.pool < is_live.size] % units].any()
    columns = packing.slots.shape[1]
    owners = packing.units[packing.members * columns + np.arange(columns)]
    is_used = packing.slots < is_live.size
    np.testing.assert_array_equal(owners[is_used], packing.slots[is_used] % units)
    np.testing.assert_array_equal(
        packing.units[packing.unit_places[is_slow]], np.flatnonzero(is_slow)
    )


def test_a_system_with_nothing_idle_is_not_packed():
    assert packing_of(np.ones((3, 104), bool), np.ones(104, bool), UNITS.rung_for) is None


def test_what_is_traced_is_taken_to_be_dense():
    case, seen = large_case(0), []

    def survey(quadratic, maximum):
        thermal = case.thermal.replace(cost_quadratic=quadratic, maximum=maximum)
        seen.append(padded(case.replace(thermal=thermal))._sparsity)

    jax.eval_shape(survey, case.thermal.cost_quadratic, case.thermal.maximum)
    assert seen[0].packing is None
    assert seen[0].traits.has_quadratic_costs
    assert seen[0].traits.cooling == case._sparsity.traits.cooling


@jax.jit
def relaxed_and_dispatched(case, factor):
    problem = prepare(case)
    prices, scale = merit_order(problem)
    relaxed = solve_subproblems(problem, prices._replace(rows=factor * prices.rows))
    modes = np.zeros(problem.storage.inflow.shape, np.int32)
    found = optimise(problem, relaxed.on, modes, scale, DispatchSettings())
    data = terms_of(problem, found)
    priced = with_marginal_prices(problem, with_least_reserve_price(problem, found))
    return relaxed, priced, data, reduced_costs(problem, data, found)


@pytest.mark.slow
def test_the_dual_and_the_dispatch_are_those_of_the_dense_form():
    case = large_case(3)
    traits, packing = case._sparsity
    assert traits.cooling < PERIODS - 2
    assert not traits.has_quadratic_costs
    assert len(packing.units) > packing.slots.shape[1]  # units share their slots
    outcomes = set()
    for level in (0.6, 1.0, 1.3, 1.8, 3.0):
        factor = level * np.tile(1 + 0.5 * np.sin(np.arange(PERIODS)), 2)
        relaxed, found, data, reduced = relaxed_and_dispatched(case, factor)
        truth, dense, *_ = relaxed_and_dispatched(case.replace(_sparsity=None), factor)
        np.testing.assert_array_equal(relaxed.on, truth.on)
        np.testing.assert_allclose(relaxed.value, truth.value, rtol=1e-12)
        np.testing.assert_allclose(found.cost, dense.cost, rtol=1e-8)
        np.testing.assert_allclose(found.violation, dense.violation, atol=1e-4)
        outcomes.add(bool(found.is_valid))
        if found.is_valid:
            np.testing.assert_allclose(found.prices.rows, dense.prices.rows, rtol=1e-4, atol=1e-3)
        # The prices that were filled in for the pool make the whole programme's point optimal.
        for name in ("segments", "reserve"):
            slope, x, low, high = (
                np.asarray(getattr(v, name)) for v in (reduced, found.x, data.lower, data.upper)
            )
            assert np.maximum(slope * (x - low), slope * (x - high)).max() < 1e-2
    assert True in outcomes
