"""PyPSA's global constraints, and its limits on a generator's energy, as budgets."""

import math
from typing import Any

import numpy as np

from ucjax.formats.findings import Feature, Findings, Place, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.model import Component, Model
from ucjax.formats.pypsa.storage import is_cyclic

_OTHER_TYPES = Feature(
    "global constraints of other types than primary_energy and operational_limit", "remove them"
)
_VARYING = Feature(
    "a limit on energy or emissions over generators whose weighting or efficiency varies in time",
    "give each one value",
)
_REFILLED = Feature(
    "a global constraint on the carrier of storage that is not cyclic, and can charge or has "
    "inflow, a standing loss or a varying efficiency",
    "give that storage another carrier, and set its last state of charge",
)
# These limit only capacities that are extendable, and those are refused.
_ON_EXPANSION = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)
_LIMITS = {"<=": ("maximum",), ">=": ("minimum",), "==": ("minimum", "maximum")}
_ROUNDING = 1e-12  # relative


class Budgets:
    def __init__(self, model: Model, hours: float, findings: Findings) -> None:
        self._model, self._hours, self._findings = model, hours, findings
        self._budgets: Document = {}

    def entries(self) -> Document:
        """A global constraint keeps its name, by which its price is written back."""
        idle = []
        for constraint in self._model.active("global_constraints"):
            if constraint["type"] in _ON_EXPANSION:
                idle.append(constraint.name)
            elif constraint["type"] not in ("primary_energy", "operational_limit"):
                self._findings.unmodelled(_OTHER_TYPES, constraint.name)
            elif (sense := constraint["sense"]) not in _LIMITS:
                cause = f"sense: expected <=, == or >=, got {sense!r}"
                self._findings.problem(constraint.place, cause)
            elif weights := self._weights(constraint):
                limits = dict.fromkeys(_LIMITS[sense], compact(constraint["constant"]))
                self._add(constraint.name, constraint, weights, limits)
            else:
                idle.append(constraint.name)
        if idle:
            self._findings.note(
                "Global constraints that apply to no asset are left out, as in PyPSA: "
                f"{some_of(idle)}."
            )
        for generator in self._model.active("generators"):
            self._add_energy_limits(generator)
        return self._budgets

    def _add(self, name: str, origin: Component, weights: Document, limits: Document) -> None:
        if name in self._budgets:
            cause = f"its budget is called {name!r}, like a global constraint; rename one"
            self._findings.problem(origin.place, cause)
        self._budgets[name] = {"per_mwh": weights, **limits}
        self._findings.places[("budgets", name)] = Place(origin.place)

    def _add_energy_limits(self, generator: Component) -> None:
        limits = {}
        if np.any(generator["e_sum_min"] > -math.inf):
            limits["minimum"] = compact(generator["e_sum_min"])
        if np.any(generator["e_sum_max"] < math.inf):
            limits["maximum"] = compact(generator["e_sum_max"])
        if limits:
            weights = {generator.name: self._per_mwh(generator, 1)}
            self._add(f"e_sum of {generator.name}", generator, weights, limits)

    def _weights(self, constraint: Component) -> dict[str, float]:
        """Of the assets that it counts."""
        model, attribute = self._model, constraint["carrier_attribute"]
        is_primary = constraint["type"] == "primary_energy"
        if is_primary and attribute not in model.carriers:
            cause = f"carrier_attribute: the carriers have no attribute {attribute!r}"
            self._findings.problem(constraint.place, cause)
        rates = model.carriers.get(attribute, {}) if is_primary else {attribute: 1.0}
        weights = {
            x.name: rate * self._per_mwh(x, x["efficiency"] if is_primary else 1)
            for x in model.active("generators")
            if (rate := rates.get(x["carrier"]))
        }
        # PyPSA counts how far the level of storage falls, and a budget counts its discharge.
        bus_carriers = {bus.name: bus["carrier"] for bus in model.active("buses")}
        for kind in ("storage_units", "stores"):
            for x in model.active(kind):
                carrier = x["carrier"] or (
                    bus_carriers.get(x["bus"], "") if kind == "stores" else ""
                )
                if (rate := rates.get(carrier)) and not is_cyclic(x):
                    weights[x.name] = rate * self._fall_per_mwh(kind, x)
        return weights

    def _per_mwh(self, generator: Component, efficiency: Any) -> float:
        """PyPSA sums weighting x p / efficiency, and a budget sums weight x hours x sign x p."""
        if not np.all(np.abs(efficiency) > 0):
            cause = "efficiency: expected a number other than 0, since a global constraint needs it"
            self._findings.problem(generator.place, cause)
            return 1.0
        weights = self._model.generator_weights / efficiency
        if not np.allclose(weights, weights[0], _ROUNDING, 0):
            self._findings.unmodelled(_VARYING, generator.name)
        return float(weights[0] / (self._hours * (generator["sign"] or 1)))

    def _fall_per_mwh(self, kind: str, storage: Component) -> float:
        """Only where discharge is all that moves the level is the one a multiple of the other."""
        if kind == "stores":
            efficiency, may_rise = 1.0, self._is_supplied(storage)
        else:
            efficiency = storage["efficiency_dispatch"]
            may_charge = np.any(storage["p_min_pu"] * storage["efficiency_store"])
            may_rise = bool(may_charge or np.any(storage["inflow"]))
        if may_rise or np.any(storage["standing_loss"]) or np.ptp(efficiency):
            self._findings.unmodelled(_REFILLED, storage.name)
        return 1 / (float(np.max(efficiency)) or 1)  # the check of the case refuses a 0

    def _is_supplied(self, store: Component) -> bool:
        """Whether anything can bring power to its bus. A stock of fuel has only links out."""
        model, bus = self._model, store["bus"]
        if self._findings.options.ignore_network or self._findings.options.network is not None:
            return True
        sources = (
            x for kind in ("generators", "storage_units", "stores") for x in model.active(kind)
        )
        lines = (x for kind in ("lines", "transformers") for x in model.active(kind))
        return (
            any(x["bus"] == bus and x is not store for x in sources)
            or any(bus in (x["bus0"], x["bus1"]) for x in lines)
            or any(
                x["bus"] == bus and np.any(x["sign"] * x["p_set"] > 0)
                for x in model.active("loads")
            )
            or any(
                x["bus1"] == bus or (x["bus0"] == bus and np.any(x["p_min_pu"] < 0))
                for x in model.active("links")
            )
        )
