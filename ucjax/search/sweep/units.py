"""What the thermal units can do in one period of a sweep, given each label's past.

A label holds the output that each unit had when its periods were cleared one at a time. The ramps
act on that. It also holds the range that the unit could have had: a dispatch that looks ahead
*reshuffles* the period before, and gives output to the units that the ramps would hold back.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.units import Units
from ucjax.numerics.arrays import BARRED
from ucjax.numerics.loops import computed_once
from ucjax.search.clearing import Offer
from ucjax.subproblems.thermal import economic_output, hourly_cost

OFF, GOES_ON, STOPS = range(3)  # a unit's options; with the last it is on for the last time


class UnitStates(NamedTuple):
    """After a period. Powers are p', and 0 while off."""

    state: Array  # [N, L] see `outlook.state_of`
    option: Array  # [N, L] that the unit took
    above: Array  # [N, L]
    lowest: Array  # [N, L] that a reshuffle could reach
    highest: Array  # [N, L]


class Window(NamedTuple):
    """Limits on p' in a period, [N, options, L] or [N, L]."""

    floor: Array
    cap: Array
    ceiling: Array  # with reserve
    far_floor: Array  # the same after a reshuffle
    far_cap: Array
    far_ceiling: Array


class Reshuffle(NamedTuple):
    """In MW. Reach is gained only as far as other assets could have made way in the last period."""

    reach_up: Array
    way_up: Array
    reach_down: Array
    way_down: Array


class Bundle(NamedTuple):
    """The sums over units that a label needs. As one array, each of them can only help."""

    offer: Offer
    reshuffle: Reshuffle
    at_bids: Array  # [bids, ...] output at the prices that the fleets bid

    def packed(self) -> Array:
        """[N, rows, ...]"""
        profit, least, *others = self.offer
        single = jnp.stack(jnp.broadcast_arrays(-least, *others, *self.reshuffle), axis=1)
        return jnp.concatenate([profit, single, self.at_bids], axis=1)

    @classmethod
    def unpacked(cls, rows: Array, prices: int) -> "Bundle":
        profit, single, at_bids = jnp.split(rows, [prices, prices + 7])
        return cls(Offer(profit, -single[0], *single[1:3]), Reshuffle(*single[3:]), at_bids)


def windows(units: Units, states: UnitStates, was_on: Array, is_first: Array) -> Window:
    """By option. `units` are those of one period, with the axes [N, 1]."""
    floor, ceiling, ramps = units.floor, units.ceiling, units.ramps
    if ramps is None:
        limits = 2 * [jnp.stack([0 * x, x], 1) for x in (floor, ceiling, ceiling)]
        return Window(*(jnp.broadcast_to(x, (*x.shape[:2], was_on.shape[1])) for x in limits))

    def limits_from(low: Array, high: Array) -> list[Array]:
        """The first period's own limits hold its ramps."""
        is_ramped = was_on & ~is_first
        top = jnp.where(is_ramped, high + ramps.up, jnp.where(was_on, ceiling, ramps.first))
        top = jnp.maximum(jnp.minimum(top, ceiling), floor)
        bottom = jnp.clip(jnp.where(is_ramped, low - ramps.down, 0), floor, top)
        last_cap = jnp.minimum(top, ramps.stopping)
        running = (bottom, top, top)
        stopping = (bottom, last_cap, jnp.minimum(top, ramps.last))
        return [jnp.stack([0 * a, a, b], 1) for a, b in zip(running, stopping, strict=True)]

    near, far = limits_from(states.above, states.above), limits_from(states.lowest, states.highest)
    return Window(*near, *far)


def own_costs(window: Window, reshuffle_price: Array, rounding: Array) -> Array:
    """[N, options, L] of having come down early enough for a stop."""
    cost = reshuffle_price * jnp.maximum(window.floor - window.cap, 0)
    return jnp.where(window.far_floor > window.cap + rounding, BARRED, cost)


