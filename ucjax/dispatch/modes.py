"""Dispatch with whole fleet modes: solve with the modes open, settle the offenders, and repeat."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.continuous import (
    Dispatch,
    optimise,
    period_costs,
    with_least_reserve_price,
)
from ucjax.dispatch.programme import FlowLimits, blank_dispatch_parts
from ucjax.model.problem import Problem, Storage, tolerance
from ucjax.numerics.arrays import BARRED

MOST_PASSES = 6  # the last one has every mode settled


class Mode(IntEnum):
    OPEN = 0  # any flow up to the maxima: a relaxation
    IDLE = 1
    CHARGE = 2
    DISCHARGE = 3


class Schedule(NamedTuple):
    on: Array  # [T, N]
    modes: Array  # [T, F]
    dispatch: Dispatch
    cost: Array  # [] infinite unless the schedule is valid

    @property
    def is_valid(self) -> Array:
        return jnp.isfinite(self.cost)

    @property
    def has_rounded_modes(self) -> Array:
        return (self.modes != Mode.OPEN).any()


class _Passes(NamedTuple):
    done: Array
    again: Array
    modes: Array  # for the next pass
    schedule: Schedule


def flow_limits(storage: Storage, modes: Array) -> FlowLimits:
    active = jnp.stack([modes == Mode.CHARGE, modes == Mode.DISCHARGE])
    maxima = jnp.stack([storage.charge_maximum, storage.discharge_maximum])
    return FlowLimits(
        lower=jnp.where(active, _minima(storage), 0),
        upper=jnp.where(active | (modes == Mode.OPEN), maxima, 0),
    )


def unsolved(problem: Problem, on: Array) -> Schedule:
    """A placeholder that any dispatched schedule beats."""
    modes = jnp.full(problem.storage.inflow.shape, Mode.OPEN, jnp.int32)
    worst = jnp.full_like(problem.load, jnp.inf)
    parts = blank_dispatch_parts(problem, on, flow_limits(problem.storage, modes))
    return Schedule(on, modes, Dispatch(*parts, violation=worst), worst[0])


def dispatch(
    problem: Problem, on: Array, price_scale: Array, key: Array, to_beat: Array | None
) -> tuple[Schedule, Array]:
    """Dispatch a commitment, and count the passes.

    Modes are rounded at random, so another key may do better. Settling them only adds cost, so a
    dispatch that already costs more than `to_beat`, or falls short, is returned as it is.
    With None, modes are always settled.
    """
    storage, allowed = problem.storage, tolerance(problem)

    def solve(modes: Array) -> Schedule:
        result = optimise(problem, on, flow_limits(storage, modes), price_scale)
        cost = period_costs(problem, on, result.x).sum()
        valid = (result.violation == 0).all() & (cost < BARRED / 2)
        return Schedule(on, modes, result, jnp.where(valid, cost, jnp.inf))

    def one_pass(state: _Passes) -> _Passes:
        schedule, modes = solve(state.modes), state.modes
        flows = schedule.dispatch.x.flows
        running = flows > allowed
        offends = running.all(0) | (running & (flows < _minima(storage) - allowed)).any(0)
        is_last_but_one = state.done == MOST_PASSES - 2
        settles = (modes == Mode.OPEN) & (offends | (offends.any() & is_last_but_one))
        rounded = _round(storage, flows, settles, allowed, jax.random.fold_in(key, state.done))
        again = settles.any() & (to_beat is None or schedule.cost < to_beat)
        return _Passes(state.done + 1, again, jnp.where(settles, rounded, modes), schedule)

    blank = unsolved(problem, on)
    if not blank.modes.size:
        return solve(blank.modes), jnp.int32(1)
    start = _Passes(jnp.int32(0), jnp.array(True), blank.modes, blank)
    end = lax.while_loop(lambda state: state.again, one_pass, start)
    return end.schedule, end.done


def with_plain_prices(problem: Problem, schedule: Schedule) -> Schedule:
    """See `with_least_reserve_price`."""
    limits = flow_limits(problem.storage, schedule.modes)
    return schedule._replace(
        dispatch=with_least_reserve_price(problem, schedule.on, limits, schedule.dispatch)
    )


def _minima(storage: Storage) -> Array:
    return jnp.stack([storage.charge_minimum, storage.discharge_minimum])


def _round(storage: Storage, flows: Array, settles: Array, allowed: Array, key: Array) -> Array:
    """Round net flows to idle or to the minimum power, carrying the remainder along in time."""
    net = jnp.maximum(flows - flows[::-1], 0)
    minima = _minima(storage)
    share = jnp.where(net >= minima - allowed, 1, net / jnp.where(minima > 0, minima, 1))
    share = jnp.where(settles & (net > allowed), share, 0)
    # Half of the draws round up at once: a small flow is often what keeps a peak feasible.
    offset = jnp.minimum(2 * jax.random.uniform(key, flows[:, :1].shape, flows.dtype), 1 - 1e-4)
    total = offset + jnp.cumsum(share, axis=1)
    charges, discharges = (share == 1) | (jnp.floor(total) > jnp.floor(total - share))
    mode = jnp.where(charges, Mode.CHARGE, jnp.where(discharges, Mode.DISCHARGE, Mode.IDLE))
    return mode.astype(jnp.int32)
