"""The tables with a row per asset, and the series that belong to those assets."""

import reprlib
from dataclasses import dataclass, field
from typing import Any

from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.headings import Vocabulary
from ucjax.formats.sheets.numbers import is_total
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables.cells import Cells, Column, is_left_out
from ucjax.formats.validation import Location, suggestion

_NOT_VALUES = ("name", "remark", "type", "resistance")
_MOST_HINTS = 20  # each searches all the names


@dataclass
class Asset:
    place: str
    values: dict[str, Any] = field(default_factory=dict)  # by term; only those that are given
    places: dict[str, Place] = field(default_factory=dict)


def read_assets(cells: Cells, prefix: str) -> dict[str, Asset]:
    """Without a column of names, they are `prefix` and a number."""
    assets, table, names = dict[str, Asset](), cells.table, cells.columns.get("name")
    lines = dict[str, int]()
    for number, (line, row) in enumerate(table.rows, 1):
        name = text_of(row[names.position]) if names else f"{prefix}{number}"
        asset = Asset(f"{table.place(line)} ({reprlib.repr(name)})")
        if not name:
            cells.findings.problem(table.place(line), "has no name")
        elif lines.setdefault(name, line) != line:
            cells.findings.problem(
                asset.place, f"has the same name as {table.row_word} {lines[name]}"
            )
        for term, column in cells.columns.items():
            if term not in _NOT_VALUES and not is_left_out(column, row[column.position]):
                asset.values[term] = cells.value(column, row[column.position], asset.place)
                asset.places[term] = Place(f"{asset.place}: {column.heading.text}")
        for column in (x for x in cells.others if not is_left_out(x, row[x.position])):
            value = cells.value(column, row[column.position], asset.place)
            asset.values.setdefault(column.heading.term, {})[column.owner] = value
            asset.places[column.heading.term] = Place(f"{asset.place}: {column.heading.term}")
        # A row with a bad name is still checked, under a name of its own.
        assets[name if lines.get(name) == line else f"{name}\0{line}"] = asset
    _refuse_a_total(assets, cells.findings)
    return assets


def _refuse_a_total(assets: dict[str, Asset], findings: Findings) -> None:
    name, last = next(reversed(assets.items()))
    terms = ["power_output_maximum", "energy_maximum", "vehicles"]
    if not any("counts_toward" in asset.values for asset in assets.values()):
        terms.append("requirement")  # products that count toward another may well add up to it
    for term in terms:
        *above, value = (asset.values.get(term) for asset in assets.values())
        sizes = [x for x in above if isinstance(x, int | float)]
        if sizes and isinstance(value, int | float) and is_total(name, value, sum(sizes)):
            findings.problem(last.place, "adds up the rows above it; remove it")


def owned_column(position: int, text: str, terms: dict[Vocabulary, set[str]]) -> Column | None:
    """Of a heading such as `G1: Pmax`, if what follows the colon is one of the terms."""
    owner, colon, label = text.rpartition(":")
    for vocabulary, allowed in terms.items():
        if colon and (heading := vocabulary.match(label.strip())) and heading.term in allowed:
            return Column(position, heading._replace(text=text), vocabulary, owner)
    return None


def add_series(cells: Cells, owners: dict[Vocabulary, tuple[str, dict[str, Asset]]]) -> None:
    """`owners` has the name and the rows of each kind. An empty cell keeps the row's own value."""
    unknown = 0
    for column in cells.others:
        kind, assets = owners[column.vocabulary]
        name, term, place = column.owner or "", column.heading.term, cells.place(column)
        if name not in assets:
            alike = [x for x in assets if x.casefold() == name.strip().casefold()]
            if len(alike) != 1:
                hint = suggestion(name, assets) if (unknown := unknown + 1) <= _MOST_HINTS else ""
                cells.findings.problem(place.text, f"there is no {kind} {name!r}{hint}")
                continue
            name = alike[0]
        default = assets[name].values.get(term, None if term == "fixed_on" else ...)
        if isinstance(default, list):
            cells.findings.problem(place.text, "is the second column for this series")
        else:
            assets[name].values[term] = cells.series(column, default)
            assets[name].places[term] = place


class Entry:
    """Moves an asset's values into the case, and records where each came from."""

    def __init__(self, asset: Asset, location: Location, cells: Cells) -> None:
        self.asset, self._location, self._cells = asset, location, cells
        self.findings: Findings = cells.findings
        self.left = dict(asset.values)
        self.findings.places[location] = Place(asset.place)

    def take(self, term: str, *key: int | str, default: Any = ..., hint: str = "") -> Any:
        """`default` stands in for a column that the table lacks, never for an empty cell."""
        if term in self.left:
            self.findings.places[(*self._location, *(key or (term,)))] = self.asset.places[term]
            return self.left.pop(term)
        advice = f", {hint}" if hint else ""
        if column := self._cells.columns.get(term):
            return self.problem(f"{column.heading.text}: is empty; expected a value{advice}")
        if default is ...:
            cause = f'needs a column {term!r}; name it with --column "THEIRS={term}"{advice}'
            return self.findings.problem(self._cells.header, cause)
        return default

    def rest(self) -> Document:
        return {term: self.take(term) for term in list(self.left)}

    def problem(self, cause: str) -> Any:
        self.findings.problem(self.asset.place, cause)
        return UNREADABLE
