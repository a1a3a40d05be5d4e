"""Derivatives of a dispatch's variables and prices (docs/formulation.md, D8).

They come from its optimality conditions, so the solve is never differentiated. The commitment, the
fleets' modes and the set of rows that bind are held still.
"""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.tree import map as each
from optax.tree import scale

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.binding import Binding, binding_at, near_inverse
from ucjax.dispatch.optimality import Point, bounds_at, objective, point_of, priced_gaps
from ucjax.dispatch.programme import Terms
from ucjax.model.problem import Problem

PASSES = {"float32": 9, "float64": 6}  # each solves for what the ones before left unmet
NEEDS_FLOAT64 = (
    "ucjax: a gradient in float32 can be over 5% off in a few entries of a hundred. One that must "
    'be right in every entry needs float64: call jax.config.update("jax_enable_x64", True) before '
    "loading the case"
)


def differentiable_dispatch(problem: Problem, dispatch: Dispatch, price_scale: Array) -> Dispatch:
    """The same, with derivatives of its variables and prices in its `own` problem."""
    return _moving(problem, *lax.stop_gradient((dispatch, price_scale)))


@jax.custom_jvp
def _moving(problem: Problem, dispatch: Dispatch, price_scale: Array) -> Dispatch:
    return dispatch


@_moving.defjvp
def _moving_jvp(
    primals: tuple[Problem, Dispatch, Array], tangents: tuple[Problem, Dispatch, Array]
) -> tuple[Dispatch, Dispatch]:
    """By the implicit function theorem: the Lagrangian's gradient in the point stays 0."""
    problem, found, price_scale = primals
    if price_scale.dtype == jnp.float32:
        warnings.warn(NEEDS_FLOAT64, stacklevel=1)  # while tracing, so once in a process
    moving = _moving(*primals)  # so that this rule has derivatives in turn
    data, data_change = jax.jvp(lambda x: terms_of(x, found), (problem,), (tangents[0],))
    point = point_of(problem, data, moving)
    still = lax.stop_gradient((problem, data, point))
    binding = binding_at(*still, price_scale)

    conditions = jax.grad(_lagrangian)
    _, unmet = jax.jvp(
        lambda *given: conditions(point, *given, binding),
        (problem, data),
        (tangents[0], data_change),
    )
    _, hessian_times = jax.linearize(lambda point: conditions(point, problem, data, binding), point)
    step = _solved(hessian_times, lambda: near_inverse(*still, binding, price_scale), unmet)
    step = scale(-1, step)
    x = each(jnp.where, binding.is_fixed, bounds_at(data_change, binding.is_high), step.x)
    return moving, tangents[1]._replace(x=x).with_prices(step.prices, step.limit_prices)


def _lagrangian(point: Point, problem: Problem, data: Terms, binding: Binding) -> Array:
    """With the rows that bind as equalities, and without the others."""
    x = each(jnp.where, binding.is_fixed, bounds_at(data, binding.is_high), point.x)
    held = Point(x, point.prices, *each(lambda a, b: jnp.where(a, b, 0), binding.binds, point[2:]))
    return objective(data, held.x) + priced_gaps(problem, data, held, binding.is_high)


def _solved(
    product: Callable[[Point], Point],
    factor: Callable[[], Callable[[Point], Point]],
    right_side: Point,
) -> Point:
    """Iterative refinement on a symmetric system, so that reverse mode is the same solve.

    The system is singular where rows repeat each other or costs tie. If a change then sets those
    rows at odds or breaks the tie, it has no solution, and every pass adds the same drift: in the
    rows' prices, or in the tied outputs. Without that drift, what is left is the weighted
    least-squares solution of least norm.
    """
    # One vector, since JAX cannot transpose a solve in which only some leaves have a tangent.
    target, unravel = ravel_pytree(right_side)

    def solve(times: Callable[[Array], Array], target: Array) -> Array:
        nearly_solve = factor()

        def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            step = ravel_pytree(nearly_solve(unravel(target - times(state[0]))))[0]
            return state[0] + step, step

        passes, nothing = PASSES[target.dtype.name], jnp.zeros_like(target)
        needed = jnp.where(target.any(), passes, 0)
        found, drift = lax.fori_loop(0, needed, refine, (nothing, nothing))
        return jnp.subtract(found, passes * drift)

    found = lax.custom_linear_solve(
        lambda x: ravel_pytree(product(unravel(x)))[0], target, solve, symmetric=True
    )
    step: Point = unravel(found)
    return step
