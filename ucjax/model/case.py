"""A unit commitment problem as a pytree. Power is in MW, energy in MWh, time in hours.

Every leaf is floating point, counts and flags too, so that `jax.grad` accepts a whole case.
A feature that is None is never compiled. (T) marks a last axis that a field has only if it varies.
"""

import dataclasses
from typing import Any, Self

import jax
from jax import Array


class _Replaceable:
    def replace(self, **changes: Any) -> Self:
        """Return a copy with the given fields changed."""
        return type(self)(**vars(self) | changes)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Ramps(_Replaceable):
    """Ramp limits; infinity where a unit has none."""

    up: Array  # [N] per hour, on output above the minimum, plus reserve
    down: Array  # [N] per hour, on output above the minimum
    startup: Array  # [N] on output plus reserve in the first period of a run
    shutdown: Array  # [N] on output plus reserve in the last period of a run
    running_only: Array | None = None  # [N] 1 where `up` and `down` spare starts and stops
    free_at_first: Array | None = None  # [N] 1 where the output before period 1 is unknown


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Thermal(_Replaceable):
    """Thermal units.

    The hourly cost at output p is `cost_constant + cost_quadratic * p**2` plus the integral from
    0 to p of a step function that takes the value `cost_slopes[s]` from `cost_knots[s]` on.
    """

    minimum: Array  # [N, (T)]
    maximum: Array  # [N, (T)] under the minimum in an outage
    cost_constant: Array  # [N, (T)]
    cost_quadratic: Array  # [N, (T)]
    cost_slopes: Array  # [N, S, (T)] never falling
    cost_knots: Array  # [N, S] never falling, from 0
    startup_lags: Array  # [N, K] never falling
    startup_costs: Array  # [N, K]
    time_up_minimum: Array  # [N]
    time_down_minimum: Array  # [N]
    must_run: Array  # [N] 0 or 1
    on_t0: Array  # [N] 0 or 1
    time_t0: Array  # [N] hours already spent in that state
    power_t0: Array  # [N]
    ramps: Ramps | None
    shutdown_cost: Array | None = None  # [N]
    fixed_on: Array | None = None  # [N, T] 1 where a unit must be on
    fixed_off: Array | None = None  # [N, T] 1 where it must be off


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Renewables(_Replaceable):
    """Plants that run between two limits."""

    minimum: Array  # [R, T]
    maximum: Array  # [R, T]
    cost: Array | None = None  # [R, T] per MWh


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Fleets(_Replaceable):
    """EV fleets and batteries. Power is measured at the grid."""

    charge_minimum: Array  # [F, T]
    charge_maximum: Array  # [F, T]
    discharge_minimum: Array  # [F, T]
    discharge_maximum: Array  # [F, T]
    energy_minimum: Array  # [F, T]
    energy_maximum: Array  # [F, T]
    driving_energy: Array  # [F, T]
    energy_t0: Array  # [F]
    energy_final_minimum: Array  # [F]
    charge_efficiency: Array  # [F]
    discharge_efficiency: Array  # [F]
    discharge_cost: Array  # [F] per MWh
    # For EV studies only, and NaN where they are not known.
    vehicles: Array | None = None  # [F]
    charge_on_arrival: Array | None = None  # [F, T]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class ShortfallPrices(_Replaceable):
    """Per MWh. A row that has a price may be missed."""

    unserved: Array | None = None  # [T]
    surplus: Array | None = None  # [T]
    reserve: Array | None = None  # [T]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Names:
    """The name of each row of the asset arrays."""

    thermal: tuple[str, ...] = ()
    renewables: tuple[str, ...] = ()
    fleets: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class About:
    """What a case file says of itself."""

    description: str | None = None
    notes: tuple[str, ...] = ()
    start_time: str | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Case(_Replaceable):
    """One problem. Get it from `ucjax.load`, and vary it with `replace`."""

    demand: Array  # [T]
    reserves: Array  # [T]
    loss_fraction: Array  # []
    thermal: Thermal
    renewables: Renewables
    fleets: Fleets
    period_minutes: Array | None = None  # []; None is an hour
    shortfall_prices: ShortfallPrices = ShortfallPrices()
    names: Names = dataclasses.field(default=Names(), metadata={"static": True})
    about: About = dataclasses.field(default=About(), metadata={"static": True})

    @property
    def period_hours(self) -> Array | float:
        return 1.0 if self.period_minutes is None else self.period_minutes / 60
