"""The cheapest on/off schedule of every unit at once, by dynamic programming over runs.

The forward scan fills two tables: the best cost if a run starts in period t, and if one ends
there. No state counts hours on or off, so the work does not depend on any unit's minimum times.
Without a calendar, the best start of an open run is a running minimum. With one, each end searches
the starts that it allows.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.rules import Rules
from ucjax.numerics.arrays import (
    BARRED,
    following,
    previous,
    smaller,
    smallest_by_halves,
)
from ucjax.numerics.loops import computed_once, tight_scan

NEGLIGIBLE_EXPONENT = 50  # exp(-50) is nothing beside 1


class ByPosition(NamedTuple):
    """A value for each position that a period can have in a run, such as the cost of being on."""

    middle: Array  # [T, N]
    first: Array  # [T, N]
    last: Array  # [T, N]
    only: Array  # [T, N]


class _Tables(NamedTuple):
    start: Array  # [T, N] best cost before t, and of starting in t
    end: Array  # [T, N] best cost up to t, if a run ends there
    is_one_period: Array  # [T, N] the best run that ends in t also starts there
    start_by: Array  # [T, N] otherwise it starts at the last best start up to this period
    is_best_start: Array  # [T, N]


def soft_least_cost(rules: Rules, costs: ByPosition, temperature: Array) -> Array:
    """The soft minimum [N] of each unit's cost over all its schedules, at temperatures [N]."""
    end, idle = _endings(rules, _forward(rules, costs, temperature))
    return least_row(jnp.concatenate([end, idle[None]]), temperature)


@jax.custom_batching.custom_vmap
def best_schedule(rules: Rules, costs: ByPosition) -> tuple[Array, Array]:
    """Each unit's least cost [N], and the commitment [T, N] that has it."""
    # Both passes must read the very same costs: a product fused into a sum would round otherwise.
    rules = rules._replace(tier_costs=computed_once(rules.tier_costs))
    tables = _forward(rules, costs, None)
    end, idle = _endings(rules, tables)
    cost = jnp.minimum(end.min(0), idle)
    return cost, _walk_back(rules, tables, cost)


@best_schedule.def_vmap
def _fold_batch_into_units(
    size: int, batched: list[object], rules: Rules, costs: ByPosition
) -> tuple[tuple[Array, Array], tuple[bool, bool]]:
    """Units are independent, and one long axis vectorises far better than two short ones."""

    def fold(x: Array, has_batch: bool) -> Array:
        x = jnp.moveaxis(x if has_batch else jnp.broadcast_to(x, (size, *x.shape)), 0, -2)
        return x.reshape(*x.shape[:-2], -1)

    cost, on = best_schedule(*jax.tree.map(fold, [rules, costs], batched))
    return (cost.reshape(size, -1), on.reshape(len(on), size, -1).swapaxes(0, 1)), (True, True)


def nearest_schedule(rules: Rules, on: Array) -> Array:
    """The commitment that keeps the rules and differs from `on` [T, N] in the fewest periods."""
    cost = jnp.where(on, -1, 1).astype(rules.stop_cost.dtype)
    return best_schedule(rules.without_costs(), ByPosition(cost, cost, cost, cost))[1]


def at_position(on: Array, on_t0: Array, values: ByPosition) -> Array:
    """Pick each period's value by its position in its run; 0 while off."""
    starts, stops = ~previous(on, on_t0), ~following(on, True)
    opening = jnp.where(stops, values.only, values.first)
    return jnp.where(
        on, jnp.where(starts, opening, jnp.where(stops, values.last, values.middle)), 0
    )


