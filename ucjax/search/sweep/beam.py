"""Carry the labels through the periods, and trace the best one back.

Within a period the assets decide one at a time, and the beam is cut back after each. An asset that
has yet to decide offers the best of all its options, so a label's score is always hopeful: its
cost so far, the period's cost, and what its units' states and its stored energy are worth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.problem import Plants
from ucjax.model.settings import SweepSettings
from ucjax.model.units import Units
from ucjax.numerics.arrays import BARRED
from ucjax.numerics.loops import computed_once
from ucjax.search.clearing import Market, Offer, clear
from ucjax.search.period_models import FleetModels
from ucjax.search.sweep import fleets, units
from ucjax.search.sweep.fingerprints import joint_code, mixed, period_code
from ucjax.search.sweep.fleets import FleetPlan
from ucjax.search.sweep.memory import BLAMED_PERIODS
from ucjax.search.sweep.outlook import Outlook, state_of
from ucjax.search.sweep.units import GOES_ON, OFF, STOPS, Bundle, UnitStates, Window
from ucjax.subproblems.plants import best_output


class Period(NamedTuple):
    """The data of one period; or of all, along a first axis T."""

    number: Array  # []
    load: Array  # []
    reserves: Array  # []
    prices: Array  # [G] rising
    bids: Array  # [2, levels, F] the prices under which a fleet may buy, and over which it may sell
    energy_price: Array  # [] of what a reshuffle supplies
    shortfall_prices: Array  # [3] of unserved load, surplus and missing reserve
    units: Units  # whose fields end in the axes [N, 1]
    outlook: Outlook
    plants: Plants  # [P]
    fleets: FleetPlan  # [F, 1]
    tried: Array  # [memory] the codes of the paths that must not be proposed again
    blamed: Array  # [memory] and those of the last few periods that must not recur


class Constants(NamedTuple):
    periods: int
    codes: Array  # [N + F]
    counts_modes: Array  # [] whether other modes make a path new
    lock: Array  # [2, N] periods off, and on, from which a unit's past no longer binds it
    energy_levels: Array  # [F, 1] within one of which two labels count as alike
    reshuffle_price: Array  # []
    leeway: Array  # [] MW beyond that, which a dispatch may find in ways that a label cannot see
    leeway_price: Array  # []
    least_miss: Array  # [] MW that any broken rule counts as, so that a tiny one is not overlooked
    hard_price: Array  # [] from which a shortfall is a broken rule
    rounding: Array  # [] MW
    settings: SweepSettings


class Labels(NamedTuple):
    """After a period."""

    cost: Array  # [L] so far; infinite in a place that is not in use
    paths: Array  # [BLAMED_PERIODS, L] the code of the path up to each last period, newest first
    is_tried: Array  # [L] whether a path that was tried begins so
    units: UnitStates
    energy: Array  # [F, L]
    plants_way: Array  # [2, L] by how much the plants could have given less, and more


class _Drafts(NamedTuple):
    """Labels within a period."""

    score: Array  # [L]
    parent: Array  # [L] among the last period's labels
    base: Array  # [L] the score without the period's cost
    sums: Array  # [rows, L] a packed `Bundle`
    options: Array  # [N, L]
    flows: Array  # [F, L]


class _Trace(NamedTuple):
    parent: Array  # [L]
    on: Array  # [N, L]
    modes: Array  # [F, L]


def best_path(periods: Period, on_t0: Array, constants: Constants) -> tuple[Array, Array, Array]:
    """The commitment [T, N] and the modes [T, F] of the best untried path, and its score."""
    width, fleet_count = constants.settings.width, periods.fleets.stored_price.shape[1]
    zeros = jnp.zeros((len(on_t0), width), jnp.float32)
    code = jnp.broadcast_to(state_of(on_t0[:, None], -1, constants.periods), zeros.shape)
    first = Labels(
        cost=jnp.where(jnp.arange(width) == 0, zeros[0], jnp.inf),
        paths=jnp.zeros((BLAMED_PERIODS, width), jnp.uint32),
        is_tried=jnp.ones(width, bool),
        units=UnitStates(code.astype(jnp.int32), zeros.astype(jnp.int32), zeros, zeros, zeros),
        energy=jnp.zeros((fleet_count, width), jnp.float32),
        plants_way=jnp.zeros((2, width), jnp.float32),
    )
    last, traces = lax.scan(lambda x, period: _advance(x, period, constants), first, periods)
    costs = jnp.where(last.is_tried, jnp.inf, last.cost)

    def back(label: Array, trace: _Trace) -> tuple[Array, tuple[Array, Array]]:
        return trace.parent[label], (trace.on[:, label], trace.modes[:, label])

    _, (on, modes) = lax.scan(back, costs.argmin().astype(jnp.int32), traces, reverse=True)
    return on, modes, costs.min()


def _advance(labels: Labels, period: Period, constants: Constants) -> tuple[Labels, _Trace]:
    was_on = labels.units.code > constants.periods
    window = units.windows(period.units, labels.units, was_on, period.number == 0)
    future, values = _option_values(labels.units, window, period, constants)
    models = fleets.models(period.fleets, labels.energy)

    drafts = _decide_units(labels, window, values, models, period, constants)
    if len(labels.energy):
        drafts = _decide_fleets(drafts, labels, models, period, constants)

    def taken(by_option: Array) -> Array:
        rows = by_option[..., drafts.parent]
        return lax.select_n(drafts.options, *(rows[:, i] for i in range(rows.shape[1])))

    on = drafts.options != OFF
    energy = fleets.energy_after(
        period.fleets.storage, labels.energy[:, drafts.parent], drafts.flows
    )
    modes = fleets.modes_of(period.fleets.storage, drafts.flows, constants.rounding)
    paths, counted = labels.paths[:, drafts.parent], modes * constants.counts_modes
    path = paths[0] + period_code(constants.codes, period.number, on, counted)
    is_alive = (drafts.score < jnp.inf) & ~(path - paths[-1] == period.blamed[:, None]).any(0)
    is_tried = (path == period.tried[:, None]).any(0)

    code = _next_code(labels, drafts, period, constants)
    levels = fleets.energy_level(period.fleets.storage, energy, constants.energy_levels)
    kind = _kind(code, drafts.options, levels, period, constants) + is_tried * path
    cost = drafts.score - taken(future).sum(0) + (period.fleets.stored_price * energy).sum(0)
    above, lowest, highest, plants_way = _cleared(Window(*map(taken, window)), drafts, period)
    return Labels(
        cost=jnp.where(_is_first_of_its_kind(kind * is_alive) & is_alive, cost, jnp.inf),
        paths=jnp.concatenate([path[None], paths[:-1]]),
        is_tried=is_tried,
        units=UnitStates(code, drafts.options, above, lowest, highest),
        energy=energy,
        plants_way=plants_way,
    ), _Trace(drafts.parent, on, modes)


def _option_values(
    states: UnitStates, window: Window, period: Period, constants: Constants
) -> tuple[Array, Array]:
    """[N, options, L] the cost after the period; and that with the option's own."""
    count = window.cap.shape[1]
    table = jnp.concatenate(period.outlook).transpose(2, 1, 0)  # [N, K, 5]
    rows = jnp.take_along_axis(table, states.code[..., None], 1, mode="promise_in_bounds")
    rows = rows.swapaxes(1, 2)
    switching, future = rows[:, jnp.minimum(jnp.arange(count), 1)], rows[:, 2 : 2 + count]
    values = switching + future
    if count > STOPS:
        is_promised = (states.option == GOES_ON)[:, None] & (jnp.arange(count) == OFF)[:, None]
        is_promised |= (states.option == STOPS)[:, None] & (jnp.arange(count) != OFF)[:, None]
        values += units.own_costs(window, constants.reshuffle_price, constants.rounding)
        values = jnp.where(is_promised, BARRED, values)
    return future, values


