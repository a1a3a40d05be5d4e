"""The dual function and the engines' own mathematics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx, milp_bracket
from random_cases import random_case

from ucjax.dual import lagrangian
from ucjax.dual.ascent import Turn
from ucjax.dual.engines import newton, rule_of
from ucjax.dual.merit_order import merit_order
from ucjax.dual.smoothed import smoothed_value
from ucjax.formats.build_case import build_case
from ucjax.model.problem import prepare
from ucjax.numerics.levy import SIGMA

best_reply = jax.jit(lagrangian.best_reply)


@pytest.fixture(scope="module")
def document():
    return random_case(1, 5, 7, ramps=True, fleets=2)


@pytest.fixture(scope="module")
def problem(document):
    return jax.jit(prepare)(build_case(document))


def random_prices(problem, seed):
    rng = np.random.default_rng(seed)
    prices = jax.tree.map(
        lambda x: abs(x + rng.normal(0, 3, x.shape)), jax.jit(merit_order)(problem)[0]
    )
    return lagrangian.admissible(prices)


def turn_at(problem, prices):
    size, scale = jnp.array(0.5), jnp.array(20.0)
    reply = best_reply(problem, prices)
    return Turn(
        problem, prices, reply.shortfall.system, jnp.int32(0), 10, size, scale, jax.random.key(0)
    )


def test_any_prices_give_a_bound(document, problem):
    _, cost = milp_bracket(document)
    bound = jax.jit(lagrangian.proven_bound)
    assert all(bound(problem, random_prices(problem, seed)) <= cost for seed in range(30))


@pytest.mark.parametrize("seed", range(5))
def test_shortfall_is_the_slope_of_the_dual(problem, seed):
    here, there = random_prices(problem, seed), random_prices(problem, seed + 100)
    reply, direction = best_reply(problem, here), jax.tree.map(jnp.subtract, there, here)
    slope = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, reply.shortfall, direction)))
    nearby = jax.tree.map(lambda x, dx: x + 1e-7 * dx, here, direction)
    assert (best_reply(problem, nearby).value - reply.value) / 1e-7 == approx(slope, rel=1e-4)
    assert best_reply(problem, there).value <= reply.value + slope


def test_smoothing_vanishes_in_the_limit(problem):
    problem = problem._replace(units=problem.units._replace(quadratic=0 * problem.units.quadratic))
    prices = random_prices(problem, 0)
    smooth = jax.jit(smoothed_value)(problem, prices, jnp.array(1e-7))
    assert smooth == approx(best_reply(problem, prices).value, rel=1e-7)


def test_newton_has_the_true_hessian(problem):
    prices = random_prices(problem, 0)
    prices = prices._replace(system=prices.system + 0.37)
    turn = turn_at(problem, prices)

    @jax.jit
    def derivatives(system):
        return newton.hessian(turn._replace(prices=prices._replace(system=system)), jnp.array(1.0))

    steps = 1e-6 * np.eye(prices.system.size).reshape(-1, *prices.system.shape)
    differences = [
        derivatives(prices.system + h)[0] - derivatives(prices.system - h)[0] for h in steps
    ]
    _, hessian = derivatives(prices.system)
    assert np.abs(hessian).max() > 1
    np.testing.assert_allclose(hessian, np.array(differences) / 2e-6, atol=1e-3)


@pytest.mark.parametrize("method", ["csa", "gwo"])
def test_population_engines_use_no_gradient(problem, method):
    rule, prices = rule_of(method), random_prices(problem, 0)
    turn = turn_at(problem, prices)
    state = jax.jit(rule.init)(problem, prices, turn.price_scale, turn.key)
    step = jax.jit(lambda uphill: rule.step(state, turn._replace(uphill=uphill)))
    population, proposed = step(turn.uphill)
    np.testing.assert_array_equal(proposed, step(np.nan * turn.uphill)[1])
    assert population.values.sum() > state.values.sum()


def test_mantegna_scale_is_the_published_one():
    assert round(SIGMA, 4) == 0.6966
