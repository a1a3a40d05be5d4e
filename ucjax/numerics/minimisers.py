"""The minimum of a smooth convex function of a vector scaled near 1, and its derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ucjax.numerics.arrays import choose, rounding_error
from ucjax.numerics.arrowhead import Arrowhead, Product, solver_for

Loss = Callable[[Array], Array]

MOST_GRADIENT_STEPS = 3000
MOST_NEWTON_STEPS = 400
# Steps that gain nothing, after which only rounding is left.
GRADIENT_PATIENCE, NEWTON_PATIENCE = 100, 5
SUFFICIENT_FALL = 0.1  # of what the slope promises: Armijo's rule
SHORTEST_STEP = LEAST_DAMPING = 1e-6
NOISE = 4  # in rounding errors of the loss, whose terms partly cancel
# For a Hessian that is too large to form. A Newton step need not be exact, but a derivative must.
NEWTON_CG_LIMITS = (0.03, 100)
MOST_IMPLICIT_STEPS, IMPLICIT_TOLERANCE = 5000, 1e-3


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
        return state[0].is_unfinished(MOST_GRADIENT_STEPS, GRADIENT_PATIENCE)

    return lax.while_loop(unfinished, step, (_Progress.at(start), search.init(start)))[0].best


def by_newton(loss: Loss, start: Array, shape: Arrowhead) -> Array:
    """Damped Newton steps, for a Hessian of this shape. Each is halved until the loss falls."""

    def step(state: tuple[_Progress, Array]) -> tuple[_Progress, Array]:
        progress, damping = state
        x = progress.x
        (value, slope), change = jax.linearize(jax.value_and_grad(loss), x)
        solve = solver_for(shape, lambda v: change(v)[1], x, NEWTON_CG_LIMITS)
        move = solve(damping * jnp.abs(slope).max() + _least_shift(x), -slope)
        # Near the end the values differ by less than their rounding, and cannot judge a step.
        noise, promised = NOISE * rounding_error(value), jnp.abs((slope * move).sum())

        def falls_short(trial: tuple[Array, Array]) -> Array:
            length, fall = trial
            return ~(fall + noise >= SUFFICIENT_FALL * length * promised)

        length, fall = lax.while_loop(
            lambda trial: falls_short(trial) & (trial[0] > SHORTEST_STEP),
            lambda trial: (trial[0] / 2, value - loss(x + trial[0] / 2 * move)),
            (jnp.full_like(value, 2), jnp.full_like(value, -jnp.inf)),
        )
        is_better = ~falls_short((length, fall))
        progress = progress.after(x, slope, fell=is_better & (fall > noise))
        damping *= jnp.where(length == 1, 0.25, jnp.maximum(0.25 / length, 1))
        x = jnp.where(is_better, x + length * move, x)
        return progress._replace(x=x), damping.clip(LEAST_DAMPING, 1 / LEAST_DAMPING)

    def unfinished(state: tuple[_Progress, Array]) -> Array:
        return state[0].is_unfinished(MOST_NEWTON_STEPS, NEWTON_PATIENCE)

    first = (_Progress.at(start), jnp.ones((), start.dtype))
    return lax.while_loop(unfinished, step, first)[0].best


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def as_minimiser(
    loss: Callable[[Any, Array], Array], shape: Arrowhead, data: Any, x: Array, is_found: Array
) -> Array:
    """`x`, which minimises `loss(data, x)`, with its derivatives of every order in the data.

    They follow from the implicit function theorem, and are NaN unless the minimum `is_found`.
    """
    return x


@as_minimiser.defjvp
def _minimiser_jvp(
    loss: Callable[[Any, Array], Array],
    shape: Arrowhead,
    primals: tuple[Any, Array, Array],
    tangents: tuple[Any, Array, Array],
) -> tuple[Array, Array]:
    data, _, is_found = primals
    x, slope = as_minimiser(loss, shape, *primals), jax.grad(loss, 1)
    _, tilt = jax.jvp(lambda data: slope(data, x), (data,), (tangents[0],))
    _, hessian = jax.linearize(partial(slope, data), x)

    def inverse(product: Product, target: Array) -> Array:
        precision = float(jnp.finfo(target.dtype).eps) ** 0.5
        solve = solver_for(shape, product, target, (precision, MOST_IMPLICIT_STEPS))
        answer, is_right = solve(_least_shift(target), target), is_found
        if not shape.fits:
            missed = jnp.linalg.norm(product(answer) - target)
            is_right &= missed <= IMPLICIT_TOLERANCE * jnp.linalg.norm(target)
        # A loss that masks a failed solve sends it zeros, and gets zeros back.
        return jnp.where((target == 0).all(), 0, jnp.where(is_right, answer, jnp.nan))

    return x, lax.custom_linear_solve(hessian, -tilt, inverse, symmetric=True)


def _least_shift(like: Array) -> Array:
    """Of the Hessian's diagonal: as much as rounding may have taken from it."""
    return rounding_error(jnp.ones((), like.dtype))


class _Progress(NamedTuple):
    x: Array
    best: Array  # the point with the least slope
    least_slope: Array
    steps: Array
    stalled: Array

    @staticmethod
    def at(x: Array) -> "_Progress":
        return _Progress(x, x, jnp.array(jnp.inf, x.dtype), jnp.int32(0), jnp.int32(0))

    def after(self, x: Array, slope: Array, fell: Array | bool = False) -> "_Progress":
        steepest = jnp.abs(slope).max()
        gains = steepest < self.least_slope
        best, least = choose(gains, (x, steepest), (self.best, self.least_slope))
        stalled = jnp.where(gains | fell, 0, self.stalled + 1)
        return _Progress(x, best, least, self.steps + 1, stalled)

    def is_unfinished(self, most_steps: int, patience: int) -> Array:
        is_flat = self.least_slope <= jnp.finfo(self.x.dtype).eps ** 0.55
        return ~is_flat & (self.steps < most_steps) & (self.stalled < patience)
