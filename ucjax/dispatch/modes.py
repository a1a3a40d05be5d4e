"""Dispatch with whole fleet modes.

A pass solves the convex programme, in which an open mode may *offend*: flow both ways, or under its
minimum. The passes first dive, and round all offenders at once. On a small case they then start
again from the top, and branch on one offender at a time, depth first.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, Mode, minimum_flows, unsolved
from ucjax.dispatch.retries import beyond_doubt
from ucjax.dispatch.security import any_watch
from ucjax.model.network.watch import Watch
from ucjax.model.problem import Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import choose
from ucjax.numerics.draws import uniform_draws

NEARLY_ONE = 1 - 1e-4  # from which the least flow is rounded up
ON_A_BRANCH = -1


class _Node(NamedTuple):
    modes: Array  # [T, F]
    bound: Array  # [] its parent's cost
    depth: Array  # [] in the dive, or ON_A_BRANCH


class _Passes(NamedTuple):
    done: Array
    stack: _Node  # with a first axis
    height: Array  # of the stack
    best: Dispatch  # of those without an offender; until there is one, where the dive has got to
    is_whole: Array
    watch: Watch | None  # the latest


def dispatch(
    problem: Problem,
    on: Array,
    price_scale: Array,
    key: Array,
    to_beat: Array | None,
    settings: DispatchSettings,
    *,
    modes: Array | None = None,
    doubts_shortfalls: Array | bool = True,
    watch: Watch | None = None,
) -> tuple[Dispatch, Array]:
    """Dispatch a commitment, and count the passes. See `beyond_doubt` for `doubts_shortfalls`.

    The `modes` [T, F] that are left open are rounded at random, so another key may do better.
    Settling them only adds cost, so a dispatch that already costs more than `to_beat`, or falls
    short, is returned as it is, with modes that may offend. With None they are always settled.
    The `watch` says which limits of a network to begin with.
    """
    watch = any_watch(problem) if watch is None else watch
    blank = unsolved(problem, on, watch)
    modes = blank.modes if modes is None else modes
    bar = blank.cost if to_beat is None else jnp.asarray(to_beat, blank.cost.dtype)
    if not (fleets := modes.shape[1]):
        arguments = (problem, on, modes, price_scale, bar, settings)
        return beyond_doubt(*arguments, doubts_shortfalls=doubts_shortfalls, watch=watch)

    usual_passes, most_passes = settings.branching_passes
    for_dive, for_branches = uniform_draws(key, (settings.mode_passes, 2, 1, fleets), modes.shape)
    # A branching adds one node to the stack, and settles one mode.
    places = jnp.arange(min(most_passes, modes.size) + 4, dtype=jnp.int32)

    def one_pass(state: _Passes) -> _Passes:
        height, is_first = state.height - 1, state.done == 0
        node = _Node(*(x[height] for x in state.stack))
        # After the first pass, a node that falls short nearly always does so in earnest.
        result, passes = beyond_doubt(
            problem,
            on,
            node.modes,
            price_scale,
            bar,
            settings,
            doubts_shortfalls=is_first & doubts_shortfalls,
            watch=state.watch,
        )
        is_open, flows = node.modes == Mode.OPEN, result.x.flows
        offends = is_open & _offends(problem, flows)
        is_whole = ~offends.any()

        is_in_dive = node.depth != ON_A_BRANCH
        takes = jnp.where(
            state.is_whole, is_whole & result.beats(state.best), is_whole | is_in_dive
        )
        best = choose(takes, result, state.best)
        has_whole = state.is_whole | is_whole
        cutoff = jnp.minimum(bar, jnp.where(has_whole, best.cost, jnp.inf))
        is_hopeful = ~is_whole & (result.cost < cutoff)
        dives = is_in_dive & (is_hopeful if to_beat is not None else ~is_whole)
        branches = is_hopeful & (node.depth <= 0)

        settles = offends | (is_open & (node.depth == settings.mode_passes - 2))
        rounded = _round(problem, flows, settles, for_dive[node.depth])
        deeper = _Node(jnp.where(settles, rounded, node.modes), result.cost, node.depth + 1)
        aside = jnp.int32(ON_A_BRANCH)
        children = [
            choose(branches, _Node(x, result.cost, aside), deeper)
            for x in _branches(problem, result, offends, for_branches)
        ]
        stack = _written(state.stack, [*children, deeper], height)
        is_live = (stack.bound < cutoff) | (stack.depth != ON_A_BRANCH)
        is_live &= places < height + 2 * branches + dives
        height = (is_live * (places + 1)).max()
        return _Passes(state.done + passes, stack, height, best, has_whole, result.next_watch)

    def goes_on(state: _Passes) -> Array:
        has_any = jnp.isfinite(bar) | (state.is_whole & state.best.is_valid)
        may_branch = state.done < jnp.where(has_any, usual_passes, most_passes)
        is_diving = state.stack.depth[state.height - 1] != ON_A_BRANCH
        return (state.height > 0) & (is_diving | may_branch)

    top = _Node(modes, -blank.cost, jnp.int32(0))
    stack = _Node(*(jnp.broadcast_to(x, (len(places), *x.shape)) for x in top))
    start = _Passes(jnp.int32(0), stack, jnp.int32(1), blank, jnp.array(False), watch)
    end = lax.while_loop(goes_on, one_pass, start)
    return end.best, end.done


def _written(stack: _Node, nodes: list[_Node], place: Array) -> _Node:
    written: _Node = jax.tree.map(
        lambda old, *new: lax.dynamic_update_slice_in_dim(old, jnp.stack(new), place, 0),
        stack,
        *nodes,
    )
    return written


def _branches(problem: Problem, relaxed: Dispatch, offends: Array, draws: Array) -> Array:
    """[2, T, F] the modes with one offender idle and running, the nearer choice last.

    It is one of those that are furthest from both.
    """
    net = relaxed.x.flows[1] - relaxed.x.flows[0]
    minimum = jnp.where(net > 0, problem.storage.discharge_minimum, problem.storage.charge_minimum)
    distance = jnp.maximum(jnp.minimum(jnp.abs(net), minimum - jnp.abs(net)), problem.tolerance)
    weight = jnp.where(offends, distance * (0.5 + draws), 0)
    runs = (2 * jnp.abs(net) > minimum) == jnp.array([False, True])[:, None, None]
    choices = jnp.where(runs, jnp.where(net > 0, Mode.DISCHARGE, Mode.CHARGE), Mode.IDLE)
    return jnp.where(offends & (weight == weight.max()), choices, relaxed.modes).astype(jnp.int32)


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
