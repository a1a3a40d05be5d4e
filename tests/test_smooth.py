"""The smooth forms: probabilities against enumeration, and gradients against finite differences."""

import itertools

import jax
import numpy as np
import pytest
from helpers import FULL, approx, field, milp_bracket, switching_cost, unit, with_field
from random_cases import random_case

import ucjax
from ucjax.formats.build_case import build_case


@pytest.fixture(scope="module")
def case():
    return build_case(random_case(1, **FULL))


def test_probabilities_are_those_of_all_schedules_weighted_by_their_cost():
    block = unit(
        40, 40, 20, time_up_minimum=2, time_down_minimum=2, startup=[{"lag": 0, "cost": 50}]
    )
    units = {"block": block, "flexible": unit(0, 100, 21, must_run=1)}
    demand, temperature = np.array([30, 70, 110, 50]), 1.5
    document = {"time_periods": 4, "demand": demand.tolist(), "thermal_generators": units}
    found = ucjax.solve_smooth(build_case(document), temperature, method="gs")
    schedules = np.array(list(itertools.product((0, 1), repeat=4)))
    costs = 40 * schedules @ (20 - found.multipliers.energy)
    costs += np.array([switching_cost(block, on) for on in schedules.tolist()])
    weights = np.exp(-(costs - costs.min()) / (40 * temperature))
    np.testing.assert_allclose(found.on_probability[0], weights @ schedules / weights.sum())
    np.testing.assert_allclose(found.on_probability[1], 1)
    assert 0.05 < found.on_probability[0, 0] < 0.95
    assert found.residual < 1e-2


def test_both_methods_find_the_same_point(case):
    by_newton, by_gradient = (ucjax.solve_smooth(case, 1.0, method=x) for x in ("nr", "gs"))
    assert max(by_newton.residual, by_gradient.residual) < 0.01
    np.testing.assert_allclose(by_newton.on_probability, by_gradient.on_probability, atol=1e-3)


@pytest.mark.slow
def test_cooling_approaches_the_relaxation_from_below(case):
    values = [ucjax.solve_smooth(case, temperature).value for temperature in (1.0, 0.1, 0.01)]
    optimum = milp_bracket(random_case(1, **FULL))[1]
    assert values == sorted(values)
    assert 0.96 * optimum < values[-1] < optimum  # the relaxation itself is 3.3% under


@pytest.mark.slow
def test_probabilities_have_true_gradients(case):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(5, 9))

    def function(case):
        return (weights * ucjax.solve_smooth(case, 1.0).on_probability).sum()

    slopes = jax.grad(function)(case)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    for name in (
        "demand",
        "reserves",
        "thermal.cost_slopes",
        "thermal.startup_costs",
        "fleets.energy_t0",
        "thermal.ramps.up",
    ):
        value = field(case, name)
        step = 1e-3 * value * rng.uniform(0.5, 1, value.shape)
        up, down = (function(with_field(case, name, value + h)) for h in (step, -step))
        assert (field(slopes, name) * step).sum() == approx((up - down) / 2, rel=0.02, abs=2e-6), (
            name
        )
    assert abs(slopes.demand).max() > 1e-3


def test_bad_arguments_are_refused(case):
    with pytest.raises(ucjax.InputError, match="'csa' has no smooth form"):
        ucjax.solve_smooth(case, 1.0, method="csa")
    with pytest.raises(ucjax.InputError, match="temperature is 0"):
        ucjax.solve_smooth(case, 0)
