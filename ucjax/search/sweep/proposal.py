"""Draw what a sweep may change and which prices guide it, and run it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode
from ucjax.model.problem import Plants, Prices, Problem
from ucjax.model.settings import SweepSettings
from ucjax.model.storage import Storage
from ucjax.model.units import Units
from ucjax.numerics.arrays import cast, following, previous
from ucjax.numerics.draws import normal_pair, uniform_draws
from ucjax.search.fingerprints import asset_codes
from ucjax.search.memory import Memory
from ucjax.search.sweep.beam import best_path
from ucjax.search.sweep.fleets import fleet_plan
from ucjax.search.sweep.labels import Constants, Period
from ucjax.search.sweep.outlook import outlook_of
from ucjax.subproblems.thermal import priced_periods

PRICE_MARGIN = 1e-3  # in typical prices, by which the highest trial price lies over every offer


class _Draws(NamedTuple):
    """Each is one number between 0 and 1."""

    blend: Array
    price_noise: Array
    stored_noise: Array
    other_noise: Array
    ramp_weight: Array
    bid_spread: Array
    reshuffle_price: Array
    hopes: Array
    leeway: Array
    leeway_price: Array
    counts_modes: Array
    blames: Array
    frees_all: Array
    free_share: Array
    middle: Array
    length: Array
    kicks: Array
    kick_length: Array


def sweep(
    problem: Problem,
    relaxed: Prices,
    price_scale: Array,
    reference: Dispatch,
    memory: Memory,
    key: Array,
    settings: SweepSettings,
) -> tuple[Array, Array]:
    """A commitment [T, N] and modes [T, F] that are not in the `memory`.

    If it finds none, it is the reference's commitment. `relaxed` are the dual's prices.
    """
    codes, (periods, fleet_count) = asset_codes(problem), reference.modes.shape
    problem, relaxed, scale, reference = cast(
        (problem, relaxed, price_scale, reference), jnp.float32
    )
    problem = problem._replace(storage=_as_plain(problem.storage, reference))
    single, by_cell, part_load, for_levels = uniform_draws(
        key, (len(_Draws._fields),), reference.on.shape, (periods, fleet_count), (fleet_count, 1)
    )
    coupling, draws, has_ramps = problem.coupling, _Draws(*single), problem.units.ramps is not None
    guide = _guiding_prices(problem, relaxed, scale, reference, draws, settings)
    costs = priced_periods(problem.units, problem.local_prices(guide.rows), guide.ramps).net_cost
    forbidden = _forbidden(problem.units, reference.on, draws, by_cell, settings)

    # The periods are cleared in full, so only the other rows and the ramps act through prices.
    no_system = jnp.zeros_like(coupling.system(guide.rows))
    extra = problem.local_prices(coupling.joined(no_system, coupling.others(guide.rows)))
    ramp_adder = jnp.zeros_like(problem.units.ceiling)
    if guide.ramps is not None:
        ramp_adder = following(guide.ramps[0] - guide.ramps[1], 0)
    units = problem.units.earning(extra.power)
    units = units._replace(marginal=units.marginal - ramp_adder)
    plants = problem.plants._replace(cost=problem.plants.cost - extra.plants)
    charge, discharge = reference.x.flows
    plan = fleet_plan(problem.storage, extra, guide.stored, discharge - charge, part_load)

    prices = _trial_prices(units, plants, plan.buy_under, plan.sell_over, scale, settings)
    in_typical_prices, in_dearest_offers = settings.hard_price
    hard_price = in_typical_prices * scale + in_dearest_offers * jnp.abs(prices).max()
    spread = jnp.exp(settings.bid_spread * draws.bid_spread * jnp.array([[-1], [1]], jnp.float32))
    counts_modes = (draws.counts_modes < settings.new_modes_share).astype(jnp.int32)
    data = Period(
        number=jnp.arange(periods, dtype=jnp.int32),
        load=problem.load,
        reserves=problem.reserves,
        prices=prices,
        bids=jnp.stack([plan.buy_under, plan.sell_over], axis=1)[:, :, None] * spread,
        energy_price=jnp.clip(coupling.system(guide.rows)[0], prices[:, 0], prices[:, -1]),
        shortfall_prices=jnp.stack(coupling.shortfall_prices(if_hard=hard_price), axis=1),
        units=_by_period(units, periods),
        ramp_adder=ramp_adder[..., None],
        outlook=outlook_of(units.rules, costs, forbidden, tells_stops_apart=has_ramps),
        plants=plants,
        fleets=jax.tree.map(lambda x: x[..., None], plan),
        tried=memory.paths[:, counts_modes].T,
        blamed=memory.blamed[:, counts_modes].T * (draws.blames < settings.blaming_share),
    )
    least_off = jnp.minimum(units.rules.lags[0], periods)
    leeway = (draws.hopes < settings.hopeful_share) * _drawn_from(settings.leeway, draws.leeway)
    constants = Constants(
        periods=periods,
        settings=settings,
        codes=codes,
        counts_modes=counts_modes,
        lock=jnp.stack([least_off, jnp.maximum(units.rules.up_minimum, 1 + has_ramps)]),
        energy_levels=_drawn_from(settings.energy_levels, for_levels),
        reshuffle_price=scale * _drawn_from(settings.reshuffle_price, draws.reshuffle_price),
        leeway=(has_ramps or fleet_count > 0) * leeway * problem.unit_size,
        leeway_price=scale * _drawn_from(settings.leeway_price, draws.leeway_price),
        hard_price=hard_price,
        least_miss=settings.least_miss * problem.unit_size,
        rounding=8 * jnp.finfo(jnp.float32).eps * (units.size.sum() + jnp.abs(problem.load).max()),
    )
    on, modes, cost = best_path(data, units.rules.on_t0, constants)
    return jnp.where(cost < jnp.inf, on, reference.on), jnp.where(cost < jnp.inf, modes, Mode.OPEN)


def _as_plain(storage: Storage, reference: Dispatch) -> Storage:
    """Stores that lose and spill what they do in the reference, and end where they began there."""
    x, inflow, least = reference.x, storage.inflow, storage.energy_minimum
    if x.spill is not None:
        inflow -= x.spill
    if storage.retention is not None:
        inflow += storage.carried(x.energy) - previous(x.energy, 0)
        least = least.at[-1].set(jnp.where(storage.retention[0] > 0, x.energy[-1], least[-1]))
    return storage._replace(inflow=inflow, energy_minimum=least, spillable=None, retention=None)


def _drawn_from(ends: tuple[float, float], uniform: Array) -> Array:
    drawn: Array = ends[0] * (ends[1] / ends[0]) ** uniform
    return drawn


def _guiding_prices(
    problem: Problem,
    relaxed: Prices,
    price_scale: Array,
    reference: Dispatch,
    draws: _Draws,
    settings: SweepSettings,
) -> Prices:
    """Between the dual's and the reference's, which say nothing where that falls short."""
    coupling, blend = problem.coupling, jnp.clip(2 * draws.blend - 0.5, 0, 1)
    blend = jnp.where(reference.is_valid, blend, 0)
    rows, ramps, stored, _ = jax.tree.map(
        lambda a, b: a + blend * (b - a), relaxed, reference.prices
    )
    normal = normal_pair(draws.stored_noise, draws.other_noise)
    spread = settings.price_spread * draws.price_noise
    for_stored, for_others = (jnp.exp(spread * x) for x in normal)
    # The reference's price of energy pays for no start, so it gets half the weight.
    system = coupling.system(rows + relaxed.rows) / 2
    weight, most = jnp.clip(2 * draws.ramp_weight - 0.4, 0, 1.2), settings.most_ramp_price
    return Prices(
        rows=coupling.joined(system, for_others * coupling.others(rows)),
        ramps=jax.tree.map(lambda x: weight * jnp.minimum(x, most * price_scale), ramps),
        stored=for_stored * stored,
    )


def _forbidden(
    units: Units, on: Array, draws: _Draws, by_cell: Array, settings: SweepSettings
) -> Array:
    """[T, 2, N] where a unit may not be off, and where it may not be on.

    Either all may leave the reference, or some units in a stretch of time. A *kick* makes one unit
    leave it, most likely a large one at the edge of a run, which the others must then make up for.
    """
    time = jnp.arange(len(on), dtype=jnp.float32)[:, None]
    is_near = jnp.abs((time + 0.5) / len(on) - draws.middle) < settings.least_stretch + draws.length
    is_free = (is_near & (by_cell[0] < draws.free_share)) | (draws.frees_all < settings.whole_share)

    is_edge = (on != previous(on, units.rules.on_t0)) | (on != following(on, on[-1]))
    weight = (is_edge + settings.inner_weight) * units.size * units.rules.can_run
    keys = weight / -jnp.log(jnp.roll(by_cell, 1, axis=0))  # as in `proposal.weighted_sample`
    is_hit = (keys == keys.max()) & (draws.kicks < settings.kick_share)
    reach = len(on) * draws.kick_length**3 / 2
    is_kicked = is_hit.any(0) & (jnp.abs(time - (time * is_hit).sum()) <= reach)
    is_kicked &= on == (on & is_hit).any()
    kept = jnp.stack([on, ~on], axis=1)
    is_pinned = ~is_free & ~is_hit.any(0)
    return jnp.where(is_kicked[:, None], ~kept, is_pinned[:, None] & kept)


def _trial_prices(
    units: Units,
    plants: Plants,
    buy_under: Array,
    sell_over: Array,
    price_scale: Array,
    settings: SweepSettings,
) -> Array:
    """[T, G] spread evenly over the distinct prices at which some asset's output moves."""
    periods = len(plants.cost)
    ends = jnp.concatenate([units.marginal + x * units.quadratic * units.width for x in (0, 1, 2)])
    is_used = jnp.tile((units.width > 0) & units.rules.can_run, (3, 1, 1))
    ends = jnp.where(is_used, ends, plants.cost[:, :1]).swapaxes(0, 1).reshape(periods, -1)
    offers = lax.sort(jnp.concatenate([ends, plants.cost, buy_under, sell_over], axis=1))
    rank = jnp.cumsum(offers > previous(offers.T, offers[:, 0]).T, axis=1, dtype=jnp.float32)
    wanted = jnp.linspace(0, 1, settings.trial_prices, dtype=jnp.float32) * rank[:, -1:]
    place = (rank[:, None] < jnp.round(wanted)[..., None]).sum(2)
    prices = jnp.take_along_axis(offers, place, axis=1)
    return prices.at[:, -1].add(PRICE_MARGIN * price_scale)


def _by_period(units: Units, periods: int) -> Units:
    """With a first axis T on every field, and a last one of length 1. The rules are left out."""
    by_segment = {name: getattr(units, name) for name in ("marginal", "begin", "width")}
    plain = units._replace(rules=None, **dict.fromkeys(by_segment))  # type: ignore[arg-type]
    shape = (periods, len(units.span))
    plain = jax.tree.map(lambda x: jnp.broadcast_to(x, shape)[..., None], plain)
    return plain._replace(
        **{
            name: jnp.broadcast_to(x, (len(x), *shape)).swapaxes(0, 1)[..., None]
            for name, x in by_segment.items()
        }
    )
