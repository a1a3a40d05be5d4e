"""A quick estimate of the dispatch cost of commitments near one that was dispatched exactly.

Periods are cut apart at that reference. Ramps and stored energy become a range about the
reference's own values, plus the price that its dispatch put on them. What is left of a period is a
market: its cost is a maximum over a few trial prices, of sums over units. Switching a unit changes
one term of each sum, so all switches of all units are priced at once.

M counts the units that may switch, and G the trial prices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.modes import Schedule
from ucjax.model.problem import Plants, Problem
from ucjax.numerics.arrays import cast
from ucjax.numerics.loops import computed_once
from ucjax.search.period_models import FleetBidders, UnitBidders, fleet_bidders, unit_bidders
from ucjax.search.price_grid import trial_prices
from ucjax.subproblems.plants import best_output
from ucjax.subproblems.thermal import run_envelope


class Offer(NamedTuple):
    """What some assets bring to each period, by unit [..., M] or summed [..., 1]. Offers add."""

    profit: Array  # [G, T, ...] at each trial price
    least: Array  # [T, ...] output
    most: Array  # [T, ...] output
    ceiling: Array  # [T, ...] output plus reserve


class Market(NamedTuple):
    prices: Array  # [G, T, 1] rising
    load: Array  # [T, 1]
    reserves: Array  # [T, 1]
    energy_price: Array  # [T, 1] in the reference
    settled: Offer  # of the units that do not switch
    others: Offer  # of the renewables and fleets
    bidders: UnitBidders  # the M units that do
    noise: Array  # [] MW of shortfall that are only rounding
    shortfall_prices: Array | None  # [3, T, 1] beyond the energy price


def build(
    problem: Problem,
    reference: Schedule,
    chosen: Array,
    stretch: Array,
    reach: Array,
    price_scale: Array,
) -> Market:
    """The market of the `chosen` units, in float32. See `bidders` for `stretch` and `reach`."""
    everyone = unit_bidders(problem.units, reference, stretch, price_scale)
    fleets = fleet_bidders(problem.storage, reference, reach)
    cap, ceiling = run_envelope(problem.units, reference.on)
    is_chosen = jnp.zeros_like(reference.on[0]).at[chosen].set(True)
    stays_on = reference.on & ~is_chosen
    may_run = stays_on | is_chosen
    system_prices = reference.dispatch.prices.system
    anchors = _anchors(everyone, may_run, fleets, problem.renewables, system_prices)
    # A shortfall that is dearer than every bid is left to `clear`, whose penalty can be mild.
    plants = problem.plants
    bids = (anchors[0, :, None] <= plants.cost) & (plants.cost <= anchors[-1, :, None])
    plants = Plants(*(bids * x for x in plants))

    def curve_at(price: Array) -> tuple[Array, Array, Array, Array]:
        """Supply and profit of all that may run; then the profits that the market keeps."""
        output, profit = everyone.bid(price[:, None], jnp.where(is_chosen, problem.units.span, cap))
        flow, fleet_profit = fleets.bid(price[:, None])
        renewable, plant_profit = best_output(plants, price)
        others_profit = plant_profit + fleet_profit.sum(1)
        supply = (output * may_run).sum(1) + renewable + flow.sum(1)
        total_profit = (profit * may_run).sum(1) + others_profit
        return supply, total_profit, (profit * stays_on).sum(1), others_profit

    unit_size = problem.units.size[chosen].mean() + 1e-9
    grid, (settled_profit, others_profit) = trial_prices(curve_at, anchors, unit_size)

    def about(output: Array, profit: Array, *limits: Array) -> Offer:
        """Count from the reference's output, so that float32 keeps the differences that matter."""
        profit = profit - grid * output
        return Offer((profit - profit.min(0))[..., None], *((x - output)[:, None] for x in limits))

    settled_output = ((problem.units.minimum + everyone.lift) * stays_on).sum(1)
    settled_limits = ((x * stays_on).sum(1) for x in everyone.limits(cap, ceiling))
    others_output = (bids * reference.dispatch.x.plants).sum(1) + fleets.flow.sum(1)
    others_least = plants.minimum.sum(1) + fleets.lowest.sum(1)
    others_most = plants.maximum.sum(1) + fleets.highest.sum(1)
    market = Market(
        prices=grid[..., None],
        load=(problem.load - settled_output - others_output)[:, None],
        reserves=problem.reserves[:, None],
        energy_price=anchors[2, :, None],
        settled=about(settled_output, settled_profit, *settled_limits),
        others=about(others_output, others_profit, others_least, others_most, others_most),
        bidders=jax.tree.map(lambda x: x[..., chosen], everyone),
        noise=4 * jnp.finfo(jnp.float32).eps * unit_size * len(chosen),
        shortfall_prices=_beyond(problem.shortfall_prices, anchors[2]),
    )
    return cast(market, jnp.float32)


