"""A case as tables: a folder of CSV files, or a workbook."""

from ucjax.formats.budget_rules import count_fault
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import UNREADABLE, Findings, Place, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import MOST, network_size_fault
from ucjax.formats.sheets.numbers import decimal_marks
from ucjax.formats.sheets.sheet import Sheet, text_of
from ucjax.formats.source import Source
from ucjax.formats.tables import (
    assets,
    columns,
    network,
    network_columns,
    plants,
    settings,
    units,
    weights,
)
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.roles import LINE_ROLES, NETWORK_ROLES, names_by_role, role_of, sheets_of

__all__ = ["read", "recognises", "role_of"]

_LAYOUTS = {
    "units": (columns.UNITS, "name", None),
    "fleets": (columns.FLEETS, "name", None),
    "demand": (columns.DEMAND, "period", None),
    "renewables": (columns.TIME, "period", plants.plant_column),
    "series": (columns.TIME, "period", assets.series_column),
    "budgets": (columns.BUDGETS, "name", None),
    "budget_weights": (columns.BUDGET_WEIGHTS, "budget", None),
    "buses": (network_columns.BUSES, "name", None),
    **dict.fromkeys(LINE_ROLES, (network_columns.LINES, "name", None)),
    "links": (network_columns.LINKS, "name", None),
    "interfaces": (network_columns.INTERFACES, "name", None),
    "interface_lines": (network_columns.INTERFACE_LINES, "interface", None),
    "contingencies": (network_columns.CONTINGENCIES, "name", None),
    "bus_demand": (columns.TIME, "period", network.bus_column),
    "network_series": (columns.TIME, "period", network.series_column),
}
_BY_PERIOD = ("demand", "renewables", "series", "bus_demand", "network_series")
_OF_ASSETS = ("units", "fleets", "demand", "renewables", "series")


def recognises(source: Source) -> bool:
    return source.json is None


def read(source: Source) -> Document:
    findings, options = source.findings, source.options
    tables, settings_sheet, has_network = _open(source)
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

    rows = {
        role: assets.read_assets(tables[role], prefix) if role in tables else {}
        for role, prefix in (("units", "G"), ("fleets", "F"))
    }
    if "series" in tables:
        owners = {columns.UNITS: ("unit", rows["units"]), columns.FLEETS: ("fleet", rows["fleets"])}
        assets.add_series(tables["series"], owners)
    case |= _system(tables)
    _add_assets(case, tables, rows, options.dates)
    if budgets := _budget_rows(tables, findings):
        names = [*rows["units"], *case.get("renewable_generators", ()), *rows["fleets"]]
        case["budgets"] = weights.with_weights(weights.BUDGETS, budgets, tables, names)
    if has_network:
        return case | network.network_of(tables, case, findings)
    for group in (x for key in GROUPS if isinstance(x := case.get(key), dict)):
        for asset in group.values():
            asset.pop("bus", None)  # they share one
    return case


def _open(source: Source) -> tuple[dict[str, Cells], Sheet | None, bool]:
    """The tables, the settings, and whether the tables of a network are among them."""
    findings, found = source.findings, names_by_role(source)
    of_network = {role: found.pop(role) for role in NETWORK_ROLES if role in found}
    sheets = sheets_of(source, found)
    tables = _tables(sheets, findings)
    wanted = _wanted_of_network(of_network, tables, findings)
    if wanted is not None:
        tables |= _tables(sheets_of(source, {x: of_network[x] for x in wanted}), findings)
    for role in ("units", "demand"):
        if role not in found and not (role == "demand" and "bus_demand" in tables):
            cause = f"has no table called {role!r}; `ucjax template` writes an example"
            findings.problem(source.path, cause)
    return tables, sheets.get("settings"), wanted is not None


