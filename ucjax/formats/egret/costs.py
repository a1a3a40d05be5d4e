"""A unit's costs of running and starting, in money or in fuel."""

import numpy as np

from ucjax.formats.egret.keys import Curve
from ucjax.formats.egret.model_data import ModelData
from ucjax.formats.findings import compact, is_constant
from ucjax.formats.json_file import Document
from ucjax.formats.moving_curves import extended, on_shared_points
from ucjax.formats.series import Table

_CHORDS = 2  # that Egret puts in the place of a quadratic
_SAME_MW = 1e-9  # relative; a point this near a limit is that limit


def costs_of(name: str, given: Document, data: ModelData) -> Document:
    """With `fuel_use` only if the fuel's curve holds in every period, or else in money.

    Raises ValueError where the keys contradict each other.
    """
    burns_to_run = given["p_fuel"] is not None
    burns_to_start = given["startup_cost"] is None and given["startup_fuel"] is not None
    if (burns_to_run or burns_to_start) and given["fuel_cost"] is None:
        raise ValueError("fuel_cost: is required, since the unit's costs are given in fuel")
    if burns_to_run and given["p_cost"] is not None:
        data.note("As in Egret, p_fuel counts and p_cost does not, for {}.", name)
    if given["startup_fuel"] is not None and not burns_to_start:
        data.note("As in Egret, startup_cost counts and startup_fuel does not, for {}.", name)
    if not (curves := given["p_fuel"] or given["p_cost"]):
        data.note("No cost curve is given for {}, so output is free.", name)

    mw, values = _curve(name, curves or [Curve()], given, data)
    price, no_load = (
        data.series(given["fuel_cost"] or 0),
        data.series(given["non_fuel_no_load_cost"]),
    )
    keeps_fuel = burns_to_run and all(map(is_constant, values))
    keys: Document = {}
    if keeps_fuel:
        keys["fuel_use"] = [
            {"mw": x, "fuel": y} for x, y in zip(mw, values[:, 0].tolist(), strict=True)
        ]
        values = np.zeros_like(values)
    if no_load.any() or not keeps_fuel:
        costs = values * (price if burns_to_run else 1) + no_load
        keys["piecewise_production"] = [
            {"mw": x, "cost": compact(y)} for x, y in zip(mw, costs, strict=True)
        ]

    tiers = {}
    fixed = given["non_fuel_startup_cost"]
    for hours, amount in given["startup_cost"] or given["startup_fuel"] or [(0, 0)]:
        lag = max(round(hours / data.hours), 1) * data.hours  # Egret takes the nearest period
        if burns_to_start and keeps_fuel:
            tiers[lag] = {"lag": lag, "cost": fixed, "fuel": amount}
        else:
            tiers[lag] = {
                "lag": lag,
                "cost": compact(fixed + amount * (price if burns_to_start else 1)),
            }
    return keys | {"startup": list(tiers.values()), "shutdown_cost": given["shutdown_cost"]}


def _curve(
    name: str, curves: list[Curve], given: Document, data: ModelData
) -> tuple[list[float], Table]:
    """Outputs [K], and values [K, 1 or T]."""
    kinds = np.broadcast(np.arange(len(curves)), given["p_min"], given["p_max"])
    points = [_points(curves[k], low, max(low, high)) for k, low, high in kinds]
    if any(curve.polynomial.get("2") for curve in curves):
        data.note(f"As in Egret, the quadratic curve of {{}} is taken as {_CHORDS} chords.", name)
    mw, values = on_shared_points(name, points, data.findings)
    return mw.tolist(), values


def _points(curve: Curve, low: float, high: float) -> tuple[Table, Table]:
    """From the one limit to the other; Egret cuts a curve there, or carries it on."""
    if not curve.piecewise:
        terms = [curve.polynomial.get(power, 0) for power in ("2", "1", "0")]
        at = np.linspace(low, high, _CHORDS + 1 if terms[0] else 2)
        return at, np.polyval(terms, at)
    mw, values = np.transpose(list(dict.fromkeys(curve.piecewise)))
    if (np.diff(mw) <= 0).any():
        raise ValueError("the outputs of its curve must rise from each point to the next")
    slack = _SAME_MW * high
    if len(mw) == 1 and max(mw[0] - low, high - mw[0]) > slack:
        raise ValueError(f"its curve has one point, but it runs from {low:g} to {high:g} MW")
    at = np.array([low, *(x for x in mw[1:-1] if low + slack < x < high - slack), high])
    return at, extended(at, mw, values)
