"""The Lagrangian of the dispatch programme (docs/formulation.md, D1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree import map as each
from optax.tree import scale

from ucjax.dispatch.answer import Dispatch, excess_over
from ucjax.dispatch.programme import Limits, Terms, Variables, equalities, inequalities
from ucjax.model.problem import Prices, Problem
from ucjax.numerics.arrays import total


class Point(NamedTuple):
    """The unknowns of the optimality conditions; or residuals of those, or steps in them."""

    x: Variables
    prices: Prices  # of the equalities alone
    limit_prices: Limits
    reduced: Variables  # the price of the bound that a variable is on; negative on an upper one


def reduced_costs(problem: Problem, data: Terms, dispatch: Dispatch) -> Variables:
    """The Lagrangian's slope in each variable: the price of the bound on which it sits."""
    shapes = dispatch.x._replace(segments=dispatch.x.segments[:1])
    _, transpose = jax.vjp(lambda x: (equalities(problem, x), inequalities(problem, x)), shapes)
    earned = scale(-1, dispatch.prices._replace(ramps=None))
    (on_rows,) = transpose((earned, dispatch.limit_prices))
    reduced: Variables = each(
        lambda c, q, x, row: c + q * x + row, data.cost, data.curvature, dispatch.x, on_rows
    )
    return reduced


def point_of(problem: Problem, data: Terms, dispatch: Dispatch) -> Point:
    prices, reduced = dispatch.prices._replace(ramps=None), reduced_costs(problem, data, dispatch)
    return Point(dispatch.x, prices, dispatch.limit_prices, reduced)


def bounds_at(data: Terms, is_high: Variables) -> Variables:
    bounds: Variables = each(jnp.where, is_high, data.upper, data.lower)
    return bounds


def objective(data: Terms, x: Variables) -> Array:
    return total(each(lambda c, q, x: (c + q * x / 2) * x, data.cost, data.curvature, x))


def gaps_at(
    problem: Problem, data: Terms, x: Variables, is_high: Variables
) -> tuple[Prices, Limits, Variables]:
    """What each of a point's prices multiplies in the Lagrangian."""
    return (
        each(jnp.subtract, data.target, equalities(problem, x)),
        each(excess_over, inequalities(problem, x), data.limit),
        each(jnp.subtract, bounds_at(data, is_high), x),
    )


def priced_gaps(problem: Problem, data: Terms, point: Point, is_high: Variables) -> Array:
    """What the Lagrangian adds to the `objective`. It is 0 at an optimum, but has slopes."""
    return total(each(jnp.multiply, point[1:], gaps_at(problem, data, point.x, is_high)))
