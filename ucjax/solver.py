"""The driver: `init` finds prices, each `step` is a round of the search, and `finish` certifies.

`solve` joins them in one traced loop. `runtime/host_loop.py` calls the same functions one at a
time, for progress, a time limit and Ctrl-C. Where float64 is slow, the search runs in float32, and
`widened` hands its best commitment to a last round in float64.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.certify.conclusion import conclude, relative_gap
from ucjax.certify.infeasibility import has_unbounded_dual, is_plainly_infeasible
from ucjax.dual.ascent import Ascent, ascend
from ucjax.dual.engines import rule_of
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted, resumed
from ucjax.model.case import Case
from ucjax.model.options import MOST_ROUNDS
from ucjax.model.problem import Prices, Problem, prepare
from ucjax.model.request import Request, WarmStart
from ucjax.model.rules import possible_states
from ucjax.model.settings import AscentSettings, Settings, StopSettings
from ucjax.model.solution import History, Solution
from ucjax.numerics.arrays import cast, rounding_error
from ucjax.numerics.draws import key_of
from ucjax.numerics.loops import where_needed
from ucjax.search import proposal, rounds
from ucjax.search.rounds import Candidate, Search, Source
from ucjax.search.sweep.proposal import sweep

ASCENT_ROUNDING = 4  # times that of one sum, by which a float32 dual value may be too high


class Stream(enum.IntEnum):
    """The users of random numbers. Each has a key of its own in every round."""

    ASCENT = 0
    PROPOSAL = 1
    MODES = 2


class Start(NamedTuple):
    """Of the ascent."""

    problem: Problem
    request: Request
    warm: WarmStart
    price_scale: Array  # [] a typical price
    single: Problem  # in float32
    prices: Prices  # likewise


class Context(NamedTuple):
    """What the rounds share, and never change."""

    problem: Problem
    request: Request
    ascent: Ascent
    price_scale: Array  # [] a typical price
    bound: Array  # [] a cautious reading of the ascent, for deciding when to stop
    is_infeasible: Array  # [] on its face
    has_choice: Array  # [] whether any unit may be either on or off in some period


class Standing(NamedTuple):
    """Of a search, between two rounds."""

    rounds: Array
    cost: Array
    bound: Array
    gap: Array
    goes_on: Array
    source: Array  # of the next round's candidate
    crowding: Array


def solve(
    case: Case, request: Request, warm: WarmStart, settings: Settings, *, proves: bool = True
) -> Solution:
    """Without `proves` the program is smaller, and finds a case infeasible only on its face."""

    def to_the_end(context: Context, search: Search) -> Search:
        return lax.while_loop(
            lambda search: standing(context, search, settings).goes_on,
            lambda search: step(context, search, settings),
            search,
        )

    problem, is_mixed = prepare(case), mixes_precision(case, settings)
    inputs = for_the_search(case, request, warm, settings) if is_mixed else (problem, request, warm)
    context, search, dual_values = init(*lax.stop_gradient(inputs), settings)
    search = to_the_end(context, search)
    if is_mixed:
        context, search = widened(lax.stop_gradient(problem), context, search, settings)
        search = to_the_end(context, search)
    is_infeasible = context.is_infeasible
    if proves:
        is_in_doubt = ~search.best.is_valid & ~is_infeasible
        is_infeasible = where_needed(
            is_in_doubt, lambda: has_unbounded_dual(context.problem), is_infeasible
        )
    context = context._replace(problem=problem, is_infeasible=is_infeasible)
    return finish(case, context, search, context.ascent.prices, dual_values)


def mixes_precision(case: Case, settings: Settings) -> bool:
    return settings.searches_in_float32 and case.demand.dtype == jnp.float64


def for_the_search(
    case: Case, request: Request, warm: WarmStart, settings: Settings
) -> tuple[Problem, Request, WarmStart]:
    """In the float type of the search."""
    if mixes_precision(case, settings):
        case, request, warm = cast((case, request, warm), jnp.float32)
    return prepare(case), request, warm


def init(
    problem: Problem, request: Request, warm: WarmStart, settings: Settings
) -> tuple[Context, Search, Array]:
    """Climb the dual, and dive from there to a first commitment.

    Also returns the dual value at each step.
    """
    start = first_prices(problem, request, warm)
    ascent, dual_values = climb(start, None, settings.ascent)
    return *opened(start, ascent, dual_values, settings), dual_values


def first_prices(problem: Problem, request: Request, warm: WarmStart) -> Start:
    problem = resumed(problem, warm.multipliers)
    prices, price_scale = merit_order(problem)
    if warm.multipliers is not None:
        prices = adopted(problem, warm.multipliers, prices)
    return Start(problem, request, warm, price_scale, *cast((problem, prices), jnp.float32))


def climb(start: Start, share: Array | None, settings: AscentSettings) -> tuple[Ascent, Array]:
    """In float32. A `share` of the steps saves time."""
    return ascend(
        start.single,
        start.prices,
        start.price_scale.astype(jnp.float32),
        rule_of(settings.engine),
        settings,
        key_of(start.request.seed, Stream.ASCENT.value),
        warm=start.warm.multipliers is not None,
        share=share,
    )


def opened(
    start: Start, ascent: Ascent, dual_values: Array, settings: Settings
) -> tuple[Context, Search]:
    problem, request, warm, price_scale, *_ = start
    problem, highest = problem.monitoring(ascent.monitored), dual_values.max()
    context = Context(
        problem=problem,
        request=request,
        ascent=ascent._replace(prices=cast(ascent.prices, price_scale.dtype)),
        price_scale=price_scale,
        bound=(highest - ASCENT_ROUNDING * rounding_error(highest)).astype(price_scale.dtype),
        is_infeasible=is_plainly_infeasible(problem),
        has_choice=jnp.not_equal(*possible_states(problem.units.rules)).any(),
    )
    given = None if warm.on is None else warm.on.T
    return context, rounds.begin(problem, ascent, given, settings)


def widened(
    problem: Problem, context: Context, search: Search, settings: Settings
) -> tuple[Context, Search]:
    """After a search in float32, one for the `problem` in float64 that opens with its best.

    It ends at the first valid schedule, which is nearly always that one.
    """
    dtype, ascent, request = problem.hours.dtype, context.ascent, context.request
    problem = problem.monitoring(ascent.monitored)
    request = request._replace(
        gap=request.gap.astype(dtype),
        rounds=jnp.zeros_like(request.rounds),
        spare_rounds=jnp.zeros_like(request.rounds),
        most_work=request.most_work * search.best.is_valid,  # no second search in vain
    )
    context = context._replace(
        problem=problem,
        request=request,
        ascent=ascent._replace(prices=cast(ascent.prices, dtype)),
        price_scale=context.price_scale.astype(dtype),
        bound=context.bound.astype(dtype),
        is_infeasible=is_plainly_infeasible(problem),
    )
    return context, rounds.begin_again(problem, ascent, search, settings)


def step(context: Context, search: Search, settings: Settings) -> Search:
    """A round: a candidate from the source whose turn it is, and the verdict on it."""
    source = rounds.next_source(search, relative_gap(search.best.cost, context.bound), settings)
    candidate = lax.cond(
        source == Source.NESTS,
        lambda: from_nests(context, search, settings),
        lambda: rounds.opening(search),
    )
    if settings.sweep is not None:
        candidate = where_needed(
            source == Source.SWEEP, lambda: from_sweep(context, search, settings), candidate
        )
    return judge(context, search, candidate, settings)


def from_nests(context: Context, search: Search, settings: Settings) -> Candidate:
    problem, ascent, reference = rounds.at_watch(
        context.problem, context.ascent, search.reference, search.watch
    )
    on, modes = proposal.propose(
        problem,
        ascent,
        context.price_scale,
        reference,
        search.recent_prices,
        search.tried,
        ~search.best.is_valid & (search.stalled > 0),
        _key(context, search, Stream.PROPOSAL),
        settings.search,
    )
    return Candidate(on, modes)


def from_sweep(context: Context, search: Search, settings: Settings) -> Candidate:
    assert settings.sweep is not None
    assert search.tried is not None
    key = _key(context, search, Stream.PROPOSAL)
    guides = (context.ascent.prices, context.price_scale, search.reference)
    return Candidate(*sweep(context.problem, *guides, search.tried, key, settings.sweep))


def judge(context: Context, search: Search, candidate: Candidate, settings: Settings) -> Search:
    key = _key(context, search, Stream.MODES)
    return rounds.judge(
        context.problem, context.price_scale, context.bound, search, candidate, key, settings
    )


def standing(context: Context, search: Search, settings: Settings) -> Standing:
    """The rule for stopping."""
    hours, gap = context.problem.hours, relative_gap(search.best.cost, context.bound)
    ends = jnp.where(
        search.best.is_valid,
        _is_satisfied(context, search, gap, settings),
        _is_hopeless(context, search, settings.stop),
    )
    goes_on = (~ends & (search.rounds < MOST_ROUNDS)) | ~search.has_begun
    cost, bound = hours * search.best.cost, hours * context.bound
    source = rounds.next_source(search, gap, settings)
    return Standing(search.rounds, cost, bound, gap, goes_on, source, search.crowding_now)


def finish(
    case: Case, context: Context, search: Search, prices: Prices, dual_values: Array
) -> Solution:
    """`prices` are the ascent's, or better ones. Gradients reach `case` and `context.problem`."""
    problem, hours = context.problem, lax.stop_gradient(context.problem.hours)
    has_run = jnp.arange(MOST_ROUNDS) < search.rounds
    history = History(
        dual_values=hours.astype(jnp.float32) * dual_values,
        costs=hours * jnp.maximum(jnp.where(has_run, search.costs, -jnp.inf), search.best.cost),
        rounds=search.rounds,
    )
    is_infeasible = context.is_infeasible & ~search.best.is_valid
    return conclude(
        case,
        problem.monitoring(context.ascent.monitored),
        search.best,
        prices,
        context.price_scale,
        history,
        context.request.gap,
        is_infeasible,
        search.crowding_now > 0,
    )


