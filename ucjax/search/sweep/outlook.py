"""What each unit's state allows, and what it is worth for the rest of the horizon.

A state says whether a unit is on, and in which period it last switched: -1 if it never has. The
worth comes from the unit's own programme at fixed prices, run backward. K counts the states.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.rules import Rules
from ucjax.numerics.arrays import BARRED, following, previous
from ucjax.subproblems.unit_dp import ByPosition


class Outlook(NamedTuple):
    """By period, and by the state before it. Each is BARRED where it leads to no valid run."""

    switching: Array  # [T, 2, K, N] the cost of being off, and on, in this period
    # [T, 3, K, N] the least cost after it: if the unit is off, goes on running, or stops after it.
    future: Array


def state_of(on: Array, since: Array | int, periods: int) -> Array:
    return on * (periods + 1) + since + 1


def outlook_of(
    rules: Rules, costs: ByPosition, forbidden: Array, *, tells_stops_apart: bool
) -> Outlook:
    """`forbidden` [T, 2, N] bars being off, and being on.

    Unless it `tells_stops_apart`, a unit that is on always "goes on running", and may still stop.
    A run of one period counts as both a first and a last, since this only guides.
    """
    periods = len(costs.middle)
    was_on, since = jnp.divmod(jnp.arange(2 * periods + 2, dtype=jnp.int32)[:, None], periods + 1)
    was_on, since = was_on > 0, since - 1
    switching = _switching(rules, was_on, since)
    switching = jnp.where(forbidden[:, :, None], BARRED, jnp.minimum(switching, BARRED))

    def step(later: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        """`later` [2, K, N] is the cost from the next period on, if the unit is then off or on."""
        t, switching, middle, first, last = row
        best = jnp.minimum(later[0] + was_on * (last - middle), later[1])
        stopped, started = (state_of(jnp.int32(on), t, periods) for on in (0, 1))
        if_off = jnp.where(was_on, best[stopped], best)
        if_on = jnp.where(was_on, best, best[started])
        stops, goes_on = (jnp.where(was_on, x, x[started]) for x in later)
        if not tells_stops_apart:
            goes_on = if_on
        stops = jnp.where(tells_stops_apart & (t < periods - 1), stops, BARRED)
        now = switching + jnp.stack([if_off, if_on + jnp.where(was_on, middle, first)])
        # Only differences between a unit's states matter, and float32 keeps them better near 0.
        now = jnp.where(now < BARRED / 2, now - now.min((0, 1)), BARRED)
        return now, jnp.stack([if_off, goes_on, stops])

    last = jnp.where(following(jnp.ones_like(costs.last, bool), False), costs.last, costs.middle)
    rows = (jnp.arange(periods, dtype=jnp.int32), switching, costs.middle, costs.first, last)
    _, future = lax.scan(step, jnp.zeros_like(switching[0]), rows, reverse=True)
    return Outlook(switching, future)


def _switching(rules: Rules, was_on: Array, since: Array) -> Array:
    """[T, 2, K, N] as `unit_dp.switching_costs` has it. `was_on` and `since` are [K, 1]."""
    periods = len(rules.stop_cost)
    t = jnp.arange(periods, dtype=jnp.int32)[:, None, None]
    held, has_switched = t - since, since >= 0
    by_period = rules.tier_costs_by_period
    by_tier = None if by_period is None else by_period.swapaxes(0, 1)[:, :, None]
    restart = rules.restart_cost(held, by_tier)
    start = jnp.where(has_switched, restart, rules.first_start_cost[:, None])
    too_short = has_switched & (held < rules.up_minimum)
    if rules.is_cut is not None:
        too_short &= ~previous(rules.is_cut, False)[:, None]
    stop = jnp.where(too_short, BARRED, rules.stop_cost[:, None])
    off, on = jnp.where(was_on, stop, 0), jnp.where(was_on, 0, start)
    if (calendar := rules.calendar) is None:
        off += jnp.where(t == 0, rules.idle_cost, 0)
    else:
        too_long = t > calendar.latest_end[jnp.where(was_on, since, t)[..., 0] + 1]
        too_high = was_on & (since < previous(calendar.earliest_start, -1)[:, None])
        on = jnp.where(too_long, BARRED, on)
        off = jnp.where(too_high | (calendar.last_duty[:, None] == t), BARRED, off)
    is_possible = (held > 0) & (has_switched | (was_on == rules.on_t0))
    return jnp.where(is_possible[:, None], jnp.stack([off, on], axis=1), BARRED)
