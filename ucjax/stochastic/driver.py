"""The driver of a stochastic commitment: `init`, a `step` for each round, and `finish`.

A round proposes a plan, dispatches every scenario under it, and keeps the best. With quick-start
units, the next rounds leave the plan alone, for as long as the scenarios improve their own choices.
"""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucjax.certify.conclusion import bound_beside, relative_gap, status_of
from ucjax.dispatch.answer import LEAST_REPAIR, Dispatch, least_gain
from ucjax.model.options import MOST_ROUNDS
from ucjax.model.settings import Settings
from ucjax.model.solution import Plan, Recourse
from ucjax.numerics.arrays import choose, with_gradient_of
from ucjax.stochastic import recourse
from ucjax.stochastic.crew import Crew, Peers, Stage, Traced
from ucjax.stochastic.proposal import Guide, Mood, code_of, propose_plan, propose_quick_starts
from ucjax.stochastic.recourse import Order, Seen, Task
from ucjax.stochastic.relaxation import Relaxation, relax
from ucjax.stochastic.risk import blended, objective_weights, tail_weights
from ucjax.stochastic.study import Future, Study, plan_rules, setting_of
from ucjax.subproblems.unit_dp import nearest_schedule

MEMORY = 256  # plans that the neighbours will not propose again
STREAMS = 3  # of random numbers, for each scenario in each round: two to dispatch, one to propose
NOTABLE_GAIN = 0.01  # the share of the gap that a round must close to renew the search's patience


class Source(enum.IntEnum):
    """Of a round's candidate."""

    OPENING = 0
    PLAN = 1
    QUICK_STARTS = 2


class Context(NamedTuple):
    """What the rounds share, and never change."""

    study: Study
    futures: Future
    relaxations: Relaxation


class Position(NamedTuple):
    plan: Array  # [T, N]
    dispatches: Dispatch  # packed, by scenario
    objective: Array  # [] infinite unless all are valid
    violation: Array  # []


class Search(NamedTuple):
    best: Position
    reference: Position  # the next surrogates are built about it
    seen: Seen  # by scenario
    tried: Array  # [MEMORY] codes of plans
    standing: "Standing"


class Standing(NamedTuple):
    """Of a search, between two rounds."""

    rounds: Array
    stalled: Array  # rounds since the best improved notably
    excursion: Array  # rounds since the reference was the best
    cost: Array
    bound: Array
    gap: Array
    goes_on: Array
    source: Array  # of the next round's candidate
    crowding: Array  # the most of any dispatch of the best plan; see `Security`


def solve(study: Study, futures: Future, settings: Settings, is_averse: bool, lanes: int) -> Plan:
    crew = Traced(lanes)
    context, search = init(crew, *lax.stop_gradient((study, futures)), settings, is_averse)
    search = lax.while_loop(
        lambda search: search.standing.goes_on,
        lambda search: step(crew, context, search, settings),
        search,
    )
    return finish(crew, context._replace(study=study, futures=futures), search)


def init(
    crew: Crew, study: Study, futures: Future, settings: Settings, is_averse: bool
) -> tuple[Context, Search]:
    relaxations, blanks, seen = crew.together(
        _begin, study, futures, settings=settings, is_averse=is_averse
    )
    context = Context(study, futures, relaxations)
    return context, crew.once(_first_search, relaxations.ascent.commitment, blanks, seen)


