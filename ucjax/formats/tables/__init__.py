"""A case as tables: a folder of CSV files, or a workbook."""

from ucjax.formats.budget_rules import count_fault
from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.numbers import decimal_marks
from ucjax.formats.source import Source
from ucjax.formats.tables import (
    assets,
    fuels,
    network,
    plants,
    reserves,
    series,
    settings,
    sizes,
    units,
    weights,
)
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.doubts import note_doubts
from ucjax.formats.tables.initial_state import note_the_default
from ucjax.formats.tables.opening import BY_PERIOD, OF_BUSES, open_tables
from ucjax.formats.tables.roles import role_of

__all__ = ["read", "recognises", "role_of"]

# The tables with a row per name, and what their rows are called without a column of names.
_PREFIXES = {"units": "G", "fleets": "F", "storage": "S", "flexible_demand": "D"}
_NAMED = ("fuels", "emission_prices", "reserve_products")
# The tables whose rows are entries as they stand: the key in a case, and what each row needs.
_PLAIN = {
    "fleets": ("ev_fleets", ()),
    "storage": ("storage", ()),
    "flexible_demand": ("flexible_demand", ("maximum", "price")),
    "fuels": ("fuels", ()),
}


def recognises(source: Source) -> bool:
    return source.json is None


def read(source: Source) -> Document:
    findings, options = source.findings, source.options
    tables, settings_sheet, has_network = open_tables(source)
    if "units" in tables:
        units.name_the_letters(tables["units"], options.quadratic)

    voters = [(cells.table.sheet, cells.numeric_cells()) for cells in tables.values()]
    voters += [(x, settings.numeric_cells(x)) for x in [settings_sheet] if x]
    marks = [options.decimal or mark for mark in decimal_marks(voters)]
    for cells, mark in zip(tables.values(), marks, strict=False):
        cells.mark = mark
    case: Document = {}
    if settings_sheet:
        case = settings.read_settings(settings_sheet, marks[-1], options.dates, findings)

    rows = _rows(tables, findings)
    fuels.check_one_measure(tables.values(), findings)
    case |= _system(tables)
    _add_assets(case, tables, rows, options.dates)
    names = [name for group in FILE_GROUPS if isinstance(x := case.get(group), dict) for name in x]
    if budgets := _budget_rows(tables, findings):
        case["budgets"] = weights.with_weights(weights.BUDGETS, budgets, tables, names)
    if products := reserves.products_of(rows["reserve_products"], tables, names, findings):
        case["reserve_products"] = products
    if has_network:
        return case | network.network_of(tables, case, findings)
    for group in (x for key in FILE_GROUPS if isinstance(x := case.get(key), dict)):
        for asset in group.values():
            asset.pop("bus", None)  # they share one
    return case


def _rows(tables: dict[str, Cells], findings: Findings) -> dict[str, dict[str, assets.Asset]]:
    """By table and name, with their series."""
    rows: dict[str, dict[str, assets.Asset]] = {role: {} for role in (*_PREFIXES, *_NAMED)}
    for role in (role for role in rows if role in tables):
        if role in _NAMED and "name" not in tables[role].columns:
            findings.problem(tables[role].header, "needs a column 'name'")
        else:
            rows[role] = assets.read_assets(tables[role], _PREFIXES.get(role, ""))
    for role in _PREFIXES:
        fuels.drop_empty_labels(rows[role].values(), rows["fuels"])
    if "units" in tables:
        for row in rows["units"].values():
            sizes.scale_by_maximum(row, findings)
        rows["units"] = sizes.one_by_one(rows["units"], findings)
    note_the_default(rows["units"], findings)
    if "series" in tables:
        series.add_to_rows(tables["series"], rows)
    return rows


def _add_assets(
    case: Document, tables: dict[str, Cells], rows: dict[str, Document], dates: str | None
) -> None:
    """And the time axis, which depends on the fleets, and on which the units depend."""
    case["thermal_generators"] = UNREADABLE
    if "renewables" in tables:
        case["renewable_generators"] = plants.plants_of(tables["renewables"])
    for role, (group, required) in _PLAIN.items():
        for name, row in rows[role].items():
            entry = assets.Entry(row, (group, name), tables[role])
            case.setdefault(group, {})[name] = {x: entry.take(x) for x in required} | entry.rest()
    if rows["units"] and "fuel_price" in tables["units"].columns:
        in_rows = fuels.fuels_in_rows(tables["units"], rows["units"], rows["fuels"])
        case["fuels"] = case.get("fuels", {}) | in_rows
    if prices := rows["emission_prices"]:
        case["emission_prices"] = fuels.emission_prices(tables["emission_prices"], prices)

    for role in (role for role in BY_PERIOD if role in tables):
        settings.add_timing(case, tables[role], dates)
    minutes = case.get("period_minutes", 60)
    for cells in tables.values():
        cells.check_units(minutes)
    hours = minutes / 60 if minutes > 0 else 1  # the check of the case refuses the others
    if rows["units"]:
        case["thermal_generators"] = {
            name: units.unit_of(
                assets.Entry(unit, ("thermal_generators", name), tables["units"]), hours
            )
            for name, unit in rows["units"].items()
        }
        note_doubts(tables["units"], case["thermal_generators"], rows["fuels"])


def _budget_rows(tables: dict[str, Cells], findings: Findings) -> dict[str, assets.Asset]:
    if "budgets" in tables and (fault := count_fault(len(tables["budgets"].table.rows))):
        findings.problem(tables["budgets"].table.sheet.place, fault)
        return {}
    return weights.limit_rows(weights.BUDGETS, tables, findings)


def _system(tables: dict[str, Cells]) -> Document:
    if (cells := tables.get("demand") or tables.get("bus_demand")) is None:
        return {"time_periods": UNREADABLE, "demand": UNREADABLE}
    system: Document = {"time_periods": len(cells.table.rows)}
    cells.findings.places[("time_periods",)] = Place(f"{cells.table.sheet.place}: its rows")
    if "demand" in cells.columns or tables.keys().isdisjoint(OF_BUSES):
        system["demand"] = UNREADABLE  # holds its place among the keys
    if "demand" in system and "demand" not in cells.columns:
        cells.findings.problem(
            cells.header, "needs a column 'demand'; name it with --column \"THEIRS=demand\""
        )
    for term, column in cells.columns.items():
        if not column.is_numeric:
            continue
        key = term.removesuffix("_price")
        location = (term,) if key == term else ("shortfall_prices", key)
        if any(cell != "" for cell in cells.table.column(column.position)) or term == "demand":
            group = system if key == term else system.setdefault("shortfall_prices", {})
            group[key] = cells.series(column)
            cells.findings.places[location] = cells.place(column)
    if cells.others and "demand" in cells.columns:
        regions = zip(system["demand"], *map(cells.series, cells.others), strict=True)
        system["demand"] = [UNREADABLE if UNREADABLE in x else sum(x) for x in regions]
    return system
