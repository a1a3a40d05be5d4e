"""Fold fuels and emissions into plain costs and weights, apart from the solver's own version."""

from typing import Any

import numpy as np

from ucjax.audit.books import Entry, Series

_SAME_OUTPUT = 1e-9  # relative; two curves' points that are so close count as one
_CASE_KEYS = ("fuels", "emission_prices")
_UNIT_KEYS = ("heat_rate", "fuel_use", "emissions", "fuel_price_factor")


def with_plain_costs(case: Entry) -> Entry:
    """The working document without prices of fuels or emissions, and with the same costs and rows.

    A `fuel` stays, as a label. If there is nothing to fold, it is the same object.
    """
    units = case["thermal_generators"]
    if not (case.keys() & _CASE_KEYS or any(map(_has_fuel_keys, units.values()))):
        return case
    plain = _without(case, *_CASE_KEYS)
    plain["thermal_generators"] = {name: _plain_unit(case, x) for name, x in units.items()}
    if "budgets" in case:
        plain["budgets"] = {name: _plain_budget(case, x) for name, x in case["budgets"].items()}
    return plain


def hourly_fuel(unit: Entry, power: Any) -> Series:
    """What a unit that is on burns in an hour at each output."""
    if "fuel_use" in unit:
        return np.array([_along(unit["fuel_use"], "fuel", mw) for mw in power], float)
    burnt: Series = unit.get("heat_rate", 0) * np.asarray(power, float)
    return burnt


def fuel_contents(case: Entry, unit: Entry) -> dict[str, float]:
    """Emissions per unit of its fuel, of the pollutants for which the unit has no rate per MWh."""
    return _without(_fuel_of(case, unit).get("emissions", {}), *unit.get("emissions", {}))


def _has_fuel_keys(unit: Entry) -> bool:
    return bool(unit.keys() & _UNIT_KEYS) or any("fuel" in x for x in unit.get("startup", ()))


def _fuel_of(case: Entry, unit: Entry) -> Entry:
    fuel: Entry = case.get("fuels", {}).get(unit.get("fuel"), {})
    return fuel


def _plain_unit(case: Entry, unit: Entry) -> Entry:
    def charge(amounts: dict[str, float]) -> Any:
        prices = case.get("emission_prices", {})
        return sum(x * np.asarray(prices.get(name, 0), float) for name, x in amounts.items())

    price = np.asarray(_fuel_of(case, unit).get("price", 0), float)
    on_fuel, on_output = charge(fuel_contents(case, unit)), charge(unit.get("emissions", {}))
    plain = _without(unit, *_UNIT_KEYS)
    if unit.keys() & _UNIT_KEYS:
        running_price = unit.get("fuel_price_factor", 1) * price + on_fuel
        plain = _without(plain, "piecewise_production", "quadratic_production")
        plain |= _plain_curve(unit, running_price, on_output)
    if "startup" in unit:
        plain["startup"] = [_plain_tier(tier, price + on_fuel) for tier in unit["startup"]]
    return plain


def _plain_tier(tier: Entry, per_fuel: Any) -> Entry:
    cost = tier.get("cost", 0) + np.multiply(per_fuel, tier.get("fuel", 0))
    return {"lag": tier["lag"], "cost": _series(cost)} if "fuel" in tier else tier


def _plain_curve(unit: Entry, per_fuel: Any, per_mwh: Any) -> Entry:
    given = unit.get("quadratic_production", {})
    curve = {x: np.asarray(given.get(x, 0), float) for x in ("quadratic", "linear", "constant")}
    points = unit.get("piecewise_production", [])
    if not points and "fuel_use" not in unit:
        curve["linear"] = curve["linear"] + per_mwh + per_fuel * unit.get("heat_rate", 0)
        return {"quadratic_production": {key: _series(x) for key, x in curve.items()}}

    def own_cost(mw: float) -> Any:
        """Beside a `fuel_use`, the quadratic coefficient is 0."""
        return _along(points, "cost", mw) if points else curve["constant"] + curve["linear"] * mw

    outputs = np.unique([float(point["mw"]) for point in (*points, *unit.get("fuel_use", []))])
    outputs = outputs[np.diff(outputs, prepend=-np.inf) > _SAME_OUTPUT * outputs[-1]]
    return {
        "piecewise_production": [
            {"mw": mw, "cost": _series(own_cost(mw) + per_mwh * mw + per_fuel * burnt)}
            for mw, burnt in zip(outputs.tolist(), hourly_fuel(unit, outputs), strict=True)
        ]
    }


def _along(points: list[Entry], key: str, mw: float) -> Any:
    """The value of a piecewise curve, whose first and last segments go on beyond their ends."""
    if len(points) == 1:
        return np.asarray(points[0][key], float)
    segment = sum(point["mw"] <= mw for point in points[1:-1])
    a, b = points[segment : segment + 2]
    return a[key] + np.subtract(b[key], a[key]) * ((mw - a["mw"]) / (b["mw"] - a["mw"]))


def _plain_budget(case: Entry, budget: Entry) -> Entry:
    def weight(unit: Entry) -> float:
        heat_rate: float = unit.get("heat_rate", 0)
        if "fuel" in budget:
            return heat_rate * (unit.get("fuel") == budget["fuel"])
        by_fuel = heat_rate * fuel_contents(case, unit).get(budget["emission"], 0)
        return float(unit.get("emissions", {}).get(budget["emission"], by_fuel))

    if "per_mwh" in budget:
        return budget
    weights = {name: weight(unit) for name, unit in case["thermal_generators"].items()}
    counted = {name: x for name, x in weights.items() if x} or weights  # it needs at least one
    return {"per_mwh": counted} | _without(budget, "emission", "fuel")


def _series(values: Any) -> Any:
    return np.asarray(values, float).tolist()


def _without(entry: Entry, *keys: str) -> Entry:
    return {key: value for key, value in entry.items() if key not in keys}
