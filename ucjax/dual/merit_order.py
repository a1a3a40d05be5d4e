"""First prices from a priority list, and the scale that all step sizes are measured in."""

import jax.numpy as jnp
from jax import Array

from ucjax.dual.lagrangian import AssetPrices, Prices
from ucjax.model.problem import Problem
from ucjax.subproblems.thermal import hourly_cost


def merit_order(problem: Problem) -> tuple[Prices, Array]:
    """Price each period at the full-load average cost of its last unit. Also a typical price."""
    units = problem.units
    size = units.size
    average_cost = hourly_cost(units, units.span) / jnp.where(size > 0, size, 1)
    order = jnp.argsort(average_cost)
    needed = problem.load + problem.reserves - problem.renewable_maximum
    last = (jnp.cumsum(size[order])[:-1] < needed[:, None]).sum(1)
    energy = average_cost[order][last]

    # Where the marginal unit is free, the scale has to come from the rest of the system.
    paid = jnp.cumsum(jnp.where(average_cost > 0, size, 0)[order])
    median_cost = average_cost[order][(paid[:-1] < paid[-1] / 2).sum()]
    scale = jnp.maximum(jnp.median(jnp.abs(energy)), 0.5 * jnp.abs(median_cost))
    scale = jnp.where(scale > 0, scale, 1)

    unpriced = jnp.zeros_like(units.ceiling)
    assets = AssetPrices(
        ramps=None if units.ramps is None else (unpriced, unpriced),
        stored=jnp.full_like(problem.storage.inflow, energy.mean()),
    )
    return Prices(jnp.stack([energy, jnp.zeros_like(energy)]), assets), scale