def _decide_units(
    labels: Labels,
    window: Window,
    values: Array,
    models: FleetModels,
    period: Period,
    constants: Constants,
) -> _Drafts:
    """The largest first, and only those that have a choice."""
    width, least = constants.settings.width, values.min(1)
    is_allowed = values < BARRED / 2
    extra_cost = jnp.where(is_allowed, values - least[:, None], 0)
    bundles = units.bundles(
        period.units, labels.units, window, period.prices, period.bids.ravel(), extra_cost
    )
    bundles = computed_once(bundles)
    hopeful = jnp.where(is_allowed[:, None], bundles, -BARRED).max(2)
    others = _others(period, models, jnp.ones(len(labels.energy), bool))
    stored = period.fleets.stored_price * (labels.energy + period.fleets.storage.inflow)
    fullness = fleets.fullness(period.fleets.storage, labels.energy + period.fleets.storage.inflow)
    base = labels.cost + least.sum(0) - stored.sum(0)

    def decide(step: Array, drafts: _Drafts) -> _Drafts:
        unit, parent = order[step], drafts.parent
        change = (bundles[unit] - hopeful[unit][:, None])[..., parent]
        market = _market(period, period.load, jax.tree.map(lambda x: x[..., parent], others))
        way = labels.plants_way[:, parent]
        costs = _period_cost(market, drafts.sums, change, way, period, constants)
        is_open = is_allowed[unit][:, parent] & (drafts.score < jnp.inf)
        scores = jnp.where(is_open, drafts.base + costs, jnp.inf)
        score, option, kept = _best(scores, fullness[parent], width, constants)
        drafts = _Drafts(*(x[..., kept] for x in drafts))
        return drafts._replace(
            score=score,
            sums=drafts.sums + change[:, option, kept],
            options=drafts.options.at[unit].set(option),
        )

    has_choice = ((is_allowed.sum(1) > 1) & (base < BARRED / 2)).any(1)
    order = lax.top_k(has_choice * (1 + period.units.size[:, 0]), len(has_choice))[1]
    drafts = _Drafts(
        score=jnp.where(base < BARRED / 2, base, jnp.inf),
        parent=jnp.arange(width, dtype=jnp.int32),
        base=base,
        sums=hopeful.sum(0),
        options=jnp.cumprod(values[:, :-1] > least[:, None], 1).sum(1, dtype=jnp.int32),
        flows=jnp.zeros_like(labels.energy),
    )
    steps = jnp.maximum(has_choice.sum(dtype=jnp.int32), 1)
    decided: _Drafts = lax.fori_loop(0, steps, decide, drafts)
    return decided


