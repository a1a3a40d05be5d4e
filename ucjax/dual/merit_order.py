"""First prices from a priority list, and the scale that all step sizes are measured in."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dual.lagrangian import AssetPrices, Prices
from ucjax.model.problem import Problem
from ucjax.model.rules import possible_states
from ucjax.numerics.arrays import BARRED
from ucjax.subproblems.thermal import hourly_cost


def merit_order(problem: Problem) -> tuple[Prices, Array]:
    """Price each period at the full-load average cost of its last unit. Also a typical price."""
    units, plants = problem.units, problem.renewables
    size = units.size[None]
    average_cost = hourly_cost(units, units.span) / jnp.where(size > 0, size, 1)
    if units.rules.calendar is not None:
        size = possible_states(units.rules)[0] * (units.minimum + units.ceiling)
    average_cost, size = lax.sort(jnp.broadcast_arrays(average_cost, size), num_keys=1)

    def cost_where_filled(amounts: Array, needed: Array) -> Array:
        last = (jnp.cumsum(amounts, 1)[:, :-1] < needed[:, None]).sum(1, keepdims=True)
        return jnp.take_along_axis(average_cost, last, axis=1)[:, 0]

    net_load = problem.load - plants.maximum.sum(1)
    energy = cost_where_filled(size, net_load + problem.reserves)

    # Where the marginal unit is free, the scale has to come from the rest of the system.
    paid = jnp.where(average_cost > 0, size, 0)
    median_cost = cost_where_filled(paid, paid.sum(1) / 2).mean()
    scale = jnp.maximum(jnp.median(jnp.abs(energy)), 0.5 * jnp.abs(median_cost))
    scale = jnp.where(scale > 0, scale, 1)

    reserve = jnp.zeros_like(energy)
    if problem.shortfall_prices is not None:
        spare = size.sum(1) + problem.storage.discharge_maximum.sum(1) - net_load
        energy, reserve = _in_scarcity(problem, problem.shortfall_prices, energy, spare)

    unpriced = jnp.zeros_like(units.ceiling)
    assets = AssetPrices(
        ramps=None if units.ramps is None else (unpriced, unpriced),
        stored=jnp.full_like(problem.storage.inflow, energy.mean()),
    )
    return Prices(jnp.stack([energy, reserve]), assets), scale


def _in_scarcity(
    problem: Problem, prices: Array, energy: Array, spare: Array
) -> tuple[Array, Array]:
    """A shortfall's price is too far from the usual ones for the ascent to walk there."""
    unserved, _, waiver = prices
    reserve = jnp.clip(unserved - energy, 0, waiver)
    reserve = jnp.where(
        (spare < problem.reserves) & (problem.reserves > 0) & (reserve < BARRED / 2), reserve, 0
    )
    is_shed = (spare < 0) & (unserved < BARRED)
    return jnp.where(is_shed, unserved, jnp.minimum(energy + reserve, unserved)), reserve
