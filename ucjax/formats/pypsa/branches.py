"""PyPSA's buses, lines, transformers and links, as its optimiser reads them."""

import csv
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import UNREADABLE, Feature, Findings, Place, compact, is_constant
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.model import NETWORK_ATTRIBUTES, Component, Model
from ucjax.formats.series import UNLIMITED

_BASE_MVA = 100  # a case's default; PyPSA's per unit is on 1 MVA
_VARYING = Feature("a link whose efficiency varies in time", "give it one value")
_FREE_SHIFT = Feature("a phase shift that is optimised", "fix phase_shift, or make it a link")


def lines_by_name(model: Model) -> dict[str, tuple[str, Component]]:
    """Lines and transformers, each with its kind, by their names in the case."""
    lines, transformers = model.active("lines"), model.active("transformers")
    clash = not {x.name for x in lines}.isdisjoint(x.name for x in transformers)
    return {x.name: ("lines", x) for x in lines} | {
        "Transformer " * clash + x.name: ("transformers", x) for x in transformers
    }


def network_of(model: Model, cost_scale: NDArray[np.float64], findings: Findings) -> Document:
    """The keys of the case."""
    lines, physics = lines_by_name(model), _Physics(model, findings)
    if len(lines) < len(model.active("lines")) + len(model.active("transformers")):
        findings.problem(findings.source, "lines and transformers share names; rename them")
    network: Document = {"buses": _buses(model, findings), "lines": {}}
    for name, (kind, branch) in lines.items():
        findings.places[("lines", name)] = Place(branch.place)
        try:
            network["lines"][name] = physics.line(kind, branch)
        except ValueError as error:
            network["lines"][name] = findings.problem(branch.place, error)
    for link in model.active("links"):
        findings.places[("links", link.name)] = Place(link.place)
        network.setdefault("links", {})[link.name] = _link(link, cost_scale, findings)
    return network


def _buses(model: Model, findings: Findings) -> Document:
    buses = model.active("buses")
    has_places = any(np.any(bus["x"]) or np.any(bus["y"]) for bus in buses)
    demand: dict[str, Any] = {bus.name: 0 for bus in buses}
    for load in (x for x in model.active("loads") if x["bus"] in demand):
        demand[load["bus"]] = demand[load["bus"]] - load["sign"] * load["p_set"]
    findings.places |= {("buses", bus.name): Place(bus.place) for bus in buses}
    return {
        bus.name: {"demand": compact(demand[bus.name])}
        | {key: bus[key] for key in "xy" if has_places}
        for bus in buses
    }


def _ends(branch: Component) -> Document:
    return {"from_bus": branch["bus0"], "to_bus": branch["bus1"]}


def _times_size(share: Any, size: float) -> Any:
    """A share of 0 is nothing, even of an infinite size."""
    return np.where(np.equal(share, 0), 0, np.multiply(share, size)).clip(-UNLIMITED, UNLIMITED)


def _link(link: Component, cost_scale: NDArray[np.float64], findings: Findings) -> Document:
    if link["p_nom_extendable"]:
        return UNREADABLE  # it is refused, and its size is no real one
    if not is_constant(link["efficiency"]):
        findings.unmodelled(_VARYING, link.name)
    low, high = (_times_size(link[f"p_{end}_pu"], link["p_nom"]) for end in ("min", "max"))
    return _ends(link) | {  # fmax and fmin pass over the NaN of a snapshot without a set point
        "minimum": compact(np.fmax(low, link["p_set"])),
        "maximum": compact(np.fmin(high, link["p_set"])),
        "efficiency": float(np.ravel(link["efficiency"])[0]),
        "cost": compact(link["marginal_cost"] * cost_scale),
    }


class _Physics:
    """As in PyPSA's `calculate_dependent_values`. Raises `ValueError` on a branch's own fault."""

    def __init__(self, model: Model, findings: Findings) -> None:
        self._buses, self._findings = {x.name: x for x in model.active("buses")}, findings
        self._types = {
            kind: _standard_types(kind) | {x.name: x.values for x in model.active(kind)}
            for kind in ("line_types", "transformer_types")
        }

    def line(self, kind: str, branch: Component) -> Document:
        if branch["s_nom_extendable"]:
            return UNREADABLE  # it is refused, and its size is no real one
        for end in (end for end in ("bus0", "bus1") if branch[end] not in self._buses):
            raise ValueError(f"{end}: there is no bus {branch[end]!r}")
        near, far = (self._buses[branch[end]] for end in ("bus0", "bus1"))
        if (is_ac := near["carrier"] == "AC") != (far["carrier"] == "AC"):
            raise ValueError(f"joins a bus of {near['carrier']!r} to one of {far['carrier']!r}")
        given = self._with_type(kind, branch)
        if kind == "lines":
            per_unit = _ratio(given["x" if is_ac else "r"], np.square(near["v_nom"]), "v_nom")
        else:
            per_unit = _ratio(given["x" if is_ac else "r"], given["s_nom"], "s_nom")
            per_unit *= given["tap_ratio"]
            if given["phase_shift_min"] < given["phase_shift_max"]:
                self._findings.unmodelled(_FREE_SHIFT, branch.name)
        if not per_unit:
            raise ValueError(f"{'x' if is_ac else 'r'}: must not be 0; give it a value, or a type")
        line = _ends(branch) | {"reactance": per_unit * _BASE_MVA}
        if (limit := compact(_times_size(given["s_max_pu"], given["s_nom"]))) != UNLIMITED:
            line["limit"] = limit
        if np.any(shift := given.get("phase_shift", 0)):
            line["phase_shift"] = compact(shift)
        return line

    def _with_type(self, kind: str, branch: Component) -> Document:
        if not branch["type"]:
            return branch.values
        table = kind.removesuffix("s") + "_types"
        if (typical := self._types[table].get(branch["type"])) is None:
            hint = "" if find_spec("pypsa") else "; PyPSA's standard ones need PyPSA installed"
            raise ValueError(f"type: {table} has no {branch['type']!r}{hint}")
        share = _ratio(1, branch["num_parallel"], "num_parallel")
        if kind == "lines":
            length = branch["length"] * share
            return branch.values | {key: typical[f"{key}_per_length"] * length for key in "xr"}
        steps = branch["tap_position"] - typical["tap_neutral"]
        return branch.values | {
            "r": typical["vscr"] / 100 * share,
            "x": np.sqrt(np.square(typical["vsc"]) - np.square(typical["vscr"])) / 100 * share,
            "s_nom": typical["s_nom"],
            "tap_ratio": 1 + steps * typical["tap_step"] / 100,
            # As in PyPSA, a series of the transformer's own wins.
            "phase_shift": x if np.ndim(x := branch["phase_shift"]) else typical["phase_shift"],
        }


def _ratio(above: Any, below: Any, name: str) -> float:
    if np.ndim(above) or np.ndim(below):
        raise ValueError("its impedance cannot vary in time")
    if not 0 < below < np.inf:
        raise ValueError(f"needs a finite {name} above 0")
    return float(above / below)


def _standard_types(kind: str) -> dict[str, Document]:
    """An export leaves them out. They are read from PyPSA's own table, without importing it."""
    package = find_spec("pypsa")
    path = Path(package.origin).parent if package and package.origin else None
    if path is None or not (path := path / "data" / "standard_types" / f"{kind}.csv").is_file():
        return {}
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    return {row["name"]: {key: float(row[key]) for key in NETWORK_ATTRIBUTES[kind]} for row in rows}
