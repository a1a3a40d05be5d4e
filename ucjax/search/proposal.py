"""Choose what may change in a round, and let the nests propose a commitment."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch
from ucjax.dual.ascent import Ascent
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import Problem
from ucjax.model.settings import SearchSettings
from ucjax.numerics.draws import uniform_draws
from ucjax.search import inheritance, neighbours, nests, surrogate
from ucjax.search.cut_rows import cut_part, has_period_cuts, of_the_horizon
from ucjax.search.cuts import Cuts, cut_prices, cuts_at
from ucjax.search.memory import Memory, is_tried
from ucjax.search.period_cuts import period_cut_prices

FREEDOM_DRAWS = 3


def propose(
    problem: Problem,
    ascent: Ascent,
    price_scale: Array,
    reference: Dispatch,
    recent_prices: Array,
    tried: Memory | None,
    is_stuck: Array,
    key: Array,
    settings: SearchSettings,
) -> tuple[Array, Array]:
    """A commitment [T, N] near the reference, and the modes [T, F] that it keeps from there.

    `recent_prices` [..., rows] are for `cut_rows.py`. `tried` is None on a large case. All prices
    must be for the limits that the problem monitors.
    """
    units = reference.on.shape[1]
    free = min(units, settings.free_units)
    for_freedom, for_units, for_cuts, for_nests, for_modes, for_neighbours = uniform_draws(
        key,
        (FREEDOM_DRAWS,),
        (units,),
        cut_draws_shape(recent_prices, settings),
        nests.draws_shape(free, settings),
        inheritance.draws_shape(reference),
        neighbours.draws_shape(settings),
    )
    weight = cell_weights(ascent, reference.on, settings) * problem.units.rules.can_run
    unit_weight = weight.sum(0) + settings.helper_weight * could_help(problem, reference)
    chosen = weighted_sample(unit_weight, free, for_units)
    cuts = cuts_about(
        problem,
        reference,
        chosen,
        ascent,
        recent_prices,
        price_scale,
        is_stuck,
        (for_freedom, for_cuts),
        settings,
    )
    on = nests.breed(
        cuts,
        reference.on[:, chosen],
        weight[:, chosen],
        price_scale.astype(jnp.float32),
        for_nests,
        settings,
    )
    on = on if free == units else reference.on.at[:, chosen].set(on)
    if tried is not None and settings.neighbours:
        is_old = partial(is_tried, tried, problem)
        scale = price_scale.astype(jnp.float32)
        other = neighbours.best_untried(cuts, reference.on, is_old, scale, for_neighbours, settings)
        is_its_turn = for_units[0] < settings.neighbour_share  # all units are free, so it is spare
        on = jnp.where(is_old(on) | is_its_turn, other, on)
    return inheritance.with_modes(problem, reference, on, for_modes, settings)


def cut_draws_shape(recent_prices: Array, settings: SearchSettings) -> tuple[int, ...]:
    return 2, len(settings.cut_spreads), recent_prices.shape[-1]


def cuts_about(
    problem: Problem,
    reference: Dispatch,
    chosen: Array,
    ascent: Ascent,
    recent_prices: Array,
    price_scale: Array,
    is_stuck: Array,
    draws: tuple[Array, Array],
    settings: SearchSettings,
) -> Cuts:
    """The surrogate cost of switching the `chosen` units. `draws` are for the freedom and cuts."""
    coupling, (for_freedom, for_cuts) = problem.coupling, draws
    coin, stretch, reach = for_freedom.astype(price_scale.dtype)
    freedom = surrogate.Freedom(
        units=chosen,
        ramp_stretch=(coin < 0.5) * stretch * _most_stretch(problem, reference, settings),
        fleet_reach=reach**2 * _most_reach(problem, settings),  # most gains are small shifts
    )

    known = jnp.concatenate([cut_part(coupling, reference.prices.rows)[None], recent_prices])
    relaxed = cut_part(coupling, ascent.prices.rows).astype(known.dtype)
    prices = _prices_of_cuts(problem, known, relaxed, price_scale, for_cuts, settings)
    problem = _exaggerated(problem, reference, is_stuck * reach * settings.most_exaggeration)
    build = partial(
        surrogate.build, problem, reference, freedom, price_scale=price_scale, settings=settings
    )
    return cuts_at(prices, build)


def _prices_of_cuts(
    problem: Problem,
    known: Array,
    relaxed: Array,
    price_scale: Array,
    draws: Array,
    settings: SearchSettings,
) -> Array:
    """As `cuts_at` takes them. Each price of the budgets has all the periods' cuts."""
    coupling, whole = problem.coupling, of_the_horizon(problem.coupling)
    least, most = (cut_part(coupling, edge) for edge in coupling.rows.price_box())
    if not has_period_cuts(coupling):
        return cut_prices((least, most), known, relaxed, price_scale, draws, settings)
    prices = period_cut_prices(problem, known, relaxed, price_scale, draws, settings)[None]
    if whole.start == whole.stop:
        return prices
    own = (known[: 1 + settings.recent_budget_cuts, whole], relaxed[whole])
    budgets = cut_prices(
        (least[whole], most[whole]), *own, price_scale, draws[..., whole], settings
    )
    return jnp.repeat(prices, len(budgets), axis=0).at[..., whole].set(budgets[:, None])


