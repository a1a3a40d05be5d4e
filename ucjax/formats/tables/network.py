"""The tables of a network."""

from ucjax.formats.findings import Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.headings import POWER, Heading, split_unit, unit_size
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables import weights
from ucjax.formats.tables.assets import Asset, Entry, add_series, owned_column, read_assets
from ucjax.formats.tables.cells import Cells, Column
from ucjax.formats.tables.network_columns import BUSES, INTERFACES, LINES, LINKS, SERIES

# The group that each table of rows adds to, and what its rows are called if it has no names.
_GROUPS = {
    "buses": ("buses", ""),
    "lines": ("lines", "L"),
    "transformers": ("lines", "T"),
    "links": ("links", "link "),
}
_REQUIRED = {
    "buses": (),
    "lines": ("from_bus", "to_bus", "reactance"),
    "links": ("from_bus", "to_bus", "maximum"),
}


def bus_column(position: int, text: str) -> Column:
    """Of a heading such as `north`, `north (kW)` or `north: demand`."""
    if column := owned_column(position, text, {BUSES: {"demand"}}):
        return column
    name, unit = split_unit(text)
    if scale := unit_size(unit, POWER):
        return Column(position, Heading("demand", text, unit, scale), BUSES, name)
    return Column(position, Heading("demand", text), BUSES, text)


def series_column(position: int, text: str) -> Column:
    if column := owned_column(position, text, SERIES):
        return column
    raise ValueError(
        "expected the name of a line, a link or an interface, a colon and a column that may "
        "vary, as in 'L1: limit'"
    )


def network_of(tables: dict[str, Cells], case: Document, findings: Findings) -> Document:
    """Its keys. `case` has the settings."""
    rows: dict[str, dict[str, Asset]] = {"buses": {}, "lines": {}, "links": {}}
    homes: dict[tuple[str, str], Cells] = {}
    for role in (role for role in _GROUPS if role in tables):
        group, prefix = _GROUPS[role]
        for name, row in read_assets(tables[role], prefix).items():
            if name in rows[group]:
                findings.problem(row.place, "has the same name as a line")
            rows[group][name], homes[group, name] = row, tables[role]
    interfaces = weights.limit_rows(weights.INTERFACES, tables, findings)
    if demands := tables.get("bus_demand"):
        if "buses" not in tables:  # its headings then name them
            rows["buses"] = {x.owner or "": Asset(demands.place(x).text) for x in demands.others}
            homes |= {("buses", name): demands for name in rows["buses"]}
        add_series(demands, {BUSES: ("bus", rows["buses"])})
    if series := tables.get("network_series"):
        _add_network_series(series, rows, interfaces)

    network: Document = {}
    for (group, name), cells in homes.items():
        entry = Entry(rows[group][name], (group, name), cells)
        required = {key: entry.take(key) for key in _REQUIRED[group]}
        network.setdefault(group, {})[name] = required | entry.rest()
    if limits := weights.with_weights(weights.INTERFACES, interfaces, tables, list(rows["lines"])):
        network["interfaces"] = limits
    if lost := tables.get("contingencies"):
        network["contingencies"] = _contingencies(lost, case)
    return network


def _add_network_series(
    cells: Cells, rows: dict[str, dict[str, Asset]], interfaces: dict[str, Asset]
) -> None:
    """A plain heading is a line's or a link's, unless only an interface has that name."""
    owners = {LINES: ("line", rows["lines"]), LINKS: ("link", rows["links"])}
    owners[INTERFACES] = ("interface", interfaces)
    cells.others = [
        x._replace(vocabulary=INTERFACES)
        if x.owner in interfaces
        and x.owner not in owners[x.vocabulary][1]
        and x.heading.term in SERIES[INTERFACES]
        else x
        for x in cells.others
    ]
    add_series(cells, owners)


def _contingencies(cells: Cells, case: Document) -> list[str]:
    table, findings = cells.table, cells.findings
    if "contingencies" in case:
        findings.problem(table.sheet.place, "the settings give contingencies too; keep one")
    if (column := cells.columns.get("name")) is None:
        findings.problem(cells.header, "needs a column 'line'")
        return []
    findings.places[("contingencies",)] = Place(
        table.sheet.place, lambda i: table.place(table.rows[i][0])
    )
    return list(map(text_of, table.column(column.position)))
