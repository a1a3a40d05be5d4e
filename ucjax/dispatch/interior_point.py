"""Mehrotra's predictor-corrector method for a convex programme with a diagonal Hessian.

    minimise cost.x + curvature.x^2 / 2
    subject to lower <= x <= upper,  inequalities(x) <= limit,  equalities(x) = target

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

from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose, total
from ucjax.numerics.loops import computed_once

# On the diagonal of the Schur complement, which it keeps regular.
REGULARISATION = 1e-10
# An equality gives way by at most this much toward its price, which holds a price that is not
# unique near 0. Were it to grow with the price, a dear row would be missed and the cost too low.
LEAK = 1e-10
# A variable with less range is fixed. Rounding leaves such ranges, as where a start-up limit equals
# the minimum output, and they would cut every step short.
NO_RANGE = 1e-12

# The stopping rule (docs/formulation.md, D6). An iterate's error is its mean gap plus a share of
# its largest residual, since rounding stops the residuals that far short of the gap.
RESIDUAL_WEIGHT = 0.01
# Errors, as powers of the float type's precision: one that is done, and one near enough to the
# limit of precision that a step can ruin a good point.
CONVERGED, NEAR_LIMIT = 0.65, 0.4
MOST_SETBACK = 10  # near the limit, a step whose error grows by more is dropped, and ends the solve
PROGRESS, MOST_STALLS = 0.9, 3  # there, so many steps in a row that gain less also end it

Vector = Any
# From (right-hand side on x, residual of the equalities) to (step in x, step in the prices).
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
    # Both maps act on some sums of x. `spread` is the transpose of `sums`, up to broadcasting.
    inequalities: Callable[[Vector], Vector]
    equalities: Callable[[Vector], Vector]
    sums: Callable[[Vector], Vector]
    spread: Callable[[Vector], Vector]
    # Factors the Newton system, given each variable's inverse Hessian (0 if it is fixed)
    # and each limit's weight.
    factor: Callable[[Vector, Vector], NewtonStep]
    # A small extra curvature bounds how much a Newton step can magnify rounding. It is so many
    # times the root of the float type's precision.
    damping: float = 1


class Rows(NamedTuple):
    lower: Vector
    upper: Vector
    limit: Vector


class Point(NamedTuple):
    slack: Rows  # `slack.lower` is x above its lower bound, unless x is fixed
    dual: Rows
    price: Vector  # of the equalities


class _State(NamedTuple):
    steps: Array
    point: Point
    gap: Array  # slack times dual, summed
    answer: tuple[Vector, Vector, Vector]  # from the last point that was usable
    error: Array
    least_error: Array
    stalled: Array


def minimise(
    programme: Programme, structure: Structure, settings: DispatchSettings, converged: float
) -> tuple[Vector, Vector, Vector]:
    """Return x, the equalities' prices and the limits' prices. The caller checks feasibility.

    It aims at an error of the float type's precision to the power `converged`.
    """
    cost, curvature, lower, upper, limit, target = programme
    dtype = jax.tree.leaves(cost)[0].dtype
    eps = float(jnp.finfo(dtype).eps)
    free = each(lambda low, high: high - low > 4 * eps * jnp.abs(low) + NO_RANGE, lower, upper)
    active = Rows(free, free, each(jnp.isfinite, limit))
    rows_in_use, sums = total(active).astype(dtype), jax.eval_shape(structure.sums, cost)

    def position(point: Point) -> Vector:
        return each(jnp.add, lower, _masked(free, point.slack.lower))

    def answer(point: Point) -> tuple[Vector, Vector, Vector]:
        return each(jnp.minimum, position(point), upper), point.price, point.dual.limit

    def transposed(function: Callable[[Vector], Vector], prices: Vector) -> Vector:
        return structure.spread(computed_once(jax.linear_transpose(function, sums)(prices)[0]))

    def on_variables(dual: Rows) -> Vector:
        """The transpose of the map from x to all its slacks."""
        on_limits = transposed(structure.inequalities, dual.limit)
        return each(lambda low, high, rest: low - high - rest, dual.lower, dual.upper, on_limits)

    def residuals(point: Point) -> tuple[Vector, Vector]:
        x = structure.sums(position(point))
        spare = each(lambda a, b, c: a - b - c, limit, structure.inequalities(x), point.slack.limit)
        leak = each(lambda y: LEAK * jnp.clip(y, -1, 1), point.price)
        unmet = each(lambda a, b, c: a - b - c, target, structure.equalities(x), leak)
        return _masked(active.limit, spare), unmet

    def advance(point: Point, gap: Array, may_be_bold: Array) -> tuple[Point, Array, Array]:
        x = position(point)
        limit_residual, equality_residual = residuals(point)
        weight = each(jnp.divide, point.dual, point.slack)
        extra = structure.damping * eps**0.5
        inverse_hessian = each(
            lambda a, b, c: 1 / (a + b + c + extra), curvature, weight.lower, weight.upper
        )
        solve = structure.factor(_masked(free, inverse_hessian), weight.limit)
        earned = transposed(structure.equalities, point.price)
        gradient = each(lambda e, c, q, x: e - c - q * x, earned, cost, curvature, x)

        def refine(stage: Array, guess: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
            """The predictor from a zero step, then the corrector; one loop traces them once."""
            step, primal, dual = guess
            ahead = _gap(
                add_scale(point.slack, primal, step.slack), add_scale(point.dual, dual, step.dual)
            )
            # Mehrotra aims at the mean gap, times the cube of the share that the predictor leaves.
            centre = stage * (ahead / gap) ** 3 * gap / rows_in_use
            aim = each(lambda s, ds, dz: (centre - ds * dz) / s, point.slack, step.slack, step.dual)
            aim = _masked(active, aim)
            right_side = aim._replace(
                limit=each(lambda a, w, e: a - w * e, aim.limit, weight.limit, limit_residual)
            )
            dx, dprice = solve(each(jnp.add, gradient, on_variables(right_side)), equality_residual)
            used = structure.inequalities(structure.sums(dx))
            droom = _masked(active.limit, each(jnp.subtract, limit_residual, used))
            dslack = Rows(dx, each(jnp.negative, dx), droom)
            ddual = each(lambda a, z, w, ds: a - z - w * ds, aim, point.dual, weight, dslack)
            primal = _reach(point.slack, dslack, settings.step_share)
            dual = _reach(_masked(active, point.dual, 1), ddual, settings.step_share)
            return Point(dslack, ddual, dprice), primal, dual

        zero = jnp.zeros((), dtype)
        step, primal, dual = lax.fori_loop(0, 2, refine, (each(jnp.zeros_like, point), zero, zero))
        # float32 would run out of digits before the residuals of a bold step are mended.
        is_bold = may_be_bold & (gap > settings.bold_gap * rows_in_use) & (dtype == jnp.float64)
        point = _moved(point, step, primal, dual, is_bold, settings)
        infeasibility = _largest(each(jnp.abs, residuals(point)))
        gap = _gap(point.slack, point.dual)
        return point, gap, gap / rows_in_use + RESIDUAL_WEIGHT * infeasibility

    def iterate(state: _State) -> _State:
        point, gap, error = advance(state.point, state.gap, state.steps < settings.most_steps // 2)
        # Once the gap is closed, a step that does not lower the error only piles up rounding.
        setback = jnp.where(gap / rows_in_use < eps**converged, 1, MOST_SETBACK)
        is_near_limit = state.least_error < eps**NEAR_LIMIT
        usable = error < jnp.where(is_near_limit, setback * state.least_error, jnp.inf)
        return _State(
            steps=jnp.where(usable, state.steps + 1, settings.most_steps),
            point=point,
            gap=gap,
            answer=choose(usable, answer(point), state.answer),
            error=error,
            least_error=jnp.minimum(error, state.least_error),
            stalled=jnp.where(error < PROGRESS * state.least_error, 0, state.stalled + 1),
        )

    def unfinished(state: _State) -> Array:
        has_stalled = (state.least_error < eps**NEAR_LIMIT) & (state.stalled >= MOST_STALLS)
        return (state.error > eps**converged) & ~has_stalled & (state.steps < settings.most_steps)

    start = _first_point(programme, structure, active, settings.first_gap)
    none, unknown = jnp.int32(0), jnp.asarray(jnp.inf, dtype)
    first = _State(
        none, start, settings.first_gap * rows_in_use, answer(start), unknown, unknown, none
    )
    return lax.while_loop(unfinished, iterate, first).answer


def _moved(
    point: Point,
    step: Point,
    primal: Array,
    dual: Array,
    is_bold: Array,
    settings: DispatchSettings,
) -> Point:
    """`primal` and `dual` are the shares of the step that reach the first boundary.

    A row that is held back leaves an error in the equations, which later steps mend.
    """
    keep = jnp.maximum(
        is_bold * settings.bold_keep * (1 - jnp.minimum(primal, dual)), 1 - settings.step_share
    )
    primal, dual = (
        settings.step_share * jnp.where(is_bold, jnp.minimum(settings.bold_factor * x, 1), x)
        for x in (primal, dual)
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


def _first_point(programme: Programme, structure: Structure, active: Rows, gap: float) -> Point:
    """Slack times dual is `gap` in every row. A start near one's guess of the optimum jams."""
    cost, _, lower, upper, limit, target = programme
    width = each(jnp.subtract, upper, lower)
    above = each(lambda w, c: jnp.minimum(w / 2, gap / jnp.maximum(c, 1)), width, cost)
    used = structure.inequalities(structure.sums(each(jnp.add, lower, above)))
    room = each(lambda most, value: jnp.maximum(most - value, 1), limit, used)
    slack = _masked(active, Rows(above, each(jnp.subtract, width, above), room), 1)
    dual = _masked(active, each(lambda s: gap / s, slack))
    return Point(slack, dual, each(jnp.zeros_like, target))


def _masked(mask: Vector, values: Vector, otherwise: float = 0) -> Vector:
    return each(lambda keep, value: jnp.where(keep, value, otherwise), mask, values)


def _gap(slack: Rows, dual: Rows) -> Array:
    lower, upper, limit = each(jnp.multiply, slack, dual)
    return total(computed_once((each(jnp.add, lower, upper), limit)))


def _largest(tree: Vector) -> Array:
    return functools.reduce(jnp.maximum, (leaf.max(initial=0) for leaf in jax.tree.leaves(tree)))


def _reach(values: Rows, step: Rows, step_share: float) -> Array:
    """The longest share of a step that keeps the values positive."""
    shrink = each(lambda value, change: -change / value, values, step)
    bounds = each(jnp.maximum, shrink.lower, shrink.upper)
    return 1 / jnp.maximum(_largest(computed_once((bounds, shrink.limit))), step_share)
