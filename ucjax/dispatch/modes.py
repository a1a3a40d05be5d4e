"""Dispatch a commitment in passes, until the fleets' modes are whole and no rule is broken in vain.

A pass solves the convex programme. The next one raises the penalty, if a rule is broken, or else
settles the open modes that offend.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode, minimum_flows, true_cost, unsolved
from ucjax.dispatch.continuous import optimise
from ucjax.model.coupling.system import RESERVE_PENALTY
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose
from ucjax.numerics.draws import uniform_draws

NEARLY_ONE = 1 - 1e-4  # from which the least flow is rounded up


class _Passes(NamedTuple):
    done: Array
    roundings: Array
    raises: Array  # of the penalty, that the next pass has
    may_raise: Array
    is_raised: Array  # the next pass differs from the last only in its penalty
    again: Array
    modes: Array  # for the next pass
    dispatch: Dispatch


def dispatch(
    problem: Problem,
    on: Array,
    price_scale: Array,
    key: Array,
    to_beat: Array | None,
    settings: DispatchSettings,
    *,
    modes: Array | None = None,
    may_raise: Array | bool = True,
) -> tuple[Dispatch, Array]:
    """Dispatch a commitment, and count the passes.

    The `modes` [T, F] that are left open are rounded at random, so another key may do better. A
    further pass only adds cost, so a dispatch that already costs more than `to_beat` is returned as
    it is, and one that falls short is not rounded. With None, modes are always settled.
    """
    blank = unsolved(problem, on)
    modes, fleets = blank.modes if modes is None else modes, blank.modes.shape[1]
    if not (fleets or problem.units.ramps is not None or problem.coupling.has_others):
        # Periods stand alone, so no price can pass the dearest offer.
        return optimise(problem, on, modes, price_scale, settings), jnp.int32(1)
    draws = uniform_draws(key, (settings.mode_passes, 2, 1, fleets))[0] if fleets else None

    def one_pass(state: _Passes) -> _Passes:
        factor = settings.penalty_raise ** state.raises.astype(price_scale.dtype)
        result = optimise(problem, on, state.modes, price_scale, settings, factor)
        is_in_vain = state.is_raised & ~result.is_closer_than(state.dispatch)
        result = choose(is_in_vain, state.dispatch, result)
        may_raise = state.may_raise & ~is_in_vain & (state.raises < settings.most_raises)
        raises = may_raise & ~result.is_valid
        if to_beat is not None:
            raises &= _least_cost(problem, result) < to_beat

        modes, rounds = state.modes, jnp.array(False)
        if draws is not None:
            offends = _offends(problem, result.x.flows)
            is_last = state.roundings == settings.mode_passes - 2
            settles = (modes == Mode.OPEN) & (offends | (offends.any() & is_last))
            rounds = settles.any() & ~raises & (to_beat is None or result.cost < to_beat)
            rounded = _round(problem, result.x.flows, settles, draws[state.roundings])
            modes = jnp.where(rounds & settles, rounded, modes)
        return _Passes(
            done=state.done + 1,
            roundings=state.roundings + rounds,
            raises=state.raises + raises - is_in_vain,
            may_raise=may_raise,
            is_raised=raises,
            again=raises | rounds,
            modes=modes,
            dispatch=result,
        )

    zero, yes = jnp.int32(0), jnp.array(True)
    start = _Passes(zero, zero, zero, yes & may_raise, ~yes, yes, modes, blank)
    end = lax.while_loop(lambda state: state.again, one_pass, start)
    return end.dispatch, end.done


def _least_cost(problem: Problem, short: Dispatch) -> Array:
    """No valid dispatch of the same commitment and modes costs less than the penalised one."""
    penalties = RESERVE_PENALTY * short.penalty * short.violation.sum()
    return true_cost(problem, short.on, short.x) + penalties


def _offends(problem: Problem, flows: Array) -> Array:
    """[T, F] where a fleet flows both ways, or under its minimum."""
    running = flows > problem.tolerance
    too_low = running & (flows < minimum_flows(problem.storage) - problem.tolerance)
    return running.all(0) | too_low.any(0)


def _round(problem: Problem, flows: Array, settles: Array, draws: Array) -> Array:
    """Round net flows to idle or to the minimum power, carrying the remainder along in time."""
    net, minima = jnp.maximum(flows - flows[::-1], 0), minimum_flows(problem.storage)
    share = jnp.where(net >= minima - problem.tolerance, 1, net / jnp.where(minima > 0, minima, 1))
    share = jnp.where(settles & (net > problem.tolerance), share, 0)
    # Half of the draws round up at once: a small flow is often what keeps a peak feasible.
    total = jnp.minimum(2 * draws, NEARLY_ONE) + jnp.cumsum(share, axis=1)
    charges, discharges = (share == 1) | (jnp.floor(total) > jnp.floor(total - share))
    mode = jnp.where(charges, Mode.CHARGE, jnp.where(discharges, Mode.DISCHARGE, Mode.IDLE))
    return mode.astype(jnp.int32)
