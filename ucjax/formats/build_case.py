"""Turn a checked case document into the `Case` pytree.

Plain fields follow from their declarations. Only the others are converted here by name.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from ucjax.formats.asset_groups import merged_case
from ucjax.formats.fuel_rules import emitted_pollutants, fuel_names
from ucjax.formats.series import UNLIMITED, Entry, bus_demands, contingencies_of, series_of
from ucjax.model.case import (
    About,
    Budgets,
    Case,
    Fleets,
    Names,
    Ramps,
    Renewables,
    ShortfallPrices,
    Thermal,
)
from ucjax.model.fields import FLAG, GROUP_KEYS, PERIOD, Declaration, declarations
from ucjax.model.fuel_data import NO_ROW, Fuels
from ucjax.model.grid import Buses, Interfaces, Lines, Links, Topology
from ucjax.model.reserve_products import ReserveProducts


def build_case(document: Entry) -> Case:
    document, periods = merged_case(document), int(document["time_periods"])
    units, plants, fleets, budgets, products = (
        document.get(GROUP_KEYS[axis], {}) for axis in "NRFBQ"
    )
    names = Names(
        thermal=tuple(units),
        renewables=tuple(plants),
        fleets=tuple(fleets),
        budgets=tuple(budgets),
        reserve_products=tuple(products),
        fuels=tuple(fuel_names(document)),
        pollutants=tuple(emitted_pollutants(document)),
    )
    prices = document.get("shortfall_prices", {})
    total = {"demand": bus_demands(document).sum(0)}
    case = Case(
        **_plain_fields(Case, [document | total], periods),
        thermal=_thermal(list(units.values()), periods),
        renewables=Renewables(**_plain_fields(Renewables, list(plants.values()), periods)),
        fleets=_fleets(list(fleets.values()), periods),
        shortfall_prices=ShortfallPrices(**_plain_fields(ShortfallPrices, [prices], periods)),
        budgets=_budgets(list(budgets.values()), names, periods) if budgets else None,
        reserve_products=_products(list(products.values()), names, periods) if products else None,
        fuels=_fuels(document, names, periods) if names.fuels or names.pollutants else None,
        names=names,
        about=About(
            description=document.get("description"),
            notes=tuple(document.get("notes", ())),
            start_time=document.get("start_time"),
        ),
    )
    if "buses" in document:
        case = _with_network(case, document, periods)
    return case.replace(period_minutes=None) if document.get("period_minutes") == 60 else case


def _plain_fields(kind: type, entries: Sequence[Entry], periods: int) -> dict[str, Any]:
    """`entries` has one for each asset or budget, or else the one of the whole system."""
    return {
        name: _plain_field(field, entries, periods)
        for name, field in declarations(kind).items()
        if field.is_plain
    }


def _plain_field(field: Declaration, entries: Sequence[Entry], periods: int) -> Array | None:
    (key,), if_absent = field.file_keys, field.if_absent
    if field.is_optional and not _any_has(entries, key):
        return None
    if if_absent is None:
        values = [entry[key] for entry in entries]
    elif isinstance(if_absent, str):
        values = [entry.get(key, entry[if_absent]) for entry in entries]
    else:
        values = [entry.get(key, if_absent) for entry in entries]

    if field.axes.endswith("T"):
        table = series_of([{key: x} for x in values], key, periods)
    else:
        table = _by_period_if_any_is(values)
    if field.is_optional and field.unit in (FLAG, PERIOD) and not table.any():
        return None
    is_of_the_system = field.fixed_axes in ("", "T")
    return _array(table[0] if is_of_the_system else table)


def _array(values: Any) -> Array:
    array: Array = jax.device_put(np.asarray(values, dtype=float))  # `asarray` would compile
    return array


def _any_has(entries: Sequence[Entry], key: str) -> bool:
    return any(key in entry for entry in entries)


def _by_period_if_any_is(values: Sequence[Any]) -> np.ndarray:
    return np.array(np.broadcast_arrays(*values) if any(map(np.ndim, values)) else values, float)


def _padded(rows: Sequence[Sequence[Any]]) -> Array:
    """Repeating the last segment or tier changes no cost."""
    longest = max(map(len, rows))
    cells = _by_period_if_any_is(
        [x for row in rows for x in [*row, *[row[-1]] * (longest - len(row))]]
    )
    return _array(cells.reshape(len(rows), longest, *cells.shape[1:]))


def _knots(unit: Entry) -> list[float]:
    """Where the segments begin, which the curves of cost and of fuel share."""
    curves = (unit.get(key, []) for key in ("piecewise_production", "fuel_use"))
    return [0.0, *sorted({point["mw"] for points in curves for point in points[1:-1]})]


def _segments(points: Sequence[Entry], key: str, knots: list[float]) -> tuple[Any, list[Any]]:
    """A piecewise curve's value at no output, and its slope from each knot on."""
    mw = np.array([point["mw"] for point in points], float)
    values = _by_period_if_any_is([point[key] for point in points])
    slopes = list((np.diff(values.T) / np.diff(mw)).T) or [0.0]
    own = np.searchsorted(mw[1:-1], knots, side="right")
    return values[0] - slopes[0] * mw[0], [slopes[segment] for segment in own]


