"""What one scenario does under a plan: its dispatch, and at the end its schedule."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.certify.marginal_prices import dispatch_prices
from ucjax.dispatch.answer import Dispatch, Mode, unsolved
from ucjax.dispatch.cost_slopes import differentiable_cost
from ucjax.dispatch.modes import dispatch
from ucjax.dispatch.prices import with_least_reserve_price, with_marginal_prices
from ucjax.dispatch.programme import above_minimum
from ucjax.dispatch.schedule import schedule_of
from ucjax.dispatch.sensitivity import differentiable_dispatch
from ucjax.dual.ascent import Ascent
from ucjax.dual.lagrangian import differentiable_bound
from ucjax.model.network.watch import Watch
from ucjax.model.problem import Problem
from ucjax.model.settings import Settings
from ucjax.model.solution import Recourse, schedule_fields
from ucjax.numerics.arrays import choose
from ucjax.numerics.draws import key_of, uniform_draws
from ucjax.search import inheritance
from ucjax.search.cut_rows import cut_part
from ucjax.search.rounds import having_seen
from ucjax.stochastic.relaxation import Relaxation
from ucjax.stochastic.study import Future, Study, commitment_in, setting_of


class Seen(NamedTuple):
    """What a scenario's dispatches, rejected ones too, have shown. See `rounds.Search`."""

    recent_prices: Array
    watch: Watch | None


class Order(NamedTuple):
    """What all scenarios are told in a round."""

    study: Study
    plan: Array  # [T, N]
    is_new_plan: Array  # [] or else it is the reference's
    doubts_shortfalls: Array  # [] see `beyond_doubt`
    price_scale: Array


class Task(NamedTuple):
    future: Future
    own: Array  # [T, N] of which only the quick-start units' columns count
    reference: Dispatch  # packed
    seen: Seen
    stream: Array  # [] of its random numbers in this round


def unstarted(problem: Problem, ascent: Ascent, settings: Settings) -> tuple[Dispatch, Seen]:
    blank = packed(unsolved(problem, ascent.commitment, ascent.watch))
    no_prices = cut_part(problem.coupling, blank.prices.rows)
    return blank, Seen(jnp.tile(no_prices, (settings.search.recent_cuts, 1)), ascent.watch)


def respond(order: Order, task: Task, settings: Settings) -> tuple[Dispatch, Seen]:
    """Under the reference's plan scenarios are independent, so each keeps its better dispatch."""
    study, reference, seen = order.study, task.reference, task.seen
    _, problem, is_available = setting_of(study, task.future)
    on = commitment_in(study.is_quick, is_available, order.plan, task.own)
    key, for_modes = (key_of(study.request.seed, task.stream + i) for i in (0, 1))
    (uniform,) = uniform_draws(for_modes, inheritance.draws_shape(reference))
    _, modes = inheritance.with_modes(
        reference.own(problem), reference, on, uniform, settings.search
    )
    modes = jnp.where(reference.is_valid, modes, Mode.OPEN)
    is_same = (on == reference.on).all()
    may_keep = (is_same | ~order.is_new_plan) & (reference.penalty > 0)  # which a blank's is not

    def dispatched() -> tuple[Dispatch, Seen]:
        found, _ = dispatch(
            problem,
            on,
            order.price_scale,
            key,
            jnp.where(may_keep, reference.cost, jnp.inf),
            settings.dispatch,
            modes=modes,
            doubts_shortfalls=order.doubts_shortfalls,
            watch=seen.watch,
        )
        found = packed(with_least_reserve_price(problem, found))
        recent = having_seen(problem, order.price_scale, *seen, found, settings)
        keeps = may_keep & reference.is_valid & ~found.beats(reference)
        return choose(keeps, reference, found), Seen(recent, found.next_watch)

    is_settled = is_same & reference.is_valid & ~reference.has_rounded_modes
    answer: tuple[Dispatch, Seen] = lax.cond(is_settled, lambda: (reference, seen), dispatched)
    return answer


def conclude(study: Study, row: tuple[Future, Dispatch, Relaxation]) -> tuple[Recourse, Array]:
    """Also the value of its Lagrangian. Gradients reach the case and the scenario."""
    future, found, relaxation = row
    case, problem, _ = setting_of(study, future)
    ascent, own = relaxation.ascent, found.own(problem)
    value = differentiable_bound(
        problem.monitoring(ascent.monitored), ascent.prices, relaxation.value, relaxation.on
    )
    found = _unpacked(lax.stop_gradient(own), found)
    found = differentiable_dispatch(own, with_marginal_prices(own, found), relaxation.price_scale)
    cost = differentiable_cost(own, found, jnp.where(found.is_valid, found.cost, 0))
    return Recourse(
        **schedule_fields(schedule_of(case, own, found.on, found.x, found.x.slack)),
        cost=jnp.where(found.is_valid, problem.hours * cost, jnp.inf),
        violation=found.violation,
        price=dispatch_prices(case, own, found).marginal,
        is_infeasible=relaxation.is_infeasible & ~found.is_valid,
    ), value


def packed(found: Dispatch) -> Dispatch:
    """With the cost segments summed, which would be most of the memory of a thousand scenarios."""
    return found._replace(x=found.x._replace(segments=above_minimum(found.x.segments)[None]))


def _unpacked(problem: Problem, found: Dispatch) -> Dispatch:
    """Costs are convex, so the segments fill in order."""
    units = problem.units
    segments = jnp.clip(found.x.segments - units.begin, 0, units.width)
    return found._replace(x=found.x._replace(segments=segments))
