"""One round of the search: a candidate is proposed, and an exact dispatch judges it."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode, true_cost, unsolved
from ucjax.dispatch.modes import dispatch
from ucjax.dispatch.prices import with_least_reserve_price
from ucjax.dual.ascent import Ascent
from ucjax.model.network.limit_rows import Monitored
from ucjax.model.network.watch import Watch
from ucjax.model.options import MOST_ROUNDS
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import Settings
from ucjax.model.traced import numpy_for
from ucjax.numerics.arrays import choose
from ucjax.numerics.loops import computed_once
from ucjax.search import memory
from ucjax.search.cut_rows import cut_part, has_period_cuts
from ucjax.search.memory import Memory
from ucjax.search.period_cuts import with_newest
from ucjax.subproblems.unit_dp import nearest_schedule

LEAST_PROGRESS = 1e-4  # relative, that keeps an excursion going


class Source(enum.IntEnum):
    """Of a round's candidate."""

    OPENING = 0
    NESTS = 1
    SWEEP = 2


class Candidate(NamedTuple):
    on: Array  # [T, N]
    modes: Array  # [T, F] those left open are settled by the dispatch


class Search(NamedTuple):
    best: Dispatch
    reference: Dispatch  # the next surrogate is built about it
    recent_prices: Array  # [recent, rows] of the other rows in the last dispatches, newest first
    tried: Memory | None  # None on a large case
    openings: Array  # [2, T, N] the candidates of the first rounds
    opening_rounds: Array  # [] up to which the candidates are those
    first_round: Array  # [] 0, unless this search follows another
    rounds: Array  # []
    work: Array  # [] rounds, plus the dispatches that were repeated to settle fleets' modes
    stalled: Array  # [] rounds since the best improved
    excursion: Array  # [] rounds since the reference was the best
    costs: Array  # [MOST_ROUNDS] the best valid cost after each round, or infinity
    watch: Watch | None  # the latest, whose limits the recent prices are for
    crowding: Array  # [] the most of any dispatch; see `Security`

    @property
    def has_begun(self) -> Array:
        return self.rounds > self.first_round

    @property
    def crowding_now(self) -> Array:
        """Once a schedule is valid, only its own dispatch counts."""
        own = self.crowding if self.best.security is None else self.best.security.crowding
        return jnp.where(self.best.is_valid, own, self.crowding)


def begin(problem: Problem, ascent: Ascent, given: Array | None, settings: Settings) -> Search:
    """The first candidates wait for their rounds, so that the dispatch is traced only once."""
    dived = ascent.commitment
    first = dived if given is None else nearest_schedule(problem.units.rules, given)
    blank, zero = unsolved(problem, dived, ascent.watch), jnp.int32(0)
    no_prices = cut_part(problem.coupling, blank.prices.rows)
    return Search(
        best=blank,
        reference=blank,
        recent_prices=jnp.tile(no_prices, (settings.search.recent_cuts, 1)),
        tried=memory.empty(size, len(dived)) if (size := settings.search.memory) else None,
        openings=jnp.stack([first, dived]),
        opening_rounds=jnp.int32(1 if given is None else 2),
        first_round=zero,
        rounds=zero,
        work=zero,
        stalled=zero,
        excursion=zero,
        costs=jnp.full(MOST_ROUNDS, jnp.inf, blank.cost.dtype),
        watch=ascent.watch,
        crowding=jnp.float32(0),
    )


def begin_again(problem: Problem, ascent: Ascent, earlier: Search, settings: Settings) -> Search:
    """With the best of an `earlier` search as the next candidate, and its count of rounds."""
    best, rounds = earlier.best, jnp.minimum(earlier.rounds, MOST_ROUNDS - 1)
    ascent = ascent._replace(commitment=best.on, watch=best.next_watch)
    search = begin(problem, ascent, None, settings)
    return search._replace(
        best=search.best._replace(modes=best.modes),
        opening_rounds=rounds + 1,
        first_round=rounds,
        rounds=rounds,
        costs=earlier.costs.astype(search.costs.dtype),
    )


def opening(search: Search) -> Candidate:
    """It also takes NumPy's arrays, and then needs no program."""
    numpy = numpy_for(search)
    on = search.openings[numpy.minimum(search.rounds, 1)]
    return Candidate(on, numpy.where(search.has_begun, numpy.int32(Mode.OPEN), search.best.modes))


def at_watch(
    problem: Problem, ascent: Ascent, reference: Dispatch, watch: Watch | None
) -> tuple[Problem, Ascent, Dispatch]:
    """With the rows and the prices of the limits that are monitored now."""
    if not (watch and ascent.watch and reference.security):
        return problem, ascent, reference
    latest, held = watch.monitored, reference.security.held
    problem = problem.monitoring(latest, relieved=held.relieved)
    return (
        problem,
        ascent._replace(prices=_repriced(problem, ascent.prices, ascent.watch, latest)),
        reference._replace(prices=_repriced(problem, reference.prices, held, latest)),
    )


