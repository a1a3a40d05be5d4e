"""Mehrotra's predictor-corrector method for a convex programme with a diagonal Hessian.

    minimise cost.x + curvature.x^2 / 2
    subject to lower <= x <= upper,  limited(x) <= limit,  balanced(x) = target

Vectors are pytrees. The caller knows their structure, and supplies the Newton system's solver.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree import map as each
from optax.tree import add_scale

from ucjax.numerics.arrays import choose
from ucjax.numerics.loops import computed_once

MOST_STEPS = 100  # real systems take 20 to 45
STEP_SHARE = 0.99  # of the way to the boundary
FIRST_GAP = 10.0  # slack times dual of every row at the start
# Among thousands of rows, a few always cut a step short. Until the mean gap is this small, a step
# goes so many times as far, and those rows keep up to this share of their value. Larger factors
# save little more, and can cycle. float32 runs out of digits before the errors are mended.
BOLD_GAP, BOLD_FACTOR, BOLD_KEEP = 1e-5, 4.0, 0.4
# How far a balance may miss its target per unit of its price, which keeps Newton's system regular.
BALANCE_GIVE = 1e-10

Vector = Any
# From (force on x, error in the balances) to (step in x, step in the prices).
NewtonStep = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Programme(NamedTuple):
    """Scaled so that typical powers and prices are near 1."""

    cost: Vector
    curvature: Vector
    lower: Vector
    upper: Vector
    limit: Vector  # infinite where the row does not apply
    target: Vector


class Structure(NamedTuple):
    limited: Callable[[Vector], Vector]
    balanced: Callable[[Vector], Vector]
    # The shapes of x, with length 1 on any axis that both maps only sum over.
    pooled: Vector
    # Factors the Newton system, given each variable's compliance (1 / Hessian, 0 if it is fixed)
    # and each limit's weight.
    factor: Callable[[Vector, Vector], NewtonStep]


class Rows(NamedTuple):
    lower: Vector
    upper: Vector
    limit: Vector


class Point(NamedTuple):
    slack: Rows  # `slack.lower` is x above its lower bound, unless x is fixed
    dual: Rows
    price: Vector  # of the balances


class _State(NamedTuple):
    steps: Array
    point: Point
    gap: Array  # slack times dual, summed
    answer: tuple[Vector, Vector, Vector]  # from the last point that was usable
    error: Array
    least_error: Array
    stalled: Array


def minimise(programme: Programme, structure: Structure) -> tuple[Vector, Vector, Vector]:
    """Return x, the balances' prices and the limits' prices. The caller checks feasibility."""
    cost, curvature, lower, upper, limit, target = programme
    dtype = jax.tree.leaves(cost)[0].dtype
    eps = float(jnp.finfo(dtype).eps)
    free = each(lambda low, high: high - low > 4 * eps * jnp.abs(low), lower, upper)
    active = Rows(free, free, each(jnp.isfinite, limit))
    rows_in_use = _total(active).astype(dtype)

    def position(point: Point) -> Vector:
        return each(jnp.add, lower, _masked(free, point.slack.lower))

    def answer(point: Point) -> tuple[Vector, Vector, Vector]:
        return each(jnp.minimum, position(point), upper), point.price, point.dual.limit

    def transposed(function: Callable[[Vector], Vector], prices: Vector) -> Vector:
        return computed_once(jax.linear_transpose(function, structure.pooled)(prices)[0])

    def pull(dual: Rows) -> Vector:
        on_limits = transposed(structure.limited, dual.limit)
        return each(lambda low, high, rest: low - high - rest, dual.lower, dual.upper, on_limits)

    def primal_errors(point: Point) -> tuple[Vector, Vector]:
        x = position(point)
        spare = each(lambda a, b, c: a - b - c, limit, structure.limited(x), point.slack.limit)
        unmet = each(
            lambda a, b, y: a - b - BALANCE_GIVE * y, target, structure.balanced(x), point.price
        )
        return _masked(active.limit, spare), unmet

    def advance(point: Point, gap: Array, may_be_bold: Array) -> tuple[Point, Array, Array]:
        x = position(point)
        limit_error, balance_error = primal_errors(point)
        weight = each(jnp.divide, point.dual, point.slack)
        # The small stiffness bounds how much a Newton step can magnify rounding.
        compliance = each(
            lambda a, b, c: 1 / (a + b + c + eps**0.5), curvature, weight.lower, weight.upper
        )
        solve = structure.factor(_masked(free, compliance), weight.limit)
        earned = transposed(structure.balanced, point.price)
        gradient = each(lambda e, c, q, x: e - c - q * x, earned, cost, curvature, x)

        def refine(stage: Array, guess: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
            """The predictor from a zero step, then the corrector; one loop traces them once."""
            step, primal, dual = guess
            ahead = _gap(
                add_scale(point.slack, primal, step.slack), add_scale(point.dual, dual, step.dual)
            )
            centre = stage * (ahead / gap) ** 3 * gap / rows_in_use
            aim = each(lambda s, ds, dz: (centre - ds * dz) / s, point.slack, step.slack, step.dual)
            aim = _masked(active, aim)
            push = aim._replace(
                limit=each(lambda a, w, e: a - w * e, aim.limit, weight.limit, limit_error)
            )
            dx, dprice = solve(each(jnp.add, gradient, pull(push)), balance_error)
            droom = _masked(active.limit, each(jnp.subtract, limit_error, structure.limited(dx)))
            dslack = Rows(dx, each(jnp.negative, dx), droom)
            ddual = each(lambda a, z, w, ds: a - z - w * ds, aim, point.dual, weight, dslack)
            primal = _reach(point.slack, dslack)
            dual = _reach(_masked(active, point.dual, 1), ddual)
            return Point(dslack, ddual, dprice), primal, dual

        zero = jnp.zeros((), dtype)
        step, primal, dual = lax.fori_loop(0, 2, refine, (each(jnp.zeros_like, point), zero, zero))
        is_bold = may_be_bold & (gap > BOLD_GAP * rows_in_use) & (eps < 1e-9)
        point = _moved(point, step, primal, dual, is_bold)
        infeasibility = _largest(each(jnp.abs, primal_errors(point)))
        gap = _gap(point.slack, point.dual)
        # Rounding stops the infeasibility about a hundred times short of the gap.
        return point, gap, gap / rows_in_use + 0.01 * infeasibility

    def iterate(state: _State) -> _State:
        point, gap, error = advance(state.point, state.gap, state.steps < MOST_STEPS // 2)
        # Near the limit of precision a step can ruin a good point. Once the gap is closed,
        # further steps only pile up rounding.
        is_closed = gap / rows_in_use < eps**0.65
        leeway = jnp.where(state.least_error < eps**0.4, jnp.where(is_closed, 1, 10), jnp.inf)
        usable = error < leeway * state.least_error
        return _State(
            steps=jnp.where(usable, state.steps + 1, MOST_STEPS),
            point=point,
            gap=gap,
            answer=choose(usable, answer(point), state.answer),
            error=error,
            least_error=jnp.minimum(error, state.least_error),
            stalled=jnp.where(error < 0.9 * state.least_error, 0, state.stalled + 1),
        )

    def unfinished(state: _State) -> Array:
        at_precision_limit = (state.least_error < eps**0.4) & (state.stalled >= 3)
        return (state.error > eps**0.65) & ~at_precision_limit & (state.steps < MOST_STEPS)

    start, unknown = _first_point(programme, structure, active), jnp.asarray(jnp.inf, dtype)
    none, gap = jnp.int32(0), FIRST_GAP * rows_in_use
    first = _State(none, start, gap, answer(start), unknown, unknown, none)
    return lax.while_loop(unfinished, iterate, first).answer


def _moved(point: Point, step: Point, primal: Array, dual: Array, is_bold: Array) -> Point:
    """`primal` and `dual` are the shares of the step that reach the first boundary.

    A row that is held back leaves an error in the equations, which later steps mend.
    """
    keep = jnp.maximum(is_bold * BOLD_KEEP * (1 - jnp.minimum(primal, dual)), 1 - STEP_SHARE)
    primal, dual = (
        STEP_SHARE * jnp.where(is_bold, jnp.minimum(BOLD_FACTOR * x, 1), x) for x in (primal, dual)
    )

    def held_back(now: Vector, change: Vector, length: Array) -> Vector:
        return each(lambda a, b: jnp.maximum(a + length * b, keep * a), now, change)

    above, below, room = point.slack
    dx = each(
        lambda a, b, d: jnp.clip(primal * d, (keep - 1) * a, (1 - keep) * b),
        *(above, below, step.slack.lower),
    )
    room = held_back(room, step.slack.limit, primal)
    return Point(
        Rows(each(jnp.add, above, dx), each(jnp.subtract, below, dx), room),
        held_back(point.dual, step.dual, dual),
        each(lambda a, b: a + dual * b, point.price, step.price),
    )


def _first_point(programme: Programme, structure: Structure, active: Rows) -> Point:
    """Well centred, and far from the optimum: a start near one's guess of it jams."""
    cost, _, lower, upper, limit, target = programme
    width = each(jnp.subtract, upper, lower)
    above = each(lambda w, c: jnp.minimum(w / 2, FIRST_GAP / jnp.maximum(c, 1)), width, cost)
    used = structure.limited(each(jnp.add, lower, above))
    room = each(lambda most, value: jnp.maximum(most - value, 1), limit, used)
    slack = _masked(active, Rows(above, each(jnp.subtract, width, above), room), 1)
    dual = _masked(active, each(lambda s: FIRST_GAP / s, slack))
    return Point(slack, dual, each(jnp.zeros_like, target))


def _masked(mask: Vector, values: Vector, otherwise: float = 0) -> Vector:
    return each(lambda keep, value: jnp.where(keep, value, otherwise), mask, values)


def _total(tree: Vector) -> Array:
    return functools.reduce(jnp.add, (leaf.sum() for leaf in jax.tree.leaves(tree)))


def _gap(slack: Rows, dual: Rows) -> Array:
    lower, upper, limit = each(jnp.multiply, slack, dual)
    return _total(computed_once((each(jnp.add, lower, upper), limit)))


def _largest(tree: Vector) -> Array:
    return functools.reduce(jnp.maximum, (leaf.max(initial=0) for leaf in jax.tree.leaves(tree)))


def _reach(values: Rows, step: Rows) -> Array:
    """The longest share of a step that keeps the values positive."""
    shrink = each(lambda value, change: -change / value, values, step)
    bounds = each(jnp.maximum, shrink.lower, shrink.upper)
    return 1 / jnp.maximum(_largest(computed_once((bounds, shrink.limit))), STEP_SHARE)
