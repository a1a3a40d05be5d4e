"""Dispatch with whole fleet modes: solve with the modes open, settle the offenders, and repeat."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode, minimum_flows, unsolved
from ucjax.dispatch.continuous import optimise
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.draws import uniform_draws

NEARLY_ONE = 1 - 1e-4  # from which the least flow is rounded up


class _Passes(NamedTuple):
    done: Array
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
) -> tuple[Dispatch, Array]:
    """Dispatch a commitment, and count the passes.

    Modes are rounded at random, so another key may do better. Settling them only adds cost, so a
    dispatch that already costs more than `to_beat`, or falls short, is returned as it is.
    With None, modes are always settled.
    """
    blank, allowed = unsolved(problem, on), problem.tolerance
    if not (fleets := blank.modes.shape[1]):
        return optimise(problem, on, blank.modes, price_scale, settings), jnp.int32(1)
    (draws,) = uniform_draws(key, (settings.mode_passes, 2, 1, fleets))

    def one_pass(state: _Passes) -> _Passes:
        result = optimise(problem, on, state.modes, price_scale, settings)
        flows = result.x.flows
        running = flows > allowed
        too_low = running & (flows < minimum_flows(problem.storage) - allowed)
        offends = running.all(0) | too_low.any(0)
        is_last_but_one = state.done == settings.mode_passes - 2
        settles = (state.modes == Mode.OPEN) & (offends | (offends.any() & is_last_but_one))
        rounded = _round(problem, flows, settles, draws[state.done])
        again = settles.any() & (to_beat is None or result.cost < to_beat)
        return _Passes(state.done + 1, again, jnp.where(settles, rounded, state.modes), result)

    start = _Passes(jnp.int32(0), jnp.array(True), blank.modes, blank)
    end = lax.while_loop(lambda state: state.again, one_pass, start)
    return end.dispatch, end.done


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
