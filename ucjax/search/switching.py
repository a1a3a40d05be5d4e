"""What a commitment costs in the market, and what it would cost to switch each unit."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.numerics.arrays import following, previous
from ucjax.numerics.loops import computed_once
from ucjax.search.surrogate import Market, Offer, clear
from ucjax.subproblems.thermal import caps_by_place, run_envelope
from ucjax.subproblems.unit_dp import RunCosts

RAMP_MEMORY = 2  # periods after a start, and before a stop, whose lower cap is priced


class Offers(NamedTuple):
    """What does not depend on the commitment, worked out once."""

    output: Array  # [G, T, M] with no start or stop near
    running: Offer  # likewise
    rows: Array  # [T, G + 3, M] the same offer as one array
    by_place: Offer  # on a new axis before T: off, then the places of `RunCosts`


def offers(market: Market) -> Offers:
    bidders = market.bidders
    caps, ceilings = (jnp.stack(x) for x in caps_by_place(bidders.units))
    output, profit = bidders.bid(market.prices[:, None], caps)
    on = Offer(profit, *bidders.limits(caps, ceilings))
    running = jax.tree.map(lambda x: x[..., 0, :, :], on)
    by_place = jax.tree.map(lambda x: jnp.concatenate([0 * x[..., :1, :, :], x], axis=-3), on)
    rows = jnp.concatenate([running.profit, jnp.stack(running[1:])]).swapaxes(0, 1)
    return Offers(output[:, 0], running, rows, by_place)


def estimate(market: Market, table: Offers, on: Array, penalty: Array) -> tuple[Array, Array]:
    """Each period's running cost [T], up to a constant, and its shortfall [T] as in `clear`."""
    chosen = _joint_offer(table, on, _own_offers(market, table, on))
    cost, shortfall = clear(market, penalty, market.settled, chosen)
    return cost[:, 0], shortfall[:, 0]


def on_costs(market: Market, table: Offers, on: Array, penalty: Array) -> RunCosts:
    """What it costs the system to have each unit on, with a penalty per MW of shortfall."""
    ramps, own = market.bidders.units.ramps, _own_offers(market, table, on)
    chosen = _joint_offer(table, on, own)
    total = jax.tree.map(jnp.add, market.settled, chosen)

    def rise(after: tuple[Array, Array], before: tuple[Array, Array]) -> Array:
        return after[0] - before[0] + penalty * (after[1] - before[1])

    if ramps is None:
        sign = jnp.where(on, -1, 1).astype(jnp.float32)
        switched = clear(market, penalty, total, table.running, sign)
        cost = sign * rise(switched, clear(market, penalty, market.settled, chosen))
        return RunCosts(cost, cost, cost, cost)

    rest = jax.tree.map(jnp.subtract, total, own)
    off, *places = zip(*clear(market, penalty, rest, table.by_place), strict=True)
    costs = computed_once(RunCosts(*(rise(place, off) for place in places)))
    ceiling, middle = market.bidders.ceiling, costs.middle
    return costs._replace(
        first=costs.first
        + _later_losses(costs.first - middle, ceiling - ramps.first, ramps.up, following),
        last=costs.last
        + _later_losses(costs.last - middle, ceiling - ramps.stopping, ramps.down, previous),
    )


def _later_losses(
    loss: Array, held_back: Array, rate: Array, neighbour: Callable[..., Array]
) -> Array:
    """A slow unit is still capped next to its first or last period: scale that one's loss."""
    loss, total = jnp.maximum(loss, 0), jnp.zeros_like(loss)
    for distance in range(RAMP_MEMORY, 0, -1):
        share = jnp.maximum(held_back - distance * rate, 0) / jnp.maximum(held_back, 1e-6)
        # The last MW held back are the cheapest to replace, so the loss is convex.
        total = neighbour(total + loss * share * jnp.sqrt(share), 0)
    return total


def _own_offers(market: Market, table: Offers, on: Array) -> Offer | None:
    """Each unit's offer under the caps of its starts and stops; None if there are no such caps."""
    bidders = market.bidders
    if bidders.units.ramps is None:
        return None
    cap, ceiling = run_envelope(bidders.units, on)
    top = bidders.units.minimum + cap
    capped = market.prices * top - bidders.net_cost(cap, cap)
    uncapped = table.running.profit + bidders.premium * jnp.maximum(bidders.lift - cap, 0)
    offer = Offer(jnp.where(table.output > top, capped, uncapped), *bidders.limits(cap, ceiling))
    return jax.tree.map(lambda x: jnp.where(on, x, 0), offer)


def _joint_offer(table: Offers, on: Array, own: Offer | None) -> Offer:
    if own is not None:
        return Offer(*(x.sum(-1, keepdims=True) for x in own))
    # Without ramps an offer is the same in any run, and a matrix product is the quickest sum.
    sums = jnp.einsum("tgm,tm->gt", table.rows, on.astype(jnp.float32), precision="highest")[
        ..., None
    ]
    return Offer(sums[:-3], *sums[-3:])
