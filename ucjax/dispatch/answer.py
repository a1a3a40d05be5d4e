"""A dispatched commitment: what it costs, and whether it is valid."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.programme import (
    FlowLimits,
    Limits,
    Terms,
    Variables,
    above_minimum,
    equalities,
    inequalities,
    terms,
)
from ucjax.model.network.watch import Watch
from ucjax.model.problem import Prices, Problem
from ucjax.model.storage import Storage
from ucjax.model.tolerances import SOLVER_SUM_TOLERANCE
from ucjax.numerics.arrays import rounding_error
from ucjax.subproblems.thermal import hourly_cost
from ucjax.subproblems.unit_dp import switching_costs

LEAST_GAIN = 1e-9  # relative, in cost: the dispatch is no more exact than that
LEAST_REPAIR = 1e-3  # relative, in violation


class Mode(IntEnum):
    """Of a fleet in a period."""

    OPEN = 0  # any flow up to the maxima: a relaxation
    IDLE = 1
    CHARGE = 2
    DISCHARGE = 3


class Security(NamedTuple):
    """What a dispatch knows of a network's limits."""

    held: Watch  # the rows that it was solved with
    next: Watch  # what the screen of its flows made of those
    # [] as in `Screened`, if it lacked room for limits or relief that it needs; and otherwise 0
    crowding: Array
    unseen_cost: Array  # [] of overloads on limits that found no place; it is part of the cost


class Dispatch(NamedTuple):
    on: Array  # [T, N]
    modes: Array  # [T, F]
    x: Variables
    prices: Prices
    ceiling_price: Array | None  # [T, N] of the limit on p' plus reserve; None without ramps
    penalty: Array  # [] per MW of a broken balance
    violation: Array  # [T] MW and MWh by which rules are broken; 0 within the tolerance
    cost: Array  # [] infinite unless the schedule is valid
    security: Security | None = None  # None without a network
    floor_price: Array | None = None  # [T, N] of the limit on down products; None without any

    @property
    def next_watch(self) -> Watch | None:
        return None if self.security is None else self.security.next

    @property
    def is_crowded(self) -> Array:
        return jnp.array(False) if self.security is None else self.security.crowding > 0

    def own(self, problem: Problem) -> Problem:
        """The problem with the rows that this dispatch holds."""
        if self.security is None:
            return problem
        held = self.security.held
        return problem.monitoring(held.monitored, held.enforced, held.relieved)

    @property
    def is_valid(self) -> Array:
        return jnp.isfinite(self.cost)

    def is_closer_than(self, other: "Dispatch") -> Array:
        """To keeping every rule."""
        return self.violation.sum() < (1 - LEAST_REPAIR) * other.violation.sum()

    def beats(self, other: "Dispatch") -> Array:
        """Less violation comes first, then less cost."""
        is_closer = self.is_closer_than(other) & ~other.is_valid
        return jnp.where(self.is_valid, self.cost + least_gain(self.cost) < other.cost, is_closer)

    @property
    def has_rounded_modes(self) -> Array:
        return (self.modes != Mode.OPEN).any()

    @property
    def limit_prices(self) -> Limits:
        if self.ceiling_price is None or self.prices.ramps is None:
            return ()
        on_floor = () if self.floor_price is None else (self.floor_price,)
        return self.ceiling_price, *self.prices.ramps, *on_floor

    def with_prices(self, prices: Prices, limit_prices: Limits) -> "Dispatch":
        """Those of the equalities, and those of the rows of `Limits`."""
        return self._replace(
            prices=prices._replace(
                ramps=(limit_prices[1], limit_prices[2]) if limit_prices else None
            ),
            ceiling_price=limit_prices[0] if limit_prices else None,
            floor_price=limit_prices[3] if len(limit_prices) > 3 else None,
        )


def least_gain(cost: Array) -> Array:
    return LEAST_GAIN * jnp.abs(cost) + rounding_error(cost)


def unsolved(problem: Problem, on: Array, watch: Watch | None = None) -> Dispatch:
    """A placeholder that any dispatched commitment beats."""
    if watch is not None:
        problem = problem.monitoring(watch.monitored, relieved=watch.relieved)
    zeros, coupling, has_ramps = jnp.zeros_like, problem.coupling, problem.units.ramps is not None
    units, fleets = zeros(problem.units.ceiling), zeros(problem.storage.inflow)
    flows, slack = jnp.stack([fleets, fleets]), zeros(coupling.rows.slack_price)
    holding, backing, held = problem.units.holding, problem.backing, None
    spare = None if backing is None else zeros(backing.target)
    if holding is not None:
        assets = units.shape[1] + (0 if spare is None else spare.shape[2])
        held = jnp.zeros((len(holding.up) + len(holding.down), len(units), assets), units.dtype)
    x = Variables(
        segments=zeros(problem.units.width) + units,
        reserve=units if has_ramps else units[:, :0],
        flows=flows,
        energy=fleets,
        energy_slack=flows,
        plants=zeros(problem.plants.cost),
        slack=slack,
        violation=slack,
        spill=None if problem.storage.spillable is None else fleets,
        spare=spare,
        held=held,
    )
    return Dispatch(
        on=on,
        modes=jnp.full(fleets.shape, Mode.OPEN, jnp.int32),
        x=x,
        prices=Prices(
            zeros(coupling.rows.target), (units, units) if has_ramps else None, fleets, spare
        ),
        ceiling_price=units if has_ramps else None,
        penalty=zeros(problem.hours),
        violation=jnp.full_like(problem.load, jnp.inf),
        cost=jnp.full_like(problem.hours, jnp.inf),
        security=None
        if watch is None
        else Security(watch, watch, jnp.float32(0), zeros(problem.hours)),
        floor_price=units if holding is not None and len(holding.down) else None,
    )


