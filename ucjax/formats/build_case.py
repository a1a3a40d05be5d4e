"""Turn a checked case document into the `Case` pytree."""

import math
import os
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ucjax.formats.case_source import read_case
from ucjax.model.case import Case, Fleets, Names, Ramps, Renewables, Thermal

Entry = dict[str, Any]

_RAMP_KEYS = {
    "up": "ramp_up_limit",
    "down": "ramp_down_limit",
    "startup": "ramp_startup_limit",
    "shutdown": "ramp_shutdown_limit",
}


def load(source: str | os.PathLike[str]) -> Case:
    """Read a case from a JSON file, or take a built-in one by name.

    The arrays are float64 if JAX has that enabled, else float32. Raises `InputError`.
    """
    return build_case(read_case(source))


def build_case(document: Entry) -> Case:
    periods = int(document["time_periods"])
    units = document["thermal_generators"]
    plants = document.get("renewable_generators", {})
    fleets = document.get("ev_fleets", {})
    return Case(
        demand=_series([document], "demand", periods)[0],
        reserves=_series([document], "reserves", periods)[0],
        loss_fraction=_array(document.get("loss_fraction", 0)),
        thermal=_thermal(list(units.values())),
        renewables=Renewables(
            minimum=_series(list(plants.values()), "power_output_minimum", periods),
            maximum=_series(list(plants.values()), "power_output_maximum", periods),
        ),
        fleets=_fleets(list(fleets.values()), periods),
        names=Names(thermal=tuple(units), renewables=tuple(plants), fleets=tuple(fleets)),
    )


def _array(values: Any) -> jnp.ndarray:
    return jnp.asarray(np.asarray(values, dtype=float))


def _column(entries: Sequence[Entry], key: str, default: float = 0.0) -> jnp.ndarray:
    return _array([entry.get(key, default) for entry in entries])


def _series(entries: Sequence[Entry], key: str, periods: int) -> jnp.ndarray:
    rows = [np.broadcast_to(entry.get(key, 0), periods) for entry in entries]
    return _array(np.reshape(rows, (len(entries), periods)))


def _padded(rows: Sequence[Sequence[float]]) -> jnp.ndarray:
    """Repeating the last segment or tier changes no cost."""
    longest = max(map(len, rows))
    return _array([[*row, *[row[-1]] * (longest - len(row))] for row in rows])


def _curve(unit: Entry) -> tuple[float, float, list[float], list[float]]:
    """The constant, the quadratic coefficient, and the slopes with their knots."""
    if "quadratic_production" in unit:
        curve = unit["quadratic_production"]
        return curve["constant"], curve["quadratic"], [curve["linear"]], [0.0]
    mw, cost = np.array([(p["mw"], p["cost"]) for p in unit["piecewise_production"]], float).T
    slopes = list(np.diff(cost) / np.diff(mw)) or [0.0]
    return cost[0] - slopes[0] * mw[0], 0.0, slopes, [0.0, *mw[1:-1]]


def _thermal(units: Sequence[Entry]) -> Thermal:
    constants, quadratics, slopes, knots = zip(*map(_curve, units), strict=True)
    tiers = [
        sorted(unit.get("startup") or [{"lag": 0, "cost": 0}], key=lambda tier: tier["lag"])
        for unit in units
    ]
    ramps = None
    if any(key in unit for unit in units for key in _RAMP_KEYS.values()):
        ramps = Ramps(**{name: _column(units, key, math.inf) for name, key in _RAMP_KEYS.items()})
    return Thermal(
        minimum=_column(units, "power_output_minimum"),
        maximum=_column(units, "power_output_maximum"),
        cost_constant=_array(constants),
        cost_quadratic=_array(quadratics),
        cost_slopes=_padded(slopes),
        cost_knots=_padded(knots),
        startup_lags=_padded([[tier["lag"] for tier in row] for row in tiers]),
        startup_costs=_padded([[tier["cost"] for tier in row] for row in tiers]),
        time_up_minimum=_column(units, "time_up_minimum"),
        time_down_minimum=_column(units, "time_down_minimum"),
        must_run=_column(units, "must_run"),
        on_t0=_column(units, "unit_on_t0"),
        time_t0=_array([u["time_up_t0" if u["unit_on_t0"] else "time_down_t0"] for u in units]),
        power_t0=_array(
            [u.get("power_output_t0", u["power_output_minimum"]) * u["unit_on_t0"] for u in units]
        ),
        ramps=ramps,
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
    )
