"""One round of the search: the nests propose a commitment, and an exact dispatch judges it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.continuous import typical_size
from ucjax.dispatch.modes import Schedule, dispatch, unsolved, with_plain_prices
from ucjax.dispatch.programme import priced_shortfalls
from ucjax.dual.ascent import Ascent
from ucjax.model.options import MOST_ROUNDS
from ucjax.model.problem import Problem, tolerance
from ucjax.model.settings import Budget
from ucjax.numerics.arrays import choose, rounding_error
from ucjax.search import nests
from ucjax.search import surrogate as market
from ucjax.subproblems.unit_dp import nearest_schedule

LONGEST_EXCURSION = 3  # rounds spent on a candidate that is not the best, repairing and refining it
ABANDONED_SHARE = 0.5  # of the nests, which each round builds anew from the relaxation
MOST_STRETCH = 2.0  # of the ramps, in every other round
STRETCHED_UNITS = 20  # more share the stretch, or together they would promise far too much
MOST_EXAGGERATION = 0.1  # of a shortfall that a round has failed to cure, in typical units
# Weights of doubt, beside the 0.25 of a cell on which the relaxation is split evenly. They only
# steer sampling; the floor lets a unit that never wavered be tried as well.
DISAGREEMENT, UNREST, DOUBT_FLOOR, COULD_HELP = 0.25, 0.1, 2e-3, 0.1


class Search(NamedTuple):
    best: Schedule
    reference: Schedule  # the next market is built about it
    openings: Array  # [1 or 2, T, N] the candidates of the first rounds
    rounds: Array  # []
    work: Array  # [] rounds, plus the dispatches that were repeated to settle fleets' modes
    stalled: Array  # [] rounds since the best improved
    excursion: Array  # [] rounds since the reference was the best
    costs: Array  # [MOST_ROUNDS] the best valid cost after each round, or infinity


def begin(problem: Problem, ascent: Ascent, given: Array | None) -> Search:
    """The first candidates wait for their rounds, so that the dispatch is traced only once."""
    openings = [ascent.commitment]
    if given is not None:
        openings.insert(0, nearest_schedule(problem.units.rules, given))
    blank, zero = unsolved(problem, ascent.commitment), jnp.int32(0)
    costs = jnp.full(MOST_ROUNDS, jnp.inf, problem.load.dtype)
    return Search(blank, blank, jnp.stack(openings), zero, zero, zero, zero, costs)


def run_round(
    problem: Problem, ascent: Ascent, price_scale: Array, budget: Budget, search: Search, key: Array
) -> Search:
    best, reference = search.best, search.reference
    is_opening = search.rounds < len(search.openings)
    is_stuck = ~best.is_valid & (search.stalled > 0)
    nest_key, mode_key = jax.random.split(jax.random.fold_in(key, search.rounds))
    on = lax.cond(
        is_opening,
        lambda: search.openings.at[search.rounds].get(mode="clip"),
        lambda: _propose(problem, ascent, price_scale, budget, reference, is_stuck, nest_key),
    )
    moved = (on != reference.on).any()

    def judge() -> tuple[Schedule, Array]:
        schedule, passes = dispatch(problem, on, price_scale, mode_key, best.cost)
        return with_plain_prices(problem, schedule), passes

    candidate, passes = lax.cond(
        (search.rounds == 0) | moved | reference.has_rounded_modes,
        judge,
        lambda: (reference, jnp.int32(1)),
    )

    improved = _beats(candidate, best)
    best = choose(improved, candidate, best)
    # A new candidate is rated by a market that was built for another; its own may show more.
    stays = ~improved & (moved | ~candidate.is_valid) & (search.excursion < LONGEST_EXCURSION)
    return Search(
        best=best,
        reference=choose(stays, candidate, best),
        openings=search.openings,
        rounds=search.rounds + 1,
        work=search.work + passes,
        stalled=jnp.where(improved, 0, search.stalled + 1),
        excursion=jnp.where(stays, search.excursion + 1, 0),
        costs=search.costs.at[search.rounds].set(best.cost),
    )


def _beats(new: Schedule, old: Schedule) -> Array:
    """Less violation comes first, then less cost."""
    closer = new.dispatch.violation.sum() < 0.999 * old.dispatch.violation.sum()
    margin = 1e-9 * jnp.abs(new.cost) + rounding_error(new.cost)
    return jnp.where(new.is_valid, new.cost + margin < old.cost, closer & ~old.is_valid)


def _draw(samples: Array, count: int, key: Array) -> Array:
    """Commitments [count, T, N] in which each unit follows one of its own late replies."""
    picks = jax.random.randint(key, (count, 1, samples.shape[-1]), 0, len(samples), jnp.int32)
    return jnp.take_along_axis(samples, picks, axis=0)


def _propose(
    problem: Problem,
    ascent: Ascent,
    price_scale: Array,
    budget: Budget,
    reference: Schedule,
    is_stuck: Array,
    key: Array,
) -> Array:
    pick_key, freedom_key, start_key, nest_key = jax.random.split(key, 4)
    doubt = _doubt(ascent, reference.on)
    missed = reference.dispatch.violation + priced_shortfalls(problem, reference.dispatch.x).sum(0)
    could_help = (~reference.on & (missed[:, None] > tolerance(problem))).any(0)
    chosen = _choose_units(doubt.sum(0) + COULD_HELP * could_help, budget.free_units, pick_key)

    coin, stretch, reach = jax.random.uniform(freedom_key, (3,), price_scale.dtype)
    if (ramps := problem.units.ramps) is not None:
        slow_units = (reference.on & (ramps.up < problem.units.span)).sum() / len(reference.on)
        stretch *= (coin < 0.5) * MOST_STRETCH / jnp.maximum(slow_units / STRETCHED_UNITS, 1)
    problem = _exaggerated(problem, reference, is_stuck * reach * MOST_EXAGGERATION)
    # Squared, since most gains from a fleet are small shifts.
    local = market.build(
        problem, reference, chosen, stretch.astype(coin.dtype), reach**2, price_scale
    )

    fresh = _draw(ascent.samples[:, :, chosen], budget.nests, start_key)
    abandoned = jnp.arange(budget.nests) >= (1 - ABANDONED_SHARE) * budget.nests
    on = nests.breed(
        local,
        jnp.where(abandoned[:, None, None], fresh, reference.on[:, chosen]),
        doubt[:, chosen],
        price_scale.astype(jnp.float32),
        nest_key,
        generations=budget.generations,
        explore=budget.explore,
    )
    return reference.on.at[:, chosen].set(on)


def _exaggerated(problem: Problem, reference: Schedule, share: Array) -> Problem:
    """Widen what the reference misses, by a share of a typical unit.

    The nests work in float32 and weigh a shortfall by its size, so they overlook a tiny one.
    """
    is_missed = reference.dispatch.x.slack > tolerance(problem)
    (unserved, no_reserve), (surplus, _) = is_missed * share * typical_size(problem)
    return problem._replace(
        load=problem.load + unserved - surplus, reserves=problem.reserves + no_reserve
    )


def _doubt(ascent: Ascent, on: Array) -> Array:
    """How likely it is that a cell [T, N] should change.

    Most where the relaxation is undecided or disagrees, less where its unit ever wavered.
    """
    late = ascent.samples.mean(0, dtype=jnp.float32)
    unrest = (ascent.on_share * (1 - ascent.on_share)).mean(0)
    return late * (1 - late) + DISAGREEMENT * jnp.abs(on - late) + UNREST * unrest + DOUBT_FLOOR


def _choose_units(weight: Array, count: int, key: Array) -> Array:
    """A weighted sample, without repeats."""
    if count == (units := len(weight)):
        return jnp.arange(units)
    return lax.top_k(jnp.log(weight) + jax.random.gumbel(key, (units,), jnp.float32), count)[1]
