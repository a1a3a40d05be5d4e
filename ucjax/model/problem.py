"""A case rearranged for the solver.

Time is the first axis and assets are the last, where they vectorise. A unit's output is counted
above its minimum and called its `lift`, since that is what ramp limits act on.
"""

from typing import Any, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Case, Fleets, Thermal

Tree = TypeVar("Tree")

# The cost of a forbidden choice. Finite, so that a soft minimum of two of them is not NaN.
BARRED = 1e30


class Rules(NamedTuple):
    """When each unit may switch, and what a start costs."""

    on_t0: Array  # [N] bool
    up_minimum: Array  # [N] int, from 1 to T + 1
    restart_cost: Array  # [T, N] of a start after `row` periods off
    first_start_cost: Array  # [T, N] of a start in period `row`, if never on before it
    stop_cost: Array  # [T, N] 0, or BARRED where no run may end just before period `row`
    idle_cost: Array  # [N] 0, or BARRED where a unit may not stay off throughout

    def without_costs(self) -> "Rules":
        """What is forbidden stays so, and the rest is free."""
        restart, first_start = (
            jnp.where(cost >= BARRED, cost, 0)
            for cost in (self.restart_cost, self.first_start_cost)
        )
        return self._replace(restart_cost=restart, first_start_cost=first_start)


class RampLimits(NamedTuple):
    """Limits on lift, all finite."""

    up: Array  # [N]
    down: Array  # [N]
    first: Array  # [N] on lift plus reserve in the first period of a run
    last: Array  # [N] on lift plus reserve in the last period of a run
    lift_t0: Array  # [N]


class Units(NamedTuple):
    minimum: Array  # [N]
    span: Array  # [N] maximum less minimum
    base_cost: Array  # [N] hourly cost at the minimum
    quadratic: Array  # [N]
    marginal: Array  # [S, N] marginal cost where each segment begins
    begin: Array  # [S, N] lift at which each segment begins
    width: Array  # [S, N]
    floor: Array  # [T, N] least lift, from the initial state
    ceiling: Array  # [T, N] most lift plus reserve, from the initial state
    ramps: RampLimits | None
    rules: Rules

    @property
    def size(self) -> Array:
        return self.minimum + self.span


class Storage(NamedTuple):
    """Fleets. A mode that cannot reach its minimum power has both limits at 0."""

    charge_minimum: Array  # [T, F]
    charge_maximum: Array  # [T, F]
    discharge_minimum: Array  # [T, F]
    discharge_maximum: Array  # [T, F]
    energy_minimum: Array  # [T, F] with the final requirement in its last row
    energy_maximum: Array  # [T, F]
    inflow: Array  # [T, F] less driving; the first row also holds the initial energy
    stored_per_charge: Array  # [F]
    drawn_per_discharge: Array  # [F]
    wear: Array  # [F]


class Problem(NamedTuple):
    load: Array  # [T] demand with losses
    reserves: Array  # [T]
    renewable_minimum: Array  # [T] pooled
    renewable_maximum: Array  # [T] pooled
    units: Units
    storage: Storage


def prepare(case: Case) -> Problem:
    """Rearrange a case. Differentiable, so gradients reach the case's own fields."""
    chex.assert_rank(case.demand, 1)
    periods = case.demand.shape[0]
    chex.assert_axis_dimension(case.renewables.maximum, 1, periods)
    return Problem(
        load=case.demand * (1 + case.loss_fraction),
        reserves=jnp.broadcast_to(case.reserves, (periods,)),
        renewable_minimum=case.renewables.minimum.sum(0),
        renewable_maximum=case.renewables.maximum.sum(0),
        units=_units(case.thermal, periods),
        storage=_storage(case.fleets),
    )


def cast(tree: Tree, dtype: Any) -> Tree:
    """Convert the floating-point leaves of a pytree."""
    return jax.tree.map(
        lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree
    )


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def previous(series: Array, first: Array | float | bool) -> Array:
    """Each period's predecessor along the first axis."""
    head = jnp.broadcast_to(jnp.asarray(first, series.dtype), series[:1].shape)
    return jnp.concatenate([head, series[:-1]])


def following(series: Array, last: Array | float | bool) -> Array:
    """Each period's successor along the first axis."""
    tail = jnp.broadcast_to(jnp.asarray(last, series.dtype), series[:1].shape)
    return jnp.concatenate([series[1:], tail])


def with_gradient_of(stand_in: Array, value: Array) -> Array:
    """`value`, whose derivatives are those of `stand_in`."""
    return jax.lax.stop_gradient(value) + (stand_in - jax.lax.stop_gradient(stand_in))


def rounding_error(size: Array) -> Array:
    """How far two sums of this size may differ and still count as equal."""
    return 4 * jnp.finfo(size.dtype).eps * jnp.abs(size)


def tolerance(problem: Problem) -> Array:
    """By how many MW a valid schedule may miss a row.

    Half of what the validator allows, unless the float type cannot resolve that.
    """
    size = jnp.maximum(jnp.abs(problem.load).max(), problem.storage.energy_maximum.max(initial=0))
    return jnp.maximum(5e-5, 4 * rounding_error(size))


