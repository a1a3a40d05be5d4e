"""Fuels and the prices of emissions, from their own tables or from the units' rows."""

from collections.abc import Iterable

from ucjax.formats.findings import UNREADABLE, Findings
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.numbers import is_missing
from ucjax.formats.sheets.table import Table
from ucjax.formats.tables.assets import Asset, Entry, owned_column
from ucjax.formats.tables.cells import Cells, Column
from ucjax.formats.tables.columns import FUELS
from ucjax.formats.tables.fuel_columns import EMISSIONS, OF_FUEL

_MEASURES = {"btu": "Btu", "j": "joules"}


def emission_column(position: int, text: str) -> Column | None:
    """Of a heading such as `co2: emissions`."""
    return owned_column(position, text, {EMISSIONS: {"emissions"}})


def is_of_the_case(table: Table, units: Cells | None) -> bool:
    """Unless a unit burns fuel, a table called fuels may be the user's own, in any layout."""
    known = [FUELS.match(text) or emission_column(0, text) for text in table.headings]
    return (bool(known) and all(known)) or (units is not None and burns_fuel(units.columns))


def burns_fuel(terms: Iterable[str]) -> bool:
    return any(term.startswith(("heat_rate", "fuel_use", "startup_fuel")) for term in terms)


def check_one_measure(tables: Iterable[Cells], findings: Findings) -> None:
    stated = {
        measure: column.heading.text
        for cells in tables
        for column in (*cells.columns.values(), *cells.others)
        if column.vocabulary.terms[column.heading.term].units in OF_FUEL
        for sign, measure in _MEASURES.items()
        if sign in column.heading.unit
    }
    if len(stated) > 1:
        both = " and ".join(f"{text!r} in {measure}" for measure, text in stated.items())
        findings.problem(findings.source, f"fuel is measured in two ways, {both}; keep to one")


def drop_empty_labels(assets: Iterable[Asset], fuels: dict[str, Asset]) -> None:
    """NA or None is no fuel, unless a fuel has that name."""
    for asset in assets:
        label = asset.values.get("fuel", "")
        if (is_missing(label) and label not in fuels) or "plugged_in" in asset.values:
            asset.values.pop("fuel", None)


def fuels_in_rows(cells: Cells, units: dict[str, Asset], listed: dict[str, Asset]) -> Document:
    """Those of a column `fuel_price`. A fuel that has several prices becomes one for each."""
    findings = cells.findings
    priced = [unit for unit in units.values() if "fuel_price" in unit.values]
    if priced and not burns_fuel(cells.columns):
        findings.problem(
            cells.header,
            f"column {cells.columns['fuel_price'].heading.text!r}: needs a heat rate beside it; "
            'name that with --column "THEIRS=heat_rate", or leave this out with --ignore-column',
        )
    prices: dict[str, set[object]] = {}
    for unit in priced:
        prices.setdefault(unit.values.get("fuel", "fuel"), set()).add(unit.values["fuel_price"])
    fuels = {}
    for unit in priced:
        name, price = unit.values.get("fuel", "fuel"), unit.values.pop("fuel_price")
        place = unit.places["fuel_price"]
        if name in listed:
            findings.problem(place.text, f"the table of fuels has {name!r} too; keep one price")
        if len(prices[name]) > 1 and price is not UNREADABLE:
            name = f"{name} at {price}"
        fuels[name], findings.places["fuels", name, "price"] = {"price": price}, place
        unit.values["fuel"] = name
        unit.places.setdefault("fuel", place)
    return fuels


def emission_prices(cells: Cells, rows: dict[str, Asset]) -> Document:
    prices = {}
    for name, row in rows.items():
        prices[name] = Entry(row, ("emission_prices", name), cells).take("price")
        if place := row.places.get("price"):
            cells.findings.places["emission_prices", name] = place
    return prices
