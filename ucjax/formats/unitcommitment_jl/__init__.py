"""The JSON of UnitCommitment.jl, from its first layout to its newest."""

import numpy as np

from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import UNREADABLE, Feature, Findings, Place, compact
from ucjax.formats.json_file import Document
from ucjax.formats.source import Source
from ucjax.formats.unitcommitment_jl import system
from ucjax.formats.unitcommitment_jl.assets import Converter
from ucjax.formats.unitcommitment_jl.keys import (
    ASSET_SECTIONS,
    FILE_KEYS,
    NETWORK_SECTIONS,
    TIME_KEYS,
    entry_of,
)

_EXPANSION = Feature(
    "capacity expansion", "remove the candidates, or set their investment cost to 0"
)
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
    findings.network([f"{len(file[key])} {key.lower()}" for key in NETWORK_SECTIONS if file[key]])
    time = system.horizon(file["Parameters"], findings)
    others = {key: x for key, x in file["Parameters"].items() if key not in TIME_KEYS}
    parameters = entry_of("parameters", others, ("Parameters",), time and time[0], findings) or {}
    if time and (
        fault := size_fault(sum(len(file[x]) for x in ("Buses", *ASSET_SECTIONS)), time[0])
    ):
        findings.problem(source.path, fault)
        time = None
    if time is None:
        return dict.fromkeys(("time_periods", "demand", "thermal_generators"), UNREADABLE)

    periods, minutes = time
    convert, demand = Converter(periods, minutes, findings), np.zeros(periods)
    for name, bus in file["Buses"].items():
        if entry := entry_of("bus", bus, ("Buses", name), periods, findings):
            demand += entry["Load (MW)"]
    case: Document = {"time_periods": periods, "demand": demand.tolist(), "thermal_generators": {}}
    if minutes != 60:
        case["period_minutes"] = minutes
    if isinstance(citation := given.get("SOURCE"), str):
        case["description"] = " ".join(citation.split())
    units = _add_assets(case, file, convert, findings)

    old_penalty = parameters.get("Reserve shortfall penalty ($/MW)", -1)
    amount, penalty = system.reserve_of(file["Reserves"], old_penalty, units, periods, findings)
    if np.any(amount):
        case["reserves"] = compact(amount)
        if any(unit["Shutdown limit (MW)"] is not None for unit in units.values()):
            findings.note("A shut-down limit caps output plus reserve here, not output alone.")
    balance = parameters.get("Power balance penalty ($/MW)", -1)
    if prices := system.shortfall_prices(balance, penalty, convert, findings):
        case["shortfall_prices"] = prices
    return case


def _add_assets(case: Document, file: Document, convert: Converter, findings: Findings) -> Document:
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
                if entry["Bus"] not in file["Buses"]:
                    findings.problem(place, f"Bus: there is no bus {entry['Bus']!r}")
                if np.any(entry.get("Investment cost ($)")):
                    findings.unmodelled(_EXPANSION, name)
                if kind == "thermal":
                    units[name] = entry
                try:
                    case[group][name] = _converted(kind, name, entry, convert)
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
