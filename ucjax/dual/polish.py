"""Shor's r-algorithm, which takes the best prices of the ascent to the very top of the dual.

Near its top the dual is a bundle of narrow ridges, along which prices can be far off at almost no
loss in the bound. The method shrinks space across each ridge that it meets. Its matrix grows with
the square of the prices, so it is for cases without ramps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ucjax.dual.lagrangian import admissible, solve_subproblems
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import Shape
from ucjax.numerics.arrays import choose

LEAST_STEPS_PER_PRICE, STEPS_PER_PRICE = 5, 60
MOST_WORK = 2e9  # steps x (prices squared + units x periods squared): a few seconds
DILATION = 3.0  # Shor advises 2 to 4
FIRST_STEP, LAST_STEP = 0.05, 1e-9  # in typical prices
LONGER, SHORTER = 1.1, 0.95  # the step, while a line goes on rising, and if it falls at once


class _State(NamedTuple):
    done: Array
    point: Array
    shape: Array  # from the shrunken space to prices
    move: Array
    length: Array
    slope: Array  # where the line began
    on_line: Array  # steps since then
    best: tuple[Array, Array]


def steps_for(shape: Shape, limits: int) -> int:
    """With so many monitored `limits`. 0 with ramps, or if too few are affordable to be of use."""
    periods, units, fleets, budgets = (shape.sizes[axis] for axis in "TNFB")
    prices = periods * (2 + fleets + limits) + budgets
    steps = min(STEPS_PER_PRICE * prices, int(MOST_WORK / (prices**2 + units * periods**2)))
    return steps if steps >= LEAST_STEPS_PER_PRICE * prices and not shape.has_ramps else 0


def polish(problem: Problem, start: Prices, price_scale: Array, steps: Array) -> Prices:
    first, unravel = ravel_pytree(start)
    wall = problem.units.size.sum() * problem.coupling.rows.scale.max()

    def step(state: _State) -> _State:
        prices = admissible(problem, unravel(state.point))
        relaxed, inside = solve_subproblems(problem, prices), ravel_pytree(prices)[0]
        # A steep wall, rather than a projection, keeps prices within their boxes.
        inward = jnp.sign(inside - state.point)
        slope = jnp.where(inward == 0, ravel_pytree(relaxed.subgradient)[0], wall * inward)
        rises = slope @ state.move > 0
        across = _unit((slope - state.slope) @ state.shape) * ~rises
        shape = state.shape + jnp.outer((1 / DILATION - 1) * (state.shape @ across), across)
        move = jnp.where(rises, state.move, shape @ _unit(slope @ shape))
        length = state.length * jnp.select(
            [rises & (state.on_line >= 2), ~rises & (state.on_line == 0)], [LONGER, SHORTER], 1
        )
        return _State(
            done=state.done + 1,
            point=state.point + length * move,
            shape=shape,
            move=move,
            length=length,
            slope=jnp.where(rises, state.slope, slope),
            on_line=jnp.where(rises, state.on_line + 1, 0),
            best=choose(relaxed.value > state.best[0], (relaxed.value, inside), state.best),
        )

    def unfinished(state: _State) -> Array:
        moves = state.length * jnp.abs(state.move).max() > LAST_STEP * price_scale
        return (state.done == 0) | (moves & (state.done < steps))

    zero, space = jnp.int32(0), jnp.eye(len(first), dtype=first.dtype)
    best = (jnp.asarray(-jnp.inf, first.dtype), first)
    state = _State(zero, first, space, 0 * first, FIRST_STEP * price_scale, 0 * first, zero, best)
    prices: Prices = unravel(lax.while_loop(unfinished, step, state).best[1])
    return prices


def _unit(vector: Array) -> Array:
    return vector / jnp.maximum(jnp.linalg.norm(vector), jnp.finfo(vector.dtype).tiny)