def _curve(unit: Entry) -> tuple[Any, Any, list[Any], list[float]]:
    """The constant, the quadratic coefficient, and the slopes with their knots."""
    knots = _knots(unit)
    if "piecewise_production" in unit:
        constant, slopes = _segments(unit["piecewise_production"], "cost", knots)
        return constant, 0.0, slopes, knots
    curve = unit.get("quadratic_production", {"constant": 0, "quadratic": 0, "linear": 0})
    return curve["constant"], curve["quadratic"], [curve["linear"]] * len(knots), knots


def _of_tiers(units: Sequence[Entry], key: str) -> Array:
    tiers = (sorted(x.get("startup") or [{"lag": 0}], key=lambda tier: tier["lag"]) for x in units)
    return _padded([[tier.get(key, 0) for tier in row] for row in tiers])


def _ramps(units: Sequence[Entry], periods: int) -> Ramps | None:
    limits = [field for field in declarations(Ramps).values() if not field.is_optional]
    if not any(_any_has(units, key) for field in limits for key in field.file_keys):
        return None
    is_unknown = [unit.get("power_output_t0") == "unknown" for unit in units]
    return Ramps(
        **_plain_fields(Ramps, units, periods),
        free_at_first=_array(is_unknown) if any(is_unknown) else None,
    )


def _power_t0(unit: Entry) -> float:
    given = unit.get("power_output_t0", "unknown")
    power: float = np.ravel(unit["power_output_minimum"])[0] if given == "unknown" else given
    return power * unit["unit_on_t0"]


def _thermal(units: Sequence[Entry], periods: int) -> Thermal:
    constants, quadratics, slopes, knots = zip(*map(_curve, units), strict=True)
    fixed = None
    if _any_has(units, "fixed_on"):
        fixed = np.array([unit.get("fixed_on", [None] * periods) for unit in units], float)
    return Thermal(
        **_plain_fields(Thermal, units, periods),
        cost_constant=_array(_by_period_if_any_is(constants)),
        cost_quadratic=_array(_by_period_if_any_is(quadratics)),
        cost_slopes=_padded(slopes),
        cost_knots=_padded(knots),
        startup_lags=_of_tiers(units, "lag"),
        startup_costs=_of_tiers(units, "cost"),
        time_t0=_array([u["time_up_t0" if u["unit_on_t0"] else "time_down_t0"] for u in units]),
        power_t0=_array(list(map(_power_t0, units))),
        ramps=_ramps(units, periods),
        fixed_on=None if fixed is None else _array(fixed == 1),
        fixed_off=None if fixed is None else _array(fixed == 0),
    )


def _fleets(fleets: Sequence[Entry], periods: int) -> Fleets:
    """A cyclic one owes nothing to its initial energy."""
    entries = [
        {"energy_t0": 0, "energy_final_minimum": 0} | x if x.get("cyclic") else x for x in fleets
    ]
    return Fleets(**_plain_fields(Fleets, entries, periods))


def _products(products: Sequence[Entry], names: Names, periods: int) -> ReserveProducts:
    def listed(key: str, among: Sequence[str], default: Sequence[str] = ()) -> np.ndarray:
        chosen = [set(product.get(key, default)) for product in products]
        return np.array([[name in x for name in among] for x in chosen], float)

    def if_any(table: Any) -> Array | None:
        return _array(table) if np.any(table) else None

    offline = [[x.get("offline", {}).get(name, 0) for name in names.thermal] for x in products]
    return ReserveProducts(
        **_plain_fields(ReserveProducts, products, periods),
        thermal=_array(listed("providers", names.thermal, names.thermal)),
        renewables=if_any(listed("providers", names.renewables)),
        fleets=if_any(listed("providers", names.fleets)),
        offline=if_any(offline),
        counts_toward=if_any(listed("counts_toward", names.reserve_products)),
        directions=tuple(product.get("direction", "up") for product in products),
    )


def _by_name(entries: Sequence[Entry], key: str, names: Sequence[str]) -> Array:
    """[entries, names] from each entry's object under `key`; 0 for a name that it lacks."""
    rows = [[entry.get(key, {}).get(name, 0) for name in names] for entry in entries]
    return _array(np.reshape(rows, (len(entries), len(names))))


