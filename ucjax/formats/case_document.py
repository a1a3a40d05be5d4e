"""Turn a `Case` back into a working document: the inverse of `build_case`."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.fuel_document import add_fuels
from ucjax.formats.json_file import Document
from ucjax.formats.series import UNLIMITED, as_series
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.case import Budgets, Case, Fleets, Names, Thermal
from ucjax.model.errors import InputError
from ucjax.model.fields import FLAG, GROUP_KEYS, PERIOD, declarations
from ucjax.model.grid import Interfaces, Lines, Links, Topology, demand_at
from ucjax.model.reserve_products import ReserveProducts
from ucjax.model.shapes import in_full, sizes_of
from ucjax.model.soundness import check_numbers

# A rolling solve knows its stored windows by a digest of the document, which depends on the order
# of the keys. So these lead a unit's entry, and the others follow as they are declared.
_LEADING_UNIT_KEYS = (
    "power_output_minimum",
    "power_output_maximum",
    "piecewise_production",
    "quadratic_production",
    "time_up_minimum",
    "time_down_minimum",
    "shutdown_cost",
    "unit_on_t0",
    "time_up_t0",
    "time_down_t0",
    "power_output_t0",
    "startup",
)


def case_document(case: Case) -> Document:
    check_numbers(case := in_full(case, float))  # a NaN would pass for a key that is left out
    names, about = _names(case), case.about
    document = {
        "format_version": FORMAT_VERSION,
        "description": about.description,
        "notes": list(about.notes) or None,
        "start_time": about.start_time,
        "time_periods": len(case.demand),
        "period_minutes": None,  # holds its place in that order
        **_plain_keys(case),
        "shortfall_prices": _plain_keys(case.shortfall_prices) or None,
        "thermal_generators": {
            name: _unit(name, case.thermal, i) for i, name in enumerate(names.thermal)
        },
        "renewable_generators": {
            name: _plain_keys(case.renewables, i) for i, name in enumerate(names.renewables)
        },
        "ev_fleets": {name: _fleet(case.fleets, i) for i, name in enumerate(names.fleets)},
        "budgets": None if case.budgets is None else _budgets(case.budgets, names),
    }
    if case.reserve_products is not None:
        document["reserve_products"] = _products(case.reserve_products, names)
    if case.fuels is not None:
        add_fuels(document, case.fuels, case.thermal, names)
    if case.buses is not None:
        _add_network(document, case, names)
    return {key: value for key, value in document.items() if value is not None}


def _names(case: Case) -> Names:
    names, sizes = case.names, sizes_of(case)
    return Names(
        thermal=_labels(names.thermal, "unit", sizes["N"]),
        renewables=_labels(names.renewables, "plant", sizes["R"]),
        fleets=_labels(names.fleets, "fleet", sizes["F"]),
        budgets=_labels(names.budgets, "budget", sizes["B"]),
        reserve_products=_labels(names.reserve_products, "reserve", sizes["Q"]),
        fuels=_labels(names.fuels, "fuel", sizes["U"]),
        pollutants=_labels(names.pollutants, "pollutant", sizes["E"]),
        buses=_labels(names.buses, "bus", sizes["Z"]),
        lines=_labels(names.lines, "line", sizes["L"]),
        links=_labels(names.links, "link", sizes["X"]),
        interfaces=_labels(names.interfaces, "interface", sizes["I"]),
    )


def _labels(names: tuple[str, ...], kind: str, count: int) -> tuple[str, ...]:
    """`replace` may have changed the number of assets and not their names."""
    return names if len(set(names)) == count else tuple(f"{kind} {i + 1}" for i in range(count))


def _plain_keys(part: Any, row: int | None = None) -> Document:
    """Of one asset or budget, or without a `row` of the whole system."""
    kind: Any = type(part)
    entry = {}
    for name, field in declarations(kind).items():
        if not field.is_plain or (values := getattr(part, name)) is None:
            continue
        (key,), own = field.file_keys, values if row is None else values[row]
        if field.unit == FLAG:
            if own.any() or not field.is_optional:
                entry[key] = as_series((own > 0).astype(int))
        elif field.unit == PERIOD:
            if period := own.item():
                entry[key] = int(period) if period.is_integer() else period
        elif np.isfinite(own).any():  # a file says "no limit" and "unknown" by leaving a key out
            entry[key] = as_series(own)
    return entry


def _unit(name: str, thermal: Thermal, i: int) -> Document:
    row = {key: x[i] for key, x in vars(thermal).items() if isinstance(x, np.ndarray)}
    on, ramps = int(row["on_t0"] > 0), thermal.ramps
    is_unknown = ramps is not None and ramps.free_at_first is not None and ramps.free_at_first[i]
    tiers = dict(
        zip(row["startup_lags"].tolist(), map(as_series, row["startup_costs"]), strict=True)
    )
    unit = {
        **_plain_keys(thermal, i),
        **_curve(name, row),
        "time_up_t0": on * row["time_t0"].item(),
        "time_down_t0": (1 - on) * row["time_t0"].item(),
        "power_output_t0": "unknown" if on and is_unknown else on * row["power_t0"].item(),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in tiers.items()],
        **({} if ramps is None else _plain_keys(ramps, i)),
    }
    is_on, is_off = np.broadcast_arrays(row.get("fixed_on", 0), row.get("fixed_off", 0))
    if (is_on + is_off).any():
        unit["fixed_on"] = [
            1 if a else 0 if b else None for a, b in zip(is_on, is_off, strict=True)
        ]
    return {key: unit[key] for key in _LEADING_UNIT_KEYS if key in unit} | unit


def _curve(name: str, row: dict[str, NDArray[Any]]) -> Document:
    constant, slopes, knots = row["cost_constant"], row["cost_slopes"], row["cost_knots"]
    if (slopes == slopes[0]).all():
        curve = {"quadratic": row["cost_quadratic"], "linear": slopes[0], "constant": constant}
        return {"quadratic_production": {key: as_series(x) for key, x in curve.items()}}
    if row["cost_quadratic"].any():
        raise InputError(
            f"unit {name!r}: a file cannot hold a cost that is quadratic and piecewise"
        )
    low, high, ends = row["minimum"].min(), row["maximum"].max(), np.append(knots[1:], np.inf)
    return {
        "piecewise_production": [
            {"mw": mw, "cost": as_series(constant + (np.clip(mw, knots, ends) - knots) @ slopes)}
            for mw in np.unique(np.clip([low, *knots, high], low, max(low, high))).tolist()
        ]
    }


def _fleet(fleets: Fleets, i: int) -> Document:
    """A store has no keys about vehicles. One that `replace` has given any becomes a fleet."""
    entry = _plain_keys(fleets, i)
    if entry.get("is_storage"):
        is_fleet = entry["driving_energy"] or entry.keys() & {"vehicles", "charge_on_arrival"}
        del entry["is_storage" if is_fleet else "driving_energy"]
    return entry


def _check_unambiguous(place: str, listed: Iterable[str], names: Names) -> None:
    counts = Counter(names.thermal + names.renewables + names.fleets)
    if ambiguous := [name for name in listed if counts[name] > 1]:
        raise InputError(f"{place}: more than one asset is named {min(ambiguous)!r}")


def _products(products: ReserveProducts, names: Names) -> Document:
    def listed(flags: Any, i: int, among: tuple[str, ...]) -> list[str]:
        return [] if flags is None else [among[j] for j in np.flatnonzero(flags[i] > 0)]

    entries = {}
    for i, name in enumerate(names.reserve_products):
        entry = entries[name] = {"direction": products.directions[i], **_plain_keys(products, i)}
        providers = [
            *listed(products.thermal, i, names.thermal),
            *listed(products.renewables, i, names.renewables),
            *listed(products.fleets, i, names.fleets),
        ]
        if tuple(providers) != names.thermal:
            entry["providers"] = providers
        if products.offline is not None and products.offline[i].any():
            amounts = zip(names.thermal, products.offline[i].tolist(), strict=True)
            entry["offline"] = {unit: mw for unit, mw in amounts if mw}
        if others := listed(products.counts_toward, i, names.reserve_products):
            entry["counts_toward"] = others
        _check_unambiguous(f"reserve {name!r}", [*providers, *entry.get("offline", ())], names)
    return entries


def _budgets(budgets: Budgets, names: Names) -> Document:
    assets = names.thermal + names.renewables + names.fleets
    weights = np.hstack([budgets.thermal, budgets.renewables, budgets.fleets])
    entries = {}
    for i, name in enumerate(names.budgets):
        listed = np.flatnonzero(weights[i]).tolist() or [0]  # a file needs at least one weight
        per_mwh = {assets[j]: weights[i, j].item() for j in listed}
        _check_unambiguous(f"budget {name!r}", per_mwh, names)
        entries[name] = {"per_mwh": per_mwh, **_plain_keys(budgets, i)}
    return entries


def _add_network(document: Document, case: Case, names: Names) -> None:
    buses, lines, links, interfaces = case.buses, case.lines, case.links, case.interfaces
    if not (buses and lines and links and interfaces and (topology := case.topology)):
        raise InputError("a case with buses needs lines, links, interfaces and a topology too")
    groups: dict[str, Any] = {"N": case.thermal, "R": case.renewables, "F": case.fleets}
    for axis, assets in groups.items():
        entries = document[GROUP_KEYS[axis]]
        at = _bus_names(assets.bus, names, f"{type(assets).__name__}.bus") if entries else []
        for entry, bus in zip(entries.values(), at, strict=True):
            entry["bus"] = bus
    demands, lost = demand_at(buses, case.demand), [names.lines[i] for i in topology.contingencies]
    document |= {
        "demand": None,
        "buses": {
            name: {"demand": as_series(demands[z]), **_plain_keys(buses, z)}
            for z, name in enumerate(names.buses)
        },
        "lines": _lines(lines, topology, names),
        "links": _links(links, names) or None,
        "interfaces": _interfaces(interfaces, topology, names) or None,
        "contingencies": "all" if lost and tuple(lost) == names.lines else lost or None,
        "base_mva": None if topology.base_mva == Topology().base_mva else topology.base_mva,
    }


def _bus_names(numbers: Any, names: Names, field: str) -> list[str]:
    if numbers is None or not np.isin(numbers, np.arange(len(names.buses))).all():
        raise InputError(f"{field}: expected whole numbers from 0 to {len(names.buses) - 1}")
    return [names.buses[int(z)] for z in numbers]


def _limit(values: Any) -> Any:
    return as_series(np.clip(values, -UNLIMITED, UNLIMITED))


def _lines(lines: Lines, topology: Topology, names: Names) -> Document:
    entries = {}
    for i, name in enumerate(names.lines):
        entry = entries[name] = {
            "from_bus": names.buses[topology.from_bus[i]],
            "to_bus": names.buses[topology.to_bus[i]],
            "reactance": topology.reactance[i],
        }
        limit, emergency = _limit(lines.limit[i]), _limit(lines.emergency_limit[i])
        if limit != UNLIMITED:
            entry["limit"] = limit
        if emergency != limit:
            entry["emergency_limit"] = emergency
        if lines.phase_shift is not None and lines.phase_shift[i].any():
            entry["phase_shift"] = as_series(lines.phase_shift[i])
        entry |= _overload_price(lines, i)
    return entries


def _overload_price(part: Lines | Interfaces, i: int) -> Document:
    if part.overload_price is None or not np.isfinite(part.overload_price[i]).any():
        return {}
    return {"overload_price": as_series(part.overload_price[i])}


def _links(links: Links, names: Names) -> Document:
    ends = {x: _bus_names(getattr(links, x), names, f"Links.{x}") for x in ("from_bus", "to_bus")}
    return {
        name: {
            **{key: buses[i] for key, buses in ends.items()},
            **_plain_keys(links, i),
            "minimum": _limit(links.minimum[i]),
            "maximum": _limit(links.maximum[i]),
        }
        for i, name in enumerate(names.links)
    }


def _interfaces(interfaces: Interfaces, topology: Topology, names: Names) -> Document:
    entries = {}
    for i, name in enumerate(names.interfaces):
        low, high = _limit(interfaces.minimum[i]), _limit(interfaces.maximum[i])
        weights = {names.lines[line]: weight for line, weight in topology.interface_weights[i]}
        entry = entries[name] = {"lines": weights}
        if low != -UNLIMITED:
            entry["minimum"] = low
        if high != UNLIMITED or low == -UNLIMITED:  # a file needs one of the two
            entry["maximum"] = high
        entry |= _overload_price(interfaces, i)
    return entries