def _is_satisfied(context: Context, search: Search, gap: Array, settings: Settings) -> Array:
    request, stop, patience = context.request, settings.stop, context.request.patience
    if settings.search.explore:
        at_wide_gap, most = stop.wide_gap_patience
        at_this_gap = jnp.minimum(at_wide_gap * (gap / stop.wide_gap) ** 2, most)
        patience = jnp.minimum(jnp.maximum(patience, at_this_gap), request.most_patience)
    most_work = request.most_work * jnp.clip(gap / stop.narrow_gap, 1, stop.most_work_factor)
    is_spent = request.is_automatic & ((search.stalled >= patience) | (search.work >= most_work))

    has_run_out = search.rounds >= request.rounds + (gap > stop.brief_gap) * request.spare_rounds
    paid = (context.problem.coupling.rows.slack_price * search.best.x.slack).sum()
    if (network := context.problem.network) is not None:
        plants = search.best.own(context.problem).plants
        paid += (plants.cost * search.best.x.plants)[:, network.links.stop :].sum()
    avoidable = jnp.minimum(relative_gap(context.bound + paid, context.bound), gap)
    may_shed_less = avoidable > stop.avoidable_shortfall
    has_run_out &= ~may_shed_less | (search.stalled >= stop.shortfall_patience)

    is_only_one = ~context.has_choice & ~search.best.has_rounded_modes
    return (gap <= request.gap) | is_spent | has_run_out | is_only_one


def _is_hopeless(context: Context, search: Search, stop: StopSettings) -> Array:
    request = context.request
    is_in_vain = (search.stalled >= request.most_work) | (search.rounds >= stop.most_rounds)
    return jnp.where(
        context.is_infeasible,
        search.rounds >= stop.infeasible_rounds,
        is_in_vain & (request.is_automatic | (search.rounds >= request.rounds)),
    )


def _key(context: Context, search: Search, stream: Stream) -> Array:
    return key_of(context.request.seed, len(Stream) * search.rounds + stream.value)
