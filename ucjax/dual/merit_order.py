"""First prices from a priority list, and the scale that all step sizes are measured in."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import SHORTFALL
from ucjax.model.problem import Prices, Problem
from ucjax.model.rules import possible_states
from ucjax.numerics.arrays import BARRED
from ucjax.subproblems.thermal import hourly_cost


def merit_order(problem: Problem) -> tuple[Prices, Array]:
    """Price each period at the full-load average cost of its last unit. Also a typical price."""
    units, coupling = problem.units, problem.coupling
    size, can_run = units.size[None], units.rules.can_run
    average_cost = hourly_cost(units, units.span) / jnp.where(size > 0, size, 1)
    # A unit that cannot run comes last, at the cost of the dearest that can.
    dearest = jnp.where(can_run, average_cost, average_cost.min()).max(1, keepdims=True)
    average_cost, size = jnp.where(can_run, average_cost, dearest), can_run * size
    if units.rules.calendar is not None:
        size = possible_states(units.rules)[0] * (units.minimum + units.ceiling)
    average_cost, size = lax.sort(jnp.broadcast_arrays(average_cost, size), num_keys=1)

    def cost_where_filled(amounts: Array, needed: Array) -> Array:
        last = (jnp.cumsum(amounts, 1)[:, :-1] < needed[:, None]).sum(1, keepdims=True)
        return jnp.take_along_axis(average_cost, last, axis=1)[:, 0]

    net_load = problem.load - problem.renewables.maximum.sum(1)
    energy = cost_where_filled(size, net_load + problem.reserves)

    # Where the marginal unit is free, the scale has to come from the rest of the system.
    paid = jnp.where(average_cost > 0, size, 0)
    median_cost = cost_where_filled(paid, paid.sum(1) / 2).mean()
    scale = jnp.maximum(_median(jnp.abs(energy)), 0.5 * jnp.abs(median_cost))
    scale = jnp.where(scale > 0, scale, 1)

    spare = size.sum(1) + problem.storage.discharge_maximum.sum(1) - net_load
    system = _in_scarcity(problem, energy, spare)
    unpriced = jnp.zeros_like(units.ceiling)
    backing = problem.backing and jnp.zeros_like(problem.backing.of_stores(problem.backing.target))
    return Prices(
        rows=coupling.joined(system, jnp.zeros_like(coupling.others(coupling.rows.target))),
        ramps=None if units.ramps is None else (unpriced, unpriced),
        stored=jnp.full_like(problem.storage.inflow, system[0].mean()),
        backing=backing,
    ), scale


def _median(values: Array) -> Array:
    """Far less to trace than `jnp.median`."""
    rising = lax.sort(values)
    return (rising[(len(values) - 1) // 2] + rising[len(values) // 2]) / 2


def _in_scarcity(problem: Problem, energy: Array, spare: Array) -> Array:
    """Prices [2, T]. A shortfall's is too far from the usual ones for the ascent to walk there."""
    rows = problem.coupling.rows
    prices = jnp.where(rows.slack_limit > 0, rows.slack_price, BARRED)[SHORTFALL]
    on_unserved, on_no_reserve = problem.coupling.system(prices)
    reserve = jnp.clip(on_unserved - energy, 0, on_no_reserve)
    is_scarce = (spare < problem.reserves) & (problem.reserves > 0) & (reserve < BARRED / 2)
    reserve = jnp.where(is_scarce, reserve, 0)
    is_shed = (spare < 0) & (on_unserved < BARRED)
    energy = jnp.where(is_shed, on_unserved, jnp.minimum(energy + reserve, on_unserved))
    return jnp.stack([energy, reserve])
