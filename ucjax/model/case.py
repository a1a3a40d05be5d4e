"""A unit commitment problem as a pytree. Power is in MW, energy in MWh, time in hours.

Every leaf is floating point, counts and flags too, so that `jax.grad` accepts a whole case.
A feature that is None is never compiled. `model/fields.py` says what a declaration holds.
"""
# ruff: noqa: RUF009

import dataclasses
import math
from typing import Any, Self

import jax
from jax import Array

from ucjax.model.fields import FLAG, PERIOD, Replaceable, declare
from ucjax.model.fuel_data import Fuels
from ucjax.model.grid import (
    Buses,
    Interfaces,
    Lines,
    Links,
    ShiftFactors,
    Topology,
    scaled_to,
    summed,
)
from ucjax.model.reserve_products import ReserveProducts
from ucjax.model.sparsity import Sparsity

NEVER = 1e9  # hours; a unit that must stay off for so long cannot start within any horizon
PLANNED_OFF = 0.5  # in `fixed_off`: a plan keeps the unit off, but it still holds offline reserve

_CURVE = ("piecewise_production", "quadratic_production")
_FUEL = ("fuel_price",)
_SIZE = ("fleet_size",)
_PLUGGED_IN = ("fleet_size", "fleet_availability")


def _bus(axis: str) -> Any:
    meaning = "The number of its bus, from 0."
    return declare(axis, default=None, meaning=meaning, made_from=("bus",))