def bundles(
    units: Units, states: UnitStates, window: Window, prices: Array, bids: Array, costs: Array
) -> Array:
    """[N, rows, options, L] packed, with each option's `costs` taken off its profit."""
    is_on = (jnp.arange(costs.shape[1]) != OFF)[:, None]
    minimum, cap = units.minimum[:, None] * is_on, window.cap
    floor = jnp.minimum(window.floor, cap)

    def by_price(x: Array) -> Array:
        """From [N, G] to [N, G, 1, 1]."""
        return x[:, :, None, None]

    def cost_of(above: Array) -> Array:
        """From [N, options, L] to [N, 1, options, L]."""
        return hourly_cost(units, above.reshape(len(above), -1)).reshape(above.shape)[:, None]

    wanted = economic_output(units, prices + 0 * units.minimum)
    wanted, wanted_cost = by_price(wanted), by_price(hourly_cost(units, wanted))
    low, high = floor[:, None], cap[:, None]
    cost = jnp.where(
        wanted < low, cost_of(floor), jnp.where(wanted > high, cost_of(cap), wanted_cost)
    )
    output = minimum[:, None] + _within(wanted, low, high)
    profit = prices[:, None, None] * output - is_on * cost - costs[:, None]
    at_bids = by_price(economic_output(units, bids + 0 * units.minimum))
    return Bundle(
        Offer(profit, minimum + floor, minimum + cap, minimum + window.ceiling),
        _reshuffle(units, states, window, is_on),
        minimum[:, None] + _within(at_bids, low, high),
    ).packed()


def _reshuffle(units: Units, states: UnitStates, window: Window, is_on: Array) -> Reshuffle:
    """A unit makes way by as much as it could have differed without a change to its own limit."""
    if (ramps := units.ramps) is None:
        return Reshuffle(*4 * [jnp.zeros_like(window.cap)])
    above, lowest, highest = (x[:, None] for x in (states.above, states.lowest, states.highest))
    spare_up = jnp.where(is_on, above + ramps.up[:, None] - window.ceiling, BARRED)
    spare_down = jnp.where(is_on, window.floor - above + ramps.down[:, None], 0)
    return Reshuffle(
        reach_up=window.far_ceiling - window.ceiling,
        way_up=jnp.clip(spare_up, 0, above - lowest),
        reach_down=jnp.maximum(jnp.minimum(window.floor, window.cap) - window.far_floor, 0),
        way_down=jnp.clip(spare_down, 0, highest - above),
    )


def outputs(
    units: Units, window: Window, prices: Array, plants: Array, load: Array, cap: Array
) -> Array:
    """[N, L] the p' that clears the period, within the `window` as far as that is possible.

    `plants` [G + 1] is their least output, and that at each price. `load` and `cap`, the most that
    the reserve leaves, are net of the units' minimum outputs.
    """
    floor = jnp.minimum(window.floor, window.cap)
    wanted = economic_output(units, prices + 0 * units.minimum)
    wanted = jnp.pad(wanted, ((0, 0), (1, 1)), constant_values=((0, 0), (0, BARRED)))
    supply = computed_once(_within(wanted[..., None], floor[:, None], window.cap[:, None])).sum(0)
    plants = jnp.append(plants, plants[-1])[:, None]

    def place_of(total: Array, rising: Array) -> tuple[Array, Array]:
        """The row after which `rising` [G + 2, L] reaches `total`, and how far after it."""
        row = (rising[1:-1] < total).sum(0, dtype=jnp.int32)
        before, after = _rows_at(rising, row)
        return row, jnp.clip((total - before) / jnp.where(after > before, after - before, 1), 0, 1)

    row, share = place_of(load, supply + plants)
    before, after = _rows_at(supply, row)
    thermal = jnp.minimum(before + share * (after - before), jnp.maximum(cap, load - plants[-1]))
    row, share = place_of(thermal, supply)
    before, after = (_within(wanted[:, row + i], floor, window.cap) for i in (0, 1))
    above = computed_once(before + share * (after - before))

    def shared(amount: Array, room: Array) -> Array:
        return room * jnp.clip(amount / jnp.where(room.sum(0) > 0, room.sum(0), 1), 0, 1)

    above += shared(load - plants[-1] - supply[-1], window.far_cap - window.cap)
    return above - shared(supply[0] + plants[0] - load, jnp.maximum(floor - window.far_floor, 0))


def _within(value: Array, low: Array, high: Array) -> Array:
    """Quicker than `jnp.clip`, which passes on a NaN."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def _rows_at(table: Array, row: Array) -> Array:
    """[2, L] each column's entries in that row and the next."""
    return jnp.take_along_axis(table, jnp.stack([row, row + 1]), 0, mode="promise_in_bounds")


def reach(window: Window, above: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The range [N, L] of each unit's p', if together they are between `least` and `most`."""
    low, high = jnp.minimum(window.far_floor, above), jnp.maximum(window.far_cap, above)
    lowest = jnp.clip(least - high.sum(0) + high, low, above)
    return lowest, jnp.clip(most - low.sum(0) + low, above, high)
