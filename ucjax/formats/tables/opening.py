"""Open the tables that a case needs, and understand their headings."""

from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import Findings, some_of
from ucjax.formats.network_rules import MOST, network_size_fault
from ucjax.formats.sheets.sheet import Sheet, text_of
from ucjax.formats.sheets.table import find_table
from ucjax.formats.source import Source
from ucjax.formats.tables import (
    columns,
    fuels,
    network,
    network_columns,
    plants,
    series,
)
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.choices import Choices
from ucjax.formats.tables.dates import with_one_date_column
from ucjax.formats.tables.roles import LINE_ROLES, NETWORK_ROLES, names_by_role, sheets_of

_LAYOUTS = {
    "units": (columns.UNITS, "name", fuels.emission_column),
    "fleets": (columns.FLEETS, "name", None),
    "storage": (columns.FLEETS, "name", None),
    "flexible_demand": (columns.FLEXIBLE_DEMAND, "name", None),
    "fuels": (columns.FUELS, "name", fuels.emission_column),
    "emission_prices": (columns.EMISSION_PRICES, "name", None),
    "reserve_products": (columns.RESERVE_PRODUCTS, "name", None),
    "reserve_providers": (columns.RESERVE_PROVIDERS, "product", None),
    "reserve_offline": (columns.RESERVE_OFFLINE, "product", None),
    "demand": (columns.DEMAND, "period", None),
    "renewables": (columns.TIME, "period", plants.plant_column),
    "series": (columns.TIME, "period", None),  # after the tables that its columns belong to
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
BY_PERIOD = ("demand", "renewables", "series", "bus_demand", "network_series")
OF_BUSES = ("buses", "bus_demand")
_OF_ASSETS = ("units", "fleets", "storage", "demand", "renewables", "series")
_OF_STORAGE = ("cyclic", "standing_loss", "inflow", "charge_cost")


def open_tables(source: Source) -> tuple[dict[str, Cells], Sheet | None, bool]:
    """The tables, the settings, and whether the tables of a network are among them."""
    findings, choices = source.findings, Choices(source.findings)
    found = names_by_role(source, choices)
    of_network = {role: found.pop(role) for role in NETWORK_ROLES if role in found}
    sheets = sheets_of(source, found)
    tables = _tables(sheets, choices, findings)
    # Results of earlier releases have such a table's rows under ev_fleets, and programs read them.
    is_alone = "storage" in tables and "fleets" not in found
    if is_alone and tables["storage"].columns.keys().isdisjoint(_OF_STORAGE):
        tables["fleets"] = tables.pop("storage")
    wanted = _wanted_of_network(of_network, tables, findings)
    if wanted is not None:
        tables |= _tables(sheets_of(source, {x: of_network[x] for x in wanted}), choices, findings)
    for role in ("units", "demand"):
        if role not in found and not (role == "demand" and "bus_demand" in tables):
            cause = f"has no table called {role!r}; `ucjax template` writes an example"
            cause += '. A table of another name counts once --column "THEIRS=OURS" maps its columns'
            findings.problem(source.path, cause)
    choices.refuse_unused()
    return tables, sheets.get("settings"), wanted is not None


def _wanted_of_network(
    found: dict[str, list[str]], tables: dict[str, Cells], findings: Findings
) -> list[str] | None:
    """The roles to read; None if all assets share one bus."""
    options, buses = findings.options, {bus for x in tables.values() for bus in _buses_of(x)}
    has_total = "demand" in tables and "demand" in tables["demand"].columns
    of_demand = [] if has_total else [role for role in found if role in OF_BUSES]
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


def _tables(sheets: dict[str, Sheet], choices: Choices, findings: Findings) -> dict[str, Cells]:
    """Those that have rows. A table that a case does not need may be only a header."""
    tables: dict[str, Cells] = {}
    for role, (vocabulary, first, other) in _LAYOUTS.items():
        if role not in sheets:
            continue
        # In the others, names down the first column may repeat, or be spelt like headings.
        recognises = choices.recogniser(sheets[role], vocabulary)
        table = find_table(sheets[role], recognises, may_turn=role in _OF_ASSETS)
        table = choices.without_ignored(table)
        if role in BY_PERIOD:
            table = with_one_date_column(table)
        if role == "fuels" and not fuels.is_of_the_case(table, tables.get("units")):
            findings.note(f"The table {table.sheet.name} was not read: no unit has a heat rate.")
            continue
        cells = Cells(table, vocabulary, choices, findings)
        rows, width = len(cells.table.rows), len(cells.table.headings)
        if fault := _size_fault(role, rows, width):
            findings.problem(sheets[role].place, fault)
            findings.stop_if_any()
        if rows:
            other_column = series.Headings(tables).column if role == "series" else other
            cells.match_headings(first, other_column)
            tables[role] = cells
        elif role in ("units", "demand") or not width:
            findings.problem(sheets[role].place, "has no rows under a header")
    return tables


def _size_fault(role: str, rows: int, width: int) -> str | None:
    if role in BY_PERIOD:
        return size_fault(width - 1, rows)
    if role in MOST:
        return network_size_fault({role: rows}, periods=1)
    return size_fault(rows, 1) if role in _OF_ASSETS else None
