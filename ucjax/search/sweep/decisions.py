"""Within a period the assets decide one at a time, and the beam is cut back after each.

An asset that has yet to decide offers the best of all its options. So a draft's score is always
hopeful: its cost so far, the period's cost, and what its units' states and its energy are worth.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import modes_of
from ucjax.numerics.arrays import BARRED
from ucjax.numerics.loops import computed_once
from ucjax.search.clearing import Market, Offer, clear
from ucjax.search.fingerprints import joint_code
from ucjax.search.period_models import FleetModels
from ucjax.search.sweep import fleets, selection, units
from ucjax.search.sweep.labels import Constants, Drafts, Labels, Period, next_states
from ucjax.search.sweep.units import Bundle, Reshuffle, Window
from ucjax.subproblems.plants import best_output


def of_units(
    labels: Labels,
    window: Window,
    values: Array,
    models: FleetModels,
    period: Period,
    constants: Constants,
) -> Drafts:
    """The largest first, and only those that have a choice. `values` are [N, options, L]."""
    width, least = constants.settings.width, values.min(1)
    is_allowed = values < BARRED / 2
    extra_cost = jnp.where(is_allowed, values - least[:, None], 0)
    bids = period.bids.ravel()
    bundles = units.bundles(period.units, labels.units, window, period.prices, bids, extra_cost)
    bundles = computed_once(bundles)
    hopeful = jnp.where(is_allowed[:, None], bundles, -BARRED).max(2)

    others = _others(period, models, jnp.ones(len(labels.energy), bool))
    energy = labels.energy + period.fleets.storage.inflow
    fullness = fleets.fullness(period.fleets.storage, energy)
    base = labels.cost + least.sum(0) - (period.fleets.stored_price * energy).sum(0)
    has_choice = ((is_allowed.sum(1) > 1) & (base < BARRED / 2)).any(1)
    order = lax.top_k(has_choice * (1 + period.units.size[:, 0]), len(has_choice))[1]

    def decide(step: Array, drafts: Drafts) -> Drafts:
        unit, parent = order[step], drafts.parent
        change = (bundles[unit] - hopeful[unit][:, None])[..., parent]
        own_others = Offer(*(x[..., parent] for x in others))
        market = Market(period.prices, period.load, period.reserves, own_others)
        way = labels.plants_way[:, parent]
        costs = _period_cost(market, drafts.sums, change, way, period, constants)
        is_open = is_allowed[unit][:, parent] & (drafts.score < jnp.inf)
        scores = jnp.where(is_open, drafts.base + costs, jnp.inf)
        score, option, kept = selection.best(scores, fullness[parent], width, constants)
        drafts = drafts.at(kept)
        return drafts._replace(
            score=score,
            sums=drafts.sums + change[:, option, kept],
            options=drafts.options.at[unit].set(option),
        )

    undecided = Drafts(
        score=jnp.where(base < BARRED / 2, base, jnp.inf),
        parent=jnp.arange(width, dtype=jnp.int32),
        base=base,
        sums=hopeful.sum(0),
        # The first of the least: `argmin` is slow inside a scan.
        options=jnp.cumprod(values[:, :-1] > least[:, None], 1).sum(1, dtype=jnp.int32),
        flows=jnp.zeros_like(labels.energy),
    )
    steps = jnp.maximum(has_choice.sum(dtype=jnp.int32), 1)  # one at least, which sets the scores
    decided: Drafts = lax.fori_loop(0, steps, decide, undecided)
    return decided


def of_fleets(
    drafts: Drafts, labels: Labels, models: FleetModels, period: Period, constants: Constants
) -> Drafts:
    """Many flows differ by little, so labels of one kind are merged after each fleet."""
    width, storage = constants.settings.width, period.fleets.storage
    numbers = jnp.arange(len(labels.energy), dtype=jnp.int32)

    def decide(fleet: Array, drafts: Drafts) -> Drafts:
        parent = drafts.parent
        own_models = FleetModels(*(x[:, parent] for x in models))
        model, plan = jax.tree.map(lambda x: x[fleet], (own_models, period.fleets))
        others = _others(period, own_models, numbers > fleet)
        load = period.load - drafts.flows.sum(0)
        wishes = _wishes(drafts, load, others, fleet, period)
        flows, is_open = fleets.flow_options(plan, model, *wishes, constants.rounding)

        market = Market(period.prices, load - flows, period.reserves, others)
        no_change, way = jnp.zeros_like(drafts.sums[:, :1, None]), labels.plants_way[:, parent]
        costs = _period_cost(market, drafts.sums, no_change, way, period, constants)
        base = drafts.base + flows * jnp.where(flows > 0, model.sell_over, model.buy_under)
        scores = jnp.where(is_open & (drafts.score < jnp.inf), base + costs, jnp.inf)
        all_flows = jnp.where(numbers[:, None] == fleet, flows[:, None], drafts.flows)
        energy = fleets.energy_after(storage, labels.energy[:, parent], all_flows)
        fullness = fleets.fullness(storage, energy)
        score, option, kept = selection.best(scores, fullness, 2 * width, constants)

        wide = drafts._replace(sums=drafts.sums[:0]).at(kept)
        chosen = wide.flows.at[fleet].set(flows[option, kept])
        wide = wide._replace(score=score, base=base[option, kept], flows=chosen)
        is_first = selection.is_first_of_its_kind(_kinds(wide, labels, period, constants))
        places = lax.top_k(is_first.astype(jnp.float32), width)[1]  # which keeps their order
        narrow = wide._replace(score=jnp.where(is_first, score, jnp.inf)).at(places)
        return narrow._replace(sums=drafts.sums[:, kept[places]])

    decided: Drafts = lax.fori_loop(0, len(numbers), decide, drafts)
    return decided


def _wishes(
    drafts: Drafts, load: Array, others: Offer, fleet: Array, period: Period
) -> tuple[Array, Array, Array]:
    """The arguments of `fleets.flow_options` from `wished` on.

    A fleet wishes for what balances the period at each of its bids, and with every unit at its top.
    """
    thermal, _, at_bids = Bundle.unpacked(drafts.sums, len(period.prices))
    top = jnp.clip(thermal.ceiling - period.reserves, thermal.least, thermal.most)
    at_bids = jnp.minimum(at_bids.reshape(*period.bids.shape, -1), top)
    at_bids += best_output(period.plants, period.bids[..., None])[0].sum(-1, keepdims=True)
    when_buying, when_selling = load - at_bids[:, :, fleet]
    at_top = load - top - period.plants.maximum.sum()
    wished = jnp.concatenate([jnp.clip(0, when_selling, when_buying), at_top[None]])
    return wished, load - top - others.most, load - thermal.least - others.least


def _kinds(drafts: Drafts, labels: Labels, period: Period, constants: Constants) -> Array:
    """A path that may yet turn out to be a tried one must not displace another."""
    storage, states = period.fleets.storage, next_states(labels, drafts, period, constants)
    energy = fleets.energy_after(storage, labels.energy[:, drafts.parent], drafts.flows)
    modes = modes_of(storage, drafts.flows, constants.rounding) * constants.counts_modes
    path = labels.paths[0, drafts.parent] + joint_code(constants.codes[len(states) :], modes)
    kind = selection.kinds(states, energy, drafts, period, constants)
    return kind + labels.is_tried[drafts.parent] * path


def _others(period: Period, models: FleetModels, is_open: Array) -> Offer:
    """Of the plants, and of the fleets [F] that have yet to decide."""
    plants, is_open = period.plants, is_open[:, None]
    profit = (is_open * models.at_price(period.prices[:, None, None])[1]).sum(1)
    profit -= best_output(plants, period.prices[:, None])[1].sum(1, keepdims=True)
    least = plants.minimum.sum() + (is_open * models.lowest).sum(0)
    most = plants.maximum.sum() + (is_open * models.highest).sum(0)
    return Offer(profit, least, most, most)


def _period_cost(
    market: Market, sums: Array, change: Array, way: Array, period: Period, constants: Constants
) -> Array:
    """[options, L] if the units' `sums` [rows, L] change by [rows, options, L]."""
    base, extra = (Bundle.unpacked(x, len(period.prices)) for x in (sums, change))
    cost, unserved, surplus, no_reserve = clear(market, base.offer, extra.offer)

    reshuffle = Reshuffle(*map(jnp.add, base.reshuffle, extra.reshuffle))
    up = jnp.minimum(reshuffle.reach_up, reshuffle.way_up + way[0])
    down = jnp.minimum(reshuffle.reach_down, reshuffle.way_down + way[1])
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
