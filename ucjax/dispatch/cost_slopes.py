"""Derivatives of a dispatch's cost: those of its Lagrangian (docs/formulation.md, D9).

At a kink that is a slope between the two one-sided ones, which the outputs' slopes need not give.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.tree import map as each

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.optimality import Point, objective, point_of, priced_gaps
from ucjax.dispatch.programme import Terms, Variables
from ucjax.model.problem import Problem
from ucjax.numerics.arrays import by_envelope, choose
from ucjax.subproblems.unit_dp import switching_costs

PENALISED = 0.1  # the share of the penalty from which a price is its doing: no offer is so dear


class Shortage(NamedTuple):
    """For a dispatch that may fall short at a penalty, which its cost leaves out."""

    is_short: Array  # []
    unpenalised: Problem  # whose plants and slack cost what the case says
    x: Variables  # from `differentiable_dispatch`


def differentiable_cost(
    problem: Problem, dispatch: Dispatch, cost: Array, shortage: Shortage | None = None
) -> Array:
    """`cost`, with its slopes. The dispatch has been through `with_marginal_prices`.

    Its second derivatives are right if that dispatch then came from `differentiable_dispatch`.
    """
    optimum = (problem, dispatch)
    return by_envelope(_lagrangian, lax.stop_gradient(cost), (problem, shortage), optimum)


def _lagrangian(given: tuple[Problem, Shortage | None], optimum: tuple[Problem, Dispatch]) -> Array:
    """With the commitment's own costs. Only what is `given` is differentiated."""
    (problem, shortage), dispatch = given, optimum[1]
    on, data, point = dispatch.on, terms_of(problem, dispatch), _point_at(*optimum)
    if shortage is not None:
        data, point = _without_penalties(data, point, shortage, dispatch.penalty)
    fixed = jnp.where(on, problem.units.base_cost, 0) + switching_costs(problem.units.rules, on)
    gaps = priced_gaps(problem, data, point, each(lambda x: x < 0, point.reduced))
    return fixed.sum() + objective(data, point.x) + gaps


def _without_penalties(
    data: Terms, point: Point, shortage: Shortage, penalty: Array
) -> tuple[Terms, Point]:
    """Such a cost is not what was minimised, so its slope has to follow the outputs.

    Rows that the penalty does not reach keep their prices, which then only count at a kink.
    """
    is_short, unpenalised, x = shortage
    x = choose(is_short, x, point.x)
    x = x._replace(
        energy_slack=jnp.zeros_like(x.energy_slack), violation=jnp.zeros_like(x.violation)
    )
    prices = each(
        lambda price: jnp.where(is_short & (jnp.abs(price) > PENALISED * penalty), 0, price),
        point[1:],
    )
    cost = data.cost._replace(
        plants=unpenalised.plants.cost, slack=unpenalised.coupling.rows.slack_price
    )
    return data._replace(cost=cost), Point(x, *prices)


def _point_at(problem: Problem, dispatch: Dispatch) -> Point:
    data = terms_of(problem, dispatch)
    point = point_of(problem, data, dispatch)
    if problem.units.ramps is None:
        return point
    return point._replace(reduced=_with_priced_ceilings(problem, data, point.reduced))


def _with_priced_ceilings(problem: Problem, data: Terms, reduced: Variables) -> Variables:
    """A unit without headroom, as one that starts at its minimum, has its reserve fixed at 0.

    What reserve would earn there is a price on the ceiling, which output must pay too. The bound on
    reserve, which is twice the ceiling, stands in for that row.
    """
    price, holding = -reduced.reserve, problem.units.holding
    if holding is not None and reduced.held is not None and data.upper.held is not None:
        ups = (slice(len(holding.up)), slice(None), slice(price.shape[1]))
        is_barred = (holding.up > 0) & (data.upper.held[ups] == 0)
        price = jnp.maximum(price, jnp.where(is_barred, -reduced.held[ups], 0).max(0, initial=0))
    price = jnp.where(price > 0, price, 0)
    return reduced._replace(segments=reduced.segments + price, reserve=-price / 2)
