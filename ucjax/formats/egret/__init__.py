"""The JSON of Egret, with or without the results of a solve."""

import contextlib
from datetime import datetime

import numpy as np

from ucjax.formats.case_schema import size_fault
from ucjax.formats.egret.assets import fuels_of, plant_of, store_of, unit_of
from ucjax.formats.egret.keys import KEYS
from ucjax.formats.egret.model_data import ModelData
from ucjax.formats.egret.network import SECTIONS, network_of
from ucjax.formats.egret.reserves import products_of
from ucjax.formats.egret.services import RESERVE_SHARE
from ucjax.formats.findings import Feature, Place, compact
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

_UNITS, _PLANTS = "thermal_generators", "renewable_generators"
_REFUSED = {
    "fuel_supply": Feature("limits on fuel by period", "remove the fuel_supply elements"),
    "security_constraint": Feature(
        "limits on weighted sums of output", "remove the security_constraint elements"
    ),
}


def recognises(source: Source) -> bool:
    keys = (source.json or {}).keys()
    return _UNITS not in keys and "elements" in keys


def read(source: Source) -> Document:
    findings = source.findings
    data = ModelData(source.json or {}, findings)
    if fault := size_fault(sum(data.counts().values()), data.periods):
        raise InputError(f"{findings.source}: {fault}")
    _report_other_elements(data)
    generators, loads = data.elements("generator"), data.elements("load")
    units = {name: x for name, x in generators.items() if x["generator_type"] == "thermal"}
    demands, has_network = _demands(loads, data), _keeps_network(data)
    case = _horizon(data)
    if has_network:
        case["buses"] = {bus: {"demand": compact(demand)} for bus, demand in demands.items()}
        case |= network_of(data)
    else:
        case["demand"] = sum(demands.values(), np.zeros(data.periods)).tolist()
    groups = _assets(generators, loads, data)
    for asset in (asset for assets in groups.values() for asset in assets.values()):
        if not has_network:
            del asset["bus"]
    groups["fuels"] = fuels_of(groups[_UNITS], units)
    groups["reserve_products"] = products_of(units, data)
    case |= {key: group for key, group in groups.items() if group or key == _UNITS}

    mismatch = data.system["load_mismatch_cost"]
    case["shortfall_prices"] = {"unserved": mismatch, "surplus": mismatch}
    if any(reserves := data.system["reserve_requirement"]):
        case["reserves"] = compact(reserves)
        case["shortfall_prices"]["reserve"] = data.price("reserve_shortfall_cost", RESERVE_SHARE)
    findings.note(*data.notes())
    findings.stop_if_any()  # what names an unsound element would be reported as well
    return case


def _report_other_elements(data: ModelData) -> None:
    for section in data.counts():
        if section in _REFUSED:
            for name, _ in data.in_service(section):
                data.findings.unmodelled(_REFUSED[section], name)
        elif section not in (*KEYS, "generator"):
            data.note("Elements of these kinds are not read, as in Egret: {}.", section)


def _horizon(data: ModelData) -> Document:
    case: Document = {"time_periods": data.periods}
    if data.minutes != 60:
        case["period_minutes"] = data.minutes
    if not (first := str(data.time_keys[0])).isdigit():  # the keys are any labels, and may be times
        with contextlib.suppress(ValueError):
            case["start_time"] = datetime.fromisoformat(first).isoformat()
    return case


def _keeps_network(data: ModelData) -> bool:
    """Without branches, Egret's buses are one copper plate."""
    options, counts = data.findings.options, data.counts()
    sections = [x for x in (*SECTIONS.values(), "contingency") if x in counts]
    if options.ignore_network:
        data.findings.network_is_ignored([f"{counts[x]} of {x}" for x in sections])
        return False
    if sections or options.network is not None:
        return True
    if counts.get("bus", 0) > 1:
        data.findings.note("The file has no branch, so as in Egret all its buses are one.")
    return False


def _demands(loads: dict[str, Document], data: ModelData) -> dict[str, Table]:
    """[T] at each bus, without the loads that have a price."""
    demands = {bus: np.zeros(data.periods) for bus in data.elements("bus")}
    parts = [
        ("load", name, bus, share * data.series(load["p_load"]) * (load["p_price"] is None))
        for name, load in loads.items()
        for bus, share in load["bus"].values.items()
    ]
    for name, shunt in data.elements("shunt").items():
        if shunt["shunt_type"] == "fixed":
            parts.append(("shunt", name, shunt["bus"], data.series(shunt["gs"])))
    for section, name, bus, power in parts:
        if bus in demands:
            demands[bus] += power
        else:
            data.findings.problem(data.place(section, name), f"bus: there is no bus {bus!r}")
    return demands


def _assets(
    generators: dict[str, Document], loads: dict[str, Document], data: ModelData
) -> dict[str, Document]:
    groups: dict[str, Document] = {x: {} for x in (_UNITS, _PLANTS, "storage", "flexible_demand")}
    buses = {name for name, _ in data.in_service("bus")}

    def add(group: str, section: str, name: str, asset: Document, bus: str) -> None:
        groups[group][name] = asset | {"bus": bus}
        data.findings.places[group, name] = Place(data.place(section, name))
        if bus not in buses:
            data.findings.problem(data.place(section, name), f"bus: there is no bus {bus!r}")

    for name, given in generators.items():
        label = {"fuel": given["fuel"]} if given["fuel"] else {}
        try:
            is_unit = given["generator_type"] == "thermal"
            asset = unit_of(name, given, data) if is_unit else plant_of(given)
            add(_UNITS if is_unit else _PLANTS, "generator", name, asset | label, given["bus"])
        except ValueError as error:
            data.findings.problem(data.place("generator", name), error)
    for name, given in data.elements("storage").items():
        add("storage", "storage", name, store_of(name, given, data), given["bus"])
    for name, load in loads.items():
        shares = load["bus"].values if load["p_price"] is not None else {}
        for bus, share in shares.items():
            bid = {
                "maximum": compact(share * data.series(load["p_load"])),
                "price": compact(load["p_price"]),
            }
            add(
                "flexible_demand", "load", name if len(shares) == 1 else f"{name} ({bus})", bid, bus
            )
    return groups
