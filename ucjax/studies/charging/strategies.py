"""The four ways to treat a case's vehicles, each as a case document of the same shape."""

import numpy as np

from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.model.errors import InputError
from ucjax.model.options import STRATEGIES
from ucjax.results.fleet_limits import fleet_limits, future_needs

_ABSENT = {"charge_maximum": 0, "discharge_maximum": 0, "energy_maximum": 0, "energy_t0": 0}


def vehicle_fleets(case: Entry) -> Entry:
    """All but the stationary batteries, which have no vehicles, no driving and a constant power."""
    return {
        name: fleet
        for name, fleet in case.get("ev_fleets", {}).items()
        if "vehicles" in fleet
        or np.any(fleet.get("driving_energy", 0))
        or np.ptp(fleet["charge_maximum"])
    }


def check_has_vehicles(case: Entry, source: object) -> None:
    if not vehicle_fleets(case):
        raise InputError(
            f"{source}: has no vehicles to study; describe a fleet, or give a charging log"
        )


def variants(case: Entry) -> tuple[dict[str, Entry], Table]:
    """Also returns the MW of charging on arrival, which that variant has in its demand.

    Fleets that are left out keep their names, so every variant has the same budgets.
    """
    fleets, periods, hours = vehicle_fleets(case), int(case["time_periods"]), period_hours(case)
    at_once = np.sum([_on_arrival(fleet, periods, hours) for fleet in fleets.values()], axis=0)
    without = case | {"ev_fleets": case["ev_fleets"] | dict.fromkeys(fleets, _ABSENT)}
    one_way = {name: fleet | {"discharge_maximum": 0} for name, fleet in fleets.items()}
    demand = case["demand"] + at_once / (1 + case.get("loss_fraction", 0))  # fleets bear no losses
    cases = (
        without,
        without | {"demand": demand.tolist()},
        case | {"ev_fleets": case["ev_fleets"] | one_way},
        case,
    )
    return dict(zip(STRATEGIES, cases, strict=True)), at_once


def _on_arrival(fleet: Entry, periods: int, hours: float) -> Table:
    """Unless the fleet says: at full power, up to its initial energy or what the stay calls for."""
    if "charge_on_arrival" in fleet:
        given: Table = series_of([fleet], "charge_on_arrival", periods)[0]
        return given
    limits = fleet_limits(fleet, periods, hours)
    least, most = future_needs(limits._replace(most_out=0 * limits.most_out))
    target = least.copy()
    for t in range(periods - 2, -1, -1):
        target[t] = max(least[t], target[t + 1] if limits.most_in[t + 1] else fleet["energy_t0"])
    level, stored = fleet["energy_t0"], np.zeros(periods)
    for t in range(periods):
        level -= limits.driving[t]
        stored[t] = np.clip(min(target[t], most[t]) - level, 0, limits.most_in[t])
        level += stored[t]
    power: Table = stored / hours / fleet.get("charge_efficiency", 1)
    return power
