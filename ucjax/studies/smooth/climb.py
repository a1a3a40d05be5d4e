"""Find the prices at the top of a smoothed dual, with their derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.problem import Prices, Problem
from ucjax.numerics.arrays import BARRED
from ucjax.numerics.arrowhead import Arrowhead
from ucjax.numerics.minimisers import as_minimiser, by_gradient, by_newton

# Of a problem, prices, a temperature and any further arrays. It is concave in the prices.
Dual = Callable[..., Array]

# A row gives way by this share of its size, times asinh(price / temperature). One that binds
# nothing would otherwise have no finite price.
REGULARISATION = 1e-7
LEAST_ROW_SIZE = 0.01  # in typical units
# The share of its size by which a row may be missed at the top, by the bytes of the float type.
TOLERANCE = {4: 1e-3, 8: 1e-4}


class Top(NamedTuple):
    prices: Prices
    value: Array  # []
    residual: Array  # [] MW by which the worst row is missed
    is_converged: Array  # []


class _Objective(NamedTuple):
    """All that the loss reads. Its argument is the packed prices, over `price_unit`."""

    problem: Problem
    temperature: Array
    further: tuple[Any, ...]
    sizes: Array  # the MW that answer to each price
    # Units in which every price bends the loss about equally. They change no answer.
    price_unit: Array
    cost_unit: Array


def climb(
    dual: Dual, problem: Problem, temperature: Array, start: Prices, method: str, *further: Any
) -> Top:
    sizes = _row_sizes(problem)
    cost_unit = lax.stop_gradient(temperature * sizes.max())
    price_unit = lax.stop_gradient(jnp.sqrt(cost_unit * temperature / sizes))
    objective = _Objective(problem, temperature, further, sizes, price_unit, cost_unit)
    shape, loss = _shape_of(problem), partial(_loss, dual)

    fixed, first = lax.stop_gradient((objective, _packed(start, fill=0) / price_unit))
    minimiser = partial(by_newton, shape=shape) if method == "nr" else by_gradient
    x = minimiser(partial(loss, fixed), first)
    value, slope = jax.value_and_grad(partial(_dual_value, dual, fixed))(x)
    missed = jnp.abs(slope / price_unit)
    # Where a unit has no legal schedule, the value is that of a barred choice.
    is_converged = (missed <= TOLERANCE[x.dtype.itemsize] * fixed.sizes).all() & (
        value < BARRED / 2
    )

    x = as_minimiser(loss, shape, objective, x, is_converged)
    prices = _unpacked(problem, x * price_unit)
    return Top(prices, -cost_unit * loss(objective, x), missed.max(), is_converged)


def _dual_value(dual: Dual, objective: _Objective, x: Array) -> Array:
    prices = _unpacked(objective.problem, x * objective.price_unit)
    return dual(objective.problem, prices, objective.temperature, *objective.further)


def _loss(dual: Dual, objective: _Objective, x: Array) -> Array:
    ratio = x * objective.price_unit / objective.temperature
    integral = ratio * jnp.arcsinh(ratio) - jnp.sqrt(1 + ratio**2) + 1  # of asinh
    regularisation = REGULARISATION * objective.temperature * (objective.sizes * integral).sum()
    return (regularisation - _dual_value(dual, objective, x)) / objective.cost_unit


def _shape_of(problem: Problem) -> Arrowhead:
    """Assets meet only in the coupling rows. A block has a unit's ramp prices, or a fleet's own."""
    (periods, units), fleets = problem.units.ceiling.shape, problem.storage.inflow.shape[1]
    has_ramps = problem.units.ramps is not None
    return Arrowhead(
        border=len(problem.coupling.rows.target),
        blocks=has_ramps * units + fleets,
        width=periods * (2 if has_ramps else min(fleets, 1)),
        work=periods * periods * units,
    )


def _packed(prices: Prices, fill: Array | float) -> Array:
    """In the order of `_shape_of`. Beside ramps, half of a fleet's block holds only the `fill`."""
    if prices.ramps is None:
        return jnp.concatenate([prices.rows, prices.stored.T.ravel()])
    fleets = jnp.concatenate([prices.stored, jnp.full_like(prices.stored, fill)])
    own = jnp.concatenate([jnp.concatenate(prices.ramps), fleets], axis=1)
    return jnp.concatenate([prices.rows, own.T.ravel()])


def _unpacked(problem: Problem, vector: Array) -> Prices:
    rows, own = _shape_of(problem).split(vector)
    if problem.units.ramps is None:
        return Prices(rows, None, own.T.reshape(problem.storage.inflow.shape))
    (periods, units), (first, second) = problem.units.ceiling.shape, jnp.split(own.T, 2)
    is_later = jnp.arange(periods)[:, None] > 0  # the first period's ramp limits are plain bounds
    up, down = (jnp.where(is_later, x[:, :units], 0) for x in (first, second))
    return Prices(rows, (up, down), first[:, units:])


def _row_sizes(problem: Problem) -> Array:
    units, storage = problem.units, problem.storage
    typical = jnp.sqrt((units.size**2).mean() + 1e-12)
    own = jnp.broadcast_to(units.span + LEAST_ROW_SIZE * typical, units.ceiling.shape)
    sizes = Prices(
        rows=problem.coupling.rows.scale * typical * len(units.size) ** 0.5,
        ramps=None if units.ramps is None else (own, own),
        stored=storage.energy_maximum + LEAST_ROW_SIZE * typical,
    )
    return _packed(sizes, fill=typical)
