"""A case as tables: a folder of CSV files, or a workbook."""

from ucjax.formats.budget_rules import count_fault
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.numbers import decimal_marks
from ucjax.formats.source import Source
from ucjax.formats.tables import assets, columns, network, plants, settings, sizes, units, weights
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.doubts import note_doubts
from ucjax.formats.tables.initial_state import note_the_default
from ucjax.formats.tables.opening import BY_PERIOD, OF_BUSES, open_tables
from ucjax.formats.tables.roles import role_of

__all__ = ["read", "recognises", "role_of"]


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

    rows = {
        role: assets.read_assets(tables[role], prefix) if role in tables else {}
        for role, prefix in (("units", "G"), ("fleets", "F"))
    }
    if "units" in tables:
        for row in rows["units"].values():
            sizes.scale_by_maximum(row, findings)
        rows["units"] = sizes.one_by_one(rows["units"], findings)
    note_the_default(rows["units"], findings)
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
        note_doubts(tables["units"], case["thermal_generators"])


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
