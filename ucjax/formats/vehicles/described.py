"""Turn a description of like vehicles into fleets. They all act alike, so pooling them is exact."""

import numpy as np

from ucjax.formats.vehicles.clock import DAY, daily_spells
from ucjax.formats.vehicles.daily import Day, Entry, fleets_of
from ucjax.model.errors import InputError
from ucjax.model.options import FLEET_DEFAULTS

SETTLING_DAYS = 3  # after which the levels repeat from day to day


def expand_fleets(case: Entry, source: object = "case") -> Entry:
    """The checked case, with each description replaced by the fleets that it stands for."""
    given = case.get("ev_fleets", {})
    if not any("battery_kwh" in fleet for fleet in given.values()):
        return case
    fleets: Entry = {}
    parts_of: dict[str, list[str]] = {}
    for name, fleet in given.items():
        if "battery_kwh" not in fleet:
            fleets[name] = fleet
            continue
        try:
            day = _day_of(group := FLEET_DEFAULTS | fleet)
            parts = fleets_of(name, group, case, day, day)
        except ValueError as error:
            raise InputError(f"{source}: ev_fleets > {name}: {error}") from None
        fleets |= parts
        parts_of[name] = list(parts)
    expanded = case | {"ev_fleets": fleets}
    if "budgets" in case:
        expanded["budgets"] = {
            name: _counting_parts(budget, parts_of) for name, budget in case["budgets"].items()
        }
    if "reserve_products" in case:
        expanded["reserve_products"] = {
            name: _provided_by_parts(x, parts_of) for name, x in case["reserve_products"].items()
        }
    return expanded


def _provided_by_parts(product: Entry, parts_of: dict[str, list[str]]) -> Entry:
    if "providers" not in product:
        return product
    parts = [part for asset in product["providers"] for part in parts_of.get(asset, [asset])]
    return product | {"providers": parts}


def _counting_parts(budget: Entry, parts_of: dict[str, list[str]]) -> Entry:
    """The weight of a description goes to every fleet that it stands for."""
    if "per_mwh" not in budget:
        return budget
    weights = {
        part: weight
        for asset, weight in budget["per_mwh"].items()
        for part in parts_of.get(asset, [asset])
    }
    return budget | {"per_mwh": weights}


def _day_of(group: Entry) -> Day:
    plugged = np.zeros(DAY, bool)
    for arrival, length in daily_spells(group["plugged_in"]):
        plugged[(arrival + np.arange(length)) % DAY] = True
    driving = ~plugged * group["daily_driving_kwh"] / (~plugged).sum()
    gain = plugged * group["charger_kw"] * group["efficiency"] / 60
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
    # Halfway between the latest and the earliest charging, so that the horizon favours neither.
    usual = (least + at_once) / 2
    return Day(plugged * group["charger_kw"], driving, least, most, usual, at_once)
