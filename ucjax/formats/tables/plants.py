"""The renewables table: a row per period, and a column per plant."""

import re
from typing import Any

from ucjax.formats.findings import Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.headings import SHARE, Heading, split_unit, unit_size
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables.cells import Cells, Column
from ucjax.formats.tables.columns import FLOW, PLANTS

_MAXIMUM = "power_output_maximum"


def plant_column(position: int, text: str) -> Column:
    """Of a heading such as `wind`, `wind (kW)` or `wind: cost`."""
    owner, colon, label = text.rpartition(":")
    if colon and (heading := PLANTS.match(label.strip())):
        return Column(position, heading._replace(text=text), PLANTS, owner)
    if colon and (hint := PLANTS.suggestion(label)):
        raise ValueError(f"unknown quantity after the colon{hint}")
    name, unit = split_unit(text)
    if ending := re.fullmatch(r"(.*[^ _,])[ _,]+([kmg]wh?)", text, re.I):
        name, unit = ending[1], ending[2].lower()
    if unit_size(unit, SHARE):
        raise ValueError("expected MW, not a share of the plant's capacity")
    scale = unit_size(unit, FLOW)
    heading = Heading(_MAXIMUM, text, unit, scale) if scale else Heading(_MAXIMUM, text)
    return Column(position, heading, PLANTS, name if scale else text)


def plants_of(cells: Cells) -> Document:
    plants: Document = {
        column.owner: {"power_output_minimum": 0}
        for column in cells.others
        if column.owner is not None and column.heading.term == _MAXIMUM
    }
    by_spelling = {name.strip().casefold(): name for name in plants}
    for column in cells.others:
        name, place = column.owner or "", cells.place(column)
        name = name if name in plants else by_spelling.get(name.strip().casefold(), name)
        if name not in plants:
            cells.findings.problem(place.text, f"there is no column with the maximum of {name!r}")
            continue
        value = cells.series(column) if column.is_numeric else _label(cells, column)
        plants[name][column.heading.term] = value
        location = ("renewable_generators", name)
        cells.findings.places[location] = Place(f"{cells.table.sheet.place}: plant {name!r}")
        cells.findings.places[(*location, column.heading.term)] = place
    return plants


def _label(cells: Cells, column: Column) -> Any:
    if len(named := set(map(text_of, cells.table.column(column.position))) - {""}) == 1:
        return named.pop()
    cause = f"expected one {column.heading.term}, in any of its rows"
    return cells.findings.problem(cells.place(column).text, cause)