def _units(thermal: Thermal, periods: int) -> Units:
    minimum, span = thermal.minimum, thermal.maximum - thermal.minimum
    knots, slopes = thermal.cost_knots.T, thermal.cost_slopes.T
    ends = following(knots, jnp.inf)
    # `where`, since `clip` would halve the gradient wherever a knot sits on a limit.
    begin, end = (
        jnp.where(edge >= thermal.maximum, span, jnp.where(edge <= minimum, 0, edge - minimum))
        for edge in (knots, ends)
    )
    below = jnp.where(knots <= minimum, jnp.where(ends <= minimum, ends, minimum) - knots, 0)

    period = jnp.arange(periods, dtype=span.dtype)[:, None]
    on_t0 = thermal.on_t0 > 0
    floor, ceiling = jnp.zeros((periods, len(span)), span.dtype), jnp.tile(span, (periods, 1))
    can_start = can_stop = jnp.ones_like(on_t0)
    ramps = None
    if (limits := thermal.ramps) is not None:
        up, down = jnp.minimum(limits.up, span), jnp.minimum(limits.down, span)
        ramps = RampLimits(
            up=up,
            down=down,
            first=jnp.clip(limits.startup - minimum, 0, up),
            last=jnp.clip(limits.shutdown - minimum, 0, span),
            lift_t0=jnp.where(on_t0, thermal.power_t0 - minimum, 0),
        )
        floor = jnp.maximum(ramps.lift_t0 - (period + 1) * down, 0)
        ceiling = jnp.minimum(ramps.lift_t0 + (period + 1) * up, span)
        can_start = limits.startup >= minimum
        stop_cap = jnp.minimum(ramps.last, down) + rounding_error(thermal.maximum)
        can_stop = (limits.shutdown >= minimum) & (previous(floor, ramps.lift_t0) <= stop_cap)

    return Units(
        minimum=minimum,
        span=span,
        base_cost=thermal.cost_constant
        + thermal.cost_quadratic * minimum**2
        + (slopes * below).sum(0),
        quadratic=thermal.cost_quadratic,
        marginal=slopes + 2 * thermal.cost_quadratic * (minimum + begin),
        begin=begin,
        width=end - begin,
        floor=floor,
        ceiling=ceiling,
        ramps=ramps,
        rules=_rules(thermal, period, can_start, can_stop),
    )


def _rules(thermal: Thermal, period: Array, can_start: Array, can_stop: Array) -> Rules:
    def start_cost(time_off: Array) -> Array:
        cost = thermal.startup_costs[:, 0]
        for lag, tier_cost in zip(thermal.startup_lags.T, thermal.startup_costs.T, strict=True):
            cost = jnp.where(lag <= time_off, tier_cost, cost)
        return jnp.where(can_start & (time_off >= thermal.time_down_minimum), cost, BARRED)

    on_t0, must_run = thermal.on_t0 > 0, thermal.must_run > 0
    too_young = on_t0 & (thermal.time_t0 + period < thermal.time_up_minimum)
    may_stop = can_stop & ~must_run & ~too_young
    may_begin_off = jnp.where(on_t0, may_stop[0], ~must_run)
    may_start_first = jnp.where(period == 0, ~on_t0, may_begin_off)
    time_off = period + jnp.where(on_t0, 0, thermal.time_t0)
    return Rules(
        on_t0=on_t0,
        up_minimum=jnp.ceil(thermal.time_up_minimum).clip(1, len(period) + 1).astype(jnp.int32),
        restart_cost=jnp.where(period > 0, start_cost(period), BARRED),
        first_start_cost=jnp.where(may_start_first, start_cost(time_off), BARRED),
        stop_cost=jnp.where(may_stop, 0, BARRED).astype(period.dtype),
        idle_cost=jnp.where(may_begin_off, 0, BARRED).astype(period.dtype),
    )


def _storage(fleets: Fleets) -> Storage:
    stored, drawn = fleets.charge_efficiency, 1 / fleets.discharge_efficiency
    low, high = fleets.energy_minimum.T, fleets.energy_maximum.T
    low = low.at[-1].set(jnp.maximum(low[-1], fleets.energy_final_minimum))
    driving = fleets.driving_energy.T

    # With exclusive modes a full fleet cannot charge, nor an empty one discharge. Saying so here
    # keeps the relaxation from burning a surplus by doing both.
    room = (high - previous(low, fleets.energy_t0) + driving) / stored
    content = (previous(high, fleets.energy_t0) - low - driving) / drawn

    def usable(minimum: Array, maximum: Array, most: Array) -> tuple[Array, Array]:
        maximum = jnp.minimum(maximum, most + rounding_error(high))
        possible = maximum >= minimum
        return jnp.where(possible, minimum, 0), jnp.where(possible, maximum, 0)

    return Storage(
        *usable(fleets.charge_minimum.T, fleets.charge_maximum.T, room),
        *usable(fleets.discharge_minimum.T, fleets.discharge_maximum.T, content),
        energy_minimum=low,
        energy_maximum=high,
        inflow=(-driving).at[0].add(fleets.energy_t0),
        stored_per_charge=stored,
        drawn_per_discharge=drawn,
        wear=fleets.discharge_cost,
    )