def _ramp_limit(key: str, unit: str, meaning: str) -> Any:
    return declare("N", unit=unit, meaning=meaning, key=key, if_absent=math.inf, padding=math.inf)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Ramps(Replaceable):
    """Ramp limits; infinity where a unit has none."""

    up: Array = _ramp_limit(
        "ramp_up_limit", "MW/h", "The most that output above the minimum, plus reserve, may rise."
    )
    down: Array = _ramp_limit(
        "ramp_down_limit", "MW/h", "The most that output above the minimum may fall."
    )
    startup: Array = _ramp_limit(
        "ramp_startup_limit", "MW", "The most output plus reserve in the first period of a run."
    )
    shutdown: Array = _ramp_limit(
        "ramp_shutdown_limit", "MW", "The most output plus reserve in the last period of a run."
    )
    running_only: Array | None = declare(
        "N",
        default=None,
        unit=FLAG,
        meaning="Whether `up` and `down` spare starts and stops.",
        key="ramps_while_running_only",
        if_absent=0,
        is_filled_in=True,
    )
    free_at_first: Array | None = declare(
        "N",
        default=None,
        unit=FLAG,
        meaning="Whether the output before period 1 is unknown.",
        made_from=("power_output_t0",),
        if_absent=0,
        is_filled_in=True,
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Thermal(Replaceable):
    """Thermal units.

    The hourly cost at output p is `cost_constant + cost_quadratic * p**2` plus the integral from
    0 to p of a step function that takes the value `cost_slopes[s]` from `cost_knots[s]` on.
    """

    minimum: Array = declare(
        "N(T)", unit="MW", meaning="The least output while on.", key="power_output_minimum"
    )
    maximum: Array = declare(
        "N(T)",
        unit="MW",
        meaning="The most output. It is under the minimum in an outage.",
        key="power_output_maximum",
    )
    cost_constant: Array = declare(
        "N(T)",
        unit="cost/h",
        meaning="The cost curve's value at no output.",
        made_from=_CURVE,
        scales_with=_FUEL,
    )
    cost_quadratic: Array = declare(
        "N(T)",
        unit="cost/h/MW²",
        meaning="The coefficient of the output squared.",
        made_from=_CURVE,
        scales_with=_FUEL,
    )
    cost_slopes: Array = declare(
        "NS(T)",
        unit="cost/MWh",
        meaning="The slope of each segment. The slopes never fall.",
        made_from=_CURVE,
        scales_with=_FUEL,
    )
    cost_knots: Array = declare(
        "NS",
        unit="MW",
        meaning="Where each segment begins. The knots start at 0 and never fall.",
        made_from=_CURVE,
    )
    startup_lags: Array = declare(
        "NK",
        unit="h",
        meaning="The time off from which each tier applies. The lags never fall.",
        made_from=("startup",),
        if_absent=0,
    )
    startup_costs: Array = declare(
        "NK(T)",
        unit="cost",
        meaning="The cost of a start in each tier.",
        made_from=("startup",),
        if_absent=0,
    )
    time_up_minimum: Array = declare("N", unit="h", meaning="The shortest run.")
    time_down_minimum: Array = declare(
        "N", unit="h", meaning="The shortest time off.", in_outage=NEVER, padding=NEVER
    )
    must_run: Array = declare(
        "N", unit=FLAG, meaning="Whether the unit must be on throughout.", if_absent=0, in_outage=0
    )
    on_t0: Array = declare(
        "N",
        unit=FLAG,
        meaning="Whether the unit is on before period 1.",
        key="unit_on_t0",
        in_outage=0,
    )
    time_t0: Array = declare(
        "N",
        unit="h",
        meaning="The time already spent in that state.",
        made_from=("time_up_t0", "time_down_t0"),
        in_outage=1,
        padding=1,
    )
    power_t0: Array = declare(
        "N",
        unit="MW",
        meaning="The output before period 1.",
        made_from=("power_output_t0",),
        if_absent="power_output_minimum",
        in_outage=0,
    )
    ramps: Ramps | None
    shutdown_cost: Array | None = declare(
        "N",
        default=None,
        unit="cost",
        meaning="The cost of a stop.",
        if_absent=0,
        is_filled_in=True,
    )
    fixed_on: Array | None = declare(
        "NT",
        default=None,
        unit=FLAG,
        meaning="Whether the unit must be on.",
        made_from=("fixed_on",),
        if_absent=0,
        in_outage=0,
    )
    fixed_off: Array | None = declare(
        "NT",
        default=None,
        unit=FLAG,
        meaning="Whether the unit must be off.",
        made_from=("fixed_on",),
        if_absent=0,
    )
    outage_from: Array | None = declare(
        "N",
        default=None,
        unit=PERIOD,
        meaning="The first period, from 1, of a forced outage that lasts to the end; 0 for none.",
        if_absent=0,
    )
    quick_start: Array | None = declare(
        "N",
        default=None,
        unit=FLAG,
        meaning="Whether the unit decides in each scenario of a stochastic commitment.",
        if_absent=0,
        is_for_studies=True,
    )
    bus: Array | None = _bus("N")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Renewables(Replaceable):
    """Plants that run between two limits."""

    minimum: Array = declare(
        "RT", unit="MW", meaning="The least output.", key="power_output_minimum"
    )
    maximum: Array = declare(
        "RT", unit="MW", meaning="The most output.", key="power_output_maximum"
    )
    cost: Array | None = declare(
        "RT", default=None, unit="cost/MWh", meaning="The cost of output.", if_absent=0
    )
    is_demand: Array | None = declare(
        "R",
        default=None,
        unit=FLAG,
        meaning="Whether it is a `flexible_demand`, whose output is minus what is served.",
        if_absent=0,
    )
    bus: Array | None = _bus("R")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Fleets(Replaceable):
    """EV fleets and batteries. Power is measured at the grid."""

    charge_minimum: Array = declare(
        "FT", unit="MW", meaning="The least power while charging.", if_absent=0, scales_with=_SIZE
    )
    charge_maximum: Array = declare(
        "FT", unit="MW", meaning="The most charging power.", scales_with=_PLUGGED_IN
    )
    discharge_minimum: Array = declare(
        "FT",
        unit="MW",
        meaning="The least power while discharging.",
        if_absent=0,
        scales_with=_SIZE,
    )
    discharge_maximum: Array = declare(
        "FT", unit="MW", meaning="The most discharging power.", scales_with=_PLUGGED_IN
    )
    energy_minimum: Array = declare(
        "FT",
        unit="MWh",
        meaning="The least energy at the end of a period.",
        if_absent=0,
        scales_with=_SIZE,
    )
    energy_maximum: Array = declare(
        "FT", unit="MWh", meaning="The most energy at the end of a period.", scales_with=_SIZE
    )
    driving_energy: Array = declare(
        "FT",
        unit="MWh",
        meaning="The energy that driving takes in a period.",
        if_absent=0,
        scales_with=_SIZE,
    )
    energy_t0: Array = declare(
        "F", unit="MWh", meaning="The energy before period 1, unless `cyclic`.", scales_with=_SIZE
    )
    energy_final_minimum: Array = declare(
        "F",
        unit="MWh",
        meaning="The least energy at the end of the horizon.",
        if_absent="energy_t0",
        scales_with=_SIZE,
    )
    charge_efficiency: Array = declare(
        "F(T)", meaning="The share of the charging power that is stored.", if_absent=1, padding=1
    )
    discharge_efficiency: Array = declare(
        "F(T)",
        meaning="The share of the energy drawn that reaches the grid.",
        if_absent=1,
        padding=1,
    )
    discharge_cost: Array = declare(
        "F(T)", unit="cost/MWh", meaning="The wear of discharging.", if_absent=0
    )
    charge_cost: Array | None = declare(
        "F(T)", default=None, unit="cost/MWh", meaning="The cost of charging.", if_absent=0
    )
    standing_loss: Array | None = declare(
        "F(T)",
        default=None,
        unit="1/h",
        meaning="The share of the stored energy that is lost in an hour.",
        if_absent=0,
    )
    inflow: Array | None = declare(
        "FT",
        default=None,
        unit="MW",
        meaning="What flows into the store by itself. It may be spilled.",
        if_absent=0,
        scales_with=_SIZE,
    )
    cyclic: Array | None = declare(
        "F",
        default=None,
        unit=FLAG,
        meaning="Whether the energy before period 1 is that at the end, and not `energy_t0`.",
        if_absent=0,
    )
    vehicles: Array | None = declare(
        "F",
        default=None,
        meaning="The number of vehicles. Only EV studies read it.",
        if_absent=math.nan,
        scales_with=_SIZE,
        is_for_studies=True,
    )
    charge_on_arrival: Array | None = declare(
        "FT",
        default=None,
        unit="MW",
        meaning="The power of uncontrolled charging. Only EV studies read it.",
        if_absent=math.nan,
        scales_with=_SIZE,
        is_for_studies=True,
    )
    is_storage: Array | None = declare(
        "F",
        default=None,
        unit=FLAG,
        meaning="Whether a file lists it under `storage`.",
        if_absent=0,
        is_for_studies=True,
    )
    bus: Array | None = _bus("F")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class ShortfallPrices(Replaceable):
    """A row that has a price may be missed."""

    unserved: Array | None = declare(
        "T", default=None, unit="cost/MWh", meaning="The price of load that is not served."
    )
    surplus: Array | None = declare(
        "T", default=None, unit="cost/MWh", meaning="The price of power that nothing absorbs."
    )
    reserve: Array | None = declare(
        "T", default=None, unit="cost/MWh", meaning="The price of missing reserve."
    )
    overload: Array | None = declare(
        "T", default=None, unit="cost/MWh", meaning="The price of a line's worst excess flow."
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Budgets(Replaceable):
    """Limits over the whole horizon, such as a carbon cap, a fuel contract or a reservoir.

    A budget's use is the sum, over assets and periods, of weight x MW x the hours in a period.
    """

    thermal: Array = declare(
        "BN",
        unit="use/MWh",
        meaning="The weight on each unit's output.",
        made_from=("per_mwh",),
        if_absent=0,
    )
    renewables: Array = declare(
        "BR",
        unit="use/MWh",
        meaning="The weight on each plant's output.",
        made_from=("per_mwh",),
        if_absent=0,
    )
    fleets: Array = declare(
        "BF",
        unit="use/MWh",
        meaning="The weight on each fleet's discharge.",
        made_from=("per_mwh",),
        if_absent=0,
    )
    minimum: Array = declare(
        "B",
        unit="use",
        meaning="The least use over the horizon.",
        if_absent=-math.inf,
        padding=-math.inf,
    )
    maximum: Array = declare(
        "B",
        unit="use",
        meaning="The most use over the horizon.",
        if_absent=math.inf,
        padding=math.inf,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Names:
    """The name of each row of the arrays of assets, budgets, reserves, fuels and the network."""

    thermal: tuple[str, ...] = ()
    renewables: tuple[str, ...] = ()
    fleets: tuple[str, ...] = ()
    budgets: tuple[str, ...] = ()
    reserve_products: tuple[str, ...] = ()
    fuels: tuple[str, ...] = ()
    pollutants: tuple[str, ...] = ()
    buses: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    interfaces: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class About:
    """What a case file says of itself."""

    description: str | None = None
    notes: tuple[str, ...] = ()
    start_time: str | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Case(Replaceable):
    """One problem. Get it from `ucjax.load`, and vary it with `replace`."""

    demand: Array = declare("T", unit="MW", meaning="The load, without losses.")
    reserves: Array = declare("T", unit="MW", meaning="The spinning reserve required.", if_absent=0)
    loss_fraction: Array = declare("", meaning="Losses, as a share of the demand.", if_absent=0)
    thermal: Thermal
    renewables: Renewables
    fleets: Fleets
    period_minutes: Array | None = declare(
        "",
        default=None,
        unit="min",
        meaning="The length of a period.",
        if_absent=60,
        is_filled_in=True,
    )
    shortfall_prices: ShortfallPrices = ShortfallPrices()
    budgets: Budgets | None = None
    reserve_products: ReserveProducts | None = None
    fuels: Fuels | None = None
    # A case with a network has the next five, even if it has no line, link or interface.
    buses: Buses | None = None
    lines: Lines | None = None
    links: Links | None = None
    interfaces: Interfaces | None = None
    topology: Topology | None = dataclasses.field(default=None, metadata={"static": True})
    # Times the usual number of limits that a solve can monitor. An untraced one raises it unasked.
    monitoring_room: int = dataclasses.field(default=1, metadata={"static": True})
    shift_factors: ShiftFactors | None = None  # inside a solve, in the place of `topology`
    _sparsity: Sparsity | None = None  # a solve finds it when it pads the case
    names: Names = dataclasses.field(default=Names(), metadata={"static": True})
    about: About = dataclasses.field(default=About(), metadata={"static": True})

    def replace(self, **changes: Any) -> Self:
        """Return a copy with the given fields changed.

        `demand` stays the sum of the buses' demands: if only one of them is changed, the other
        follows.
        """
        old, new = self.buses, changes.get("buses", self.buses)
        if old is not None and new is not None:
            if "demand" in changes and "buses" not in changes:
                changes["buses"] = scaled_to(old, changes["demand"])
            elif "demand" not in changes and new.demand is not old.demand:
                changes["buses"] = new = summed(new, periods=len(self.demand))
                changes["demand"] = new.demand_total
        return super().replace(**changes)

    @property
    def period_hours(self) -> Array | float:
        return 1.0 if self.period_minutes is None else self.period_minutes / 60