@jax.jit  # traced once, for all its callers
def switching_costs(rules: Rules, on: Array) -> Array:
    """Start and stop costs [T, N] of a commitment; BARRED or more wherever it breaks a rule."""

    def step(held: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        # `held` is 0 until the unit first switches.
        is_on, switches, first_start, stop, is_forced, tier_costs = inputs
        start = jnp.where(held == 0, first_start, rules.restart_cost(held, tier_costs))
        too_short = (held > 0) & (held < rules.up_minimum)
        stop = jnp.where(too_short if is_forced is None else too_short & ~is_forced, BARRED, stop)
        cost = jnp.where(switches, jnp.where(is_on, start, stop), 0)
        return jnp.where(switches, 1, held + (held > 0)), cost

    inputs = (
        on,
        on != previous(on, rules.on_t0),
        rules.first_start_cost,
        rules.stop_cost,
        None if rules.is_cut is None else previous(rules.is_cut, False),
        rules.tier_costs_by_period,
    )
    costs = tight_scan(step, jnp.zeros_like(rules.up_minimum), inputs)[1]
    period = jnp.arange(len(on), dtype=jnp.int32)[:, None]
    if (calendar := rules.calendar) is None:
        return costs + jnp.where((period == 0) & ~on, rules.idle_cost, 0)
    began = lax.cummax(jnp.where(on & ~previous(on, rules.on_t0), period, -1))
    too_long = period > jnp.take_along_axis(calendar.latest_end, began + 1, axis=0)
    too_high = ~following(on, True) & (began < calendar.earliest_start)
    return jnp.where(
        jnp.where(on, too_long | too_high, calendar.last_duty == period), BARRED, costs
    )


def _endings(rules: Rules, tables: _Tables) -> tuple[Array, Array]:
    """The cost if the last run ends in each period, and if there is no run."""
    end = tables.end
    if rules.calendar is not None:
        end = jnp.where(jnp.arange(len(end))[:, None] >= rules.calendar.last_duty[-1], end, BARRED)
    return end, rules.idle_cost + rules.leaving_cost


def _forward(rules: Rules, costs: ByPosition, temperature: Array | None) -> _Tables:
    (periods, units), calendar = costs.middle.shape, rules.calendar
    barred = jnp.full_like(costs.middle, BARRED)
    # The ends of the last `recent` periods are tried one by one. After all earlier ones a restart
    # costs the same, so only the best of those counts.
    recent = rules.traits.cooling or max(periods - 1, 1)
    periods_off = jnp.arange(recent - 1, -1, -1, dtype=jnp.int32)[:, None]
    window = None
    if rules.tier_costs_by_period is None:
        window = (rules.restart_cost(periods_off), rules.restart_cost(recent))
    period = jnp.arange(periods, dtype=jnp.int32)
    is_final = (period == periods - 1)[:, None]
    lesser = partial(_lesser, temperature=temperature)

    def step(carry: tuple[Any, ...], inputs: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
        # open_runs[t + 1] is the cost of starting in (or by) t, less the running costs before it.
        # ends[t + recent] is that of a run that ends in t.
        ends, cold_end, open_runs, best_open, running = carry
        t, latest_start, first_start, middle, first, last, only, dates, tier_costs = inputs
        warm, cold = window or (rules.restart_cost(x, tier_costs) for x in (periods_off, recent))
        latest = lax.dynamic_slice_in_dim(ends, t, recent)
        if calendar is not None:
            latest = jnp.where(t - 1 - periods_off >= dates[0], latest, BARRED)
            cold_end = jnp.where(t - 1 > dates[0], cold_end, BARRED)
        start = lesser(least_row(latest + warm, temperature), lesser(cold_end + cold, first_start))
        start = computed_once(start)
        opening = start + first - (running + middle)
        if calendar is None:
            origin, best_open = opening < best_open, lesser(best_open, opening)
            open_runs = lax.dynamic_update_index_in_dim(open_runs, best_open, t + 1, 0)
            old_enough = _row_of_each(open_runs, latest_start + 1)
        else:
            open_runs = lax.dynamic_update_index_in_dim(open_runs, opening, t + 1, 0)
            began = _row_numbers(open_runs) - 1
            fits = (dates[1] <= began) & (began <= latest_start) & (t <= calendar.latest_end)
            allowed = jnp.where(fits, open_runs, BARRED)
            old_enough = least_row(allowed, temperature)
            origin = least_row(jnp.where(allowed <= old_enough, began, t).astype(ends.dtype), None)
        long_run, short_run = old_enough + running + last, start + only
        ends = lax.dynamic_update_index_in_dim(ends, lesser(long_run, short_run), t + recent, 0)
        # Read after the update, or XLA would copy the whole table in each period.
        oldest = lax.dynamic_index_in_dim(ends, t, keepdims=False)
        if calendar is not None:
            oldest = jnp.where(t - recent >= dates[0], oldest, BARRED)
        carry = (ends, lesser(cold_end, oldest), open_runs, best_open, running + middle)
        return carry, (start, short_run < long_run, origin)

    stop, latest_start = following(rules.stop_cost, 0), _latest_start(rules, periods)
    initial_run = jnp.where(rules.on_t0, 0, barred[0])
    too_short, dates = is_final | (rules.up_minimum > 1), None
    if rules.is_cut is not None:
        too_short &= ~rules.is_cut
    if calendar is not None:
        too_short |= (calendar.latest_end[1:] < period[:, None]) | (
            calendar.earliest_start > period[:, None]
        )
        dates = (previous(calendar.last_duty, -1), calendar.earliest_start)
    inputs = (
        period,
        latest_start,
        rules.first_start_cost + rules.leaving_cost,
        costs.middle,
        costs.first,
        jnp.where(is_final, costs.middle, costs.last + stop),
        jnp.where(too_short, BARRED, costs.only + stop),
        dates,
        rules.tier_costs_by_period,
    )
    open_runs = jnp.broadcast_to(initial_run, (periods + 1, units))
    ends, best_open = jnp.full((recent + periods, units), BARRED, barred.dtype), initial_run
    carry = (ends, barred[0], open_runs, None if calendar else best_open, jnp.zeros_like(barred[0]))
    scan = tight_scan if temperature is None else lax.scan
    (ends, *_), (start, is_one_period, origin) = scan(step, carry, inputs)
    ends = ends[recent:]
    if calendar is None:
        return _Tables(start, ends, is_one_period, latest_start, origin)
    return _Tables(
        start, ends, is_one_period, origin.astype(jnp.int32), jnp.ones_like(is_one_period)
    )


def _row_numbers(table: Array) -> Array:
    return lax.broadcasted_iota(jnp.int32, table.shape, 0)


def _latest_start(rules: Rules, periods: int) -> Array:
    """Of a run of several periods that ends in t. The horizon may cut any run short."""
    period = jnp.arange(periods, dtype=jnp.int32)[:, None]
    latest = jnp.maximum(period + 1 - jnp.maximum(rules.up_minimum, 2), -1)
    if rules.is_cut is not None:
        latest = jnp.where(rules.is_cut, period - 1, latest)
    return jnp.where(period == periods - 1, period, latest)


def _walk_back(rules: Rules, tables: _Tables, cost: Array) -> Array:
    """Recover the choices. An end is found by redoing its sum, which spares a slow argmin."""
    periods, units = tables.end.shape

    def step(
        carry: tuple[Any, ...], inputs: tuple[Array, _Tables, Array | None]
    ) -> tuple[tuple[Any, ...], Array]:
        in_run, start_by, next_start, target, tier_costs = carry
        t, row, costs_now = inputs
        restart = rules.restart_cost(next_start - t - 1, tier_costs)
        ends = ~in_run & (row.end + jnp.where(next_start < periods, restart, 0) <= target)
        ends = computed_once(ends)
        on = in_run | ends
        start_by = jnp.where(ends, row.start_by, start_by)
        starts = (ends & row.is_one_period) | (on & (t <= start_by) & row.is_best_start)
        next_start, target = jnp.where(starts, t, next_start), jnp.where(starts, row.start, target)
        if costs_now is not None:
            tier_costs = jnp.where(starts, costs_now, tier_costs)
        return (on & ~starts, start_by, next_start, target, tier_costs), on

    horizon = jnp.full(units, periods, jnp.int32)
    by_period = rules.tier_costs_by_period
    tier_costs = None if by_period is None else by_period[-1]
    carry = (jnp.zeros(units, bool), horizon, horizon, cost, tier_costs)
    inputs = (jnp.arange(periods, dtype=jnp.int32), tables, by_period)
    return tight_scan(step, carry, inputs, reverse=True)[1]


def _row_of_each(table: Array, rows: Array) -> Array:
    """`table[rows[i], i]` for every unit i."""
    places = rows * len(rows) + jnp.arange(len(rows), dtype=rows.dtype)  # one index is quicker
    return table.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _lesser(a: Array, b: Array, temperature: Array | None) -> Array:
    return smaller(a, b) if temperature is None else least_row(jnp.stack([a, b]), temperature)


def least_row(rows: Array, temperature: Array | None) -> Array:
    """The minimum over the first axis; with a temperature, the soft minimum."""
    if temperature is None:
        return smallest_by_halves(rows)
    least = lax.stop_gradient(rows.min(0))
    # Dropping what the exponential would round to 0 keeps BARRED out of the derivatives.
    matters = rows - least <= NEGLIGIBLE_EXPONENT * temperature
    excess = jnp.where(matters, rows - least, 0)
    return least - temperature * jnp.log(
        jnp.where(matters, jnp.exp(-excess / temperature), 0).sum(0)
    )
