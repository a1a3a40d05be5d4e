"""Solve the dispatch programme again where its first answer is in doubt.

A commitment that falls short may only have a last MW that costs more than the penalty. And where
prices lie far apart, the method can stall before the rows are met well enough for a true cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, penalised_cost, terms_of, true_cost, unsolved
from ucjax.dispatch.programme import equalities
from ucjax.dispatch.security import secure
from ucjax.model.network.watch import Watch
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose, total


class _Tries(NamedTuple):
    best: Dispatch
    error: Array  # [] in its cost
    done: Array
    passes: Array
    again: Array


def beyond_doubt(
    problem: Problem,
    on: Array,
    modes: Array,
    price_scale: Array,
    to_beat: Array,
    settings: DispatchSettings,
    *,
    doubts_shortfalls: Array | bool = True,
    watch: Watch | None = None,
) -> tuple[Dispatch, Array]:
    """Try again in a larger unit of price while that helps, and count the passes.

    It does so only while a valid dispatch could still cost less than `to_beat`.
    """
    if not (modes.size or problem.units.ramps is not None or problem.coupling.has_others):
        # Periods stand alone, so no price can pass the dearest offer.
        return secure(problem, on, modes, price_scale, to_beat, settings, watch)
    precision = jnp.finfo(price_scale.dtype).eps ** 0.5

    def one_pass(last: _Tries) -> _Tries:
        factor = settings.retry_factor ** last.done.astype(price_scale.dtype)
        on_penalty = jnp.where(last.best.is_valid, 1, factor)
        arguments = (problem, on, modes, price_scale, to_beat, settings, last.best.next_watch)
        result, passes = secure(*arguments, on_penalty, factor)
        own = result.own(problem)
        error = _cost_error(own, result)
        is_truer = result.is_valid & (error < last.error)
        helps = jnp.where(last.best.is_valid, is_truer, result.is_closer_than(last.best))
        helps |= last.done == 0

        cost = true_cost(own, on, result.x)
        is_rough = error > precision * (jnp.abs(cost) + price_scale * problem.unit_size)
        paid_for = jnp.maximum(result.x.violation.max(), result.x.energy_slack.max(initial=0))
        has_stalled = paid_for <= problem.tolerance  # if it is invalid all the same
        is_in_doubt = jnp.where(result.is_valid, is_rough, doubts_shortfalls | has_stalled)
        is_in_doubt &= (penalised_cost(own, result) < to_beat) & ~result.is_crowded
        again = helps & is_in_doubt & (last.done < settings.most_retries)
        best = choose(helps, result, last.best)
        return _Tries(best, error, last.done + 1, last.passes + passes, again)

    blank = unsolved(problem, on, watch)
    start = _Tries(blank, blank.cost, jnp.int32(0), jnp.int32(0), jnp.array(True))
    end = lax.while_loop(lambda tries: tries.again, one_pass, start)
    return end.best, end.passes


def _cost_error(problem: Problem, found: Dispatch) -> Array:
    """What it would cost to meet the equalities exactly."""
    target, reached = terms_of(problem, found).target, equalities(problem, found.x)
    prices = found.prices._replace(ramps=None)
    return jnp.abs(total(jax.tree.map(lambda y, a, b: y * (a - b), prices, target, reached)))
