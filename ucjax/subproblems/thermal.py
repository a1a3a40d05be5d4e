"""A thermal unit's cost curve, its best output at a price, and its limits under a commitment.

`above` is the power above the unit's minimum, p' in docs/formulation.md.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Supply
from ucjax.model.units import Units
from ucjax.numerics.arrays import choose, following, largest_by_halves, previous, summed
from ucjax.numerics.loops import computed_once, tight_scan
from ucjax.subproblems.holding import Ladder, Ladders, ladders_of
from ucjax.subproblems.unit_dp import ByPosition

RampPrices = tuple[Array, Array] | None
SHORT_CURVE = 4  # segments, which cost less to go through again than to store


class PricedPeriods(NamedTuple):
    """The best that a unit can do in each period in which it is on."""

    net_cost: ByPosition
    above: ByPosition
    reserve: ByPosition  # with reserve products, all of the headroom
    ladders: Ladders | None = None
    offers_reserve: Array | None = None  # [T, N] whether plain reserve takes what those leave


@jax.jit  # traced once, for all its callers
def hourly_cost(units: Units, above: Array) -> Array:
    """The cost of a unit that is on."""
    cost, has_quadratic_costs = units.base_cost, units.traits.has_quadratic_costs
    # Unrolled over segments: XLA's CPU back end is slow to reduce a short axis.
    for marginal, begin, width in zip(units.marginal, units.begin, units.width, strict=True):
        part = jnp.where(above >= begin + width, width, jnp.where(above >= begin, above - begin, 0))
        slope = marginal + units.quadratic * part if has_quadratic_costs else marginal
        cost = cost + slope * part
    return cost


@jax.jit
def economic_output(units: Units, price: Array) -> Array:
    """The power above the minimum at which marginal cost meets the price."""
    above = jnp.zeros_like(price)
    for marginal, width in zip(units.marginal, units.width, strict=True):
        if not units.traits.has_quadratic_costs:
            above = above + jnp.where(price >= marginal, width, 0)
            continue
        rise, excess = 2 * units.quadratic * width, price - marginal
        share = jnp.where(excess >= rise, 1, jnp.maximum(excess, 0) / jnp.where(rise > 0, rise, 1))
        above = above + share * width
    return above


def outputs_by_rung(units: Units, ladders: Ladders, price: Array) -> Array:
    """[1 + ups, ...] the p' that pays at `price`, if each MW displaces none or one up product.

    A MW earns at least a down product's price, for as long as that product is not full (R4).
    """
    up, down = (
        Ladder(*(jnp.expand_dims(x, range(1, price.ndim - 1)) for x in ladder))
        for ladder in (ladders.up, ladders.down)
    )
    net = jnp.concatenate([price[None], price - up.price])
    outputs = economic_output(units, net)
    if len(down.price):
        full = (ladders.least + down.ahead + down.most)[:, None]
        backing = jnp.minimum(economic_output(units, net + down.price[:, None]), full)
        outputs = jnp.maximum(outputs, largest_by_halves(backing))
    stored: Array = computed_once(outputs)
    return stored


def output_under(ladders: Ladders, by_rung: Array, ceiling: Array) -> Array:
    """The best p'. Output displaces the up products one by one, from the worst paid."""
    kept = [summed(ladders.up.most), *ladders.up.ahead]
    return reduce(jnp.maximum, map(lambda x, y: jnp.minimum(x, ceiling - y), by_rung, kept))


def caps_by_position(units: Units) -> tuple[ByPosition, ByPosition]:
    """Limits on p', and on p' plus reserve, by a period's position in its run."""
    top, ramps = units.ceiling, units.ramps
    if ramps is None:
        return ByPosition(top, top, top, top), ByPosition(top, top, top, top)
    first, last = jnp.minimum(top, ramps.first), jnp.minimum(top, ramps.last)
    ceilings = ByPosition(top, first, last, jnp.minimum(first, last))
    stopping = jnp.minimum(top, ramps.stopping)
    return ByPosition(top, first, stopping, jnp.minimum(first, stopping)), ceilings


def ramp_excess(units: Units, on: Array, above: Array, reserve: Array) -> tuple[Array, Array]:
    """By how much each period exceeds its ramp-up and its ramp-down limit (P4).

    The limits are in their tight form: 0 while off, and the start's or stop's own where smaller.
    """
    ramps = units.ramps
    assert ramps is not None
    was_on, before = computed_once(
        (previous(on, units.rules.on_t0), previous(above, ramps.lowest_t0))
    )
    up = jnp.where(on, jnp.where(was_on, ramps.up, ramps.first), 0)
    stopping = previous(ramps.stopping, ramps.stopping[0])
    down = jnp.where(was_on, jnp.where(on, ramps.down, stopping), 0)
    return computed_once((above + reserve - before - up, before - above - down))


def with_ramp_prices(
    units: Units, earned: Supply, ramp_prices: RampPrices
) -> tuple[Array, Array, ByPosition]:
    """What a MW of p' and a MW of reserve earn, and what the ramp limits earn by position.

    The ramp prices apply to the rows of `ramp_excess`; those of the first period must be 0.
    """
    if units.ramps is None or ramp_prices is None:
        return earned.power, earned.reserve, ByPosition(*jnp.zeros(4, earned.power.dtype))
    ramps, (up, down) = units.ramps, ramp_prices
    next_up, next_down = computed_once((following(up, 0), following(down, 0)))
    going_on, stopping = next_down * ramps.down, next_down * ramps.stopping
    allowances = ByPosition(
        middle=up * ramps.up + going_on,
        first=up * ramps.first + going_on,
        last=up * ramps.up + stopping,
        only=up * ramps.first + stopping,
    )
    return earned.power - up + next_up + down - next_down, earned.reserve - up, allowances


