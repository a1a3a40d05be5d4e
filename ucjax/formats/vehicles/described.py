"""Turn a description of like vehicles into fleets. They all act alike, so pooling them is exact."""

from typing import Any

import numpy as np

from ucjax.formats.series import Entry
from ucjax.formats.vehicles.clock import DAY, daily_spells
from ucjax.formats.vehicles.daily import CONCRETE, Arithmetic, Day, Series, fleets_of
from ucjax.formats.vehicles.parts import with_parts
from ucjax.formats.vehicles.sites import with_sites_as_buses
from ucjax.formats.vehicles.spread import has_spread, spread_fleets
from ucjax.model.errors import InputError
from ucjax.model.options import FLEET_DEFAULTS

SETTLING_DAYS = 3  # after which the levels repeat from day to day


def expand_fleets(case: Entry, source: object = "case") -> Entry:
    """The checked case, with each site as a bus, and each description replaced by the fleets that
    it stands for."""
    case, notes, parts = with_sites_as_buses(case), list[str](), dict[str, Entry]()
    for name, fleet in case.get("ev_fleets", {}).items():
        if "battery_kwh" not in fleet:
            continue
        try:
            day = day_of(group := FLEET_DEFAULTS | fleet)  # which checks the mean vehicle
            if has_spread(group):
                parts[name], remarks = spread_fleets(name, group, case)
                notes += remarks
            else:
                parts[name] = fleets_of(name, group, case, day, day)
        except ValueError as error:
            raise InputError(f"{source}: ev_fleets > {name}: {error}") from None
    if notes:
        case = case | {"notes": [*case.get("notes", ()), *notes]}
    return with_parts(case, parts) if parts else case


def day_of(group: Entry, using: Arithmetic = CONCRETE) -> Day:
    """Raises `ValueError` if no vehicle could live so. Traced levels are then NaN instead."""
    numpy = using.numpy
    plugged = np.zeros(DAY, bool)
    for arrival, length in daily_spells(group["plugged_in"]):
        plugged[(arrival + np.arange(length)) % DAY] = True
    driving = ~plugged * group["daily_driving_kwh"] / (~plugged).sum()
    gain = plugged * group["charger_kw"] * group["efficiency"] / 60
    battery = group["battery_kwh"]

    def settled(first: Any, *by_minute: Series, is_cap: bool = False) -> Series:
        days = (numpy.tile(x, SETTLING_DAYS) for x in by_minute)
        return using.levels(first, *days, is_cap=is_cap)[-DAY:]

    leaves = plugged & ~np.roll(plugged, -1)
    share = numpy.maximum(leaves * group["departure_charge"], group["minimum_charge"])
    floor = battery * share
    # Backwards in time, each minute leaves what the next one needs.
    backwards = settled(floor[-1], *(x[::-1] for x in (numpy.roll(floor, 1), driving, gain)))
    needed = numpy.roll(backwards[::-1], -1)
    target = needed.max()
    is_starved, is_too_small = gain.sum() < driving.sum(), target > battery * (1 + 1e-9)
    if using.is_traced:
        is_too_small = target > battery * (1 + 1e-9 + 4 * numpy.finfo(target.dtype).eps)
        battery = battery * numpy.where(is_starved | is_too_small, np.nan, 1)
    elif is_starved:
        raise ValueError(
            f"the charger stores {gain.sum():.4g} kWh a day at most, and daily_driving_kwh is "
            f"{driving.sum():.4g}"
        )
    elif is_too_small:
        raise ValueError(
            f"the trips, departure_charge and minimum_charge need a battery of {target:.4g} "
            f"kWh, and battery_kwh is {battery:g}"
        )
    most, at_once = (
        settled(cap, cap * np.ones(DAY), gain, driving, is_cap=True) for cap in (battery, target)
    )
    # On the road, a vehicle holds what it needed on leaving, less the way so far.
    least = settled(needed[-1], needed, np.zeros(DAY), numpy.where(plugged, np.inf, driving))
    # Halfway between the latest and the earliest charging, so that the horizon favours neither.
    usual = (least + at_once) / 2
    return Day(plugged * group["charger_kw"], driving, least, most, usual, at_once)