def _repriced(problem: Problem, prices: Prices, old: Watch, new: Monitored) -> Prices:
    """Without the prices of limits that have lost their place."""
    coupling = problem.coupling
    others = _for_limits(problem, coupling.others(prices.rows), old.monitored, new)
    return prices._replace(rows=coupling.joined(coupling.system(prices.rows), others))


def _for_limits(problem: Problem, others: Array, old: Monitored, new: Monitored) -> Array:
    stays = jnp.tile(new.is_same_as(old), problem.coupling.periods)
    return others.at[..., : len(stays)].multiply(stays)


def next_source(search: Search, gap: Array, settings: Settings) -> Array:
    """Sweeps take turns with the nests, once those have stalled at a wide gap."""
    source = jnp.where(search.rounds < search.opening_rounds, Source.OPENING, Source.NESTS)
    if (sweep := settings.sweep) is None:
        return source
    waited = search.stalled - sweep.first_stall
    is_due = (waited >= 0) & (waited % sweep.interval == 0) & (gap > sweep.least_gap)
    return jnp.where(is_due, Source.SWEEP, source)


def judge(
    problem: Problem,
    price_scale: Array,
    bound: Array,
    search: Search,
    proposed: Candidate,
    key: Array,
    settings: Settings,
) -> Search:
    """Dispatch the candidate, and keep the best."""
    best, reference, (on, modes) = search.best, search.reference, proposed
    moved = (on != reference.on).any() | ((modes != Mode.OPEN) & (modes != reference.modes)).any()
    # A retry costs a dispatch, and the first candidates are mostly short in earnest.
    is_given = search.rounds < search.opening_rounds - 1
    doubts_shortfalls = best.is_valid | (search.stalled > 0) | is_given

    def dispatched() -> tuple[Dispatch, Array]:
        arguments = (problem, on, price_scale, key, best.cost, settings.dispatch)
        result, passes = dispatch(
            *arguments, modes=modes, doubts_shortfalls=doubts_shortfalls, watch=search.watch
        )
        return with_least_reserve_price(problem, result), passes

    is_just_stuck = ~best.is_valid & (search.stalled == 1)
    is_new = ~search.has_begun | moved | reference.has_rounded_modes | is_just_stuck
    candidate, passes = lax.cond(is_new, dispatched, lambda: (reference, jnp.int32(1)))
    if search.tried is not None:
        search = search._replace(tried=memory.remembered(search.tried, problem, modes, candidate))

    improved = computed_once(candidate.beats(best))
    best = choose(improved, candidate, best)
    # A new candidate was rated by a surrogate that was built for another; its own may show more.
    may_stay = search.excursion < settings.search.longest_excursion
    steps = jnp.int32(1)
    if (sweep := settings.sweep) is not None:
        # A sweep's candidates range widely. Leave a poor one at once, and follow a good one on.
        price = sweep.miss_price * price_scale
        new, old = (_cost_with_misses(problem, x, price) for x in (candidate, reference))
        is_progress = (search.excursion > 0) & (new < old - LEAST_PROGRESS * jnp.abs(old))
        is_promising = new < best.cost + sweep.promising_share * (best.cost - bound)
        may_stay, steps = (may_stay | is_progress) & is_promising, steps - is_progress
    stays = computed_once(~improved & (moved | ~candidate.is_valid) & may_stay)
    seen = having_seen(
        problem, price_scale, search.recent_prices, search.watch, candidate, settings
    )
    if candidate.security is not None:
        search = search._replace(crowding=jnp.maximum(search.crowding, candidate.security.crowding))
    return search._replace(
        recent_prices=jnp.where(is_new, seen, search.recent_prices),
        watch=choose(is_new, candidate.next_watch, search.watch),
        best=best,
        reference=choose(stays, candidate, best),
        rounds=search.rounds + 1,
        work=search.work + passes,
        stalled=jnp.where(improved, 0, search.stalled + 1),
        excursion=jnp.where(stays, search.excursion + steps, 0),
        costs=lax.dynamic_update_index_in_dim(search.costs, best.cost, search.rounds, 0),
    )


def having_seen(
    problem: Problem,
    price_scale: Array,
    recent: Array,
    watch: Watch | None,
    judged: Dispatch,
    settings: Settings,
) -> Array:
    """The `recent` prices, which are for `watch`, with one more dispatch's and for its next."""
    newest = cut_part(problem.coupling, judged.prices.rows)
    if watch is not None and (security := judged.security) is not None:
        latest = security.next.monitored
        recent = _for_limits(problem, recent, watch.monitored, latest)
        newest = _for_limits(problem, newest, security.held.monitored, latest)
    if has_period_cuts(problem.coupling):
        return with_newest(problem, recent, newest, price_scale, settings.search)
    return jnp.concatenate([newest[None], recent[:-1]])


def _cost_with_misses(problem: Problem, judged: Dispatch, price: Array) -> Array:
    return true_cost(problem, judged.on, judged.x) + price * judged.violation.sum()
