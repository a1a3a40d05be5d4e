"""PyPSA's storage units and stores, as fleets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import Feature, Findings, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.model import Component

_PAID = Feature("a negative cost of discharge", "set marginal_cost to 0")
_SPILL_COST = Feature("a cost of spilling inflow", "set spill_cost to 0")
_ONE_MODE = "Storage never charges and discharges at once, which PyPSA allows to burn a surplus."


def is_cyclic(storage: Component) -> bool:
    return bool(storage.values.get("cyclic_state_of_charge") or storage.values.get("e_cyclic"))


class Storage:
    def __init__(self, hours: float, cost_scale: NDArray[np.float64], findings: Findings) -> None:
        self._hours, self._scale, self._findings = hours, cost_scale, findings
        self._unused_levels, self._never_burning = list[str](), list[str]()

    def unit(self, unit: Component) -> Document:
        size, cost = unit["p_nom"], unit["marginal_cost"] * self._scale
        if np.any(cost < 0):
            self._findings.unmodelled(_PAID, unit.name)
        # An efficiency_store of 0 is how PyPSA's users write a reservoir without a pump.
        has_pump, intake = np.not_equal(unit["efficiency_store"], 0), -unit["p_min_pu"] * size
        if np.any(intake * ~has_pump):
            self._never_burning.append(unit.name)
        efficiency = np.where(has_pump, unit["efficiency_store"], 1)
        if np.any(intake * has_pump * (efficiency * unit["efficiency_dispatch"] < 1)):
            self._findings.note(_ONE_MODE)
        return {
            "charge_maximum": compact(intake * has_pump),
            "discharge_maximum": compact(unit["p_max_pu"] * size),
            **_limits(0, unit["max_hours"] * size, unit["state_of_charge_set"]),
            **self._carry_over(unit, unit["state_of_charge_initial"]),
            "charge_efficiency": compact(efficiency),
            "discharge_efficiency": compact(unit["efficiency_dispatch"]),
            "discharge_cost": compact(cost.clip(min=0)),
            **self._inflow(unit),
        }

    def store(self, store: Component) -> Document:
        """A store has no power limit, so it gets one that lets it fill in a single period."""
        low, high = (store[f"e_{end}_pu"] * store["e_nom"] for end in ("min", "max"))
        power = max(float(np.max(high)), store["e_initial"]) / self._hours
        return {
            "charge_maximum": power,
            "discharge_maximum": power,
            **_limits(low, high, store["e_set"]),
            **self._carry_over(store, store["e_initial"]),
        }

    def notes(self) -> list[str]:
        texts = {
            "As in PyPSA, cyclic operation overrides the initial level of {}.": self._unused_levels,
            "No power is taken by {} where efficiency_store is 0. PyPSA allows that to burn a "
            "surplus.": self._never_burning,
        }
        return [text.format(some_of(names)) for text, names in texts.items() if names]

    def _carry_over(self, storage: Component, initial: float) -> Document:
        """What each period inherits from the one before."""
        loss = np.full(len(self._scale), storage["standing_loss"], float)
        if is_cyclic(storage):
            keys: Document = {"cyclic": 1}
            if initial:
                self._unused_levels.append(storage.name)
        else:
            keys = {"energy_t0": initial}
            if initial:
                loss[0] = 0  # PyPSA spares the initial level its loss
        return keys | ({"standing_loss": compact(loss)} if loss.any() else {})

    def _inflow(self, unit: Component) -> Document:
        """A negative one cannot be spilled, so it drains the level as driving does."""
        gain, drain = np.maximum(unit["inflow"], 0), np.maximum(-unit["inflow"], 0)
        if np.any(gain * unit["spill_cost"]):
            self._findings.unmodelled(_SPILL_COST, unit.name)
        flows = {"inflow": gain, "driving_energy": drain * self._hours}
        return {key: compact(flow) for key, flow in flows.items() if np.any(flow)}


def _limits(low: Any, high: Any, fixed: Any) -> Document:
    """fmax and fmin pass over the NaN of a snapshot without a set point."""
    return {
        "energy_minimum": compact(np.fmax(low, fixed)),
        "energy_maximum": compact(np.fmin(high, fixed)),
        "energy_final_minimum": 0,
    }