def _decide_fleets(
    drafts: _Drafts, labels: Labels, models: FleetModels, period: Period, constants: Constants
) -> _Drafts:
    """Flows differ by little, so labels of one kind are merged after each fleet."""
    width, levels = constants.settings.width, constants.energy_levels
    fleet_count, storage = len(labels.energy), period.fleets.storage
    plants_at_bids = best_output(period.plants, period.bids[..., None])[0].sum(-1)

    def decide(fleet: Array, drafts: _Drafts) -> _Drafts:
        parent, numbers = drafts.parent, jnp.arange(fleet_count)
        own_models = FleetModels(*(x[:, parent] for x in models))
        model, plan = jax.tree.map(lambda x: x[fleet], (own_models, period.fleets))
        others, load = (
            _others(period, own_models, numbers > fleet),
            period.load - drafts.flows.sum(0),
        )
        thermal, _, at_bids = Bundle.unpacked(drafts.sums, len(period.prices))
        top = jnp.minimum(
            thermal.most, jnp.maximum(thermal.ceiling - period.reserves, thermal.least)
        )

        # What balances the period at each bid, or only just, if the later fleets idle.
        at_bids = jnp.minimum(at_bids.reshape(*period.bids.shape, width), top)
        when_buying, when_selling = load - (at_bids + plants_at_bids[..., None])[:, :, fleet]
        at_most = load - top - period.plants.maximum.sum()
        wished = jnp.concatenate([jnp.clip(0, when_selling, when_buying), at_most[None]])
        needed, room = load - top - others.most, load - thermal.least - others.least
        flows, is_open = fleets.flow_options(plan, model, wished, needed, room, constants.rounding)

        market, way = _market(period, load - flows, others), labels.plants_way[:, parent]
        no_change = jnp.zeros((len(drafts.sums), 1, 1), jnp.float32)
        costs = _period_cost(market, drafts.sums, no_change, way, period, constants)
        base = drafts.base + flows * jnp.where(flows > 0, model.sell_over, model.buy_under)
        is_open &= drafts.score < jnp.inf
        every_flow = jnp.where(numbers[:, None] == fleet, flows[:, None], drafts.flows)
        fullness = fleets.fullness(
            storage, fleets.energy_after(storage, labels.energy[:, parent], every_flow)
        )
        scores = jnp.where(is_open, base + costs, jnp.inf)
        score, option, kept = _best(scores, fullness, 2 * width, constants)
        wide = _Drafts(*(x[..., kept] for x in drafts._replace(sums=drafts.sums[:0])))
        wide = wide._replace(
            base=base[option, kept], flows=wide.flows.at[fleet].set(flows[option, kept])
        )

        energy = fleets.energy_after(storage, labels.energy[:, wide.parent], wide.flows)
        code = _next_code(labels, wide, period, constants)
        level = fleets.energy_level(storage, energy, levels)
        kind = _kind(code, wide.options, level, period, constants)
        modes = fleets.modes_of(storage, wide.flows, constants.rounding) * constants.counts_modes
        paths = labels.paths[0, wide.parent] + joint_code(constants.codes[len(code) :], modes)
        kind += labels.is_tried[wide.parent] * paths
        is_first = _is_first_of_its_kind(kind)
        best = lax.top_k(is_first.astype(jnp.float32), width)[1]  # which keeps their order
        score = jnp.where(is_first, score, jnp.inf)[best]
        narrow = _Drafts(*(x[..., best] for x in wide))
        return narrow._replace(score=score, sums=drafts.sums[:, kept[best]])

    decided: _Drafts = lax.fori_loop(0, fleet_count, decide, drafts)
    return decided


