"""Draw what a sweep may change and which prices guide it, and run it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import Plants, Prices, Problem
from ucjax.model.settings import SweepSettings
from ucjax.model.units import Units
from ucjax.numerics.arrays import BARRED, cast, previous
from ucjax.numerics.draws import normal_pair, uniform_draws
from ucjax.search.sweep.beam import Constants, Period, best_path
from ucjax.search.sweep.fingerprints import asset_codes
from ucjax.search.sweep.fleets import fleet_plan
from ucjax.search.sweep.memory import Memory
from ucjax.search.sweep.outlook import outlook_of
from ucjax.subproblems.thermal import priced_periods

PRICE_MARGIN = 1e-3  # in typical prices, by which the outer trial prices lie beyond every offer
LEAST_MISS = 0.05  # of a typical unit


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

    If there are none, it is the reference's commitment. `relaxed` are the dual's prices.
    """
    codes, (periods, unit_count) = asset_codes(problem), reference.on.shape
    problem, relaxed, scale, reference = cast(
        (problem, relaxed, price_scale, reference), jnp.float32
    )
    coupling, fleet_count = problem.coupling, reference.modes.shape[1]
    single, for_units, for_noise, part_load, for_levels = uniform_draws(
        key, (13,), (unit_count,), (2, 3), (periods, fleet_count), (fleet_count, 1)
    )
    noise = normal_pair(*for_noise)[0]

    # The reference's own prices say nothing where it falls short.
    blend = jnp.where(reference.is_valid, jnp.clip(2 * single[0] - 0.5, 0, 1), 0)
    rows = relaxed.rows + 0.5 * blend * (reference.prices.rows - relaxed.rows)
    stored = relaxed.stored + blend * (reference.prices.stored - relaxed.stored)
    stored *= jnp.exp(settings.stored_price_spread * single[1] * noise[0])
    others = coupling.others(rows) * jnp.exp(settings.stored_price_spread * noise[1])
    extra = problem.local_prices(coupling.joined(0 * coupling.system(rows), others))
    units = problem.units.earning(extra.power) if coupling.has_others else problem.units
    plants = problem.plants._replace(cost=problem.plants.cost - extra.plants)

    costs = priced_periods(problem.units, problem.local_prices(rows), None).net_cost
    is_pinned = ~_freedom(single[2:6], for_units, periods, settings)
    forbidden = is_pinned[:, None] & jnp.stack([reference.on, ~reference.on], axis=1)
    has_ramps = units.ramps is not None
    charge, discharge = reference.x.flows
    plan = fleet_plan(problem.storage, extra, stored, discharge - charge, part_load)
    spread = jnp.exp(settings.bid_spread * single[6] * jnp.array([[-1], [1]], jnp.float32))
    prices = _trial_prices(units, plants, plan.buy_under, plan.sell_over, scale, settings)
    hard_price = settings.shortfall_price * scale + 10 * jnp.abs(prices).max()

    counts_modes = (single[11] < settings.new_modes_share).astype(jnp.int32)
    data = Period(
        number=jnp.arange(periods, dtype=jnp.int32),
        load=problem.load,
        reserves=problem.reserves,
        prices=prices,
        bids=jnp.stack([plan.buy_under, plan.sell_over], axis=1)[:, :, None] * spread,
        energy_price=jnp.clip(coupling.system(rows)[0], prices[:, 0], prices[:, -1]),
        shortfall_prices=_shortfall_prices(problem, hard_price),
        units=_by_period(units, periods),
        outlook=outlook_of(units.rules, costs, forbidden, tells_stops_apart=has_ramps),
        plants=plants,
        fleets=jax.tree.map(lambda x: x[..., None], plan),
        tried=memory.paths[:, counts_modes].T,
        blamed=memory.blamed[:, counts_modes].T * (single[12] < settings.blaming_share),
    )
    least_off = (units.rules.restart_cost >= BARRED).sum(0, dtype=jnp.int32)
    constants = Constants(
        periods=periods,
        codes=codes,
        counts_modes=counts_modes,
        lock=jnp.stack([least_off, jnp.maximum(units.rules.up_minimum, 1 + has_ramps)]),
        energy_levels=_within(settings.energy_levels, for_levels),
        leeway=(single[8] < settings.hopeful_share)
        * _within(settings.leeway, single[9])
        * problem.unit_size,
        leeway_price=scale * _within(settings.leeway_price, single[10]),
        reshuffle_price=scale * _within(settings.reshuffle_price, single[7]),
        least_miss=LEAST_MISS * problem.unit_size,
        hard_price=hard_price,
        rounding=8 * jnp.finfo(jnp.float32).eps * (units.size.sum() + jnp.abs(problem.load).max()),
        settings=settings,
    )
    on, modes, score = best_path(data, units.rules.on_t0, constants)
    is_found = score < jnp.inf
    return jnp.where(is_found, on, reference.on), jnp.where(is_found, modes, Mode.OPEN)


def _within(ends: tuple[float, float], uniform: Array) -> Array:
    drawn: Array = ends[0] * (ends[1] / ends[0]) ** uniform
    return drawn


def _freedom(single: Array, for_units: Array, periods: int, settings: SweepSettings) -> Array:
    """[T, N] where the commitment may leave the reference: everywhere, or in a random block."""
    coin, unit_share, middle, length = single
    distance = jnp.abs((jnp.arange(periods, dtype=jnp.float32) + 0.5) / periods - middle)
    in_block = (distance < 0.15 + length)[:, None] & (for_units < unit_share)
    return in_block | (coin < settings.whole_share)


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


def _shortfall_prices(problem: Problem, hard_price: Array) -> Array:
    rows = problem.coupling.rows
    prices = jnp.where(rows.is_unlimited | (rows.slack_limit > 0), rows.slack_price, hard_price)
    balance, reserve = (problem.coupling.part(name, prices) for name in ("balance", "reserve"))
    return jnp.stack([balance[SHORTFALL], balance[SURPLUS], reserve[SHORTFALL]], axis=1)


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
