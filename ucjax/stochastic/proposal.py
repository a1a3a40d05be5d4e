"""The nests' candidates: a plan for all scenarios, or one scenario's own quick starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch
from ucjax.dual.ascent import Ascent
from ucjax.model.settings import SearchSettings
from ucjax.numerics.arrays import cast
from ucjax.numerics.draws import key_of, normal_pair, uniform_draws
from ucjax.search import neighbours, nests
from ucjax.search.cuts import Cuts
from ucjax.search.fingerprints import mixed
from ucjax.search.proposal import (
    FREEDOM_DRAWS,
    cell_weights,
    could_help,
    cut_draws_shape,
    cuts_about,
    weighted_sample,
)
from ucjax.search.rounds import at_watch
from ucjax.search.switching import Rater
from ucjax.stochastic.ensemble import Ensemble, Pinned, column_units
from ucjax.stochastic.recourse import Seen
from ucjax.stochastic.study import Future, Setting, Study, plan_rules, setting_of

MOST_IMPORTANCE = 1e3  # of a scenario in a sample, over that of one with typical prices
REFERENCE_CUT_SHARE = 0.5  # of the rounds with budgets, whose cut is at the reference's prices


class Guide(NamedTuple):
    """What the nests know of a scenario."""

    future: Future
    ascent: Ascent
    reference: Dispatch  # packed
    seen: Seen


class Mood(NamedTuple):
    """What they know of the search."""

    study: Study
    price_scale: Array
    is_stuck: Array  # [] without a valid plan, and getting no closer
    is_stalled: Array  # [] the last round brought no gain


def code_of(study: Study, plan: Array) -> Array:
    """[] of a plan [T, N], apart from its quick-start units. It is never 0."""
    plan = plan if study.is_quick is None else plan & ~study.is_quick
    cells = mixed(1 + jnp.arange(plan.size, dtype=jnp.uint32).reshape(plan.shape))
    return (plan * cells).sum(dtype=jnp.uint32) | 1


def propose_plan(
    mood: Mood,
    guides: Guide,
    plan: Array,
    weights: Array,
    tried: Array,
    stream: Array,
    settings: SearchSettings,
) -> tuple[Array, Array]:
    """A plan [T, N] near this one, and the commitments [scenarios, T, N] that go with it.

    `weights` are the scenarios' in the objective, and `tried` are codes of plans.
    """
    study, scale, on = mood.study, mood.price_scale.astype(jnp.float32), guides.reference.on
    count, free = min(len(on), settings.rated_scenarios), min(on.shape[2], settings.free_units)
    columns = free * (1 if study.is_quick is None else 1 + count)
    for_rows, for_weights, for_units, for_nests, for_neighbours, *for_cuts = uniform_draws(
        key_of(study.request.seed, stream),
        (len(on),),
        (2, count + 1),
        on.shape[2:],
        nests.draws_shape(columns, settings),
        neighbours.draws_shape(settings),
        *_cut_draws_shapes(guides.seen, settings),
    )
    weights = jnp.maximum(weights, settings.least_weight_share / len(on)).astype(jnp.float32)
    rows, weights = _sample(guides.reference, weights, scale, count, for_rows)
    # The surrogate errs, so a stalled search also tries what would be best under other weights.
    spread = mood.is_stalled * settings.most_weight_spread * for_weights[0, 0] ** 2
    weights *= jnp.exp(spread * normal_pair(*for_weights[:, 1:])[0])
    weights /= weights.sum()
    rated = jax.tree.map(lambda x: x[rows], guides)

    def survey(guide: Guide) -> tuple[Array, Array]:
        problem = setting_of(study, guide.future).problem
        cells = cell_weights(guide.ascent, guide.reference.on, settings)
        return cells * problem.units.rules.can_run, could_help(problem, guide.reference)

    cells, helpers = jax.vmap(survey)(rated)
    mean_cells = (weights[:, None, None] * cells).sum(0)
    chosen = weighted_sample(
        mean_cells.sum(0) + settings.helper_weight * helpers.any(0), free, for_units
    )

    def member(guide: Guide) -> tuple[Rater, Array]:
        setting = setting_of(study, guide.future)
        return _rater(mood, setting, guide, chosen, for_cuts, settings), setting.is_available

    members, is_available = jax.vmap(member)(rated)
    is_quick = None if study.is_quick is None else study.is_quick[chosen]
    rules = cast(jax.tree.map(lambda x: x[..., chosen], plan_rules(study)), jnp.float32)
    is_available = is_available[..., chosen]
    own_units = jax.vmap(lambda x: x.units)(members)
    ensemble = Ensemble(
        members=members,
        weights=weights,
        is_available=is_available,
        is_quick=is_quick,
        units=column_units(own_units, rules, weights, is_available, is_quick),
        penalties=(scale * settings.mild_penalty, scale * settings.strict_penalty),
        is_valid=guides.reference.is_valid.all(),
    )

    cuts, start = Cuts(ensemble, jnp.zeros(1, jnp.float32)), plan[:, chosen]
    start, cells = ensemble.joined(start, rated.reference.on[..., chosen]), mean_cells[:, chosen]
    if is_quick is not None:  # the scenarios' own rounds perturb those
        cells = ensemble.joined(cells * ~is_quick, jnp.zeros((count, *cells.shape), cells.dtype))
    found = nests.breed(cuts, start, cells, scale, for_nests, settings)

    def whole_plan(columns: Array) -> Array:
        return plan.at[:, chosen].set(ensemble.split(columns)[0])

    if settings.neighbours and is_quick is None:

        def is_tried(columns: Array) -> Array:
            return (tried == code_of(study, whole_plan(columns))).any()

        other = neighbours.best_untried(cuts, start, is_tried, scale, for_neighbours, settings)
        found = jnp.where(is_tried(found), other, found)
    if is_quick is not None:
        on = on.at[rows].set(on[rows].at[..., chosen].set(ensemble.split(found)[1]))
    return whole_plan(found), on


def propose_quick_starts(mood: Mood, row: tuple[Guide, Array], settings: SearchSettings) -> Array:
    """A scenario's commitment [T, N] under the same plan. The row has its stream too."""
    study, (guide, stream) = mood.study, row
    assert study.is_quick is not None
    on, setting = guide.reference.on, setting_of(study, guide.future)
    free = min(on.shape[1], settings.free_units)
    for_units, for_nests, *for_cuts = uniform_draws(
        key_of(study.request.seed, stream),
        on.shape[1:],
        nests.draws_shape(free, settings),
        *_cut_draws_shapes(guide.seen, settings),
    )
    is_free = study.is_quick & setting.problem.units.rules.can_run
    cells = cell_weights(guide.ascent, on, settings) * is_free
    helpers = is_free & could_help(setting.problem, guide.reference)
    chosen = weighted_sample(cells.sum(0) + settings.helper_weight * helpers, free, for_units)
    rater = Pinned(_rater(mood, setting, guide, chosen, for_cuts, settings), is_free[chosen])
    cuts, scale = Cuts(rater, jnp.zeros(1, jnp.float32)), mood.price_scale.astype(jnp.float32)
    found = nests.breed(cuts, on[:, chosen], cells[:, chosen], scale, for_nests, settings)
    return on.at[:, chosen].set(found)


