"""PyPSA's storage units and stores, as fleets that never drive."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import Feature, Findings, compact
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.model import Component

_VARYING = Feature(
    "storage efficiencies, or weighted storage costs, that vary in time", "give one value for each"
)
_PAID = Feature("a negative cost of discharge", "set marginal_cost to 0")
_ONE_MODE = "Storage never charges and discharges at once, which PyPSA allows to burn a surplus."


def storage_unit(unit: Component, cost_scale: NDArray[np.float64], findings: Findings) -> Document:
    rates = (
        unit["efficiency_store"],
        unit["efficiency_dispatch"],
        unit["marginal_cost"] * cost_scale,
    )
    if any(np.ptp(rate) > 0 for rate in rates):
        findings.unmodelled(_VARYING, unit.name)
    store, dispatch, cost = (float(np.ravel(rate)[0]) for rate in rates)
    if cost < 0:
        findings.unmodelled(_PAID, unit.name)
    if store * dispatch < 1:
        findings.note(_ONE_MODE)
    size = unit["p_nom"]
    return {
        "charge_maximum": compact(-unit["p_min_pu"] * size),
        "discharge_maximum": compact(unit["p_max_pu"] * size),
        **_energy(0, unit["max_hours"] * size, unit["state_of_charge_set"]),
        "energy_t0": unit["state_of_charge_initial"],
        "charge_efficiency": store,
        "discharge_efficiency": dispatch,
        "discharge_cost": max(cost, 0),
    }


def store(store: Component, hours: float) -> Document:
    """A store has no power limit, so it gets one that lets it fill in a single period."""
    low, high = (store[f"e_{end}_pu"] * store["e_nom"] for end in ("min", "max"))
    power = max(float(np.max(high)), store["e_initial"]) / hours
    return {
        "charge_maximum": power,
        "discharge_maximum": power,
        **_energy(low, high, store["e_set"]),
        "energy_t0": store["e_initial"],
    }


def _energy(low: Any, high: Any, fixed: Any) -> Document:
    """fmax and fmin pass over the NaN of a snapshot without a set point."""
    return {
        "energy_minimum": compact(np.fmax(low, fixed)),
        "energy_maximum": compact(np.fmin(high, fixed)),
        "energy_final_minimum": 0,
    }
