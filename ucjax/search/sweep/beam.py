"""Carry the labels through the periods, and trace the best one back."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import modes_of
from ucjax.numerics.arrays import BARRED
from ucjax.search.fingerprints import period_code
from ucjax.search.memory import BLAMED_PERIODS
from ucjax.search.sweep import decisions, fleets, selection, units
from ucjax.search.sweep.labels import Constants, Drafts, Labels, Period, next_states
from ucjax.search.sweep.outlook import state_of
from ucjax.search.sweep.units import GOES_ON, OFF, STOPS, UnitStates, Window
from ucjax.subproblems.plants import best_output


class _Trace(NamedTuple):
    parent: Array  # [L]
    on: Array  # [N, L]
    modes: Array  # [F, L]


def best_path(periods: Period, on_t0: Array, constants: Constants) -> tuple[Array, Array, Array]:
    """The commitment [T, N] and the modes [T, F] of the best untried path, and its cost."""
    width, fleet_count = constants.settings.width, len(constants.energy_levels)
    zeros = jnp.zeros((len(on_t0), width), jnp.float32)
    states = jnp.broadcast_to(state_of(on_t0[:, None], -1, constants.periods), zeros.shape)
    first = Labels(
        cost=jnp.where(jnp.arange(width) == 0, zeros[0], jnp.inf),
        paths=jnp.zeros((BLAMED_PERIODS, width), jnp.uint32),
        is_tried=jnp.ones(width, bool),
        units=UnitStates(states.astype(jnp.int32), zeros.astype(jnp.int32), zeros, zeros, zeros),
        energy=jnp.zeros((fleet_count, width), jnp.float32),  # the first inflow brings it
        plants_way=jnp.zeros((2, width), jnp.float32),
    )
    last, traces = lax.scan(lambda x, period: _advance(x, period, constants), first, periods)
    costs = jnp.where(last.is_tried, jnp.inf, last.cost)

    def back(label: Array, trace: _Trace) -> tuple[Array, _Trace]:
        own = _Trace(*(x[..., label] for x in trace))
        return own.parent, own

    _, path = lax.scan(back, lax.argmin(costs, 0, jnp.int32), traces, reverse=True)
    return path.on, path.modes, costs.min()


def _advance(labels: Labels, period: Period, constants: Constants) -> tuple[Labels, _Trace]:
    storage, was_on = period.fleets.storage, labels.units.state > constants.periods
    window = units.windows(period.units, labels.units, was_on, period.number == 0)
    future, values = _option_values(labels.units, window, period, constants)
    models = fleets.models(period.fleets, labels.energy)
    drafts = decisions.of_units(labels, window, values, models, period, constants)
    if len(labels.energy):
        drafts = decisions.of_fleets(drafts, labels, models, period, constants)

    def taken(by_option: Array) -> Array:
        return lax.select_n(drafts.options, *by_option[..., drafts.parent].swapaxes(0, 1))

    on, states = drafts.options != OFF, next_states(labels, drafts, period, constants)
    energy = fleets.energy_after(storage, labels.energy[:, drafts.parent], drafts.flows)
    modes = modes_of(storage, drafts.flows, constants.rounding)
    above, lowest, highest, plants_way = _cleared(Window(*map(taken, window)), drafts, period)
    # The score less all that only guided the choice.
    cost = drafts.score - taken(future).sum(0) + (period.ramp_adder * above).sum(0)
    cost += (period.fleets.stored_price * energy).sum(0)

    paths, counted = labels.paths[:, drafts.parent], modes * constants.counts_modes
    path = paths[0] + period_code(constants.codes, period.number, on, counted)
    is_tried = (path == period.tried[:, None]).any(0)
    is_alive = (drafts.score < jnp.inf) & ~(path - paths[-1] == period.blamed[:, None]).any(0)
    # A tried path is a kind of its own, or it would displace the best that is untried.
    kind = selection.kinds(states, energy, drafts, period, constants) + is_tried * path
    return Labels(
        cost=jnp.where(is_alive & selection.is_first_of_its_kind(kind * is_alive), cost, jnp.inf),
        paths=jnp.concatenate([path[None], paths[:-1]]),
        is_tried=is_tried,
        units=UnitStates(states, drafts.options, above, lowest, highest),
        energy=energy,
        plants_way=plants_way,
    ), _Trace(drafts.parent, on, modes)


def _option_values(
    states: UnitStates, window: Window, period: Period, constants: Constants
) -> tuple[Array, Array]:
    """[N, options, L] the cost after the period; and that with the option's own."""
    option = jnp.arange(window.cap.shape[1])
    table = jnp.concatenate(period.outlook).transpose(2, 1, 0)  # [N, K, 2 + 3]
    rows = jnp.take_along_axis(table, states.state[..., None], 1, mode="promise_in_bounds")
    switching, future = jnp.split(rows.swapaxes(1, 2), [2], axis=1)
    future = future[:, : len(option)]
    values = switching[:, jnp.minimum(option, GOES_ON)] + future
    if len(option) > STOPS:
        last, is_off = states.option[:, None], option[:, None] == OFF
        breaks_its_word = jnp.where(is_off, last == GOES_ON, last == STOPS)
        values += units.own_costs(window, constants.reshuffle_price, constants.rounding)
        values = jnp.where(breaks_its_word, BARRED, values)
    return future, values


def _cleared(window: Window, drafts: Drafts, period: Period) -> tuple[Array, Array, Array, Array]:
    """The fields of `UnitStates` from `above` on, and `Labels.plants_way`."""
    if period.units.ramps is None:  # no later period reads them
        nothing = jnp.zeros_like(window.cap)
        return nothing, nothing, nothing, jnp.zeros((2, nothing.shape[1]), nothing.dtype)
    minimums = ((drafts.options != OFF) * period.units.minimum).sum(0)
    load = period.load - drafts.flows.sum(0) - minimums
    least, most = period.plants.minimum.sum(), period.plants.maximum.sum()
    plants = jnp.append(least, best_output(period.plants, period.prices[:, None])[0].sum(1))
    cap = window.ceiling.sum(0) - period.reserves
    above = units.outputs(period.units, window, period.prices, plants, load, cap)
    from_plants = jnp.clip(load - above.sum(0), least, most)
    far_cap = window.far_ceiling.sum(0) - period.reserves
    highest = jnp.maximum(jnp.minimum(load - least, far_cap), above.sum(0))
    way = jnp.stack([highest - above.sum(0), most - from_plants])
    return above, *units.reach(window, above, load - most, highest), way