def clear(
    market: Market, penalty: Array, base: Offer, extra: Offer, sign: Array | int = 1
) -> tuple[Array, Array]:
    """Each period's cost, as if its shortfall were made good, and that shortfall in MW.

    The caller charges `penalty` per MW, so a shortfall whose own price is lower counts for less.
    The thermal units offer `base + sign * extra`; those broadcast, and their sum is never stored.
    """
    others = market.others
    least, most, ceiling = (a + sign * b for a, b in zip(base[1:], extra[1:], strict=True))
    missing = jnp.maximum(market.load - others.most - most, 0)
    surplus = jnp.maximum(others.least + least - market.load, 0)
    load = market.load - missing + surplus
    # Reserve is a cap on thermal output, so thermal units may see a lower price than the others.
    cap = jnp.maximum(ceiling - market.reserves, jnp.maximum(load - others.most, least))
    reserve_missing = cap - (ceiling - market.reserves)

    thermal_cost = cost = jnp.full_like(load, -jnp.inf)
    # Unrolled, so that all trial prices are one pass over memory.
    rows = zip(market.prices, base.profit, extra.profit, others.profit, strict=True)
    for price, base_profit, extra_profit, others_profit in rows:
        thermal_cost = _larger(thermal_cost, price * cap - base_profit - sign * extra_profit)
        cost = _larger(cost, thermal_cost + price * (load - cap) - others_profit)
    shortfalls = [missing, surplus, reserve_missing]
    if market.shortfall_prices is not None:
        weights = jnp.minimum(market.shortfall_prices / penalty, 1)
        shortfalls = [weight * x for weight, x in zip(weights, shortfalls, strict=True)]
    shortfall = jnp.maximum(sum(shortfalls) - market.noise, 0)
    return computed_once(cost) + market.energy_price * (missing - surplus), shortfall


def _larger(a: Array, b: Array) -> Array:
    """One instruction on a CPU, where `jnp.maximum` takes several to pass on a NaN."""
    return jnp.where(a > b, a, b)


def _beyond(prices: Array | None, energy_price: Array) -> Array | None:
    if prices is None:
        return None
    unserved, surplus = prices[0] - energy_price, prices[1] + energy_price
    # Shedding load also makes room for reserve.
    return jnp.stack([unserved, surplus, jnp.minimum(prices[2], unserved)]).clip(0)[..., None]


def _anchors(
    units: UnitBidders, may_run: Array, fleets: FleetBidders, plants: Plants, system: Array
) -> Array:
    """Prices [4, T]: under every bid, the reference's thermal and energy price, over every bid."""
    unit_bids = [jnp.where(may_run, x, 0) for x in units.price_range()]
    bids = jnp.concatenate([*unit_bids, fleets.buy_under, fleets.sell_over, plants.cost], axis=1)
    cheapest, dearest = bids.min(1, initial=0), bids.max(1, initial=0)
    margin = 1e-3 * (dearest - cheapest) + 1e-9
    anchors = jnp.stack([cheapest - margin, system[0] - system[1], system[0], dearest + margin])
    return jnp.clip(anchors, anchors[0], anchors[-1])
