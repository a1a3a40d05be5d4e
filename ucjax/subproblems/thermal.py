"""A thermal unit's cost curve, its best output at a price, and its limits under a commitment."""

import jax.numpy as jnp
from jax import Array

from ucjax.model.units import Units
from ucjax.numerics.arrays import following, previous
from ucjax.numerics.loops import tight_scan
from ucjax.subproblems.unit_dp import RunCosts


def hourly_cost(units: Units, lift: Array) -> Array:
    """The cost of a unit that is on at this lift."""
    cost = units.base_cost
    # Unrolled over segments: XLA's CPU back end is slow to reduce a short axis.
    for marginal, begin, width in zip(units.marginal, units.begin, units.width, strict=True):
        part = jnp.where(lift >= begin + width, width, jnp.where(lift >= begin, lift - begin, 0))
        cost = cost + (marginal + units.quadratic * part) * part
    return cost


def best_lift(units: Units, price: Array) -> Array:
    """The lift at which marginal cost meets the price."""
    lift = jnp.zeros_like(price)
    for marginal, width in zip(units.marginal, units.width, strict=True):
        rise, excess = 2 * units.quadratic * width, price - marginal
        share = jnp.where(excess >= rise, 1, jnp.maximum(excess, 0) / jnp.where(rise > 0, rise, 1))
        lift = lift + share * width
    return lift


def caps_by_place(units: Units) -> tuple[RunCosts, RunCosts]:
    """Limits on lift, and on lift plus reserve, by a period's place in its run."""
    top, ramps = units.ceiling, units.ramps
    if ramps is None:
        return RunCosts(top, top, top, top), RunCosts(top, top, top, top)
    first, last = jnp.minimum(top, ramps.first), jnp.minimum(top, ramps.last)
    ceilings = RunCosts(top, first, last, jnp.minimum(first, last))
    stopping = jnp.minimum(top, ramps.stopping)
    return RunCosts(top, first, stopping, jnp.minimum(first, stopping)), ceilings


def ramp_excess(units: Units, on: Array, lift: Array, reserve: Array) -> tuple[Array, Array]:
    """By how much each period exceeds its ramp-up and its ramp-down limit.

    The limits are in their tight form: 0 while off, and the start's or stop's own where smaller.
    """
    ramps = units.ramps
    assert ramps is not None
    was_on, before = previous(on, units.rules.on_t0), previous(lift, ramps.lowest_t0)
    up = jnp.where(on, jnp.where(was_on, ramps.up, ramps.first), 0)
    stopping = previous(ramps.stopping, ramps.stopping[0])
    down = jnp.where(was_on, jnp.where(on, ramps.down, stopping), 0)
    return lift + reserve - before - up, before - lift - down


def with_ramp_prices(
    units: Units, energy_price: Array, reserve_price: Array, ramp_prices: tuple[Array, Array] | None
) -> tuple[Array, Array, RunCosts]:
    """What a MW of lift and a MW of reserve earn, and what the ramp limits earn by place.

    The ramp prices apply to the rows of `ramp_excess`; those of the first period must be 0.
    """
    if units.ramps is None or ramp_prices is None:
        return energy_price, reserve_price, RunCosts(*jnp.zeros(4, energy_price.dtype))
    ramps, (up, down) = units.ramps, ramp_prices
    next_up, next_down = following(up, 0), following(down, 0)
    going_on, stopping = next_down * ramps.down, next_down * ramps.stopping
    allowances = RunCosts(
        middle=up * ramps.up + going_on,
        first=up * ramps.first + going_on,
        last=up * ramps.up + stopping,
        only=up * ramps.first + stopping,
    )
    return energy_price - up + next_up + down - next_down, reserve_price - up, allowances


def priced_periods(
    units: Units, energy_price: Array, reserve_price: Array, ramp_prices: tuple[Array, Array] | None
) -> tuple[RunCosts, RunCosts, RunCosts]:
    """Net cost, best lift and best reserve in each period and place, at prices [T, 1] or [T, N]."""
    lift_price, reserve_price, allowances = with_ramp_prices(
        units, energy_price, reserve_price, ramp_prices
    )
    offers_reserve = reserve_price >= 0
    reserve_price = jnp.where(offers_reserve, reserve_price, 0)
    lift_price = lift_price - reserve_price
    wanted = jnp.maximum(best_lift(units, lift_price), units.floor)

    def reply(cap: Array, ceiling: Array, allowance: Array) -> tuple[Array, Array, Array]:
        lift = jnp.minimum(wanted, cap)
        revenue = energy_price * units.minimum + lift_price * lift + reserve_price * ceiling
        net_cost = hourly_cost(units, lift) - revenue - allowance
        return net_cost, lift, jnp.where(offers_reserve, ceiling - lift, 0)

    costs, lifts, reserves = zip(*map(reply, *caps_by_place(units), allowances), strict=True)
    return RunCosts(*costs), RunCosts(*lifts), RunCosts(*reserves)


def run_envelope(units: Units, on: Array) -> tuple[Array, Array]:
    """The most lift, and lift plus reserve, that a commitment's starts and stops allow."""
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