def step(crew: Crew, context: Context, search: Search, settings: Settings) -> Search:
    """Only arithmetic that NumPy can do too stands between the stages."""
    (study, futures, relaxations), reference, now = context, search.reference, search.standing
    count, price_scale = len(futures.probability), relaxations.price_scale[0]
    streams = 1 + STREAMS * (now.rounds * count + np.arange(count, dtype=np.int32))
    has_plan, has_stalled = search.best.objective < float("inf"), now.stalled > 0
    mood = Mood(study, price_scale, ~has_plan & has_stalled, has_stalled)
    guides = Guide(futures, relaxations.ascent, reference.dispatches, search.seen)

    def new_plan() -> Any:
        known = (reference.plan, relaxations.weight, search.tried, streams[0] + 2)
        return crew.once(_propose, mood, guides, *known, settings=settings)

    def quick_starts() -> Any:
        rows = (guides, streams + 2)
        return reference.plan, crew.each(propose_quick_starts, mood, rows, settings=settings.search)

    sources = [lambda: (reference.plan, reference.dispatches.on), new_plan]
    plan, own = crew.switch(now.source, sources + [quick_starts] * (study.is_quick is not None))
    changes = plan != reference.plan
    is_new_plan = (changes if study.is_quick is None else changes & ~study.is_quick).any()
    order = Order(study, plan, is_new_plan, has_plan | has_stalled, price_scale)
    tasks = Task(futures, own, reference.dispatches, search.seen, streams)
    dispatches, seen = crew.each(recourse.respond, order, tasks, settings=settings)
    known = (relaxations.bound[0], relaxations.is_infeasible.any(), futures.probability)
    judged: Search = crew.once(
        _judge, study, *known, search._replace(seen=seen), plan, dispatches, settings=settings
    )
    return judged


def finish(crew: Crew, context: Context, search: Search) -> Plan:
    """Gradients reach the context's study and futures."""
    study, futures, relaxations = context
    rows = (futures, search.best.dispatches, relaxations)
    scenarios, values = crew.each(recourse.conclude, study, rows)
    bound = (relaxations.bound[0], relaxations.weight, values)
    plan: Plan = crew.once(
        _plan, study, futures.probability, search.best.plan, search.standing, scenarios, bound
    )
    return plan


def _begin(
    study: Study, future: Future, peers: Peers, settings: Settings, is_averse: bool
) -> tuple[Relaxation, Dispatch, Seen]:
    relaxation = relax(study, future, peers, settings, is_averse)
    problem = setting_of(study, future).problem
    return relaxation, *recourse.unstarted(problem, relaxation.ascent, settings)


def _first_search(dived: Array, blanks: Dispatch, seen: Seen) -> Search:
    """The dive's commitments wait in the reference, so that the dispatch is traced only once."""
    zero, unknown = jnp.int32(0), blanks.cost[0]
    blank = Position(dived[0], blanks, unknown, unknown)
    standing = Standing(
        zero, zero, zero, unknown, -unknown, unknown, jnp.array(True), zero, jnp.float32(0)
    )
    return Search(blank, blank, seen, jnp.zeros(MEMORY, jnp.uint32), standing)


def _propose(
    mood: Mood,
    guides: Guide,
    plan: Array,
    relaxed_weights: Array,
    tried: Array,
    stream: Array,
    settings: Settings,
) -> tuple[Array, Array]:
    """The tail moves with the plan. The relaxation's weights know that, and the reference's not."""
    costs, probabilities = guides.reference.cost, guides.future.probability
    own_weights = objective_weights(mood.study.risk, costs, probabilities)
    weights = (own_weights + relaxed_weights) / 2
    return propose_plan(mood, guides, plan, weights, tried, stream, settings.search)