def cell_weights(ascent: Ascent, on: Array, settings: SearchSettings) -> Array:
    """How likely it is that a cell [T, N] should change.

    Most where the relaxation is fractional, or disagrees with the reference.
    """
    mean = jnp.clip(ascent.on_share, 0, 1)
    fractionality, disagreement = mean * (1 - mean), jnp.abs(on - mean)
    return fractionality + settings.disagreement_weight * disagreement + settings.least_weight


def weighted_sample(weight: Array, count: int, uniform: Array) -> Array:
    """Indices without repeats: the largest keys, after Efraimidis and Spirakis."""
    if count == len(weight):
        return jnp.arange(count)
    return lax.top_k(weight.astype(jnp.float32) / -jnp.log(uniform), count)[1]


def could_help(problem: Problem, reference: Dispatch) -> Array:
    """[N] the units that are off in a period in which the reference falls short."""
    rows = problem.coupling.rows
    paid = jnp.where(rows.slack_price > 0, reference.x.slack, 0).sum(0)
    paid = problem.coupling.by_period(paid)
    if problem.network is not None:
        paid += reference.x.plants[:, problem.network.links.stop :].sum(1)
    is_short = reference.violation + paid > problem.tolerance
    return (~reference.on & is_short[:, None]).any(0) & problem.units.rules.can_run


def _most_stretch(problem: Problem, reference: Dispatch, settings: SearchSettings) -> Array | float:
    if (ramps := problem.units.ramps) is None:
        return 0.0
    is_slow = reference.on & (ramps.up < problem.units.span)
    slow_units = is_slow.sum(dtype=ramps.up.dtype) / len(is_slow)
    return settings.most_ramp_stretch / jnp.maximum(slow_units / settings.stretched_units, 1)


def _most_reach(problem: Problem, settings: SearchSettings) -> Array | float:
    if (shift := settings.most_fleet_shift) is None:
        return 1.0
    whole_range = (problem.storage.charge_maximum + problem.storage.discharge_maximum).sum(1).mean()
    return shift * problem.unit_size / jnp.maximum(whole_range, shift * problem.unit_size)


def _exaggerated(problem: Problem, reference: Dispatch, share: Array) -> Problem:
    """Widen what the reference misses, by a share of a typical unit.

    The nests work in float32 and weigh a shortfall by its size, so they overlook a tiny one.
    """
    widening = (reference.x.violation > problem.tolerance) * share * problem.unit_size
    target = problem.coupling.rows.target + widening[SHORTFALL] - widening[SURPLUS]
    return problem.with_target(target)
