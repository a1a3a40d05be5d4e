"""Derivatives of a dispatch, from its optimality conditions. The solve is never differentiated.

Both hold the commitment and the fleets' modes still.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.tree import map as each
from optax.tree import scale

from ucjax.dispatch import newton_system
from ucjax.dispatch.answer import Dispatch, excess_over, terms_of
from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.programme import Limits, Terms, Variables, equalities, inequalities
from ucjax.model.problem import Prices, Problem
from ucjax.numerics.arrays import by_envelope, total, with_gradient_of
from ucjax.subproblems.unit_dp import switching_costs

# The weights of Newton's system stay within this power of the float type's precision, either way.
# Wider ones would lose more to rounding than they gain.
WEIGHT_RANGE = 0.45

Pair = tuple[Variables, Prices]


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


def differentiable_cost(problem: Problem, dispatch: Dispatch) -> Array:
    """The schedule's cost, whose slope is that of the Lagrangian."""
    dispatch = lax.stop_gradient(dispatch)
    cost = jnp.where(dispatch.is_valid, dispatch.cost, 0)
    return by_envelope(_whole_lagrangian, cost, problem, dispatch)


def _whole_lagrangian(problem: Problem, dispatch: Dispatch) -> Array:
    """With the commitment's own costs, and the prices of the variables' bounds."""
    on, data = dispatch.on, terms_of(problem, dispatch)

    def at_bounds(reduced_cost: Array, lower: Array, upper: Array) -> Array:
        return (reduced_cost * jnp.where(reduced_cost < 0, upper, lower)).sum()

    reduced = lax.stop_gradient(reduced_costs(problem, data, dispatch))
    fixed = jnp.where(on, problem.units.base_cost, 0) + switching_costs(problem.units.rules, on)
    bounds = sum(jax.tree.leaves(each(at_bounds, reduced, data.lower, data.upper)))
    return (
        _lagrangian(dispatch.x, problem, data, dispatch, dispatch.limit_prices)
        + fixed.sum()
        + bounds
    )


@jax.custom_jvp
def differentiable_dispatch(problem: Problem, dispatch: Dispatch, price_scale: Array) -> Variables:
    """The schedule's variables, with derivatives by the implicit function theorem."""
    return dispatch.x


@differentiable_dispatch.defjvp
def _dispatch_jvp(
    primals: tuple[Problem, Dispatch, Array], tangents: tuple[Problem, Dispatch, Array]
) -> tuple[Variables, Variables]:
    """Move what sits on a bound along with it, and let one Newton step settle the rest."""
    problem, dispatch, price_scale = primals
    data, x, size = terms_of(problem, dispatch), dispatch.x, problem.unit_size
    reduced = reduced_costs(problem, data, dispatch)
    soft = float(jnp.finfo(size.dtype).eps) ** WEIGHT_RANGE

    def weight(price: Array, distance: Array) -> Array:
        """Huge where a row binds, as at the end of the solve, and 0 where it does not."""
        ratio = (jnp.abs(price) / price_scale) / jnp.maximum(distance / size, soft**2)
        return jnp.where(ratio > 1, jnp.minimum(ratio, 1 / soft), 0)

    on_bounds = each(
        lambda r, x, low, high: weight(r, jnp.where(r < 0, high - x, x - low)),
        *(reduced, x, data.lower, data.upper),
    )
    on_limits = each(
        weight, dispatch.limit_prices, each(jnp.subtract, data.limit, inequalities(problem, x))
    )
    hessian = each(
        lambda q, w: jnp.maximum(q * size / price_scale + w, soft), data.curvature, on_bounds
    )
    inverse_hessian = each(lambda k, a, b: (b > a) / k, hessian, data.lower, data.upper)

    def conditions(problem: Problem) -> tuple[Variables, Pair]:
        data = terms_of(problem, dispatch)
        carried = each(
            lambda r, w, c, x, low, high: jnp.where(
                (w > 0) | (c == 0), with_gradient_of(jnp.where(r < 0, high, low), x), x
            ),
            *(reduced, on_bounds, inverse_hessian, x, data.lower, data.upper),
        )
        excess = each(excess_over, inequalities(problem, carried), data.limit)
        limit_prices = each(
            lambda z, w, e: with_gradient_of(w * e * price_scale / size, z),
            *(dispatch.limit_prices, on_limits, excess),
        )
        slope = jax.grad(_lagrangian)(carried, problem, data, dispatch, limit_prices)
        unmet = each(jnp.subtract, data.target, equalities(problem, carried))
        return carried, (scale(-1 / price_scale, slope), scale(1 / size, unmet))

    _, (carried, right_side) = jax.jvp(conditions, (problem,), (tangents[0],))
    step = _newton_step(problem, inverse_hessian, hessian, on_limits, right_side)
    return x, each(lambda a, b: a + size * b, carried, step)


def _newton_step(
    problem: Problem,
    inverse_hessian: Variables,
    hessian: Variables,
    weights: Limits,
    right_side: Pair,
) -> Variables:
    """As a symmetric system, so that reverse mode reuses the same factors."""
    solve = newton_system.factor(problem, inverse_hessian, weights)

    # One vector, since JAX cannot transpose a solve in which only some leaves have a tangent.
    target, unravel = ravel_pytree(right_side)

    def product(unknowns: Array) -> Array:
        dx, falls = unravel(unknowns)

        def quadratic_form(dx: Variables) -> Array:
            rows = each(lambda w, value: w * value**2 / 2, weights, inequalities(problem, dx))
            own = each(lambda k, value: k * value**2 / 2, hessian, dx)
            return total((rows, own, each(jnp.multiply, falls, equalities(problem, dx))))

        met = each(lambda a, fall: a - REGULARISATION * fall, equalities(problem, dx), falls)
        return ravel_pytree((jax.grad(quadratic_form)(dx), met))[0]

    def inverse(_product: Callable[[Array], Array], target: Array) -> Array:
        dx, rises = solve(*unravel(target))
        return ravel_pytree((dx, each(jnp.negative, rises)))[0]

    step: Pair = unravel(lax.custom_linear_solve(product, target, inverse, symmetric=True))
    return step[0]


def _lagrangian(
    x: Variables, problem: Problem, data: Terms, dispatch: Dispatch, limit_prices: Limits
) -> Array:
    """Without the variables' own bounds."""
    objective = each(lambda c, q, value: (c + q * value / 2) * value, data.cost, data.curvature, x)
    unmet = each(jnp.subtract, data.target, equalities(problem, x))
    excess = each(excess_over, inequalities(problem, x), data.limit)
    priced = each(
        jnp.multiply, (dispatch.prices._replace(ramps=None), limit_prices), (unmet, excess)
    )
    return total((objective, priced))
