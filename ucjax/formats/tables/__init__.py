"""A case as tables: a folder of CSV files, or a workbook."""

from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.numbers import decimal_marks
from ucjax.formats.sheets.sheet import Sheet
from ucjax.formats.source import Source
from ucjax.formats.tables import assets, budgets, columns, plants, settings, units
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.roles import role_of, sheets_by_role

__all__ = ["read", "recognises", "role_of"]

_LAYOUTS = {
    "units": (columns.UNITS, "name", None),
    "fleets": (columns.FLEETS, "name", None),
    "demand": (columns.DEMAND, "period", None),
    "renewables": (columns.TIME, "period", plants.plant_column),
    "series": (columns.TIME, "period", assets.series_column),
    "budgets": (columns.BUDGETS, "name", None),
    "budget_weights": (columns.BUDGET_WEIGHTS, "budget", None),
}
_BY_PERIOD = ("demand", "renewables", "series")
_OF_BUDGETS = ("budgets", "budget_weights")


def recognises(source: Source) -> bool:
    return source.json is None


def read(source: Source) -> Document:
    findings, options = source.findings, source.options
    sheets = sheets_by_role(source)
    tables = _tables(sheets, findings)
    if "units" in tables:
        units.name_the_letters(tables["units"], options.quadratic)

    voters = [(cells.table.sheet, cells.numeric_cells()) for cells in tables.values()]
    voters += [(x, settings.numeric_cells(x)) for role, x in sheets.items() if role == "settings"]
    marks = [options.decimal or mark for mark in decimal_marks(voters)]
    for cells, mark in zip(tables.values(), marks, strict=False):
        cells.mark = mark
    case: Document = {}
    if "settings" in sheets:
        case = settings.read_settings(sheets["settings"], marks[-1], options.dates, findings)

    rows = {
        role: assets.read_assets(tables[role], prefix) if role in tables else {}
        for role, prefix in (("units", "G"), ("fleets", "F"))
    }
    buses = {bus for cells in tables.values() for bus in assets.buses_of(cells)}
    findings.network([f"{len(buses)} buses"] * (len(buses) > 1))
    if "series" in tables:
        assets.add_series(tables["series"], rows["units"], rows["fleets"])
    case |= _system(tables.get("demand"))
    case["thermal_generators"] = UNREADABLE
    if "renewables" in tables:
        case["renewable_generators"] = plants.plants_of(tables["renewables"])
    for name, fleet in rows["fleets"].items():
        entry = assets.Entry(fleet, ("ev_fleets", name), tables["fleets"])
        case.setdefault("ev_fleets", {})[name] = entry.rest()

    for role in (role for role in _BY_PERIOD if role in tables):
        settings.add_timing(case, tables[role], options.dates)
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
    if not tables.keys().isdisjoint(_OF_BUDGETS):
        names = [*rows["units"], *case.get("renewable_generators", ()), *rows["fleets"]]
        case["budgets"] = budgets.budgets_of(tables, names, findings)
    return case


def _tables(sheets: dict[str, Sheet], findings: Findings) -> dict[str, Cells]:
    """Those that have rows. A table that a case does not need may be only a header."""
    tables = {}
    for role, (vocabulary, first, other) in _LAYOUTS.items():
        if role not in sheets:
            continue
        # A budget's name is repeated down the first column, and may be spelt like a heading.
        cells = Cells(sheets[role], vocabulary, findings, may_turn=role not in _OF_BUDGETS)
        rows, width = len(cells.table.rows), len(cells.table.headings)
        size = (width - 1, rows) if role in _BY_PERIOD else (rows, 1)
        if role not in _OF_BUDGETS and (fault := size_fault(*size)):
            findings.problem(sheets[role].place, fault)
            findings.stop_if_any()
        if rows:
            cells.match_headings(first, other)
            tables[role] = cells
        elif role in ("units", "demand") or not width:
            findings.problem(sheets[role].place, "has no rows under a header")
    return tables


def _system(cells: Cells | None) -> Document:
    if cells is None:
        return {"time_periods": UNREADABLE, "demand": UNREADABLE}
    system: Document = {"time_periods": len(cells.table.rows), "demand": UNREADABLE}
    cells.findings.places[("time_periods",)] = Place(f"{cells.table.sheet.place}: its rows")
    if "demand" not in cells.columns:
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
