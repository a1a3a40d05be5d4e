"""The dual function and the engines' own mathematics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx, milp_bracket
from random_cases import random_case

from ucjax.dual import lagrangian
from ucjax.dual.ascent import ascend
from ucjax.dual.engines import newton, population, rule_of
from ucjax.dual.engines.rule import Turn
from ucjax.dual.merit_order import merit_order
from ucjax.dual.smoothed import smoothed_value
from ucjax.formats.build_case import build_case
from ucjax.model.options import METHODS
from ucjax.model.problem import prepare
from ucjax.model.settings import AscentSettings
from ucjax.numerics.draws import LEVY_SIGMA

solve_subproblems = jax.jit(lagrangian.solve_subproblems)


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
    return lagrangian.admissible(problem, prices)


def turn_at(problem, prices):
    size, scale = jnp.array(0.5), jnp.array(20.0)
    return Turn(problem, prices, jnp.int32(0), 10, size, scale, jax.random.key(0))


def test_any_prices_give_a_bound(document, problem):
    _, cost = milp_bracket(document)
    bound = jax.jit(lagrangian.proven_bound)
    assert all(bound(problem, random_prices(problem, seed)) <= cost for seed in range(30))


@pytest.mark.parametrize("seed", range(5))
def test_the_subgradient_is_the_slope_of_the_dual(problem, seed):
    here, there = random_prices(problem, seed), random_prices(problem, seed + 100)
    relaxed, direction = solve_subproblems(problem, here), jax.tree.map(jnp.subtract, there, here)
    slope = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, relaxed.subgradient, direction)))
    nearby = jax.tree.map(lambda x, dx: x + 1e-7 * dx, here, direction)
    assert (solve_subproblems(problem, nearby).value - relaxed.value) / 1e-7 == approx(
        slope, rel=1e-4
    )
    assert solve_subproblems(problem, there).value <= relaxed.value + slope


def test_smoothing_vanishes_in_the_limit(problem):
    problem = problem._replace(units=problem.units._replace(quadratic=0 * problem.units.quadratic))
    prices = random_prices(problem, 0)
    smooth = jax.jit(smoothed_value)(problem, prices, jnp.array(1e-7))
    assert smooth == approx(solve_subproblems(problem, prices).value, rel=1e-7)


def test_newton_has_the_true_hessian(problem):
    prices = random_prices(problem, 0)
    prices = prices._replace(rows=prices.rows + 0.37)
    turn = turn_at(problem, prices)

    @jax.jit
    def derivatives(rows):
        return newton.hessian(turn._replace(prices=prices._replace(rows=rows)), jnp.array(1.0))

    steps = 1e-6 * np.eye(len(prices.rows))
    differences = [derivatives(prices.rows + h)[0] - derivatives(prices.rows - h)[0] for h in steps]
    _, hessian = derivatives(prices.rows)
    assert np.abs(hessian).max() > 1
    np.testing.assert_allclose(hessian, np.array(differences) / 2e-6, atol=1e-3)


@pytest.mark.parametrize("method", ["csa", "gwo"])
def test_population_engines_use_no_gradient(problem, method, monkeypatch):
    """They are shown none, and the one that comes with each dual value is spoilt here."""

    def without_gradient(*arguments):
        relaxed = solve_subproblems(*arguments)
        return relaxed._replace(subgradient=jax.tree.map(lambda x: np.nan * x, relaxed.subgradient))

    rule, prices = rule_of(METHODS[method]), random_prices(problem, 0)
    turn = turn_at(problem, prices)
    state = jax.jit(rule.init)(problem, prices, turn.price_scale, turn.key)
    moved, proposed = jax.jit(lambda state: rule.step(state, turn))(state)
    monkeypatch.setattr(population, "solve_subproblems", without_gradient)
    np.testing.assert_array_equal(proposed, jax.jit(lambda state: rule.step(state, turn))(state)[1])
    assert moved.values.sum() > state.values.sum()


def test_mantegna_scale_is_the_published_one():
    assert round(LEVY_SIGMA, 4) == 0.6966


def test_a_share_of_the_ascent_is_shorter_and_still_a_bound(document, problem):
    settings = AscentSettings(steps=450, dive_steps=150)
    start, scale = jax.jit(merit_order)(problem)
    climb = jax.jit(
        lambda share: ascend(
            problem, start, scale, rule_of("gradient"), settings, jax.random.key(0), share=share
        )
    )
    (_, usual), (_, whole), (brief, values) = (climb(x) for x in (None, 1.0, 0.25))
    np.testing.assert_allclose(whole, usual, rtol=1e-9)
    assert len(np.unique(values)) <= 450 // 4 + 1 < len(np.unique(whole))
    assert solve_subproblems(problem, brief.prices).value == approx(values.max())
    assert 0.9 * whole.max() < values.max() <= milp_bracket(document)[1]
    assert brief.on_share.max() == approx(1, abs=0.02)