def _fuels(document: Entry, names: Names, periods: int) -> Fuels:
    def numbers(entries: Sequence[Entry], key: str, among: Sequence[str]) -> Array:
        number = {name: i for i, name in enumerate(among)}
        return _array([number[entry[key]] if key in entry else NO_ROW for entry in entries])

    def if_any(entries: Sequence[Entry], key: str, among: Sequence[str]) -> Array | None:
        return numbers(entries, key, among) if _any_has(entries, key) else None

    units, plants, fleets, budgets = (
        list(document.get(GROUP_KEYS[axis], {}).values()) for axis in "NRFB"
    )
    fuels = [document.get("fuels", {}).get(name, {}) for name in names.fuels]
    prices = [document.get("emission_prices", {}).get(name, 0) for name in names.pollutants]
    no_use = [{"mw": 0, "fuel": 0}]
    constants, slopes = zip(
        *(_segments(unit.get("fuel_use", no_use), "fuel", _knots(unit)) for unit in units),
        strict=True,
    )
    starts_burn = any(_any_has(unit.get("startup", ()), "fuel") for unit in units)
    plain: dict[str, Any] = {
        name: _plain_field(field, fuels if field.axes.startswith("U") else units, periods)
        for name, field in declarations(Fuels).items()
        if field.is_plain
    }
    return Fuels(
        **plain,
        contents=_by_name(fuels, "emissions", names.pollutants),
        emission_prices=_array(_by_period_if_any_is(prices)),
        of_units=numbers(units, "fuel", names.fuels),
        use_constant=_array(constants),
        use_slopes=_padded(slopes),
        emission_rates=_by_name(units, "emissions", names.pollutants),
        has_emission_rate=_array(
            [[name in unit.get("emissions", ()) for name in names.pollutants] for unit in units]
        ),
        budget_fuel=if_any(budgets, "fuel", names.fuels),
        budget_emission=if_any(budgets, "emission", names.pollutants),
        startup_use=_of_tiers(units, "fuel") if starts_burn else None,
        of_plants=if_any(plants, "fuel", names.fuels),
        of_fleets=if_any(fleets, "fuel", names.fuels),
    )


def _budgets(budgets: Sequence[Entry], names: Names, periods: int) -> Budgets:
    def weights(assets: Sequence[str]) -> Array:
        return _by_name(budgets, "per_mwh", assets)

    return Budgets(
        **_plain_fields(Budgets, budgets, periods),
        thermal=weights(names.thermal),
        renewables=weights(names.renewables),
        fleets=weights(names.fleets),
    )


def _with_network(case: Case, document: Entry, periods: int) -> Case:
    parts = {GROUP_KEYS[axis]: document.get(GROUP_KEYS[axis], {}) for axis in "ZLXI"}
    buses, lines, links, interfaces = (list(part.values()) for part in parts.values())
    number = {name: z for z, name in enumerate(document["buses"])}

    def numbers(entries: Iterable[Entry], key: str) -> tuple[int, ...]:
        return tuple(number[entry[key]] for entry in entries)

    def placed(assets: Any, axis: str) -> Any:
        entries = document.get(GROUP_KEYS[axis], {}).values()
        return assets.replace(bus=_array(numbers(entries, "bus")))

    return case.replace(
        thermal=placed(case.thermal, "N"),
        renewables=placed(case.renewables, "R"),
        fleets=placed(case.fleets, "F"),
        buses=Buses(
            **_plain_fields(Buses, buses, periods),
            demand=_array(bus_demands(document)),
            demand_total=case.demand,
        ),
        lines=_lines(lines, periods),
        links=Links(
            **_plain_fields(Links, links, periods),
            from_bus=_array(numbers(links, "from_bus")),
            to_bus=_array(numbers(links, "to_bus")),
        ),
        interfaces=_interfaces(interfaces, periods),
        topology=_topology(document, numbers(lines, "from_bus"), numbers(lines, "to_bus")),
        names=dataclasses.replace(case.names, **{key: tuple(x) for key, x in parts.items()}),
    )


def _limit(values: Any) -> Array:
    values = np.asarray(values)
    return _array(np.where(abs(values) < UNLIMITED, values, np.copysign(np.inf, values)))


def _lines(lines: Sequence[Entry], periods: int) -> Lines:
    plain = _plain_fields(Lines, lines, periods)
    after_a_loss = [{"limit": x.get("emergency_limit", x.get("limit", np.inf))} for x in lines]
    return Lines(
        **plain | {"limit": _limit(plain["limit"])},
        emergency_limit=_limit(series_of(after_a_loss, "limit", periods)),
    )


def _interfaces(interfaces: Sequence[Entry], periods: int) -> Interfaces:
    plain = _plain_fields(Interfaces, interfaces, periods)
    return Interfaces(**plain | {key: _limit(plain[key]) for key in ("minimum", "maximum")})


def _topology(document: Entry, from_bus: tuple[int, ...], to_bus: tuple[int, ...]) -> Topology:
    lines = document.get("lines", {})
    number = {name: i for i, name in enumerate(lines)}
    return Topology(
        from_bus=from_bus,
        to_bus=to_bus,
        reactance=tuple(float(line["reactance"]) for line in lines.values()),
        contingencies=tuple(number[name] for name in contingencies_of(document)),
        interface_weights=tuple(
            tuple((number[name], float(weight)) for name, weight in interface["lines"].items())
            for interface in document.get("interfaces", {}).values()
        ),
        base_mva=float(document.get("base_mva", Topology().base_mva)),
    )
