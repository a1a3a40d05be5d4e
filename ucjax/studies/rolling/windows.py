"""Cut a window out of a long case, and carry the state across the seam before it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ucjax.formats.series import Table
from ucjax.model.case import Case, Fleets, Thermal
from ucjax.model.tolerances import TIME_TOLERANCE
from ucjax.results.fleet_limits import FleetLimits, energy_reach

# The share of the way from the energy that a fleet must hold at a window's end to the most that it
# can, beyond which no more is asked. All of it would leave the fleet no choice.
REACH_SHARE = 0.8
ROUNDING = 2e-7  # MW taken off the last output, which must not end up over a planned stop's limit


class Seam(NamedTuple):
    """The state before a window."""

    on: Table  # [N]
    time: Table  # [N] hours in that state
    power: Table  # [N]
    energy: Table  # [F]
    planned: Table | None  # [N] who was to be on next; None before the first window


def first_seam(case: Case) -> Seam:
    units = case.thermal
    state: Any = (units.on_t0 > 0, units.time_t0, units.power_t0, case.fleets.energy_t0, None)
    return Seam(*state)


def next_seam(case: Case, first: int, seam: Seam, kept: dict[str, Table], planned: Table) -> Seam:
    """After the periods from `first` on that were `kept`."""
    on, hours, fleets = kept["on"] > 0, case.period_hours, case.fleets
    periods = on.shape[1]
    held = (on == on[:, -1:])[:, ::-1].cumprod(1).sum(1)
    unbroken = (held == periods) & (on[:, -1] == seam.on)
    # From the flows, as the validator has it, so that rounding never adds up.
    stored = fleets.charge_efficiency * kept["charge"].sum(1)
    drawn = kept["discharge"].sum(1) / fleets.discharge_efficiency
    driven = fleets.driving_energy[:, first : first + periods].sum(1)
    energy: Any = seam.energy + hours * (stored - drawn) - driven
    return Seam(
        on[:, -1], held * hours + unbroken * seam.time, kept["power"][:, -1], energy, planned
    )


def window_of(case: Case, first: int, periods: int, seam: Seam) -> Case:
    """`case` holds NumPy arrays."""

    def cut(tree: Any, rank: int) -> Any:
        return jax.tree.map(
            lambda x: x[..., first : first + periods] if x.ndim == rank else x, tree
        )

    units = case.thermal
    by_period = ("minimum", "maximum", "cost_constant", "cost_quadratic", "fixed_on", "fixed_off")
    units = units.replace(
        **{key: cut(getattr(units, key), 2) for key in by_period},
        cost_slopes=cut(units.cost_slopes, 3),
    )
    needs_reserve = first > 0 and case.reserves[first - 1] > 0
    return case.replace(
        **{key: cut(getattr(case, key), 1) for key in ("demand", "reserves", "shortfall_prices")},
        thermal=units
        if seam.planned is None
        else _resumed(units, seam, seam.planned, needs_reserve),
        renewables=cut(case.renewables, 2),
        fleets=cut(case.fleets, 2).replace(energy_t0=seam.energy),
    )


def _resumed(units: Thermal, seam: Seam, planned: Table, needs_reserve: Any) -> Thermal:
    """A stop just after the seam caps the last period kept, so there the plan stands."""
    on, time, power = seam.on, seam.time, seam.power - ROUNDING
    up_minimum, down_minimum = np.array([units.time_up_minimum, units.time_down_minimum])
    ramps = units.ramps
    if units.minimum.ndim == units.maximum.ndim == 1:
        power = power.clip(units.minimum, units.maximum)
    if ramps is not None:
        stops = on & ~planned
        stays = (
            on
            & planned
            & ((needs_reserve & np.isfinite(ramps.shutdown)) | (units.minimum.ndim > 1))
        )
        # Both are locked for one period: as units that are a moment short of their minimum time.
        moment = 1e-3
        up_minimum, down_minimum = (np.maximum(x, moment) for x in (up_minimum, down_minimum))
        almost = up_minimum * (1 - 3 * TIME_TOLERANCE)
        time = np.where(stops, 0, np.where(stays, np.minimum(time, almost), time))
        on = on & ~stops
        if ramps.free_at_first is not None:
            ramps = ramps.replace(free_at_first=0 * ramps.free_at_first)
    return units.replace(
        on_t0=1.0 * on,
        time_t0=time,
        power_t0=on * power.clip(0),
        time_up_minimum=up_minimum,
        time_down_minimum=down_minimum,
        ramps=ramps,
    )


def with_fleet_targets(window: Fleets, limits: list[FleetLimits], usual: Table) -> Fleets:
    """Ask each fleet to end the window at its `usual` energy, as far as it can.

    `limits` are for the window's periods, and already narrowed by `future_needs`.
    """
    targets, highest = np.zeros(len(limits)), np.array(window.energy_maximum)
    for i, own in enumerate(limits):
        need, fullest = own.least[-1], energy_reach(own, float(window.energy_t0[i]))[1][-1]
        targets[i] = max(need, min(usual[i], need + REACH_SHARE * (fullest - need)))
        highest[i, -1] = own.most[-1]
    return window.replace(energy_final_minimum=targets, energy_maximum=highest)
