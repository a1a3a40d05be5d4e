"""A PyPSA network as plain data, whether it came from a folder or from memory."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.read_options import ReadOptions

_COMMON = {"bus": "", "active": True, "sign": 1.0}
_CARRIER = {"carrier": ""}
_SIZED = {"p_nom": 0.0, "p_nom_extendable": False, "p_min_pu": 0.0, "p_max_pu": 1.0}
_COSTS = {"marginal_cost": 0.0, "marginal_cost_quadratic": 0.0}
_STORED = {**_CARRIER, "marginal_cost_storage": 0.0, "standing_loss": 0.0, "p_set": math.nan}
_BRANCH = {"bus0": "", "bus1": "", "active": True}

# The attributes that bear on the optimum, with PyPSA's defaults.
ATTRIBUTES: dict[str, dict[str, Any]] = {
    "buses": {"carrier": "AC"},
    "loads": {**_COMMON, "sign": -1.0, "p_set": 0.0},
    "generators": {
        **_COMMON,
        **_CARRIER,
        **_SIZED,
        **_COSTS,
        **dict.fromkeys(("committable", "maintainable"), False),
        **dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost", "p_nom_mod"), 0.0),
        **dict.fromkeys(("min_up_time", "min_down_time", "down_time_before"), 0.0),
        "up_time_before": 1.0,
        **{f"ramp_limit_{x}": math.nan for x in ("up", "down", "start_up", "shut_down")},
        **dict.fromkeys(("p_set", "p_init"), math.nan),
        "efficiency": 1.0,
        "e_sum_min": -math.inf,
        "e_sum_max": math.inf,
    },
    "storage_units": {
        **_COMMON,
        **_SIZED,
        **_COSTS,
        **_STORED,
        "p_min_pu": -1.0,
        **dict.fromkeys(("max_hours", "efficiency_store", "efficiency_dispatch"), 1.0),
        **dict.fromkeys(("state_of_charge_initial", "inflow", "spill_cost"), 0.0),
        **dict.fromkeys(("state_of_charge_set", "p_dispatch_set", "p_store_set"), math.nan),
        "cyclic_state_of_charge": False,
    },
    "stores": {
        **_COMMON,
        **_COSTS,
        **_STORED,
        **dict.fromkeys(("e_nom", "e_min_pu", "e_initial"), 0.0),
        **dict.fromkeys(("e_nom_extendable", "e_cyclic"), False),
        "e_max_pu": 1.0,
        "e_set": math.nan,
    },
    "links": {
        **_BRANCH,
        "bus2": "",
        "committable": False,
        **dict.fromkeys(("efficiency", "p_max_pu"), 1.0),
        "p_min_pu": 0.0,
    },
    "lines": _BRANCH,
    "transformers": _BRANCH,
    "processes": {"active": True},
    "global_constraints": {
        "type": "primary_energy",
        "carrier_attribute": "co2_emissions",
        "sense": "==",
        "constant": 0.0,
        "investment_period": math.nan,
    },
}
_PASSIVE = {
    **dict.fromkeys(("x", "r", "s_nom"), 0.0),
    **dict.fromkeys(("s_max_pu", "num_parallel"), 1.0),
    "type": "",
    "s_nom_extendable": False,
    "v_ang_max": math.inf,
}
# Those that pooling has no use for, and so does not read.
NETWORK_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "buses": {"v_nom": 1.0, "x": 0.0, "y": 0.0},
    "lines": {**_PASSIVE, "length": 0.0},
    "transformers": {
        **_PASSIVE,
        **dict.fromkeys(("phase_shift", "phase_shift_min", "phase_shift_max"), 0.0),
        "tap_ratio": 1.0,
        "tap_position": 0.0,
    },
    "links": {
        **_SIZED,
        **_COSTS,
        **dict.fromkeys(("bus3", "bus4"), ""),
        **dict.fromkeys(("p_set", "ramp_limit_up", "ramp_limit_down"), math.nan),
        "maintainable": False,
        "delay": 0.0,
    },
    "line_types": dict.fromkeys(("x_per_length", "r_per_length"), 0.0),
    "transformer_types": dict.fromkeys(
        ("s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"), 0.0
    ),
}
ALL_ATTRIBUTES = {
    kind: ATTRIBUTES.get(kind, {}) | NETWORK_ATTRIBUTES.get(kind, {})
    for kind in ATTRIBUTES | NETWORK_ATTRIBUTES
}
ASSET_SIZES = {"generators": "p_nom", "storage_units": "p_nom", "stores": "e_nom"}
_SIZES_WITHOUT_LIMIT = {("lines", "s_nom"), ("links", "p_nom"), *ASSET_SIZES.items()}


def attributes_to_read(options: ReadOptions) -> dict[str, dict[str, Any]]:
    return ATTRIBUTES if options.ignore_network else ALL_ATTRIBUTES


def must_be_finite(kind: str, attribute: str) -> bool:
    default = ALL_ATTRIBUTES[kind][attribute]
    is_finite = isinstance(default, float) and math.isfinite(default)
    return is_finite and (kind, attribute) not in _SIZES_WITHOUT_LIMIT


@dataclass
class Component:
    name: str
    place: str
    values: dict[str, Any]  # every attribute; an array where it varies in time

    def __getitem__(self, attribute: str) -> Any:
        return self.values[attribute]


@dataclass
class Model:
    objective_weights: NDArray[np.float64]
    store_weights: NDArray[np.float64]
    generator_weights: NDArray[np.float64]
    stamps: list[datetime] | None  # None if the snapshots are not times
    components: dict[str, list[Component]] = field(default_factory=dict)
    has_investment_periods: bool = False
    piecewise: list[str] = field(default_factory=list)  # the attributes given as curves
    # Of `carrier_attributes`, those that the carriers have: attribute, to carrier, to its value.
    carriers: dict[str, dict[str, float]] = field(default_factory=dict)

    def active(self, kind: str) -> list[Component]:
        return [x for x in self.components.get(kind, []) if x.values.get("active", True)]

    def carrier_attributes(self) -> set[str]:
        """Those that global constraints sum. They may be the user's own."""
        constraints = self.active("global_constraints")
        return {x["carrier_attribute"] for x in constraints if x["type"] == "primary_energy"}

    def curves_that_count(self) -> list[tuple[str, str]]:
        """The kinds and attributes whose piecewise form would bear on the optimum."""
        costs = [(kind, "marginal_cost") for kind in (*ASSET_SIZES, "links", "processes")]
        fuel = [("generators", "efficiency")] if self.carrier_attributes() else []
        return [*costs, ("links", "efficiency"), *fuel]
