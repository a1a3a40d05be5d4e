"""Turn a checked case document into the `Case` pytree."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from ucjax.model.case import About, Case, Fleets, Names, Ramps, Renewables, ShortfallPrices, Thermal

Entry = dict[str, Any]

RAMP_KEYS = {
    "up": "ramp_up_limit",
    "down": "ramp_down_limit",
    "startup": "ramp_startup_limit",
    "shutdown": "ramp_shutdown_limit",
}


def build_case(document: Entry) -> Case:
    periods = int(document["time_periods"])
    units, plants, fleets = (
        document.get(key, {}) for key in ("thermal_generators", "renewable_generators", "ev_fleets")
    )
    prices, minutes = document.get("shortfall_prices", {}), document.get("period_minutes", 60)
    return Case(
        demand=_array(np.full(periods, document["demand"])),
        reserves=_array(np.full(periods, document.get("reserves", 0))),
        loss_fraction=_array(document.get("loss_fraction", 0)),
        thermal=_thermal(list(units.values()), periods),
        renewables=_renewables(list(plants.values()), periods),
        fleets=_fleets(list(fleets.values()), periods),
        period_minutes=None if minutes == 60 else _array(minutes),
        shortfall_prices=ShortfallPrices(
            **{k: _array(np.full(periods, x)) for k, x in prices.items()}
        ),
        names=Names(thermal=tuple(units), renewables=tuple(plants), fleets=tuple(fleets)),
        about=About(
            description=document.get("description"),
            notes=tuple(document.get("notes", ())),
            start_time=document.get("start_time"),
        ),
    )


def _array(values: Any) -> Array:
    array: Array = jax.device_put(np.asarray(values, dtype=float))  # `asarray` would compile
    return array


def _column(entries: Sequence[Entry], key: str, default: float = 0.0) -> Array:
    return _array([entry.get(key, default) for entry in entries])


def _series(entries: Sequence[Entry], key: str, periods: int, default: float = 0.0) -> Array:
    rows = [np.broadcast_to(entry.get(key, default), periods) for entry in entries]
    return _array(np.reshape(rows, (len(entries), periods)))


def _any_has(entries: Sequence[Entry], key: str) -> bool:
    return any(key in entry for entry in entries)


def _by_period_if_any_is(values: Sequence[Any]) -> np.ndarray:
    return np.array(np.broadcast_arrays(*values) if any(map(np.ndim, values)) else values, float)


def _padded(rows: Sequence[Sequence[Any]]) -> Array:
    """Repeating the last segment or tier changes no cost."""
    longest = max(map(len, rows))
    cells = _by_period_if_any_is(
        [x for row in rows for x in [*row, *[row[-1]] * (longest - len(row))]]
    )
    return _array(cells.reshape(len(rows), longest, *cells.shape[1:]))


def _curve(unit: Entry) -> tuple[Any, Any, list[Any], list[float]]:
    """The constant, the quadratic coefficient, and the slopes with their knots."""
    if "quadratic_production" in unit:
        curve = unit["quadratic_production"]
        return curve["constant"], curve["quadratic"], [curve["linear"]], [0.0]
    mw = np.array([point["mw"] for point in unit["piecewise_production"]], float)
    cost = _by_period_if_any_is([point["cost"] for point in unit["piecewise_production"]])
    slopes = list((np.diff(cost.T) / np.diff(mw)).T) or [0.0]
    return cost[0] - slopes[0] * mw[0], 0.0, slopes, [0.0, *mw[1:-1]]


def _ramps(units: Sequence[Entry]) -> Ramps | None:
    if not any(_any_has(units, key) for key in RAMP_KEYS.values()):
        return None
    flags = {
        "running_only": [unit.get("ramps_while_running_only", 0) for unit in units],
        "free_at_first": [unit.get("power_output_t0") == "unknown" for unit in units],
    }
    return Ramps(
        **{name: _column(units, key, math.inf) for name, key in RAMP_KEYS.items()},
        **{name: _array(values) for name, values in flags.items() if any(values)},
    )


def _power_t0(unit: Entry) -> float:
    given = unit.get("power_output_t0", "unknown")
    power: float = np.ravel(unit["power_output_minimum"])[0] if given == "unknown" else given
    return power * unit["unit_on_t0"]


def _thermal(units: Sequence[Entry], periods: int) -> Thermal:
    constants, quadratics, slopes, knots = zip(*map(_curve, units), strict=True)
    tiers = [
        sorted(unit.get("startup") or [{"lag": 0, "cost": 0}], key=lambda tier: tier["lag"])
        for unit in units
    ]
    fixed = None
    if _any_has(units, "fixed_on"):
        fixed = np.array([unit.get("fixed_on", [None] * periods) for unit in units], float)
    return Thermal(
        minimum=_array(_by_period_if_any_is([unit["power_output_minimum"] for unit in units])),
        maximum=_array(_by_period_if_any_is([unit["power_output_maximum"] for unit in units])),
        cost_constant=_array(_by_period_if_any_is(constants)),
        cost_quadratic=_array(_by_period_if_any_is(quadratics)),
        cost_slopes=_padded(slopes),
        cost_knots=_padded(knots),
        startup_lags=_padded([[tier["lag"] for tier in row] for row in tiers]),
        startup_costs=_padded([[tier["cost"] for tier in row] for row in tiers]),
        time_up_minimum=_column(units, "time_up_minimum"),
        time_down_minimum=_column(units, "time_down_minimum"),
        must_run=_column(units, "must_run"),
        on_t0=_column(units, "unit_on_t0"),
        time_t0=_array([u["time_up_t0" if u["unit_on_t0"] else "time_down_t0"] for u in units]),
        power_t0=_array(list(map(_power_t0, units))),
        ramps=_ramps(units),
        shutdown_cost=_column(units, "shutdown_cost") if _any_has(units, "shutdown_cost") else None,
        fixed_on=None if fixed is None else _array(fixed == 1),
        fixed_off=None if fixed is None else _array(fixed == 0),
    )


def _renewables(plants: Sequence[Entry], periods: int) -> Renewables:
    return Renewables(
        minimum=_series(plants, "power_output_minimum", periods),
        maximum=_series(plants, "power_output_maximum", periods),
        cost=_series(plants, "cost", periods) if _any_has(plants, "cost") else None,
    )


def _fleets(fleets: Sequence[Entry], periods: int) -> Fleets:
    return Fleets(
        charge_minimum=_series(fleets, "charge_minimum", periods),
        charge_maximum=_series(fleets, "charge_maximum", periods),
        discharge_minimum=_series(fleets, "discharge_minimum", periods),
        discharge_maximum=_series(fleets, "discharge_maximum", periods),
        energy_minimum=_series(fleets, "energy_minimum", periods),
        energy_maximum=_series(fleets, "energy_maximum", periods),
        driving_energy=_series(fleets, "driving_energy", periods),
        energy_t0=_column(fleets, "energy_t0"),
        energy_final_minimum=_array(
            [f.get("energy_final_minimum", f["energy_t0"]) for f in fleets]
        ),
        charge_efficiency=_column(fleets, "charge_efficiency", 1.0),
        discharge_efficiency=_column(fleets, "discharge_efficiency", 1.0),
        discharge_cost=_column(fleets, "discharge_cost"),
        vehicles=_column(fleets, "vehicles", math.nan) if _any_has(fleets, "vehicles") else None,
        charge_on_arrival=_series(fleets, "charge_on_arrival", periods, math.nan)
        if _any_has(fleets, "charge_on_arrival")
        else None,
    )
