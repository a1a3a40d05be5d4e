"""Derivatives of a dispatch, from its optimality conditions. The solve is never differentiated.

Both hold the commitment and the fleets' modes still.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.tree import map as each
from optax.tree_utils import tree_scale as scale

from ucjax.dispatch import newton_system
from ucjax.dispatch.continuous import Dispatch, excess_over, period_costs, typical_size
from ucjax.dispatch.interior_point import BALANCE_GIVE
from ucjax.dispatch.modes import Schedule, flow_limits
from ucjax.dispatch.programme import (
    Balances,
    Limits,
    Terms,
    Variables,
    balanced,
    limited,
    slack_price,
    terms,
)
from ucjax.model.problem import Problem, tolerance
from ucjax.numerics.arrays import with_gradient_of
from ucjax.subproblems.unit_dp import switching_costs

Pair = tuple[Variables, Balances]


def differentiable_cost(problem: Problem, schedule: Schedule, price_scale: Array) -> Array:
    """The schedule's cost. By the envelope theorem its gradient is that of the Lagrangian."""
    on, dispatch = schedule.on, lax.stop_gradient(schedule.dispatch)
    data = _terms(problem, schedule, price_scale)

    def at_bounds(reduced_cost: Array, lower: Array, upper: Array) -> Array:
        return (reduced_cost * jnp.where(reduced_cost < 0, upper, lower)).sum()

    reduced_costs = lax.stop_gradient(jax.grad(_lagrangian)(dispatch.x, problem, data, dispatch))
    fixed = jnp.where(on, problem.units.base_cost, 0) + switching_costs(problem.units.rules, on)
    bounds = sum(map(at_bounds, reduced_costs, data.lower, data.upper))
    envelope = _lagrangian(dispatch.x, problem, data, dispatch) + fixed.sum() + bounds
    return with_gradient_of(envelope, period_costs(problem, on, dispatch.x).sum())


def marginal_price(problem: Problem, schedule: Schedule, price_scale: Array) -> Array:
    """Where a range of prices [T] is optimal, the method may end far from any asset's cost.

    A negative one is therefore raised to the cost of the next MW, or to 0 if there is none. Any
    other is lowered to the cost of the last MW if there is no next.
    """
    problem, schedule = lax.stop_gradient((problem, schedule))
    dispatch, data = schedule.dispatch, _terms(problem, schedule, price_scale)
    x, reduced = dispatch.x, jax.grad(_lagrangian)(dispatch.x, problem, data, dispatch)

    def room(sign: int, same: Variables, opposite: Variables) -> Array:
        """How far the price can move before an asset would follow it toward these bounds."""

        def free(value: Array, bound: Array, cost: Array) -> Array:
            return jnp.where(jnp.abs(value - bound) > tolerance(problem), sign * cost, jnp.inf)

        offers = (
            free(x.segments, same.segments, reduced.segments).min(0),
            free(x.plants, same.plants, reduced.plants),
            free(x.flows[1], same.flows[1], reduced.flows[1]),
            free(x.flows[0], opposite.flows[0], -reduced.flows[0]),
        )
        return jnp.concatenate(offers, axis=1).min(1).clip(0)

    price = dispatch.prices.system[0]
    up, down = room(1, data.upper, data.lower), room(-1, data.lower, data.upper)
    raised = jnp.where(jnp.isfinite(up), price + up, 0)
    return jnp.where(
        price < 0, raised, jnp.where(jnp.isinf(up) & (down < price), price - down, price)
    )


@jax.custom_jvp
def differentiable_dispatch(problem: Problem, schedule: Schedule, price_scale: Array) -> Variables:
    """The schedule's variables, with derivatives by the implicit function theorem."""
    return schedule.dispatch.x


