"""The surrogate cost of a commitment, and what it would cost to switch each unit."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.units import Units
from ucjax.numerics.arrays import following, largest_by_halves, of_number, previous
from ucjax.numerics.loops import computed_once
from ucjax.search.clearing import Offer
from ucjax.search.surrogate import Surrogate, period_costs
from ucjax.subproblems.thermal import caps_by_position, run_envelope
from ucjax.subproblems.unit_dp import ByPosition, at_position

LEAST_HELD_BACK = 1e-6  # MW
TIE_BREAK = 1e-5  # relative, or identical units would all move at once


class Rater(Protocol):
    """A pytree that rates commitments [T, U] for the nests. See the functions of the same names."""

    @property
    def units(self) -> Units: ...

    def estimate(self, on: Array, penalty: Array) -> tuple[Array, Array]: ...

    def on_costs(self, on: Array, penalty: Array, ramp_memory: int) -> ByPosition: ...

    def movers(self, changes: Array, saving: Array) -> Array: ...


class Offers(NamedTuple):
    """A surrogate, with what does not depend on the commitment worked out once."""

    surrogate: Surrogate
    # [G, T, U] of each free unit, with no start or stop near; [G, 4, T, U] with reserve products
    output: Array
    running: Offer  # with no start or stop near
    rows: Array  # [T, G + 3, U] the same offer as one array
    by_position: Offer | None  # on a new axis before T: off, then `ByPosition`. None without ramps
    # [K, T] where each period's cost is the greatest of K cuts: the constants that they leave out.
    # All the fields above then have that axis first.
    levels: Array | None = None

    @property
    def units(self) -> Units:
        """Their costs are those of the first cut."""
        units = self.surrogate.free.units
        return units if self.levels is None else jax.tree.map(lambda x: x[0], units)

    def estimate(self, on: Array, penalty: Array) -> tuple[Array, Array]:
        return estimate(self, on, penalty)

    def on_costs(self, on: Array, penalty: Array, ramp_memory: int) -> ByPosition:
        return on_costs(self, on, penalty, ramp_memory)

    def movers(self, changes: Array, saving: Array) -> Array:
        return movers(changes, saving, has_ramps=self.units.ramps is not None)


def offers_of(surrogate: Surrogate) -> Offers:
    free = surrogate.free
    caps, ceilings = (jnp.stack(x) for x in caps_by_position(free.units))
    if free.units.ramps is None:
        caps, ceilings = caps[:1], ceilings[:1]
    output, profit = free.at_price(surrogate.prices[:, None], caps, ceilings)
    on = Offer(profit, *free.limits(caps, ceilings))
    running, by_position = jax.tree.map(lambda x: x[..., 0, :, :], on), None
    if free.units.ramps is not None:
        by_position = jax.tree.map(lambda x: jnp.concatenate([0 * x[..., :1, :, :], x], -3), on)
    rows = jnp.concatenate([running.profit, jnp.stack(running[1:])]).swapaxes(0, 1)
    return Offers(
        surrogate, output[:, 0] if free.reserves is None else output, running, rows, by_position
    )


def estimate(offers: Offers, on: Array, penalty: Array) -> tuple[Array, Array]:
    """Each period's running cost [T], up to a constant, and its shortfall [T]."""

    def of_one_cut(offers: Offers) -> tuple[Array, Array]:
        committed, _ = _committed_offers(offers, on)
        return period_costs(offers.surrogate, penalty, offers.surrogate.settled, committed)

    cost, shortfall = _greatest(of_one_cut, offers)
    return cost[:, 0], shortfall[:, 0]


def _greatest(rate: Callable[[Offers], tuple[Array, Array]], offers: Offers) -> tuple[Array, Array]:
    """`rate` gives costs and shortfalls [..., T, U]. The shortfalls are the first cut's."""
    if offers.levels is None:
        return rate(offers)

    def with_level(offers: Offers, level: Array) -> tuple[Array, Array]:
        cost, shortfall = rate(offers)
        return cost + level[:, None], shortfall

    costs, shortfalls = jax.vmap(with_level)(offers._replace(levels=None), offers.levels)
    return largest_by_halves(costs), shortfalls[0]


