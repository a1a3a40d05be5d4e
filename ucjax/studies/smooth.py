"""Find the top of the smoothed dual, and differentiate it implicitly."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg
from jax.typing import ArrayLike

from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted, published
from ucjax.dual.smoothed import smoothed_value
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.problem import Prices, Problem, prepare
from ucjax.model.solution import Multipliers, SmoothSolution
from ucjax.numerics.minimisers import by_gradient, by_newton
from ucjax.runtime.job import checked, checked_multipliers, typed
from ucjax.runtime.library import call

MINIMISERS = {"gs": by_gradient, "nr": by_newton}
# The share of its size by which a row gives way per temperature of price. A row that cannot be met,
# or that binds nothing, would otherwise have no finite price.
REGULARISATION = 1e-7
MOST_IMPLICIT_STEPS = 2000
LEAST_ROW_SIZE = 0.01  # in typical units


def solve_smooth(
    case: Case,
    temperature: ArrayLike,
    *,
    method: str = "nr",
    multipliers: Multipliers | None = None,
) -> SmoothSolution:
    """The chance that each unit is on, in a relaxation whose choices are all soft.

    A pure function, like `solve`. Its gradients include the shift in the prices.

    Args:
        case: the problem.
        temperature: in cost per MWh, above 0. A unit whose cost is within about this of the price
            is undecided. Lower is closer to the true relaxation, and slower to converge.
        method: "nr" or "gs". Both find the same point.
        multipliers: start here.
    """
    if method not in MINIMISERS:
        raise InputError(
            f"method {method!r} has no smooth form; expected {' or '.join(MINIMISERS)}"
        )
    if isinstance(temperature, int | float) and not temperature > 0:
        raise InputError(f"temperature is {temperature}; expected a cost per MWh above 0")
    if case.buses is not None:
        raise InputError(
            "solve_smooth cannot take a case with buses; load it with ignore_network=True, or "
            "differentiate ucjax.solve"
        )
    if case.reserve_products is not None:
        raise InputError(
            "solve_smooth cannot take a case with reserve_products; differentiate ucjax.solve"
        )
    numbers, shape = checked(case)
    dtype = numbers.demand.dtype
    # Not padded: every soft choice adds to the value, so an idle unit or segment would show.
    arguments = (numbers, typed(temperature, dtype), checked_multipliers(multipliers, shape, dtype))
    solution: SmoothSolution = call(_solve_smooth, arguments, like=case.demand, method=method)
    return solution


def _solve_smooth(
    case: Case, temperature: Array, warm: Multipliers | None, method: str
) -> SmoothSolution:
    problem = prepare(case)
    cold = merit_order(problem)[0]
    start, unravel = ravel_pytree(cold if warm is None else adopted(problem, warm, cold))
    sizes = ravel_pytree(_row_sizes(problem))[0]
    # Units in which every price bends the value about equally. They change no answer.
    money = lax.stop_gradient(temperature * sizes.max())
    unit = lax.stop_gradient(jnp.sqrt(money * temperature / sizes))

    def prices_at(x: Array) -> Prices:
        prices: Prices = unravel(x * unit)
        ramps = jax.tree.map(lambda price: price.at[0].set(0), prices.ramps)
        return prices._replace(ramps=ramps)

    def value(data: tuple[Problem, Array, Array], x: Array, bias: Array | float = 0.0) -> Array:
        problem, temperature, sizes = data
        regularisation = REGULARISATION * (sizes * (x * unit) ** 2).sum() / (2 * temperature)
        return smoothed_value(problem, prices_at(x), temperature, bias) - regularisation

    def loss(data: tuple[Problem, Array, Array], x: Array) -> Array:
        return -value(data, x) / money

    data = (problem, temperature, sizes)
    fixed, first = lax.stop_gradient((data, start / unit))
    top = MINIMISERS[method](partial(loss, fixed), first)
    top = lax.custom_root(jax.grad(partial(loss, data)), top, lambda _, x: x, _solve_linear)
    no_bias = jnp.zeros_like(problem.units.ceiling)
    height, (slope, chances) = jax.value_and_grad(value, (1, 2))(data, top, no_bias)
    return SmoothSolution(
        value=height * problem.hours,
        on_probability=chances.T,
        multipliers=published(problem, prices_at(top)),
        residual=lax.stop_gradient(jnp.abs(slope / unit).max()),
    )


def _solve_linear(product: Callable[[Array], Array], target: Array) -> Array:
    def inverse(product: Callable[[Array], Array], target: Array) -> Array:
        precision = float(jnp.finfo(target.dtype).eps) ** 0.5
        answer: Array = cg(product, target, tol=precision, maxiter=MOST_IMPLICIT_STEPS)[0]
        return answer

    # `cg` alone cannot be transposed here, since its stopping rule reads the target.
    answer: Array = lax.custom_linear_solve(product, target, inverse, symmetric=True)
    return answer


def _row_sizes(problem: Problem) -> Prices:
    """The MW that answer to each price."""
    units, storage = problem.units, problem.storage
    typical = jnp.sqrt((units.size**2).mean() + 1e-12)
    own = jnp.broadcast_to(units.span + LEAST_ROW_SIZE * typical, units.ceiling.shape)
    return Prices(
        rows=problem.coupling.rows.scale * typical * len(units.size) ** 0.5,
        ramps=None if units.ramps is None else (own, own),
        stored=storage.energy_maximum + LEAST_ROW_SIZE * typical,
    )