@differentiable_dispatch.defjvp
def _dispatch_jvp(
    primals: tuple[Problem, Schedule, Array], tangents: tuple[Problem, Schedule, Array]
) -> tuple[Variables, Variables]:
    """Move what sits on a bound along with it, and let one Newton step settle the rest."""
    problem, schedule, price_scale = primals
    dispatch, size = schedule.dispatch, typical_size(problem)
    data, x = _terms(problem, schedule, price_scale), dispatch.x
    reduced_costs = jax.grad(_lagrangian)(x, problem, data, dispatch)
    # In the units of the solve. Wider weights would lose more to rounding than they gain.
    soft = float(jnp.finfo(size.dtype).eps) ** 0.45

    def weight(price: Array, distance: Array) -> Array:
        """Huge where a row binds, as at the end of the solve, and 0 where it does not."""
        ratio = (jnp.abs(price) / price_scale) / jnp.maximum(distance / size, soft**2)
        return jnp.where(ratio > 1, jnp.minimum(ratio, 1 / soft), 0)

    on_bounds = each(
        lambda r, x, low, high: weight(r, jnp.where(r < 0, high - x, x - low)),
        *(reduced_costs, x, data.lower, data.upper),
    )
    on_limits = each(
        weight, dispatch.limit_prices, each(jnp.subtract, data.limit, limited(problem, x))
    )
    stiffness = each(
        lambda q, w: jnp.maximum(q * size / price_scale + w, soft), data.curvature, on_bounds
    )
    compliance = each(lambda k, a, b: (b > a) / k, stiffness, data.lower, data.upper)

    def conditions(problem: Problem) -> tuple[Variables, Pair]:
        data = _terms(problem, schedule, price_scale)
        carried = each(
            lambda r, w, c, x, low, high: jnp.where(
                (w > 0) | (c == 0), with_gradient_of(jnp.where(r < 0, high, low), x), x
            ),
            *(reduced_costs, on_bounds, compliance, x, data.lower, data.upper),
        )
        excess = each(excess_over, limited(problem, carried), data.limit)
        strained = each(
            lambda z, w, e: with_gradient_of(w * e * price_scale / size, z),
            *(dispatch.limit_prices, on_limits, excess),
        )
        slope = jax.grad(_lagrangian)(
            carried, problem, data, dispatch._replace(limit_prices=strained)
        )
        unmet = each(jnp.subtract, data.target, balanced(problem, carried))
        return carried, (scale(-1 / price_scale, slope), scale(1 / size, unmet))

    _, (carried, strain) = jax.jvp(conditions, (problem,), (tangents[0],))
    step = _newton_step(problem, compliance, stiffness, on_limits, strain)
    return x, each(lambda a, b: a + size * b, carried, step)


def _newton_step(
    problem: Problem, compliance: Variables, stiffness: Variables, weights: Limits, strain: Pair
) -> Variables:
    """As a symmetric system, so that reverse mode reuses the same factors."""
    solve = newton_system.factor(problem, compliance, weights)

    # One vector, since JAX cannot transpose a solve in which only some leaves have a tangent.
    target, unravel = ravel_pytree(strain)

    def product(unknowns: Array) -> Array:
        dx, falls = unravel(unknowns)

        def energy(dx: Variables) -> Array:
            rows = each(lambda w, value: w * value**2 / 2, weights, limited(problem, dx))
            own = each(lambda k, value: k * value**2 / 2, stiffness, dx)
            return _total((rows, own, each(jnp.multiply, falls, balanced(problem, dx))))

        met = each(lambda a, fall: a - BALANCE_GIVE * fall, balanced(problem, dx), falls)
        return ravel_pytree((jax.grad(energy)(dx), met))[0]

    def inverse(_product: Callable[[Array], Array], target: Array) -> Array:
        dx, rises = solve(*unravel(target))
        return ravel_pytree((dx, each(jnp.negative, rises)))[0]

    step: Pair = unravel(lax.custom_linear_solve(product, target, inverse, symmetric=True))
    return step[0]


def _terms(problem: Problem, schedule: Schedule, price_scale: Array) -> Terms:
    price = lax.stop_gradient(slack_price(problem, schedule.on, price_scale))
    return terms(problem, schedule.on, flow_limits(problem.storage, schedule.modes), price)


def _lagrangian(x: Variables, problem: Problem, data: Terms, dispatch: Dispatch) -> Array:
    """Without the variables' own bounds."""
    objective = each(lambda c, q, value: (c + q * value / 2) * value, data.cost, data.curvature, x)
    unmet = each(jnp.subtract, data.target, balanced(problem, x))
    excess = each(excess_over, limited(problem, x), data.limit)
    priced = each(jnp.multiply, (dispatch.prices, dispatch.limit_prices), (unmet, excess))
    return _total((objective, priced))


def _total(tree: object) -> Array:
    first, *rest = (leaf.sum() for leaf in jax.tree.leaves(tree))
    return sum(rest, start=first)