def on_costs(offers: Offers, on: Array, penalty: Array, ramp_memory: int) -> ByPosition:
    """What it costs the system to have each unit on, with a penalty per MW of shortfall."""
    ramps, sign = offers.units.ramps, jnp.where(on, -1, 1).astype(jnp.float32)

    def if_switched(offers: Offers) -> tuple[Array, Array]:
        """With ramps, at each of `Offers.by_position`."""
        committed, own = _committed_offers(offers, on)
        everyone = jax.tree.map(jnp.add, offers.surrogate.settled, committed)
        if ramps is None:
            return period_costs(offers.surrogate, penalty, everyone, offers.running, sign)
        rest = jax.tree.map(jnp.subtract, everyone, own)
        return period_costs(offers.surrogate, penalty, rest, offers.by_position)

    def rise(after: tuple[Array, ...], before: tuple[Array, ...]) -> Array:
        return after[0] - before[0] + penalty * (after[1] - before[1])

    switched = _greatest(if_switched, offers)
    if ramps is None:
        cost = sign * rise(switched, tuple(x[:, None] for x in estimate(offers, on, penalty)))
        return ByPosition(cost, cost, cost, cost)

    off, *positions = zip(*switched, strict=True)
    costs = computed_once(ByPosition(*(rise(position, off) for position in positions)))
    ceiling = offers.surrogate.free.ceiling
    ceiling = ceiling if offers.levels is None else ceiling[0]

    def with_later_losses(
        cost: Array, cap: Array, rate: Array, neighbour: Callable[..., Array]
    ) -> Array:
        """A slow unit is still capped next to its first or last period: scale that one's loss."""
        loss, held_back = jnp.maximum(cost - costs.middle, 0), ceiling - cap
        later = jnp.zeros_like(loss)
        for distance in range(ramp_memory, 0, -1):
            still = jnp.maximum(held_back - distance * rate, 0)
            share = still / jnp.maximum(held_back, LEAST_HELD_BACK)
            # The last MW held back are the cheapest to replace, so the loss is convex.
            later = neighbour(later + loss * share * jnp.sqrt(share), 0)
        return cost + later

    return costs._replace(
        first=with_later_losses(costs.first, ramps.first, ramps.up, following),
        last=with_later_losses(costs.last, ramps.stopping, ramps.down, previous),
    )


def movers(changes: Array, saving: Array, *, has_ramps: bool) -> Array:
    """The units [U] that move: each saves the most in every period that it touches."""
    saving = saving * (1 + TIE_BREAK * jnp.arange(len(saving), dtype=saving.dtype))
    if has_ramps:
        changes = changes | previous(changes, False) | following(changes, False)
    most = jnp.where(changes, saving, 0).max(1, keepdims=True)
    return (saving > 0) & ~(changes & (saving < most)).any(0)


@jax.jit  # traced once, for both callers
def _committed_offers(offers: Offers, on: Array) -> tuple[Offer, Offer | None]:
    """The joint offer of the free units that are on; and with ramps, each one's own."""
    free, prices = offers.surrogate.free, offers.surrogate.prices
    if free.units.ramps is None:
        # An offer is then the same in any run, and a matrix product is the quickest sum.
        sums = jnp.einsum("tgu,tu->gt", offers.rows, on.astype(jnp.float32), precision="highest")
        return Offer(sums[:-3, :, None], *sums[-3:, :, None]), None
    cap, ceiling = run_envelope(free.units, on)
    top = free.units.minimum + cap
    if free.reserves is None:
        gain = free.ramp_adder * jnp.maximum(free.above - cap, 0)
        top, cost, gain = computed_once((top, free.net_cost(cap, cap, ceiling), gain))
        capped, uncapped = prices * top - cost, offers.running.profit + gain
        profit = jnp.where(offers.output > top, capped, uncapped)
    else:
        profit = _profit_while_holding(offers, on, cap, ceiling)
    own = jax.tree.map(lambda x: jnp.where(on, x, 0), Offer(profit, *free.limits(cap, ceiling)))
    return Offer(*(x.sum(-1, keepdims=True) for x in own)), own


def _profit_while_holding(offers: Offers, on: Array, cap: Array, ceiling: Array) -> Array:
    """[G, T, U]. A start or a stop caps what a unit can hold, even where it leaves output alone."""
    free, prices = offers.surrogate.free, offers.surrogate.prices
    assert offers.by_position is not None
    ones = jnp.ones_like(cap)
    position = at_position(on, free.units.rules.on_t0, ByPosition(*(k * ones for k in range(4))))
    own_cap = of_number(jnp.stack(caps_by_position(free.units)[0]), position)
    gain = free.ramp_adder * jnp.maximum(jnp.minimum(free.above, own_cap) - cap, 0)
    position, top, cost, gain = computed_once(
        (position, free.units.minimum + cap, free.net_cost(cap, cap, ceiling), gain)
    )
    output = of_number(offers.output.swapaxes(0, 1), position)
    uncapped = of_number(offers.by_position.profit.swapaxes(0, 1)[1:], position) + gain
    return jnp.where(output > top, prices * top - cost, uncapped)
