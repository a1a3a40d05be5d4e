"""Economic dispatch at a fixed commitment and fixed fleet modes, written as a convex programme.

Priced slack on every balance keeps it solvable, and shows where a commitment falls short.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import SOFT_PLANTS, Problem
from ucjax.numerics.arrays import previous
from ucjax.numerics.loops import computed_once
from ucjax.subproblems.thermal import caps_by_place
from ucjax.subproblems.unit_dp import by_place


class Variables(NamedTuple):
    segments: Array  # [S, T, N] lift in each cost segment
    reserve: Array  # [T, N]; [T, 0] without ramps, where all headroom is reserve
    flows: Array  # [2, T, F] charge, discharge
    energy: Array  # [T, F]
    leaks: Array  # [2, T, F] slack on stored energy: added, removed
    plants: Array  # [T, P]
    slack: Array  # [2, 2, T] (added, removed) to the balances of (energy, reserve)


class Balances(NamedTuple):
    system: Array  # [2, T] energy, reserve
    stored: Array  # [T, F]


class FlowLimits(NamedTuple):
    """The range of charge and discharge that the fleets' modes allow."""

    lower: Array  # [2, T, F]
    upper: Array  # [2, T, F]


# Rows [T, N] on lift plus reserve, on its rise over the last period's lift, and on the fall in
# lift. Empty without ramps.
Limits = tuple[Array, ...]


class Terms(NamedTuple):
    cost: Variables
    curvature: Variables
    lower: Variables
    upper: Variables
    limit: Limits
    target: Balances


def slack_price(problem: Problem, on: Array, price_scale: Array) -> Array:
    """Dear enough to be a last resort, and no dearer: a wide range of prices slows the method."""
    units = problem.units
    marginal = jnp.abs(units.marginal) + 2 * units.quadratic * units.width
    dearest = jnp.where((units.width > 0) & on.any(0), marginal, 0).max()
    dearest += jnp.abs(problem.plants.cost).max() + jnp.max(problem.waiver_price)
    return 100 * price_scale + 10 * (dearest + jnp.abs(problem.storage.wear).max(initial=0))


def terms(problem: Problem, on: Array, flow_limits: FlowLimits, on_slack: Array) -> Terms:
    units, storage = problem.units, problem.storage
    periods, dtype = len(on), problem.load.dtype
    cap, ceiling = (by_place(on, units.rules.on_t0, x) for x in caps_by_place(units))
    begin, width = units.begin, units.width
    segments = jnp.where(cap >= units.span, width * on, jnp.clip(cap - begin, 0, width))

    reserve_target = problem.reserves
    limit: Limits
    if (ramps := units.ramps) is None:
        reserve, limit = jnp.zeros((periods, 0), dtype), ()
        reserve_target = reserve_target - ceiling.sum(1)
    else:
        reserve = 2 * ceiling  # never binds
        # Starts and stops are in the caps already; a limit that spans the whole range is idle.
        running = on & previous(on, units.rules.on_t0)
        lowest, highest = (
            jnp.zeros_like(cap).at[0].set(x) for x in (ramps.lowest_t0, ramps.highest_t0)
        )
        limit = (
            jnp.where(ceiling > 0, ceiling, jnp.inf),
            jnp.where(running & (ramps.up < ceiling), ramps.up + highest, jnp.inf),
            jnp.where(running & (ramps.down < units.span), ramps.down - lowest, jnp.inf),
        )

    plenty = _plenty(problem)
    upper = Variables(
        segments=segments,
        reserve=reserve,
        flows=flow_limits.upper,
        energy=storage.energy_maximum,
        leaks=jnp.full_like(flow_limits.upper, plenty),
        plants=problem.plants.maximum,
        slack=jnp.full((2, 2, periods), plenty, dtype),
    )
    zero = Variables(*map(jnp.zeros_like, upper))
    cost = zero._replace(
        segments=zero.segments + units.marginal,
        plants=problem.plants.cost,
        flows=zero.flows.at[1].set(storage.wear),
        # Dearest, so that a shortage shows up on the grid and not as energy from nowhere.
        leaks=zero.leaks + 2 * on_slack / storage.stored_per_charge,
        # Spare reserve is free. Missing reserve is cheaper than shedding load to make room.
        slack=zero.slack + on_slack * jnp.array([[1, 0.5], [1, 0]], dtype)[:, :, None],
    )
    waiver = jnp.where(problem.reserve_is_soft, problem.waiver_price, cost.slack[0, 1])
    least = zero.segments
    if units.rules.calendar is not None:  # otherwise the ramp rows imply the floor
        least = jnp.where(on & (units.floor >= begin), units.floor - begin, 0)
        least = jnp.where(least > segments, segments, least)
    return Terms(
        cost=cost._replace(slack=cost.slack.at[0, 1].set(waiver)),
        curvature=zero._replace(segments=zero.segments + 2 * units.quadratic),
        lower=zero._replace(
            segments=least,
            flows=flow_limits.lower,
            energy=storage.energy_minimum,
            plants=problem.plants.minimum,
        ),
        upper=upper,
        limit=limit,
        target=Balances(
            system=jnp.stack([problem.load - (on * units.minimum).sum(1), reserve_target]),
            stored=-storage.inflow,
        ),
    )


