"""Egret's generators and storage as ours."""

import math

import numpy as np

from ucjax.formats.egret.costs import costs_of
from ucjax.formats.egret.model_data import ModelData
from ucjax.formats.findings import Feature, compact
from ucjax.formats.json_file import Document

_TRAJECTORIES = Feature(
    "output on the way up or down, while off", "remove startup_curve and shutdown_curve"
)
_TWO_FUELS = Feature("units with two fuels", "set aux_fuel_capable to false")
_MOVING_LIMITS = Feature(
    "start-up or shut-down limits that vary in time",
    "give one startup_capacity and one shutdown_capacity, and no other initial ones",
)
_STORAGE_RAMPS = Feature("ramp limits of storage", "raise them to its rates, or remove them")


def unit_of(name: str, given: Document, data: ModelData) -> Document:
    """Raises ValueError where its keys contradict each other."""
    if any(given["startup_curve"] + given["shutdown_curve"]):
        data.findings.unmodelled(_TRAJECTORIES, name)
    if given["aux_fuel_capable"]:
        data.findings.unmodelled(_TWO_FUELS, name)
    low, high = data.series(given["p_min"]), data.series(given["p_max"])
    for t in np.flatnonzero(low > high)[:1]:
        raise ValueError(f"p_min {low[t]:g} is above p_max {high[t]:g} in period {t + 1}")
    unit = {
        "power_output_minimum": compact(low),
        "power_output_maximum": compact(high),
        "time_up_minimum": given["min_up_time"],
        "time_down_minimum": given["min_down_time"],
        "ramp_up_limit": given["ramp_up_60min"],
        "ramp_down_limit": given["ramp_down_60min"],
        "ramps_while_running_only": 1,
        **_switching_limits(name, given, data),
        **_initial_state(given),
        **costs_of(name, given, data),
    }
    if unit["unit_on_t0"] and not low[0] <= unit["power_output_t0"] <= high[0]:
        unit["power_output_minimum"] = low.tolist()  # limits by period leave the time before free
    if set(fixed := given["fixed_commitment"]) != {None}:
        unit["fixed_on"] = fixed * (data.periods // len(fixed))
    return unit


def _initial_state(given: Document) -> Document:
    if (hours := given["initial_status"]) == 0:
        raise ValueError("initial_status: expected hours on (above 0) or off (below 0), got 0")
    if hours > 0 and given["initial_p_output"] is None:
        raise ValueError("initial_p_output: is required of a unit that is on")
    return {
        "unit_on_t0": int(hours > 0),
        "time_up_t0": max(hours, 0),
        "time_down_t0": max(-hours, 0),
        "power_output_t0": given["initial_p_output"] if hours > 0 else 0,
    }


def _switching_limits(name: str, given: Document, data: ModelData) -> Document:
    """A capacity is what a unit reaches in an hour: by default, its minimum and half its ramp."""
    low, high, limits = data.series(given["p_min"]), data.series(given["p_max"]), {}
    for event, way in (("startup", "up"), ("shutdown", "down")):
        capacity = data.series(given[f"{event}_capacity"] or low + given[f"ramp_{way}_60min"] / 2)
        reached, room = low + (capacity - low) * data.hours, high
        if event == "shutdown" and given["initial_status"] > 0:  # a stop just before period 1
            least = low[0] if given["initial_p_min"] is None else given["initial_p_min"]
            stated = given["initial_shutdown_capacity"]
            first = least + ((capacity[0] if stated is None else stated) - least) * data.hours
            reached, room = (
                np.append(reached, first),
                np.append(high, given["initial_p_output"] or 0),
            )
        binding = np.minimum(reached, room)
        limits[f"ramp_{event}_limit"] = limit = float(binding.max())
        if not np.allclose(np.minimum(limit, room), binding):
            data.findings.unmodelled(_MOVING_LIMITS, name)
    return limits


def plant_of(given: Document) -> Document:
    plant = {f"power_output_{end}imum": compact(given[f"p_{end}"]) for end in ("min", "max")}
    return plant | ({"cost": compact(given["p_cost"])} if any(given["p_cost"]) else {})


def store_of(name: str, given: Document, data: ModelData) -> Document:
    store: Document = {}
    for mode, side in (("charge", "input"), ("discharge", "output")):
        least, most = given[f"min_{mode}_rate"], given[f"max_{mode}_rate"]
        store |= {f"{mode}_minimum": least, f"{mode}_maximum": most}
        store[f"{mode}_cost"] = given[f"{mode}_cost"]
        for ramp in (given[f"ramp_{way}_{side}_60min"] for way in ("up", "down")):
            if (math.inf if ramp is None else ramp) * data.hours < most - least:
                data.findings.unmodelled(_STORAGE_RAMPS, name)
    # Egret's code looks for a misspelt key, where its documentation has the right one.
    efficiency, documented = given["discharge_efficienty"], given["discharge_efficiency"]
    if efficiency is None and documented not in (None, 1):
        data.note("The discharge_efficiency of {} counts here. Egret 0.6.2 takes 1.", name)
        efficiency = documented
    size, initial, final = (
        given[key] for key in ("energy_capacity", "initial_state_of_charge", "end_state_of_charge")
    )
    store |= {
        "energy_maximum": size,
        "energy_minimum": size * given["minimum_state_of_charge"],
        "energy_t0": size * initial,
        "energy_final_minimum": size * (initial if final is None else final),
        "charge_efficiency": given["charge_efficiency"],
        "discharge_efficiency": 1 if efficiency is None else efficiency,
    }
    if loss := 1 - given["retention_rate_60min"]:  # Egret spares the initial level
        store["standing_loss"] = [0] + [loss] * (data.periods - 1)
    return store


def fuels_of(units: Document, given: dict[str, Document]) -> Document:
    """Renames a unit's fuel where an earlier unit pays another price for it."""
    fuels: Document = {}
    for name, unit in units.items():
        if "fuel_use" in unit:
            fuel, label = {"price": compact(given[name]["fuel_cost"])}, unit.get("fuel", "fuel")
            alike = (x for x in fuels if fuels[x] == fuel and x.partition(" (")[0] == label)
            unit["fuel"] = next(alike, f"{label} ({name})" if label in fuels else label)
            fuels[unit["fuel"]] = fuel
    return fuels