def minimum_flows(storage: Storage) -> Array:
    return jnp.stack([storage.charge_minimum, storage.discharge_minimum])


def modes_of(storage: Storage, flow: Array, rounding: Array) -> Array:
    """Of net flows. Open wherever a fleet has no minimum power, as a dispatch then chooses best."""
    mode = jnp.where(flow > rounding, Mode.DISCHARGE, Mode.IDLE)
    mode = jnp.where(flow < -rounding, Mode.CHARGE, mode)
    return jnp.where((minimum_flows(storage) > 0).any(0), mode, Mode.OPEN).astype(jnp.int32)


def flow_limits(storage: Storage, modes: Array) -> FlowLimits:
    active = jnp.stack([modes == Mode.CHARGE, modes == Mode.DISCHARGE])
    maxima = jnp.stack([storage.charge_maximum, storage.discharge_maximum])
    return FlowLimits(
        lower=jnp.where(active, minimum_flows(storage), 0),
        upper=jnp.where(active | (modes == Mode.OPEN), maxima, 0),
    )


def terms_of(problem: Problem, dispatch: Dispatch) -> Terms:
    """The programme that a dispatch answers, in its `own` problem."""
    limits = flow_limits(problem.storage, dispatch.modes)
    return terms(problem, dispatch.on, limits, dispatch.penalty)


def true_cost(problem: Problem, on: Array, x: Variables) -> Array:
    """The objective P1, which holds no penalty."""
    running = jnp.where(on, hourly_cost(problem.units, above_minimum(x.segments)), 0)
    cost = (
        (running + switching_costs(problem.units.rules, on)).sum()
        + (problem.storage.discharge_cost * x.flows[1]).sum()
        + (problem.plants.cost * x.plants).sum()
        + (problem.coupling.rows.slack_price * x.slack).sum()
    )
    charge_cost = problem.storage.charge_cost
    return cost if charge_cost is None else cost + (charge_cost * x.flows[0]).sum()


def penalised_cost(problem: Problem, found: Dispatch) -> Array:
    """The optimum with the least penalty: a bound on the cost of any valid dispatch."""
    penalties = problem.coupling.rows.penalty.min() * found.penalty * found.violation.sum()
    return true_cost(problem, found.on, found.x) + penalties


def violation_of(problem: Problem, data: Terms, x: Variables) -> Array:
    """[T] by how much the rules are broken (docs/formulation.md, D5).

    The rows are worked out again without the penalised variables, so that a solve that went wrong
    cannot pass as valid. NaN breaks every rule.
    """
    coupling, allowed = problem.coupling, problem.tolerance
    honest = x._replace(
        energy_slack=jnp.zeros_like(x.energy_slack), violation=jnp.zeros_like(x.violation)
    )
    unmet = jax.tree.map(jnp.subtract, data.target, equalities(problem, honest))

    def beyond(allowed: Array, error: Array) -> Array:
        return jnp.where(error <= allowed, 0, jnp.nan_to_num(error, nan=problem.load.max() + 1))

    # A miss that the programme did not pay for is rounding, of which a long sum may hold more.
    is_paid_for = x.violation.max(0) > allowed * coupling.rows.scale
    per_period = jnp.where(is_paid_for, allowed, jnp.maximum(allowed, SOLVER_SUM_TOLERANCE))
    in_rows = beyond(per_period * coupling.rows.scale, jnp.abs(unmet.rows))

    over_limits = map(excess_over, inequalities(problem, x), data.limit)
    in_units = sum(beyond(allowed, excess.max(1)) for excess in over_limits)

    # Small errors in a fleet's energy add up, so their running sum must stay within the tolerance.
    has_drifted = ~(jnp.abs(jnp.cumsum(unmet.stored, 0)) <= allowed)
    in_fleets = jnp.where(has_drifted, jnp.nan_to_num(jnp.abs(unmet.stored)), 0).sum(1)
    in_fleets += beyond(allowed, (data.lower.energy - x.energy).max(1, initial=0))
    if unmet.backing is not None:
        # What a row has to spare is no rule, so only a true lack counts.
        in_fleets += beyond(allowed, (unmet.backing - x.spare).max((0, 2)))
    return coupling.by_period(in_rows) + in_units + in_fleets


def excess_over(value: Array, limit: Array) -> Array:
    return jnp.where(jnp.isfinite(limit), value - limit, 0)
