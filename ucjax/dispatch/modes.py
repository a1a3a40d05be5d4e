"""Dispatch a commitment in passes, until the fleets' modes are whole and no rule is broken in vain.

A pass solves the convex programme, in which an open mode may *offend*: flow both ways, or under its
minimum. The passes first dive, and round all offenders at once. Then they branch on one offender at
a time, depth first, for as long as the caller allows.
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


class _Node(NamedTuple):
    modes: Array  # [T, F]
    bound: Array  # [] on its cost
    dive: Array  # [] roundings of all offenders that led to it; -1 on a branch


class _Passes(NamedTuple):
    done: Array
    stack: _Node  # with a first axis
    height: Array  # of the stack
    best: Dispatch  # whose modes are whole, if any pass has had such
    is_whole: Array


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

    The `modes` [T, F] that are left open are rounded at random, so another key may do better.
    Settling them only adds cost, so a dispatch that already costs more than `to_beat`, or falls
    short, is returned as it is, with modes that may offend. With None they are always settled.
    """
    blank = unsolved(problem, on)
    modes = blank.modes if modes is None else modes

    def solved(
        modes: Array, to_beat: Array | None, may_raise: Array | bool
    ) -> tuple[Dispatch, Array]:
        return _with_enough_penalty(problem, on, modes, price_scale, to_beat, may_raise, settings)

    if not (fleets := modes.shape[1]):
        return solved(modes, to_beat, may_raise)
    room = settings.mode_passes + settings.branching_passes + 2
    for_dive, for_branches = uniform_draws(
        key, (settings.mode_passes, 2, 1, fleets), (room, *modes.shape)
    )
    bar = blank.cost if to_beat is None else to_beat

    def one_pass(state: _Passes) -> _Passes:
        height, is_root = state.height - 1, state.done == 0
        node = _Node(*(x[height] for x in state.stack))
        result, passes = solved(node.modes, to_beat, is_root & may_raise)
        offends = _offends(problem, result.x.flows) & (node.modes == Mode.OPEN)
        is_whole = ~offends.any()
        is_better = jnp.where(
            result.is_valid,
            result.cost < state.best.cost,
            result.is_closer_than(state.best) & ~state.best.is_valid,
        )
        takes = is_root | (is_whole & (is_better | ~state.is_whole))
        best, has_whole = choose(takes, result, state.best), state.is_whole | is_whole
        cutoff = jnp.minimum(bar, jnp.where(has_whole, best.cost, jnp.inf))

        is_last = node.dive == settings.mode_passes - 2
        settles = offends | (is_last & (node.modes == Mode.OPEN))
        rounded = _round(problem, result.x.flows, settles, for_dive[node.dive])
        branches = _branches(problem, result, offends, for_branches[state.done])
        children = _Node(
            jnp.concatenate([branches, jnp.where(settles, rounded, node.modes)[None]]),
            jnp.full(3, result.cost),
            jnp.array([-1, -1, node.dive + 1], jnp.int32),
        )
        is_hopeful = ~is_whole & (result.cost < cutoff)
        dives = (node.dive >= 0) & (is_hopeful | (~is_whole & (to_beat is None)))
        splits = is_hopeful & (is_root | (node.dive < 0))
        children = _Node(*(jnp.where(splits, x, x[2]) for x in children))
        stack = _Node(
            *(
                lax.dynamic_update_slice_in_dim(a, b, height, 0)
                for a, b in zip(state.stack, children, strict=True)
            )
        )
        height += 2 * splits + dives
        is_live = (jnp.arange(room + 1) < height) & ((stack.bound < cutoff) | (stack.dive >= 0))
        height = jnp.where(is_live, jnp.arange(1, room + 2, dtype=jnp.int32), 0).max()
        return _Passes(state.done + passes, stack, height, best, has_whole)

    def goes_on(state: _Passes) -> Array:
        is_diving = state.stack.dive[state.height - 1] >= 0
        return (state.height > 0) & (is_diving | (state.done < settings.branching_passes))

    root = _Node(modes, -blank.cost, jnp.int32(0))
    stack = _Node(*(jnp.broadcast_to(x, (room + 1, *x.shape)) for x in root))
    end = lax.while_loop(
        goes_on, one_pass, _Passes(jnp.int32(0), stack, jnp.int32(1), blank, jnp.array(False))
    )
    # Modes that offend are no schedule, however cheap.
    is_unsettled = ~end.is_whole & (end.best.cost < bar)
    return end.best._replace(
        cost=jnp.where(is_unsettled, jnp.inf, end.best.cost),
        violation=end.best.violation + is_unsettled * _offence(problem, end.best.x.flows),
    ), end.done


def _offence(problem: Problem, flows: Array) -> Array:
    """[T] MW by which the offending flows would have to change."""
    return (_offends(problem, flows) * flows.max(0)).sum(1)


def _with_enough_penalty(
    problem: Problem,
    on: Array,
    modes: Array,
    price_scale: Array,
    to_beat: Array | None,
    may_raise: Array | bool,
    settings: DispatchSettings,
) -> tuple[Dispatch, Array]:
    """Raise the penalty while a rule is broken and that helps. Also counts the passes."""
    if not (modes.size or problem.units.ramps is not None or problem.coupling.has_others):
        # Periods stand alone, so no price can pass the dearest offer.
        return optimise(problem, on, modes, price_scale, settings), jnp.int32(1)

    def one_pass(state: tuple[Dispatch, Array, Array]) -> tuple[Dispatch, Array, Array]:
        last, done, _ = state
        factor = settings.penalty_raise ** done.astype(price_scale.dtype)
        result = optimise(problem, on, modes, price_scale, settings, factor)
        helps = (done == 0) | result.is_closer_than(last)
        again = may_raise & helps & ~result.is_valid & (done < settings.most_raises)
        if to_beat is not None:
            again &= _least_cost(problem, result) < to_beat
        return choose(helps, result, last), done + 1, again

    start = (unsolved(problem, on), jnp.int32(0), jnp.array(True))
    return lax.while_loop(lambda state: state[2], one_pass, start)[:2]


def _branches(problem: Problem, relaxed: Dispatch, offends: Array, draws: Array) -> Array:
    """[2, T, F] the modes with one offender idle and running, the nearer choice last.

    It is drawn from those that are furthest from both.
    """
    net = relaxed.x.flows[1] - relaxed.x.flows[0]
    minimum = jnp.where(net > 0, *minimum_flows(problem.storage)[::-1])
    distance = jnp.maximum(jnp.minimum(jnp.abs(net), minimum - jnp.abs(net)), problem.tolerance)
    weight = jnp.where(offends, distance * (0.5 + draws), 0)
    is_chosen = offends & (weight == weight.max())
    running = jnp.where(net > 0, Mode.DISCHARGE, Mode.CHARGE)
    is_nearer = (2 * jnp.abs(net) > minimum) == jnp.array([False, True])[:, None, None]
    return jnp.where(is_chosen, jnp.where(is_nearer, running, Mode.IDLE), relaxed.modes).astype(
        jnp.int32
    )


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