def _plenty(problem: Problem) -> Array:
    """More than any slack can need, since the method wants finite bounds."""
    storage = problem.storage
    system = (problem.load, problem.reserves, problem.plants.minimum, problem.plants.maximum)
    fleets = (
        storage.inflow,
        storage.energy_maximum,
        storage.charge_maximum,
        storage.discharge_maximum,
    )
    peaks = sum(jnp.abs(series).max(0).sum() for series in (*system, *fleets))
    return jax.lax.stop_gradient(2 * (problem.units.size.sum() + peaks) + 1)


def priced_shortfalls(problem: Problem, x: Variables) -> Array:
    """The MW [3, T] of unserved load, surplus and missing reserve that the case has priced."""
    if problem.shortfall_prices is None:
        return jnp.zeros((3, *problem.load.shape), problem.load.dtype)
    unserved, dumped = x.plants[:, -SOFT_PLANTS:].T
    return jnp.stack([unserved, -dumped, problem.reserve_is_soft * x.slack[0, 1]])


def total_lift(segments: Array) -> Array:
    """Unrolled: XLA's CPU back end is slow to reduce a short axis."""
    first, *rest = segments
    return computed_once(sum(rest, start=first)) if rest else first


def limited(problem: Problem, x: Variables) -> Limits:
    if problem.units.ramps is None:
        return ()
    lift = total_lift(x.segments)
    before = _shifted(lift)
    return lift + x.reserve, lift + x.reserve - before, before - lift


def balanced(problem: Problem, x: Variables) -> Balances:
    storage, (charge, discharge) = problem.storage, x.flows
    lift = total_lift(x.segments).sum(1)
    reserve = -lift if problem.units.ramps is None else x.reserve.sum(1)
    supply = lift + (discharge - charge).sum(1) + x.plants.sum(1)
    intake = storage.stored_per_charge * charge - storage.drawn_per_discharge * discharge
    return Balances(
        system=jnp.stack([supply, reserve]) + x.slack[0] - x.slack[1],
        stored=intake + x.leaks[0] - x.leaks[1] + _shifted(x.energy) - x.energy,
    )


def _shifted(series: Array) -> Array:
    return jnp.pad(series[:-1], ((1, 0), (0, 0)))


def blank_dispatch_parts(
    problem: Problem, on: Array, flow_limits: FlowLimits
) -> tuple[Variables, Balances, Limits]:
    """Zeros in the shapes of the variables and of their prices."""
    data = terms(problem, on, flow_limits, jnp.zeros((), problem.load.dtype))
    return jax.tree.map(jnp.zeros_like, (data.lower, data.target, data.limit))
