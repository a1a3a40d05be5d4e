"""The JSON of UnitCommitment.jl, from its first layout to its newest."""

import numpy as np

from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import UNREADABLE, Feature, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import network_size_fault
from ucjax.formats.source import Source
from ucjax.formats.unitcommitment_jl import system
from ucjax.formats.unitcommitment_jl.assets import EXPANSION, Converter
from ucjax.formats.unitcommitment_jl.keys import (
    ASSET_SECTIONS,
    FILE_KEYS,
    LINE_SECTIONS,
    NETWORK_SECTIONS,
    TIME_KEYS,
    entry_of,
)
from ucjax.formats.unitcommitment_jl.network import Network
from ucjax.formats.unitcommitment_jl.reserves import Reserves

_CONGESTION_BIDS = Feature("virtual transactions between two buses", "remove them")
# For each section, the kind of entry by its `Type`.
_KINDS = {
    "Generators": {"": "thermal", "thermal": "thermal", "profiled": "profiled"},
    "Storage units": {"": "storage"},
    "Price-sensitive loads": {"": "load"},
    "Virtual transactions": {"inc": "inc", "dec": "dec", "utc": "utc"},
}
_GROUPS = {"thermal": "thermal_generators", "storage": "ev_fleets"}


def recognises(source: Source) -> bool:
    keys = (source.json or {}).keys()
    return "thermal_generators" not in keys and bool(keys & {"Parameters", "Generators", "Buses"})


def read(source: Source) -> Document:
    findings, given = source.findings, source.json or {}
    entry_of("file", given, (), None, findings)
    file = {key: x if isinstance(x := given.get(key), dict) else {} for key in FILE_KEYS}
    has_network = _keeps_network(file, findings)
    time = system.horizon(file["Parameters"], findings)
    others = {key: x for key, x in file["Parameters"].items() if key not in TIME_KEYS}
    parameters = entry_of("parameters", others, ("Parameters",), time and time[0], findings) or {}
    if time and (fault := _size_fault(file, time[0], has_network)):
        findings.problem(source.path, fault)
        time = None
    if time is None:
        return dict.fromkeys(("time_periods", "demand", "thermal_generators"), UNREADABLE)

    periods, minutes = time
    convert, loads = Converter(periods, minutes, findings), _loads(file, periods, findings)
    demand = sum(loads.values(), np.zeros(periods))
    case: Document = {"time_periods": periods, "demand": demand.tolist(), "thermal_generators": {}}
    if minutes != 60:
        case["period_minutes"] = minutes
    if isinstance(citation := given.get("SOURCE"), str):
        case["description"] = " ".join(citation.split())
    units = _add_assets(case, file, convert, findings, has_network)
    findings.note(*convert.notes())

    # Its documentation speaks of a surplus too, but its model has none.
    penalties = {"unserved": parameters.get("Power balance penalty ($/MW)", -1)}
    old_penalty = parameters.get("Reserve shortfall penalty ($/MW)", -1)
    reserves = Reserves(units, convert, findings)
    keys, penalties["reserve"] = reserves.keys(file["Reserves"], old_penalty, periods)
    case |= keys
    if has_network:
        del case["demand"]
        network = Network(file, periods, findings)
        case |= network.keys(loads, file["Parameters"].get("Base MVA", 100))
        penalties["overload"] = network.settle_penalties(convert)
    if prices := system.shortfall_prices(penalties, convert):
        case["shortfall_prices"] = prices
    return case


def _keeps_network(file: Document, findings: Findings) -> bool:
    """Without lines its buses are one copper plate, and no islands."""
    parts = [f"{len(file[key])} {key.lower()}" for key in NETWORK_SECTIONS if file[key]]
    if findings.options.ignore_network:
        findings.network_is_ignored(parts)
        return False
    has_lines = findings.options.network is not None or any(file[key] for key in LINE_SECTIONS)
    if parts and not has_lines:
        cause = f"has {', '.join(parts)}, but no lines; add them, or give --ignore-network"
        findings.problem(findings.source, cause)
    return has_lines


def _size_fault(file: Document, periods: int, has_network: bool) -> str | None:
    counts = {key.lower(): len(file[key]) for key in ("Buses", "Interfaces")}
    counts["lines"] = sum(len(file[key]) for key in LINE_SECTIONS)
    fault = size_fault(sum(len(file[key]) for key in ("Buses", *ASSET_SECTIONS)), periods)
    return fault or (network_size_fault(counts, periods) if has_network else None)


def _loads(file: Document, periods: int, findings: Findings) -> Document:
    return {
        name: np.array(entry["Load (MW)"] if entry else 0.0)
        for name, bus in file["Buses"].items()
        for entry in [entry_of("bus", bus, ("Buses", name), periods, findings)]
    }


def _add_assets(
    case: Document, file: Document, convert: Converter, findings: Findings, has_network: bool
) -> Document:
    """Returns the thermal units as the file has them."""
    units = {}
    for section, kinds in _KINDS.items():
        for name, given in file[section].items():
            place = f"{findings.source}: {section} > {name}"
            stated = given.get("Type") if isinstance(given, dict) else None
            kind = kinds.get(str(stated or "").lower(), "")
            group = _GROUPS.get(kind, "renewable_generators")
            if kind == "utc":
                findings.unmodelled(_CONGESTION_BIDS, name)
                continue
            if name in case.setdefault(group, {}):
                findings.problem(place, "another plant, load or transaction has this name")
            case[group][name], findings.places[(group, name)] = UNREADABLE, Place(place)
            if not kind:
                expected = " or ".join(filter(None, kinds)) or "none"
                findings.problem(place, f"Type: expected {expected}, got {stated!r}")
            elif entry := entry_of(kind, given, (section, name), case["time_periods"], findings):
                at = {"bus": entry["Bus"]} if has_network else {}
                if not at and entry["Bus"] not in file["Buses"]:
                    findings.problem(place, f"Bus: there is no bus {entry['Bus']!r}")
                if np.any(entry.get("Investment cost ($)")):
                    findings.unmodelled(EXPANSION, name)
                if kind == "thermal":
                    units[name] = entry
                try:
                    case[group][name] = _converted(kind, name, entry, convert) | at
                except ValueError as error:
                    findings.problem(place, error)
    return units


def _converted(kind: str, name: str, entry: Document, convert: Converter) -> Document:
    """What buys power is a plant whose output is negative, so that its cost is a revenue."""
    match kind:
        case "thermal":
            return convert.unit(name, entry)
        case "storage":
            return convert.storage(name, entry)
        case "profiled":
            limits = entry["Minimum power (MW)"], entry["Maximum power (MW)"]
            return convert.plant(*limits, entry["Cost ($/MW)"])
        case "load":
            return convert.plant(np.negative(entry["Demand (MW)"]), 0, entry["Revenue ($/MW)"])
        case "inc":
            return convert.plant(0, entry["Maximum quantity (MW)"], entry["Offer price ($/MW)"])
    return convert.plant(np.negative(entry["Maximum quantity (MW)"]), 0, entry["Bid price ($/MW)"])
