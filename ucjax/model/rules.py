"""When each unit may switch, and what that costs. A *run* is a spell of periods on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucjax.model.case import Thermal
from ucjax.model.sparsity import ANY_TRAITS, Traits
from ucjax.model.tolerances import TIME_TOLERANCE
from ucjax.numerics.arrays import BARRED, following, previous


class Calendar(NamedTuple):
    """The runs that outages, fixed hours and varying limits allow. The initial one starts at -1."""

    latest_end: Array  # [T + 1, N] of a run that starts in period `row - 1`
    earliest_start: Array  # [T, N] of a run that ends in period `row`
    last_duty: Array  # [T, N] the last period up to `row` in which the unit must be on


class Rules(NamedTuple):
    on_t0: Array  # [N] bool
    up_minimum: Array  # [N] int, from 1 to T + 1
    lags: Array  # [K, N] int: periods off from which each tier applies. None may start sooner
    tier_costs: Array  # [K, N] of a restart; or [T, K, N], by the period of the start
    first_start_cost: Array  # [T, N] of a start in period `row`, if never on before it
    stop_cost: Array  # [T, N] of a run that ends just before period `row`
    idle_cost: Array  # [N] 0, or BARRED where a unit may not stay off throughout
    calendar: Calendar | None
    # [T, N] a forced outage follows this period, so a run may end here however short it is.
    is_cut: Array | None = None
    traits: Traits = ANY_TRAITS

    @property
    def tier_costs_by_period(self) -> Array | None:
        """For a scan over periods, which hands each row to `restart_cost`."""
        return self.tier_costs if self.tier_costs.ndim > self.lags.ndim else None

    def restart_cost(self, periods_off: Array | int, tier_costs: Array | None = None) -> Array:
        """Where costs differ by period, `tier_costs` [K, N] are those of the start's."""
        cost: Array | float = BARRED
        for lag, own in zip(
            self.lags, self.tier_costs if tier_costs is None else tier_costs, strict=True
        ):
            cost = jnp.where(periods_off >= lag, own, cost)
        return jnp.asarray(cost)

    @property
    def can_run(self) -> Array:
        """[N] false for a unit that is off throughout in every schedule, as padding is."""
        return self.on_t0 | (self.first_start_cost < BARRED).any(0)

    @property
    def leaving_cost(self) -> Array:
        """[N] of being off in the first period."""
        return jnp.where(self.on_t0, self.stop_cost[0], 0)

    def without_costs(self) -> "Rules":
        """What is forbidden stays so, and the rest is free."""
        first_start, stop = (
            jnp.where(cost >= BARRED, cost, 0) for cost in (self.first_start_cost, self.stop_cost)
        )
        free = jnp.zeros(self.lags.shape, stop.dtype)
        return self._replace(tier_costs=free, first_start_cost=first_start, stop_cost=stop)

    def weighted(self, weight: Array) -> "Rules":
        """With the cost of each switch times the `weight` [T', N] of its period."""
        return self._replace(
            tier_costs=self.tier_costs * (weight if len(weight) == 1 else weight[:, None]),
            first_start_cost=_scaled_cost(self.first_start_cost, weight),
            stop_cost=_scaled_cost(self.stop_cost, weight),
        )


def _scaled_cost(cost: Array, weight: Array) -> Array:
    """What is forbidden stays so."""
    return jnp.where(cost >= BARRED, cost, weight * cost)


def failed_periods(thermal: Thermal, periods: int) -> Array | None:
    """[T, N] those of the forced outages. None if the case has no such field."""
    if thermal.outage_from is None:
        return None
    return (thermal.outage_from > 0) & (np.arange(1, periods + 1)[:, None] >= thermal.outage_from)


def switching_rules(
    thermal: Thermal,
    period: Array,
    hours: Array,
    can_start: Array,
    can_stop: Array,
    calendar: Calendar | None,
) -> Rules:
    """`period` [T, 1] counts from 0. Costs are divided by `hours`, like all in a `Problem`."""

    on_t0, time = thermal.on_t0 > 0, period * hours
    costs = thermal.startup_costs.T / hours  # [(T), K, N]
    # The first tier applies as soon as a unit has rested.
    lags = jnp.where(np.arange(costs.shape[-2])[:, None] > 0, thermal.startup_lags.T, 0)
    lags = jnp.where(can_start, jnp.maximum(lags, thermal.time_down_minimum), jnp.inf)
    time_off = (time + jnp.where(on_t0, 0, thermal.time_t0)) * (1 + TIME_TOLERANCE)
    first_start_cost = jnp.full_like(time_off, BARRED)
    for lag, cost in zip(lags, jnp.moveaxis(costs, -2, 0), strict=True):
        first_start_cost = jnp.where(time_off >= lag, cost, first_start_cost)
    must_run = (thermal.must_run > 0) & (calendar is None)  # a calendar holds it, outages apart
    too_young = (thermal.time_t0 + time) * (1 + TIME_TOLERANCE) < thermal.time_up_minimum
    may_stop = can_stop & ~must_run & ~(on_t0 & too_young)
    stop_cost = 0 if thermal.shutdown_cost is None else thermal.shutdown_cost / hours
    if (has_failed := failed_periods(thermal, len(period))) is not None:
        may_stop, stop_cost = may_stop | has_failed, jnp.where(has_failed, 0, stop_cost)
    may_idle = jnp.where(on_t0, may_stop[0], ~must_run)
    may_start_first = jnp.where(period == 0, ~on_t0, may_idle)
    if calendar is not None:
        may_start_first &= previous(calendar.last_duty, -1) < 0
        may_idle &= calendar.last_duty[-1] < 0

    def in_periods(time: Array) -> Array:
        periods = jnp.ceil(time / (hours * (1 + TIME_TOLERANCE)))
        return periods.clip(1, len(period) + 1).astype(jnp.int32)

    return Rules(
        on_t0=on_t0,
        up_minimum=in_periods(thermal.time_up_minimum),
        lags=in_periods(lags),
        tier_costs=costs,
        first_start_cost=jnp.where(may_start_first, first_start_cost, BARRED),
        stop_cost=jnp.where(may_stop, stop_cost, BARRED).astype(period.dtype),
        idle_cost=jnp.where(may_idle, 0, BARRED).astype(period.dtype),
        calendar=calendar,
        is_cut=None if has_failed is None else following(has_failed, False),
    )


def possible_states(rules: Rules) -> tuple[Array, Array]:
    """Where [T, N] a unit may run, and where it must. Each errs toward freedom."""
    may_start, may_stop = (
        lax.cummax((cost < BARRED).astype(jnp.int32)) > 0
        for cost in (rules.first_start_cost, rules.stop_cost)
    )
    may_run = rules.on_t0 | may_start
    if (calendar := rules.calendar) is None:
        return may_run, (rules.idle_cost >= BARRED) & ~may_stop
    period = jnp.arange(len(may_run))[:, None]
    may_run &= lax.cummax(calendar.latest_end)[1:] >= period
    return may_run, (rules.on_t0 & ~may_stop) | (calendar.last_duty == period)
