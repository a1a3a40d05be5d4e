"""Several of UnitCommitment.jl's files as its scenarios: one case, and the fields that vary it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats import unitcommitment_jl
from ucjax.formats.findings import Findings, compact
from ucjax.formats.json_file import Document
from ucjax.formats.network_options import checked_case
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.series import Table, bus_demands, series_of
from ucjax.formats.sheets.sheet import table_name
from ucjax.formats.source import Source
from ucjax.formats.unitcommitment_jl.their_keys import their_key
from ucjax.formats.validation import refuse_with
from ucjax.model.errors import InputError
from ucjax.model.quantities import LARGEST, QUANTITIES, Fields

_ROUNDING = 1e-9  # relative
_LIMITS = ("power_output_minimum", "power_output_maximum")
# For each group of a case, its section in a file, and the keys that fields take care of.
_GROUPS = {
    "buses": ("Buses", ("demand",)),
    "thermal_generators": ("Generators", ("piecewise_production",)),
    "renewable_generators": ("Generators", _LIMITS),
    "ev_fleets": ("Storage units", ()),
    "lines": ("Transmission lines", ()),
    "links": ("Links", ()),
    "interfaces": ("Interfaces", ()),
    "reserve_products": ("Reserves", ()),
}
_MAY_DIFFER = (
    "scenarios may differ only in loads, the amount of a single reserve that all units provide, "
    "the maximum power of profiled generators, and a factor on a unit's cost curve"
)


class _File(NamedTuple):
    path: Path
    case: Document
    name: str
    weight: float
    places: dict[Any, str]  # of assets, by group and name

    def place(self, group: str, name: str) -> str:
        return self.places.get((group, name), f"{self.path}: {_GROUPS[group][0]} > {name}")

    def assets(self, group: str, like: "_File") -> list[Document]:
        """In the order of another file."""
        return [self.case[group][name] for name in like.case.get(group, {})]


def read_scenario_files(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[Document, list[str], Fields, Table]:
    """The case, and the names, fields and probabilities of its scenarios. Raises `InputError`."""
    if not paths:
        raise InputError("expected one file of UnitCommitment.jl or more, got none")
    first, *others = files = [_read(path, options) for path in paths]
    _check_names(files)
    if not (weights := np.array([file.weight for file in files])).any():
        raise InputError(f"{first.path}: Parameters > Scenario weight: is 0 in every file")
    # A file without reserve has no penalty on it either.
    reserved = next((file for file in files if "reserves" in file.case), first)
    _refuse([x for file in others for x in _differences(file, first, reserved)], first)

    periods = first.case["time_periods"]
    plants, maxima, plant_faults = _plants(files)
    factors, cost_faults = _fuel_prices(files)
    _refuse(plant_faults + cost_faults, first)
    varied = {
        "reserves": series_of([file.case for file in files], "reserves", periods),
        "renewable_maximum": maxima,
        "fuel_price": factors,
    }
    fields = _loads(files) | {name: x for name, x in varied.items() if (x != x[0]).any()}

    case = first.case | ({"renewable_generators": plants} if plants else {})
    if prices := reserved.case.get("shortfall_prices"):
        case["shortfall_prices"] = prices
    if notes := [note for file in files for note in file.case.get("notes", ())]:
        case["notes"] = list(dict.fromkeys(notes))
    return case, [file.name for file in files], fields, weights / weights.sum()


def _read(path: Path, options: ReadOptions) -> _File:
    findings = Findings(str(path), options)
    source = Source(path, options, findings)
    if source.json is None or not unitcommitment_jl.recognises(source):
        raise InputError(f"{path}: is not a file of UnitCommitment.jl, so it cannot be a scenario")
    case = checked_case(unitcommitment_jl.read(source), findings)
    name, weight = (source.json["Parameters"].get(f"Scenario {x}") for x in ("name", "weight"))
    place = f"{path}: Parameters > Scenario"
    if not isinstance(name, str | None):
        raise InputError(f"{place} name: expected text, got {name!r}")
    weight = 1 if weight is None else weight
    if type(weight) not in (int, float) or not 0 <= weight <= LARGEST:
        raise InputError(f"{place} weight: expected a number from 0 to 1e12, got {weight!r}")
    places = {location: x.text for location, x in findings.places.items()}
    return _File(path, case, name or table_name(path), float(weight), places)


def _check_names(files: list[_File]) -> None:
    holders = dict[str, _File]()
    for file in files:
        if (holder := holders.setdefault(file.name, file)) is not file:
            raise InputError(
                f"{file.path}: its scenario is called {file.name!r}, like that of {holder.path}; "
                "give each its own 'Scenario name' in Parameters"
            )


def _refuse(faults: list[str], first: _File) -> None:
    refuse_with(first.path, [f"{fault}; {_MAY_DIFFER}" for fault in faults[:1]] + faults[1:])


def _differences(file: _File, first: _File, reserved: _File) -> Iterator[str]:
    """Those in keys that no field can vary."""
    case, base, differs = file.case, first.case, f"differs from {first.path}"
    if timing := [x for x in ("period_minutes", "time_periods") if case.get(x) != base.get(x)]:
        yield f"{file.path}: Parameters > {their_key('', timing[0])}: {differs}"
        return
    for row in (
        ("unserved", "overload", "reserve") if "reserves" in case else ("unserved", "overload")
    ):
        other = reserved if row == "reserve" else first
        ours, theirs = (x.case.get("shortfall_prices", {}).get(row) for x in (file, other))
        if ours != theirs:
            yield f"{file.path}: {their_key('', row)}: differs from {other.path}"
    if lost := set(case.get("contingencies", ())) ^ set(base.get("contingencies", ())):
        yield f"{file.path}: Contingencies: the loss of {min(lost)} {differs}"
    for group, (_, varied) in _GROUPS.items():
        assets, known = case.get(group, {}), base.get(group, {})
        for name in assets | known:
            if name not in known:
                yield f"{file.place(group, name)}: is not in {first.path}"
            elif name not in assets:
                yield f"{first.place(group, name)}: is not in {file.path}"
            else:
                asset, twin = assets[name], known[name]
                keys = [x for x in asset | twin if x not in varied and asset.get(x) != twin.get(x)]
                for key in dict.fromkeys(their_key(group, x) for x in keys):
                    yield f"{file.place(group, name)}: {key}: {differs}"


def _loads(files: list[_File]) -> Fields:
    """Given even if they are all the same, since scenarios need some field."""
    if "buses" not in files[0].case:
        return {"demand": np.array([bus_demands(file.case)[0] for file in files])}
    rows = [
        bus_demands(x.case | {"buses": {z: x.case["buses"][z] for z in files[0].case["buses"]}})
        for x in files
    ]
    return {"bus_demand": np.array(rows)}


def _plants(files: list[_File]) -> tuple[Document, Table, list[str]]:
    """Those of the case, their maxima [S, R, T], and the limits that do not follow from these."""
    first, group = files[0], "renewable_generators"
    plants, periods = dict(first.case.get(group, {})), first.case["time_periods"]
    low, high = (
        np.array([series_of(file.assets(group, first), key, periods) for file in files])
        for key in _LIMITS
    )
    # A minimum is a share of the maximum. Where the first file's is 0, another must show the share.
    shown_by = np.where(high[0] > 0, 0, (low * (high > 0)).argmax(0))[None]
    least, most = (np.take_along_axis(x, shown_by, 0)[0] for x in (low, high))
    follows = np.where(
        most > 0, high * least / np.where(most > 0, most, 1), np.minimum(least, high)
    )
    names, faults = list(plants), []
    for r, name in enumerate(names):
        if shown_by[0, r].any():
            plants[name] = plants[name] | {
                _LIMITS[0]: compact(least[r]),
                _LIMITS[1]: compact(most[r]),
            }
    for s, r in np.argwhere(~np.isclose(low, follows, _ROUNDING, _ROUNDING).all(2)):
        place = files[s].place(group, names[r])
        if high[:, r].any():
            cause = "Minimum power (MW): is not the same share of the maximum in every file"
        else:
            key = "Demand" if ": Price-sensitive loads > " in place else "Maximum quantity"
            key = "Minimum power" if ": Generators > " in place else key
            cause = f"{key} (MW): differs from {first.path}"
        faults.append(f"{place}: {cause}")
    for s, r in np.argwhere((high < 0).any(2) & (high != high[0]).any()):
        cause = "Maximum power (MW): must be 0 or more where any differs between the files"
        faults.append(f"{files[s].place(group, names[r])}: {cause}")
    return plants, high, faults


def _fuel_prices(files: list[_File]) -> tuple[Table, list[str]]:
    """[S, N], and the curves that are no multiple of the first file's."""
    first, group = files[0], "thermal_generators"
    periods, units = first.case["time_periods"], first.case[group]
    factors, faults = np.ones((len(files), len(units))), []
    for s, file in enumerate(files):
        for n, (name, unit) in enumerate(units.items()):
            ours, theirs = (x["piecewise_production"] for x in (file.case[group][name], unit))
            place = f"{file.place(group, name)}: Production cost curve"
            if ours == theirs:
                continue
            if [x["mw"] for x in ours] != [x["mw"] for x in theirs]:
                faults.append(f"{place} (MW): differs from {first.path}")
                continue
            cost, base = (series_of(x, "cost", periods).ravel() for x in (ours, theirs))
            top = np.abs(base).argmax()
            factors[s, n] = factor = cost[top] / base[top] if base[top] else 1
            is_multiple = np.allclose(cost, factor * base, 0, _ROUNDING * np.abs(cost).max())
            if not (is_multiple and QUANTITIES["fuel_price"].allows(factor)):
                faults.append(f"{place} ($): is not that of {first.path} times one factor")
    return factors, faults
