"""What the MILP can express. It refuses anything else by name, since its bound would be false."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry
from ucjax.model.errors import InputError

CONVEXITY_SLACK = 1e-5  # of the steepest slope: a float32 case is no more exact

# A key belongs here once `formulation.py` obeys it, or if it is no part of the problem.
# Fuels and emissions are folded into costs first, which leaves `fuel` as a label.
KNOWN_KEYS = {
    "case": {
        *("format_version", "description", "notes", "start_time"),
        *("time_periods", "period_minutes", "demand", "reserves", "loss_fraction"),
        *("shortfall_prices", "thermal_generators", "renewable_generators", "ev_fleets", "budgets"),
        *("buses", "lines", "links", "interfaces", "contingencies", "base_mva", "reserve_products"),
    },
    "shortfall_prices": {"unserved", "surplus", "reserve", "overload"},
    "thermal_generators": {
        *("name", "power_output_minimum", "power_output_maximum", "must_run", "fixed_on"),
        *("piecewise_production", "quadratic_production", "startup", "shutdown_cost"),
        *("time_up_minimum", "time_down_minimum"),
        *("unit_on_t0", "time_up_t0", "time_down_t0", "power_output_t0"),
        *("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"),
        *("ramps_while_running_only", "bus", "outage_from", "quick_start", "fuel"),
    },
    "piecewise_production": {"mw", "cost"},
    "quadratic_production": {"quadratic", "linear", "constant"},
    "startup": {"lag", "cost"},
    "renewable_generators": {
        *("name", "power_output_minimum", "power_output_maximum"),
        *("cost", "bus", "is_demand", "fuel"),
    },
    "ev_fleets": {
        *("name", "vehicles", "charge_on_arrival", "bus"),
        *("charge_minimum", "charge_maximum", "discharge_minimum", "discharge_maximum"),
        *("energy_minimum", "energy_maximum", "energy_t0", "energy_final_minimum"),
        *("driving_energy", "charge_efficiency", "discharge_efficiency", "discharge_cost"),
        *("charge_cost", "standing_loss", "inflow", "cyclic", "is_storage", "fuel"),
    },
    "reserve_products": {
        *("requirement", "direction", "providers", "response_minutes", "duration_hours"),
        *("shortfall_price", "offline", "counts_toward"),
    },
    "budgets": {"per_mwh", "minimum", "maximum"},
    "buses": {"demand", "demand_share", "x", "y"},
    "lines": {
        *("from_bus", "to_bus", "reactance", "phase_shift"),
        *("limit", "emergency_limit", "overload_price"),
    },
    "links": {"from_bus", "to_bus", "minimum", "maximum", "efficiency", "cost"},
    "interfaces": {"lines", "minimum", "maximum", "overload_price"},
}
_ASSETS = ("thermal_generators", "renewable_generators", "ev_fleets")
_BY_NAME = (*_ASSETS, "budgets", "reserve_products", "buses", "lines", "links", "interfaces")
_OWN_PRICES = {
    "reserve_products": "shortfall_price",
    "lines": "overload_price",
    "interfaces": "overload_price",
}


def check_expressible(case: Entry) -> None:
    """A checked case file always passes. A `Case` that was changed with `replace` may not."""
    for fault in _faults(with_plain_costs(case)):
        raise InputError(f"the MILP cannot express this case: {fault}")


def _faults(case: Entry) -> Iterator[str]:
    yield from _unknown_keys("case", case, "")
    if "buses" not in case:
        yield from (
            f"{key}: need buses" for key in ("lines", "links", "interfaces") if case.get(key)
        )
    for group in _ASSETS:
        for name, asset in case.get(group, {}).items():
            if asset.get("bus") not in case.get("buses", [None]):
                yield f"{group} > {name} > bus: is unknown to it"
    for row, price in case.get("shortfall_prices", {}).items():
        if np.min(price) < 0:
            yield f"shortfall_prices > {row}: is negative"
    for group, key in _OWN_PRICES.items():
        for name, entry in case.get(group, {}).items():
            if np.min(entry.get(key, 0)) < 0:
                yield f"{group} > {name} > {key}: is negative"
    for name, unit in case["thermal_generators"].items():
        if not _is_convex(unit):
            yield f"thermal_generators > {name}: its cost curve is not convex"


def _unknown_keys(kind: str, entry: Entry, place: str) -> Iterator[str]:
    for key, value in entry.items():
        if key not in KNOWN_KEYS[kind]:
            yield f"{place}{key}: is unknown to it"
        elif kind == "case" and key in _BY_NAME:
            for name, inner in value.items():
                yield from _unknown_keys(key, inner, f"{key} > {name} > ")
        elif key in KNOWN_KEYS and key not in _BY_NAME:
            for inner in value if isinstance(value, list) else [value]:
                yield from _unknown_keys(key, inner, f"{place}{key} > ")


def _is_convex(unit: Entry) -> bool:
    if curve := unit.get("quadratic_production"):
        return not np.min(curve["quadratic"]) < 0
    points = unit["piecewise_production"]
    costs: Any = np.array(np.broadcast_arrays(*(np.atleast_1d(x["cost"]) for x in points)), float)
    slopes = np.diff(costs, axis=0) / np.diff([x["mw"] for x in points])[:, None]
    return not (np.diff(slopes, axis=0) < -CONVEXITY_SLACK * np.abs(slopes).max(initial=0)).any()