def _cut_draws_shapes(seen: Seen, settings: SearchSettings) -> list[tuple[int, ...]]:
    return [(FREEDOM_DRAWS,), cut_draws_shape(seen.recent_prices, settings), (2,)]


def _rater(
    mood: Mood,
    setting: Setting,
    guide: Guide,
    chosen: Array,
    draws: list[Array],
    settings: SearchSettings,
) -> Rater:
    """Budgets' cuts do not add up over scenarios, so a round takes one of them."""
    problem, ascent, reference = at_watch(
        setting.problem, guide.ascent, guide.reference, guide.seen.watch
    )
    for_freedom, for_prices, (coin, which) = draws
    cuts = cuts_about(
        problem,
        reference,
        chosen,
        ascent,
        guide.seen.recent_prices,
        mood.price_scale,
        mood.is_stuck,
        (for_freedom, for_prices),
        settings,
    )
    drawn = (which * len(cuts.constants)).astype(jnp.int32)
    return cuts.one(jnp.where(coin < REFERENCE_CUT_SHARE, 0, drawn))


def _sample(
    references: Dispatch, weights: Array, price_scale: Array, count: int, uniform: Array
) -> tuple[Array, Array]:
    """Some scenarios, and weights with which they stand for all: Duffield's priority sampling.

    High prices mark those that hinge on the plan. Any that falls short is taken first.
    """
    if count == len(weights):
        return jnp.arange(count), weights
    periods = references.on.shape[1]
    prices = jnp.abs(references.prices.rows[:, : 2 * periods]).astype(jnp.float32) / price_scale
    size = weights * jnp.clip(prices.max(1), 1, MOST_IMPORTANCE)
    size = jnp.where(references.is_valid, size, MOST_IMPORTANCE)
    priorities, rows = lax.top_k(size / uniform, count + 1)
    rows, threshold = rows[:-1], priorities[-1]
    return rows, weights[rows] * jnp.maximum(threshold / size[rows], 1)
