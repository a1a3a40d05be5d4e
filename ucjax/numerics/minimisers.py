"""Two ways to the least value of a smooth convex function of a vector that is scaled near 1."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from ucjax.numerics.arrays import choose, rounding_error

Loss = Callable[[Array], Array]

MOST_GRADIENT_STEPS = 3000
MOST_NEWTON_STEPS = 200
MOST_CG_STEPS = 100  # in one Newton step, which need not be exact
PATIENCE = 100  # gradient steps without a smaller slope, after which only rounding is left


def by_gradient(loss: Loss, start: Array) -> Array:
    """L-BFGS: gradients alone, as `gs` has them, but able to converge."""
    search = optax.lbfgs()

    def step(state: tuple[_Progress, optax.OptState]) -> tuple[_Progress, optax.OptState]:
        progress, memory = state
        x = progress.x
        value, slope = optax.value_and_grad_from_state(loss)(x, state=memory)
        move, memory = search.update(slope, memory, x, value=value, grad=slope, value_fn=loss)
        return progress.after(x + move, optax.tree.get(memory, "grad")), memory

    def unfinished(state: tuple[_Progress, optax.OptState]) -> Array:
        return state[0].is_unfinished(MOST_GRADIENT_STEPS, PATIENCE)

    return lax.while_loop(unfinished, step, (_Progress.at(start), search.init(start)))[0].best


def by_newton(loss: Loss, start: Array) -> Array:
    """Damped Newton steps. Conjugate gradients need only products with the Hessian."""

    def step(state: tuple[_Progress, Array]) -> tuple[_Progress, Array]:
        progress, damping = state
        x = progress.x
        (value, slope), change = jax.linearize(jax.value_and_grad(loss), x)
        shift = damping * jnp.abs(slope).max()
        move, _ = cg(lambda v: change(v)[1] + shift * v, -slope, tol=0.03, maxiter=MOST_CG_STEPS)
        new_value, new_slope = jax.value_and_grad(loss)(x + move)
        # Near the end the values differ by less than their rounding, and the slope must judge.
        is_level = new_value <= value + rounding_error(value)
        is_better = (new_value < value) | (is_level & (new_slope @ new_slope < slope @ slope))
        x, slope = choose(is_better, (x + move, new_slope), (x, slope))
        return progress.after(x, slope), damping * jnp.where(is_better, 0.5, 8).astype(x.dtype)

    def unfinished(state: tuple[_Progress, Array]) -> Array:
        return state[0].is_unfinished(MOST_NEWTON_STEPS, PATIENCE // 5)

    return lax.while_loop(unfinished, step, (_Progress.at(start), jnp.ones((), start.dtype)))[
        0
    ].best


class _Progress(NamedTuple):
    x: Array
    best: Array  # the point with the least slope
    least_slope: Array
    steps: Array
    stalled: Array

    @staticmethod
    def at(x: Array) -> "_Progress":
        return _Progress(x, x, jnp.array(jnp.inf, x.dtype), jnp.int32(0), jnp.int32(0))

    def after(self, x: Array, slope: Array) -> "_Progress":
        steepest = jnp.abs(slope).max()
        gains = steepest < self.least_slope
        best, least = choose(gains, (x, steepest), (self.best, self.least_slope))
        return _Progress(x, best, least, self.steps + 1, jnp.where(gains, 0, self.stalled + 1))

    def is_unfinished(self, most_steps: int, patience: int) -> Array:
        is_flat = self.least_slope <= jnp.finfo(self.x.dtype).eps ** 0.45
        return ~is_flat & (self.steps < most_steps) & (self.stalled < patience)