def _wanted_of_network(
    found: dict[str, list[str]], tables: dict[str, Cells], findings: Findings
) -> list[str] | None:
    """The roles to read; None if all assets share one bus."""
    options, buses = findings.options, {bus for x in tables.values() for bus in _buses_of(x)}
    has_total = "demand" in tables and "demand" in tables["demand"].columns
    of_demand = [] if has_total else [role for role in ("buses", "bus_demand") if role in found]
    parts = [f"the table {name!r}" for role in LINE_ROLES for name in found.get(role, ())]
    parts += [f"{len(buses)} buses"] * (len(buses) > 1)
    if options.ignore_network and of_demand:
        return of_demand
    if not options.ignore_network and (parts or of_demand or options.network is not None):
        return list(found)
    findings.network_is_ignored(parts)
    if unread := [name for names in found.values() for name in names if not parts]:
        findings.note(
            f"These tables were not read: {some_of(unread)}. A network needs a table 'lines', "
            "which may be only a header."
        )
    return None


def _buses_of(cells: Cells) -> set[str]:
    named = (x for x in (*cells.columns.values(), *cells.others) if x.heading.term == "bus")
    return {text_of(cell) for x in named for cell in cells.table.column(x.position)} - {""}


def _add_assets(
    case: Document, tables: dict[str, Cells], rows: dict[str, Document], dates: str | None
) -> None:
    """And the time axis, which depends on the fleets, and on which the units depend."""
    case["thermal_generators"] = UNREADABLE
    if "renewables" in tables:
        case["renewable_generators"] = plants.plants_of(tables["renewables"])
    for name, fleet in rows["fleets"].items():
        entry = assets.Entry(fleet, ("ev_fleets", name), tables["fleets"])
        case.setdefault("ev_fleets", {})[name] = entry.rest()

    for role in (role for role in _BY_PERIOD if role in tables):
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


def _budget_rows(tables: dict[str, Cells], findings: Findings) -> dict[str, assets.Asset]:
    if "budgets" in tables and (fault := count_fault(len(tables["budgets"].table.rows))):
        findings.problem(tables["budgets"].table.sheet.place, fault)
        return {}
    return weights.limit_rows(weights.BUDGETS, tables, findings)


def _tables(sheets: dict[str, Sheet], findings: Findings) -> dict[str, Cells]:
    """Those that have rows. A table that a case does not need may be only a header."""
    tables = {}
    for role, (vocabulary, first, other) in _LAYOUTS.items():
        if role not in sheets:
            continue
        # In the others, names down the first column may repeat, or be spelt like headings.
        cells = Cells(sheets[role], vocabulary, findings, may_turn=role in _OF_ASSETS)
        rows, width = len(cells.table.rows), len(cells.table.headings)
        if fault := _size_fault(role, rows, width):
            findings.problem(sheets[role].place, fault)
            findings.stop_if_any()
        if rows:
            cells.match_headings(first, other)
            tables[role] = cells
        elif role in ("units", "demand") or not width:
            findings.problem(sheets[role].place, "has no rows under a header")
    return tables


def _size_fault(role: str, rows: int, width: int) -> str | None:
    if role in _BY_PERIOD:
        return size_fault(width - 1, rows)
    if role in MOST:
        return network_size_fault({role: rows}, periods=1)
    return size_fault(rows, 1) if role in _OF_ASSETS else None


def _system(tables: dict[str, Cells]) -> Document:
    if (cells := tables.get("demand") or tables.get("bus_demand")) is None:
        return {"time_periods": UNREADABLE, "demand": UNREADABLE}
    system: Document = {"time_periods": len(cells.table.rows)}
    cells.findings.places[("time_periods",)] = Place(f"{cells.table.sheet.place}: its rows")
    if "demand" in cells.columns or tables.keys().isdisjoint(("buses", "bus_demand")):
        system["demand"] = UNREADABLE  # holds its place among the keys
    if "demand" in system and "demand" not in cells.columns:
        cells.findings.problem(cells.header, "needs a column 'demand'")
    for term, column in cells.columns.items():
        if not column.is_numeric:
            continue
        key = term.removesuffix("_price")
        location = (term,) if key == term else ("shortfall_prices", key)
        if any(cell != "" for cell in cells.table.column(column.position)) or term == "demand":
            group = system if key == term else system.setdefault("shortfall_prices", {})
            group[key] = cells.series(column)
            cells.findings.places[location] = cells.place(column)
    return system