def _judge(
    study: Study,
    bound: Array,
    is_infeasible: Array,
    probabilities: Array,
    search: Search,
    plan: Array,
    dispatches: Dispatch,
    settings: Settings,
) -> Search:
    """Keep the best, and say how the search goes on."""
    best, reference, now, request = search.best, search.reference, search.standing, study.request
    is_valid = dispatches.is_valid.all()
    costs = jnp.where(is_valid, dispatches.cost, 0)
    objective = (objective_weights(study.risk, costs, probabilities) * costs).sum()
    new = Position(
        plan, dispatches, jnp.where(is_valid, objective, jnp.inf), dispatches.violation.sum()
    )
    gain, had_plan = best.objective - objective, jnp.isfinite(best.objective)
    is_closer = ~had_plan & (new.violation < (1 - LEAST_REPAIR) * best.violation)
    improved = jnp.where(is_valid, gain > least_gain(objective), is_closer)
    is_notable = improved & (~had_plan | (gain > NOTABLE_GAIN * (best.objective - bound)))
    best = choose(improved, new, best)

    # As in a single solve, a rejected candidate's own surrogate may show how to mend it.
    has_quick = study.is_quick is not None
    moved = (dispatches.on != reference.dispatches.on).any()
    awaits_plan = (now.source == Source.QUICK_STARTS) & (now.excursion > 0)
    stays = ~improved & (moved | awaits_plan | ~is_valid)
    stays &= now.excursion < settings.search.longest_excursion * (1 + has_quick)
    rounds, stalled = now.rounds + 1, jnp.where(is_notable, 0, now.stalled + 1)

    gap, stop = relative_gap(best.objective, bound), settings.stop
    is_spent = (stalled >= request.patience * (1 + has_quick)) | (rounds >= request.most_work)
    is_satisfied = (gap <= request.gap) | (request.is_automatic & is_spent)
    is_satisfied |= rounds >= request.rounds
    is_in_vain = (stalled >= request.patience) | (rounds >= stop.most_rounds)
    is_in_vain &= request.is_automatic | (rounds >= request.rounds)
    is_hopeless = jnp.where(is_infeasible, rounds >= stop.infeasible_rounds, is_in_vain)
    ends = jnp.where(jnp.isfinite(best.objective), is_satisfied, is_hopeless)
    is_own_turn = has_quick & ((now.source != Source.QUICK_STARTS) | improved)
    security, hours = best.dispatches.security, study.case.period_hours
    standing = Standing(
        rounds=rounds,
        stalled=stalled,
        excursion=jnp.where(stays, now.excursion + 1, 0),
        cost=hours * best.objective,
        bound=hours * bound,
        gap=gap,
        goes_on=~ends & (rounds < MOST_ROUNDS),
        source=jnp.where(is_own_turn, Source.QUICK_STARTS, Source.PLAN).astype(jnp.int32),
        crowding=now.crowding if security is None else security.crowding.max(),
    )
    tried = search.tried.at[now.rounds % MEMORY].set(code_of(study, plan))
    return Search(best, choose(stays, new, best), search.seen, tried, standing)


def _plan(
    study: Study,
    probabilities: Array,
    on: Array,
    standing: Standing,
    scenarios: Recourse,
    relaxed: tuple[Array, Array, Array],
) -> Plan:
    """`relaxed` is the bound, with the scenarios' weights in it and their Lagrangians."""
    risk, (bound, weights, values) = study.risk, relaxed
    weights = with_gradient_of(objective_weights(risk, values, probabilities), weights)
    bound = study.case.period_hours * with_gradient_of((weights * values).sum(), bound)
    if study.is_quick is not None:
        is_usual = (probabilities[:, None, None] * scenarios.on).sum(0).T > 0.5
        usual = nearest_schedule(lax.stop_gradient(plan_rules(study)), is_usual)
        on = jnp.where(study.is_quick, usual, on)

    is_valid, is_infeasible = jnp.isfinite(scenarios.cost).all(), scenarios.is_infeasible.any()
    costs = jnp.where(is_valid, scenarios.cost, 0)
    cost = (probabilities * costs).sum()
    cvar = (tail_weights(costs, probabilities, risk.level) * costs).sum()
    objective = blended(risk, cost, cvar)
    bound = bound_beside(objective, bound, is_valid)
    gap = relative_gap(objective, bound)
    figures = {"cost": cost, "cvar": cvar, "objective": objective, "gap": gap}
    return Plan(
        status=status_of(is_valid, gap <= study.request.gap, is_infeasible),
        on=on.T,
        **{name: jnp.where(is_valid, x, jnp.inf) for name, x in figures.items()},
        lower_bound=jnp.where(is_infeasible, jnp.inf, bound),
        rounds=standing.rounds,
        probabilities=probabilities,
        scenarios=scenarios,
        is_crowded=None if study.case.buses is None else standing.crowding > 0,
    )


# So little work that optimising them would take longer than it saves.
LIGHT_STAGES = frozenset[Stage]({_first_search, _judge, recourse.conclude, _plan})