def _others(period: Period, models: FleetModels, is_open: Array) -> Offer:
    """Of the plants, and of the fleets [F] that have yet to decide."""
    plants, is_open = period.plants, is_open[:, None]
    profit = (is_open * models.at_price(period.prices[:, None, None])[1]).sum(1)
    profit -= best_output(plants, period.prices[:, None])[1].sum(1, keepdims=True)
    least = plants.minimum.sum() + (is_open * models.lowest).sum(0)
    most = plants.maximum.sum() + (is_open * models.highest).sum(0)
    return Offer(profit, least, most, most)


def _market(period: Period, load: Array, others: Offer) -> Market:
    return Market(period.prices, load, period.reserves, others)


def _period_cost(
    market: Market, sums: Array, change: Array, way: Array, period: Period, constants: Constants
) -> Array:
    """[options, L] if the units' `sums` [rows, L] change by [rows, options, L]."""
    base, extra = (Bundle.unpacked(x, len(period.prices)) for x in (sums, change))
    cost, unserved, surplus, no_reserve = clear(market, base.offer, extra.offer)
    shuffle = units.Reshuffle(*map(jnp.add, base.reshuffle, extra.reshuffle))
    up = jnp.minimum(shuffle.reach_up, shuffle.way_up + way[0])
    down = jnp.minimum(shuffle.reach_down, shuffle.way_down + way[1])
    supplied, absorbed = jnp.minimum(unserved, up), jnp.minimum(surplus, down)
    reserved = jnp.minimum(no_reserve, up - supplied)
    cost += constants.reshuffle_price * (supplied + absorbed + reserved)
    cost += period.energy_price * (supplied - absorbed)
    misses = (unserved - supplied, surplus - absorbed, no_reserve - reserved)
    for miss, price in zip(misses, period.shortfall_prices, strict=True):
        found = jnp.minimum(miss, constants.leeway)
        widening = (price >= constants.hard_price) * constants.least_miss
        cost += jnp.minimum(constants.leeway_price, price) * found
        cost += jnp.where(miss > found + constants.rounding, price * (miss - found + widening), 0)
    return cost


def _cleared(window: Window, drafts: _Drafts, period: Period) -> tuple[Array, Array, Array, Array]:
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


def _next_code(labels: Labels, drafts: _Drafts, period: Period, constants: Constants) -> Array:
    code, on = labels.units.code[:, drafts.parent], drafts.options != OFF
    switched = state_of(on, period.number, constants.periods).astype(code.dtype)
    return jnp.where(on == (code > constants.periods), code, switched)


def _kind(
    code: Array, options: Array, levels: Array, period: Period, constants: Constants
) -> Array:
    """[L] Labels of one kind have about the same future, so only the best need go on."""
    on = options != OFF
    since = code - state_of(on, 0, constants.periods)
    lock = jnp.where(on, constants.lock[1, :, None], constants.lock[0, :, None])
    held = jnp.where(since < 0, -1, jnp.minimum(period.number + 1 - since, lock))
    states = jnp.concatenate([(held * (STOPS + 1) + options).astype(levels.dtype), levels])
    return mixed(joint_code(constants.codes, states))


def _is_first_of_its_kind(kind: Array) -> Array:
    is_earlier = jnp.tri(len(kind), k=-1, dtype=bool).T
    return ~(is_earlier & (kind[:, None] == kind)).any(0)


def _best(
    scores: Array, fullness: Array, count: int, constants: Constants
) -> tuple[Array, Array, Array]:
    """The best of the scores [options, L] in their order, and the option and label of each.

    Stored energy may be worth far more than its price says. So a label is ranked among those whose
    fleets are about as full, unless the best of them has broken a rule.
    """
    scores = computed_once(jnp.where(scores < BARRED / 2, scores, jnp.inf))
    rank = scores.ravel()
    if len(constants.energy_levels):
        strata = constants.settings.strata
        stratum = jnp.clip(strata * fullness, 0, strata - 1).astype(jnp.int32)
        stratum = computed_once(jnp.broadcast_to(stratum, scores.shape).ravel())
        least = jnp.where(stratum == jnp.arange(strata, dtype=jnp.int32)[:, None], rank, BARRED)
        least = least.min(1)
        rank -= jnp.minimum(least, least.min() + constants.hard_price * constants.least_miss / 2)[
            stratum
        ]
    option, label = jnp.divmod(lax.top_k(-rank, count)[1], scores.shape[1])
    return scores[option, label], option, label
