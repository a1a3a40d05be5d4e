"""Newton-Raphson on the smoothed dual, with its exact Hessian in the system prices."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dual.engines.rule import PriceRule, Turn, admissible_system, system_box, with_system
from ucjax.dual.smoothed import smoothed_value

NEWTON_STEPS = 40  # spread over the ascent; the assets' own prices need the steps in between
# Each step tries these dampings, as shares of the one that would limit a step to `step_size`.
DAMPINGS = (1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0)
HESSIAN_WORK = 4_000_000  # numbers in flight, which sets how many columns are found at once


def hessian(turn: Turn, smoothing: Array) -> tuple[Array, Array]:
    """The gradient [2T] and the Hessian [2T, 2T] of the smoothed dual."""
    point = _system(turn).ravel()
    gradient, product = jax.linearize(jax.grad(lambda x: _value(turn, smoothing, x)), point)
    periods, units = turn.problem.units.ceiling.shape
    columns = min(max(HESSIAN_WORK // (periods * periods * units), 1), len(point))
    while len(point) % columns:  # a remainder would be compiled a second time
        columns -= 1
    return gradient, lax.map(product, jnp.eye(len(point), dtype=point.dtype), batch_size=columns)


def _value(turn: Turn, smoothing: Array, point: Array) -> Array:
    prices = with_system(turn.problem, turn.prices, point.reshape(2, -1))
    return smoothed_value(turn.problem, prices, smoothing)


def _system(turn: Turn) -> Array:
    return turn.problem.coupling.system(turn.prices.rows)


def _newton_step(turn: Turn) -> Array:
    system, smoothing = _system(turn), turn.step_size
    gradient, curvature = hessian(turn, smoothing)
    # A price that is on the edge of its box, and wants to leave it, stays out of the system.
    least, most = system_box(turn.problem)
    moves = jnp.where(gradient > 0, (system < most).ravel(), (system > least).ravel())
    gradient, curvature = gradient * moves, curvature * moves * moves[:, None]
    unit_damping = jnp.abs(gradient).max() / turn.step_size + 1e-12

    def trial(damping: Array) -> tuple[Array, Array]:
        matrix = damping * unit_damping * jnp.eye(len(gradient), dtype=system.dtype) - curvature
        point = admissible_system(
            turn.problem, system + jnp.linalg.solve(matrix, gradient).reshape(2, -1)
        )
        value = _value(turn, smoothing, point)
        return point, jnp.where(jnp.isfinite(value), value, -jnp.inf)

    points, values = lax.map(trial, jnp.array(DAMPINGS, system.dtype))
    return jnp.where(jnp.isfinite(values.max()), points[jnp.argmax(values)], system)


def _step(state: None, turn: Turn) -> tuple[None, Array]:
    is_due = turn.number % max(turn.steps // NEWTON_STEPS, 1) == 0
    return state, lax.cond(is_due, lambda: _newton_step(turn), lambda: _system(turn))


RULE = PriceRule(step=_step)
