"""Which bounds and rows bind at a dispatch's optimum, and Newton's system with those held (D8).

A row is held by a spring, whose weight is in typical prices per typical unit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree import map as each
from optax.tree import scale

from ucjax.dispatch import newton_system
from ucjax.dispatch.optimality import Point, gaps_at
from ucjax.dispatch.programme import Limits, Terms, Variables, inequalities
from ucjax.model.problem import Problem

TYPICAL_CURVATURE = 0.05  # about how fast a marginal cost rises
# Weights are that, times these powers of the float type's precision. Tapia's step keeps between the
# least and the most, as nothing mends its rounding. A row that is held is soft if it has no price,
# and stiff otherwise. Soft must outweigh any curvature, and soft / stiff is an error in the slopes.
LEAST, SOFT, MOST, STIFF = 0.375, -0.15, -0.375, -0.6
MOST_STIFFNESS = 100  # times the usual weight, for a row whose price is so many typical ones
NO_PRICE = 0.4  # the power of that precision, in typical prices, under which a held row has none
PRICE_ULPS = 16  # of a typical price: what rounding leaves of a price of 0

Rows = tuple[Limits, Variables]  # something of each row of `Limits`, and of each variable's bound


class Binding(NamedTuple):
    is_high: Variables  # whether the bound that counts is the upper one
    is_fixed: Variables  # whether a variable's two bounds meet
    binds: Rows  # never the bound of a fixed variable


def binding_at(problem: Problem, data: Terms, point: Point, price_scale: Array) -> Binding:
    """An interior-point method leaves every row both a price and a distance.

    Neither size tells a weakly binding row from a nearly binding one. So this takes one more step
    of the method, and sees which of the two it would halve (Tapia's indicator).

    A row that is met exactly binds whatever its price. Choosing among optimal prices can leave
    several such rows without one. If they were let go, they would trade across their bounds.
    """

    def leans_up(x: Array, low: Array, high: Array, reduced: Array) -> Array:
        is_on_one = jnp.minimum(x - low, high - x) <= problem.tolerance
        return jnp.where(is_on_one, high - x < x - low, reduced < 0)

    is_high = each(leans_up, point.x, data.lower, data.upper, point.reduced)
    is_fixed = each(lambda low, high: high - low <= problem.tolerance, data.lower, data.upper)
    gaps = Point(each(jnp.zeros_like, point.x), *gaps_at(problem, data, point.x, is_high))
    rounding = PRICE_ULPS * jnp.finfo(price_scale.dtype).eps * price_scale

    def weight(price: Array, gap: Array) -> Array:
        ratio = jnp.abs(price / gap) * problem.unit_size / price_scale
        most = _weight(MOST, price) * _stiffness(price / price_scale)
        return jnp.where(jnp.abs(price) > rounding, jnp.minimum(ratio, most), 0)

    applies = each(jnp.isfinite, data.limit), each(jnp.logical_not, is_fixed)
    prices = each(jnp.multiply, point[2:], applies)
    weights = each(weight, prices, gaps[2:])
    falls = _inverse(problem, data, is_fixed, weights, price_scale)(gaps)[2:]

    def binds(applies: Array, gap: Array, weight: Array, price: Array, fall: Array) -> Array:
        keeps_its_price = (weight > _weight(LEAST, weight)) & ~(fall / price > 0.5)
        return keeps_its_price | (applies & (jnp.abs(gap) <= problem.tolerance))

    return Binding(is_high, is_fixed, each(binds, applies, gaps[2:], weights, prices, falls))


def near_inverse(
    problem: Problem, data: Terms, point: Point, binding: Binding, price_scale: Array
) -> Callable[[Point], Point]:
    """Of the Lagrangian's Hessian. Where binding rows disagree, the cheapest give way the most.

    So a row without a price takes nearly all of a move that some row must make, and where rows
    repeat each other its price stays at 0. That is how the prices were chosen.
    """

    def weight(binds: Array, price: Array) -> Array:
        has_price = jnp.abs(price) > float(jnp.finfo(price.dtype).eps) ** NO_PRICE
        stiff = _weight(STIFF, price) * _stiffness(price)
        return jnp.where(binds, jnp.where(has_price, stiff, _weight(SOFT, price)), 0)

    weights = each(weight, binding.binds, scale(1 / price_scale, point[2:]))
    return _inverse(problem, data, binding.is_fixed, weights, price_scale)


def _weight(power: float, like: Array) -> float:
    return float(TYPICAL_CURVATURE * float(jnp.finfo(like.dtype).eps) ** power)


def _stiffness(price: Array) -> Array:
    return jnp.minimum(1 + jnp.abs(price), MOST_STIFFNESS)


def _inverse(
    problem: Problem, data: Terms, is_fixed: Variables, weights: Rows, price_scale: Array
) -> Callable[[Point], Point]:
    """Eliminating the springs' prices leaves the system D2."""
    size, (on_limits, on_bounds) = problem.unit_size, weights
    # Where costs tie, stores stay as they are, and leave the price to the units and the plants.
    least = each(lambda like: _weight(LEAST, like), on_bounds)
    least = least._replace(flows=(TYPICAL_CURVATURE * least.flows) ** 0.5)
    inverse_hessian = each(
        lambda fixed, q, w, least: ~fixed / jnp.maximum(q * size / price_scale + w, least),
        *(is_fixed, data.curvature, on_bounds, least),
    )
    newton_step = newton_system.factor(problem, inverse_hessian, on_limits)
    shapes = on_bounds._replace(segments=on_bounds.segments[:1])

    def solve(unmet: Point) -> Point:
        on_x = scale(1 / price_scale, unmet.x)
        on_rows, at_limits, at_bounds = scale(1 / size, unmet[1:])
        (pull,) = jax.linear_transpose(lambda x: inequalities(problem, x), shapes)(
            each(jnp.multiply, on_limits, at_limits)
        )
        on_x = each(lambda a, b, w, gap: a + b - w * gap, on_x, pull, on_bounds, at_bounds)
        x, prices = newton_step(on_x, scale(-1, on_rows))
        limit_prices = each(
            lambda w, moved, gap: w * (moved - gap), on_limits, inequalities(problem, x), at_limits
        )
        reduced = each(lambda w, moved, gap: -w * (moved + gap), on_bounds, x, at_bounds)
        return Point(scale(size, x), *scale(price_scale, (prices, limit_prices, reduced)))

    return solve
