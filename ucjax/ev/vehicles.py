"""Turn a description of like vehicles into fleets. They all act alike, so pooling them is exact."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.errors import InputError
from ucjax.ev.clock import DAY, daily_spells, first_minute

Entry = dict[str, Any]
Series = NDArray[np.float64]

DEFAULTS = {
    "departure_charge": 0.8,
    "minimum_charge": 0.2,
    "v2g_share": 0.0,
    "efficiency": 0.92,
    "discharge_cost": 0.0,
}
V2G_SUFFIX = " (V2G)"
SETTLING_DAYS = 3  # after which charging on arrival repeats from day to day


def expand_fleets(case: Entry, source: object = "case") -> Entry:
    """The checked case, with each description replaced by the fleets that it stands for."""
    given = case.get("ev_fleets", {})
    if not any("battery_kwh" in fleet for fleet in given.values()):
        return case
    fleets: Entry = {}
    for name, fleet in given.items():
        try:
            parts = {name: fleet}
            if "battery_kwh" in fleet:
                group = DEFAULTS | fleet
                parts = split_by_v2g(name, group, *2 * [_one_vehicle(group, case)])
            if taken := (parts.keys() - {name}) & given.keys():
                raise ValueError(f"its V2G share needs the name {taken.pop()!r}, which is taken")
        except ValueError as error:
            raise InputError(f"{source}: ev_fleets > {name}: {error}") from None
        fleets |= parts
    return case | {"ev_fleets": fleets}


def split_by_v2g(name: str, group: Entry, one_way: Entry, two_way: Entry) -> Entry:
    """Scale the limits of one vehicle, in kW and kWh, to fleets.

    Those that allow V2G get a fleet of their own, which keeps the others' batteries out of reach.
    """
    share = group["v2g_share"]
    parts = [(name, 1 - share, one_way | {"discharge_maximum": 0})] * (share < 1)
    parts += [(name + V2G_SUFFIX * (share < 1), share, two_way)] * (share > 0)
    return {
        label: {
            "vehicles": part * group["vehicles"],
            **{
                k: (np.asarray(x) * part * group["vehicles"] / 1000).tolist()
                for k, x in limits.items()
            },
            "charge_efficiency": group["efficiency"],
            "discharge_efficiency": group["efficiency"],
            "discharge_cost": group["discharge_cost"],
        }
        for label, part, limits in parts
    }


def _one_vehicle(group: Entry, case: Entry) -> Entry:
    """Work out a day minute by minute, and read it off at the ends of the case's periods."""
    plugged = np.zeros(DAY, bool)
    for arrival, length in daily_spells(group["plugged_in"]):
        plugged[(arrival + np.arange(length)) % DAY] = True
    driving = ~plugged * group["daily_driving_kwh"] / (~plugged).sum()
    gain = plugged * group["charger_kw"] * group["efficiency"] / 60
    least, most, at_once = _daily_levels(group, plugged, driving, gain)

    minutes = case.get("period_minutes", 60)
    edges = first_minute(case) + minutes * np.arange(int(case["time_periods"]) + 1)

    def level(by_minute: Series) -> Series:
        return np.interp(edges, np.arange(1, DAY + 1), by_minute, period=DAY)

    def per_period(by_minute: Series) -> Series:
        within = np.interp(edges % DAY, np.arange(DAY + 1), np.append(0, by_minute.cumsum()))
        return np.diff(edges // DAY * by_minute.sum() + within).round(10)

    # Halfway between the latest and the earliest charging, so that the horizon favours neither.
    usual = level((least + at_once) / 2)
    power = group["charger_kw"] * per_period(plugged.astype(float)) / minutes
    intake = np.maximum(at_once - np.roll(at_once, 1) + driving, 0)
    return {
        "charge_maximum": power,
        "discharge_maximum": power,
        "energy_minimum": level(least)[1:],
        "energy_maximum": level(most)[1:],
        "driving_energy": per_period(driving),
        "energy_t0": usual[0],
        "energy_final_minimum": usual[-1],
        "charge_on_arrival": per_period(intake) / group["efficiency"] * 60 / minutes,
    }


def _daily_levels(
    group: Entry, plugged: NDArray[np.bool_], driving: Series, gain: Series
) -> tuple[Series, Series, Series]:
    """At the end of each minute: the least and the most energy, and that under charging at once."""
    battery = group["battery_kwh"]
    if gain.sum() < driving.sum():
        raise ValueError(
            f"the charger stores {gain.sum():.4g} kWh a day at most, and daily_driving_kwh is "
            f"{driving.sum():.4g}"
        )
    leaves = plugged & ~np.roll(plugged, -1)
    least = battery * np.maximum(leaves * group["departure_charge"], group["minimum_charge"])
    most, days = np.full(DAY, float(battery)), np.tile(np.arange(DAY), SETTLING_DAYS)
    for t in days[::-1]:
        least[t - 1] = max(least[t - 1], least[t] + driving[t] - gain[t])
    if least.max() > battery * (1 + 1e-9):
        raise ValueError(
            f"the trips, departure_charge and minimum_charge need a battery of {least.max():.4g} "
            f"kWh, and battery_kwh is {battery:g}"
        )
    at_once = np.full(DAY, target := least.max())
    for t in days:
        most[t] = min(battery, most[t - 1] + gain[t] - driving[t])
        at_once[t] = min(target, at_once[t - 1] + gain[t] - driving[t])
        if not plugged[t]:  # what was needed on leaving, less the way so far
            least[t] = max(least[t], least[t - 1] - driving[t])
    return np.minimum(least, most), most, at_once
