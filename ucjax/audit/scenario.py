"""The case document that a scenario stands for, worked out apart from the solver's own version."""

from typing import Any

import numpy as np

Entry = dict[str, Any]


def scenario_case(case: Entry, scenario: Entry) -> Entry:
    """`scenario` holds one row of each field that varies."""
    varied = case | {key: scenario[key] for key in ("demand", "reserves") if key in scenario}
    for field, (group, change) in _CHANGES.items():
        if field in scenario:
            assets = zip(varied.get(group, {}).items(), scenario[field], strict=True)
            varied[group] = {name: asset | change(asset, value) for (name, asset), value in assets}
    return varied


def eased_case(case: Entry, shortfalls: Entry) -> Entry:
    """The case that a schedule meets, if the shortfalls that it states are true."""
    priced = case.get("shortfall_prices", {})  # those need no easing
    shortfalls = {row: np.multiply(x, row not in priced) for row, x in shortfalls.items()}
    missed = shortfalls["unserved"] - shortfalls["surplus"]
    return case | {
        "demand": case["demand"] - missed / (1 + case.get("loss_fraction", 0)),
        "reserves": np.subtract(case.get("reserves", 0), shortfalls["reserve"]),
    }


def _with_output(plant: Entry, most: np.ndarray) -> Entry:
    low, high = (np.asarray(plant[f"power_output_{end}"], float) for end in ("minimum", "maximum"))
    least = np.where(high > 0, most * low / np.where(high > 0, high, 1), np.minimum(low, most))
    return {"power_output_minimum": least, "power_output_maximum": most}


def _with_fuel_price(unit: Entry, factor: float) -> Entry:
    if curve := unit.get("quadratic_production"):
        return {"quadratic_production": {key: np.multiply(factor, x) for key, x in curve.items()}}
    points = [
        point | {"cost": np.multiply(factor, point["cost"])}
        for point in unit["piecewise_production"]
    ]
    return {"piecewise_production": points}


def _with_outage(_unit: Entry, is_out: float) -> Entry:
    never = {"unit_on_t0": 0, "time_down_t0": 0, "time_down_minimum": np.inf, "must_run": 0}
    never["fixed_on"] = 0
    return never if is_out else {}


def _with_size(fleet: Entry, factor: float) -> Entry:
    amounts = [key for key in fleet if "energy" in key or key.endswith(("_minimum", "_maximum"))]
    return {key: np.multiply(factor, fleet[key]) for key in amounts}


def _with_availability(fleet: Entry, share: np.ndarray) -> Entry:
    return {key: share * fleet[key] for key in ("charge_maximum", "discharge_maximum")}


_CHANGES: dict[str, tuple[str, Any]] = {
    "renewable_maximum": ("renewable_generators", _with_output),
    "fuel_price": ("thermal_generators", _with_fuel_price),
    "outage": ("thermal_generators", _with_outage),
    "fleet_size": ("ev_fleets", _with_size),
    "fleet_availability": ("ev_fleets", _with_availability),
}
