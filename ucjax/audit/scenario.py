"""The case document that a scenario stands for, worked out apart from the solver's own version."""

from functools import partial
from typing import Any

import numpy as np

from ucjax.audit.books import Books, Entry, Series, bus_demands


def scenario_case(case: Entry, scenario: Entry) -> Entry:
    """`scenario` holds one row of each field that varies. One that is None does not."""
    scenario = {field: row for field, row in scenario.items() if row is not None}
    varied = case | {key: scenario[key] for key in ("demand", "reserves") if key in scenario}
    if "buses" in case and "demand" in scenario:
        varied = _with_bus_demands(varied, _in_proportion(bus_demands(case), scenario["demand"]))
    if "bus_demand" in scenario:
        varied = _with_bus_demands(varied, scenario["bus_demand"])
    for field, (group, change) in _CHANGES.items():
        if field in scenario:
            assets = zip(varied.get(group, {}).items(), scenario[field], strict=True)
            varied[group] = {name: asset | change(asset, value) for (name, asset), value in assets}
    if "outage" in scenario and "reserve_products" in case:
        flags = zip(case["thermal_generators"], scenario["outage"], strict=True)
        lost = {name for name, is_out in flags if is_out}
        varied["reserve_products"] = {
            name: _without_offline(product, lost)
            for name, product in case["reserve_products"].items()
        }
    return varied


def eased_case(case: Entry, shortfalls: Entry, buses: Entry | None = None) -> Entry:
    """The case that a schedule meets, if the shortfalls that it and its `buses` state are true."""
    priced = case.get("shortfall_prices", {})  # those need no easing
    books = Books(int(case["time_periods"]), 1)
    places = [(buses or {}).get(x, {}) for x in case["buses"]] if "buses" in case else [shortfalls]
    unserved, surplus = (
        books.table(places, x) * (x not in priced) for x in ("unserved", "surplus")
    )
    missed = (unserved - surplus) / (1 + case.get("loss_fraction", 0))
    no_reserve = books.series(shortfalls, "reserve") * ("reserve" not in priced)
    eased = case | {"reserves": case.get("reserves", 0) - no_reserve}
    if "buses" in case:
        return _with_bus_demands(eased, bus_demands(case) - missed)
    return eased | {"demand": case["demand"] - missed[0]}


def _in_proportion(demands: Series, total: Series) -> Series:
    """In a period whose total was 0, the change is shared by the buses' sizes over the horizon."""
    before, sizes = demands.sum(0), np.abs(demands).sum(1, keepdims=True)
    usual = sizes / sizes.sum() if sizes.any() else 1 / len(demands)
    scaled = demands * (total / np.where(before == 0, 1, before))
    return np.where(before == 0, demands + usual * total, scaled)


def _with_bus_demands(case: Entry, demands: Series) -> Entry:
    def without(entry: Entry, unwanted: str) -> Entry:
        return {key: value for key, value in entry.items() if key != unwanted}

    buses = {
        name: without(bus, "demand_share") | {"demand": demand}
        for (name, bus), demand in zip(case["buses"].items(), demands, strict=True)
    }
    return without(case, "demand") | {"buses": buses}


def _with_output(plant: Entry, most: np.ndarray) -> Entry:
    if plant.get("is_demand"):
        return {}
    low, high = (np.asarray(plant[f"power_output_{end}"], float) for end in ("minimum", "maximum"))
    least = np.where(high > 0, most * low / np.where(high > 0, high, 1), np.minimum(low, most))
    return {"power_output_minimum": least, "power_output_maximum": most}


def _with_fuel_price(unit: Entry, factor: float) -> Entry:
    """Starts and emissions cost what they did."""
    changes: Entry = {}
    if curve := unit.get("quadratic_production"):
        changes["quadratic_production"] = {key: np.multiply(factor, x) for key, x in curve.items()}
    if points := unit.get("piecewise_production"):
        changes["piecewise_production"] = [
            point | {"cost": np.multiply(factor, point["cost"])} for point in points
        ]
    if unit.keys() & {"heat_rate", "fuel_use"}:
        changes["fuel_price_factor"] = factor * unit.get("fuel_price_factor", 1)
    return changes


def _with_outage(_unit: Entry, is_out: float) -> Entry:
    never = {"unit_on_t0": 0, "time_down_t0": 0, "time_down_minimum": np.inf, "must_run": 0}
    never["fixed_on"] = 0
    return never if is_out else {}


def _without_offline(product: Entry, lost: set[str]) -> Entry:
    if "offline" not in product:
        return product
    return product | {"offline": {x: mw for x, mw in product["offline"].items() if x not in lost}}


def _with_outage_from(unit: Entry, period: float) -> Entry:
    periods = [int(x) for x in (unit.get("outage_from"), period) if x]
    return {"outage_from": min(periods)} if periods else {}


def _with_series(key: str, _fleet: Entry, values: np.ndarray) -> Entry:
    return {key: values}


def _with_size(fleet: Entry, factor: float) -> Entry:
    amounts = [
        key for key in fleet if "energy" in key or key.endswith(("_minimum", "_maximum", "inflow"))
    ]
    return {key: np.multiply(factor, fleet[key]) for key in amounts}


def _with_availability(fleet: Entry, share: np.ndarray) -> Entry:
    return {key: share * fleet[key] for key in ("charge_maximum", "discharge_maximum")}


_CHANGES: dict[str, tuple[str, Any]] = {
    "renewable_maximum": ("renewable_generators", _with_output),
    "fuel_price": ("thermal_generators", _with_fuel_price),
    "outage": ("thermal_generators", _with_outage),
    "outage_from": ("thermal_generators", _with_outage_from),
    **{
        f"fleet_{key}": ("ev_fleets", partial(_with_series, key))
        for key in ("energy_minimum", "energy_maximum", "driving_energy")
    },
    "fleet_size": ("ev_fleets", _with_size),
    "fleet_availability": ("ev_fleets", _with_availability),
}