def priced_periods(units: Units, earned: Supply, ramp_prices: RampPrices) -> PricedPeriods:
    """At the local prices. Headroom is held as reserve, so output forgoes the reserve's price."""
    above_price, reserve_price, allowances = with_ramp_prices(units, earned, ramp_prices)
    offers_reserve = reserve_price >= 0
    reserve_price = jnp.where(offers_reserve, reserve_price, 0)
    above_price = above_price - reserve_price
    if units.holding is not None:
        assert earned.held is not None
        assert ramp_prices is not None
        ladders = ladders_of(units.holding, earned.held, ramp_prices[0] + reserve_price)
        prices = (earned.power, above_price, reserve_price)
        net_cost, above, headroom = _while_holding(units, ladders, prices, allowances)
        return PricedPeriods(net_cost, above, headroom, ladders, offers_reserve)
    count = 1 if units.ramps is None else 4  # without ramps all positions are alike
    caps, ceilings = (x[:count] for x in caps_by_position(units))

    def best(
        output: tuple[Array, Array], ceiling: Array, allowance: Array
    ) -> tuple[Array, Array, Array]:
        above, cost = output
        revenue = earned.power * units.minimum + above_price * above + reserve_price * ceiling
        return cost - revenue - allowance, above, jnp.where(offers_reserve, ceiling - above, 0)

    choices = list(map(best, _capped(units, above_price, caps), ceilings, allowances)) * (
        4 // count
    )
    net_cost, above, reserve = (ByPosition(*values) for values in zip(*choices, strict=True))
    return PricedPeriods(net_cost, above, reserve)


def _while_holding(
    units: Units, ladders: Ladders, prices: tuple[Array, Array, Array], allowances: ByPosition
) -> tuple[ByPosition, ByPosition, ByPosition]:
    """Net cost, p' and headroom. `prices` are on the minimum output, on p' and on the ceiling."""
    on_minimum, on_above, on_ceiling = prices
    cap, ceiling = (jnp.stack(x) for x in caps_by_position(units))
    wanted = output_under(ladders, outputs_by_rung(units, ladders, on_above), ceiling)
    above = computed_once(jnp.minimum(jnp.maximum(wanted, units.floor), cap))
    revenue = on_minimum * units.minimum + on_above * above + on_ceiling * ceiling
    cost = hourly_cost(units, above) - revenue - ladders.gain(above, ceiling)
    net_costs = (x - allowance for x, allowance in zip(cost, allowances, strict=True))
    return ByPosition(*net_costs), ByPosition(*above), ByPosition(*(ceiling - above))


def _capped(units: Units, price: Array, caps: tuple[Array, ...]) -> list[tuple[Array, Array]]:
    """The p' that pays best at the price within each cap, and its cost."""
    wanted = jnp.maximum(economic_output(units, price), units.floor)
    if len(units.width) <= SHORT_CURVE:
        outputs = (jnp.minimum(wanted, cap) for cap in caps)
        return [(above, hourly_cost(units, above)) for above in outputs]
    # The costs at the caps do not move with the prices, so XLA takes them out of any loop.
    wanted = computed_once(wanted)
    *at_caps, at_floor = computed_once(hourly_cost(units, jnp.stack([*caps, units.floor])))
    if units.traits.has_quadratic_costs:
        cost = hourly_cost(units, wanted)
    else:  # whole segments run, or none of them
        whole = zip(units.marginal, units.marginal * units.width, strict=True)
        cost = units.base_cost + summed([jnp.where(price >= m, own, 0) for m, own in whole])
        cost = jnp.where(wanted > units.floor, cost, at_floor)
    free = (wanted, computed_once(cost))
    return [choose(wanted < cap, free, (cap, own)) for cap, own in zip(caps, at_caps, strict=True)]


def run_envelope(units: Units, on: Array) -> tuple[Array, Array]:
    """The most p', and p' plus reserve, that a commitment's starts and stops allow."""
    if (ramps := units.ramps) is None:
        return units.ceiling, units.ceiling

    def climb(opening: Array, rate: Array, goes_on: Array, *, reverse: bool) -> Array:
        """`goes_on` [N] says which runs cross the edge of the horizon."""

        def step(
            carry: tuple[Array, Array], row: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], Array]:
            (limit, was_on), (is_on, opening, ceiling) = carry, row
            limit = jnp.minimum(jnp.where(was_on, limit + rate, opening), ceiling)
            return (limit, is_on), jnp.where(is_on, limit, 0)

        rows = (on, jnp.broadcast_to(opening, on.shape), units.ceiling)
        return tight_scan(step, (units.span, goes_on), rows, reverse=reverse)[1]

    ceiling = climb(ramps.first, ramps.up, units.rules.on_t0, reverse=False)
    ceiling = jnp.where(following(on, True), ceiling, jnp.minimum(ceiling, ramps.last))
    falling = climb(ramps.stopping, ramps.down, jnp.ones_like(on[0]), reverse=True)
    return jnp.minimum(ceiling, falling), ceiling
