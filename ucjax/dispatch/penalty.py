"""Tell a commitment that falls short from one whose last MW costs more than the penalty."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, true_cost, unsolved
from ucjax.dispatch.continuous import optimise
from ucjax.model.coupling.system import RESERVE_PENALTY
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose


def with_enough_penalty(
    problem: Problem,
    on: Array,
    modes: Array,
    price_scale: Array,
    raises_under: Array,
    settings: DispatchSettings,
) -> tuple[Dispatch, Array]:
    """Raise the penalty while a rule is broken and that helps, and count the passes.

    It is raised only while a valid dispatch could still cost less than `raises_under`.
    """
    if not (modes.size or problem.units.ramps is not None or problem.coupling.has_others):
        # Periods stand alone, so no price can pass the dearest offer.
        return optimise(problem, on, modes, price_scale, settings), jnp.int32(1)

    def one_pass(state: tuple[Dispatch, Array, Array]) -> tuple[Dispatch, Array, Array]:
        last, done, _ = state
        factor = settings.penalty_raise ** done.astype(price_scale.dtype)
        result = optimise(problem, on, modes, price_scale, settings, factor)
        helps = (done == 0) | result.is_closer_than(last)
        # The penalised optimum is a bound on the cost of any valid dispatch.
        penalties = RESERVE_PENALTY * result.penalty * result.violation.sum()
        is_worth_it = true_cost(problem, on, result.x) + penalties < raises_under
        again = helps & ~result.is_valid & is_worth_it & (done < settings.most_raises)
        return choose(helps, result, last), done + 1, again

    start = (unsolved(problem, on), jnp.int32(0), jnp.array(True))
    return lax.while_loop(lambda state: state[2], one_pass, start)[:2]
