"""One round of the search: the nests propose a commitment, and an exact dispatch judges it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, unsolved
from ucjax.dispatch.modes import dispatch
from ucjax.dispatch.prices import with_least_reserve_price
from ucjax.dual.ascent import Ascent
from ucjax.model.options import MOST_ROUNDS
from ucjax.model.problem import Problem
from ucjax.model.settings import SearchSettings, Settings
from ucjax.numerics.arrays import choose, rounding_error
from ucjax.numerics.loops import computed_once
from ucjax.search.proposal import propose
from ucjax.subproblems.unit_dp import nearest_schedule

LEAST_GAIN = 1e-9  # relative, in cost: the dispatch is no more exact than that
LEAST_REPAIR = 1e-3  # relative, in violation


class Search(NamedTuple):
    best: Dispatch
    reference: Dispatch  # the next surrogate is built about it
    recent_prices: Array  # [recent, rows] of the other rows in the last dispatches, newest first
    openings: Array  # [2, T, N] the candidates of the first rounds
    opening_rounds: Array  # [] 1 or 2
    rounds: Array  # []
    work: Array  # [] rounds, plus the dispatches that were repeated to settle fleets' modes
    stalled: Array  # [] rounds since the best improved
    excursion: Array  # [] rounds since the reference was the best
    costs: Array  # [MOST_ROUNDS] the best valid cost after each round, or infinity


def begin(
    problem: Problem, ascent: Ascent, given: Array | None, settings: SearchSettings
) -> Search:
    """The first candidates wait for their rounds, so that the dispatch is traced only once."""
    dived = ascent.commitment
    first = dived if given is None else nearest_schedule(problem.units.rules, given)
    blank, zero = unsolved(problem, dived), jnp.int32(0)
    no_prices = problem.coupling.others(blank.prices.rows)
    return Search(
        best=blank,
        reference=blank,
        recent_prices=jnp.tile(no_prices, (settings.recent_cuts, 1)),
        openings=jnp.stack([first, dived]),
        opening_rounds=jnp.int32(1 if given is None else 2),
        rounds=zero,
        work=zero,
        stalled=zero,
        excursion=zero,
        costs=jnp.full(MOST_ROUNDS, jnp.inf, blank.cost.dtype),
    )


def next_candidate(
    problem: Problem,
    ascent: Ascent,
    price_scale: Array,
    search: Search,
    key: Array,
    settings: SearchSettings,
) -> Array:
    """A commitment [T, N]."""
    is_stuck = ~search.best.is_valid & (search.stalled > 0)
    known = (search.reference, search.recent_prices)
    candidate: Array = lax.cond(
        search.rounds < search.opening_rounds,
        lambda: lax.dynamic_index_in_dim(search.openings, search.rounds, keepdims=False),
        lambda: propose(problem, ascent, price_scale, *known, is_stuck, key, settings),
    )
    return candidate


def judge(
    problem: Problem, price_scale: Array, search: Search, on: Array, key: Array, settings: Settings
) -> Search:
    """Dispatch the candidate, and keep the best."""
    best, reference = search.best, search.reference
    moved = (on != reference.on).any()

    def dispatched() -> tuple[Dispatch, Array]:
        result, passes = dispatch(problem, on, price_scale, key, best.cost, settings.dispatch)
        return with_least_reserve_price(problem, result), passes

    is_new = (search.rounds == 0) | moved | reference.has_rounded_modes
    candidate, passes = lax.cond(is_new, dispatched, lambda: (reference, jnp.int32(1)))

    improved = computed_once(beats(candidate, best))
    best = choose(improved, candidate, best)
    # A new candidate was rated by a surrogate that was built for another; its own may show more.
    may_stay = search.excursion < settings.search.longest_excursion
    stays = computed_once(~improved & (moved | ~candidate.is_valid) & may_stay)
    newest = problem.coupling.others(candidate.prices.rows)[None]
    recent_prices = jnp.concatenate([newest, search.recent_prices[:-1]])
    return search._replace(
        best=best,
        reference=choose(stays, candidate, best),
        recent_prices=jnp.where(is_new, recent_prices, search.recent_prices),
        rounds=search.rounds + 1,
        work=search.work + passes,
        stalled=jnp.where(improved, 0, search.stalled + 1),
        excursion=jnp.where(stays, search.excursion + 1, 0),
        costs=lax.dynamic_update_index_in_dim(search.costs, best.cost, search.rounds, 0),
    )


def beats(new: Dispatch, old: Dispatch) -> Array:
    """Less violation comes first, then less cost."""
    is_closer = new.violation.sum() < (1 - LEAST_REPAIR) * old.violation.sum()
    margin = LEAST_GAIN * jnp.abs(new.cost) + rounding_error(new.cost)
    return jnp.where(new.is_valid, new.cost + margin < old.cost, is_closer & ~old.is_valid)
