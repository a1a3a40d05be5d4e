"""Read the CSV folder that PyPSA exports, without PyPSA or pandas."""

import contextlib
import difflib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ucjax.formats.case_schema import size_fault
from ucjax.formats.network_rules import network_size_fault
from ucjax.formats.pypsa.model import Component, Model, attributes_to_read, must_be_finite
from ucjax.formats.sheets import numbers, times
from ucjax.formats.sheets.headings import (
    POWER,
    PRICE,
    SHARE,
    Heading,
    Term,
    Vocabulary,
    key_of,
    split_unit,
)
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table, find_table
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

_UNITS = {"p_nom": POWER, "p_set": POWER, "p_init": POWER, "marginal_cost": PRICE}
_UNITS |= dict.fromkeys(("p_min_pu", "p_max_pu"), SHARE)
_SNAPSHOTS = Vocabulary(
    {
        "snapshot": Term("name, timestep"),
        **dict.fromkeys(("objective", "stores", "generators", "weightings", "period"), Term()),
    }
)
_LOOSE = "{}.csv has headings that are not spelt as PyPSA needs them. They were read all the same."
# PyPSA's own attributes that look like those which are read.
_LOOKALIKES = ("p_nom_", "e_nom_", "mu_", "q_", "bus", "efficiency", "length_", "delay")
_LOOKALIKE_ENDINGS = ("_per_period", "_opt", "state_of_charge", "p_dispatch", "p_store")


def read_folder(source: Source) -> Model:
    return _Folder(source).model()


class _Folder:
    def __init__(self, source: Source) -> None:
        self._source, self._findings = source, source.findings
        self._attributes = attributes_to_read(source.options)
        self._vocabularies = {
            kind: Vocabulary({x: Term("", _UNITS.get(x)) for x in ("name", *attributes)})
            for kind, attributes in self._attributes.items()
        }
        self._files = {name.lower(): name for name in source.tables if not self._is_own(name)}
        self._tables = dict(self._read_tables())
        voters = [
            (table.sheet, (cell for _, row in table.rows for cell in row[1:]))
            for table in self._tables.values()
        ]
        marks = (source.options.decimal or mark for mark in numbers.decimal_marks(voters))
        self._marks = dict(zip((x.sheet.place for x in self._tables.values()), marks, strict=True))

    def _is_own(self, name: str) -> bool:
        """Of a series that the user added, and whose name is PyPSA's but for its capitals."""
        kind, _, attribute = name.partition("-")
        is_own = kind in self._attributes and attribute != attribute.lower()
        if is_own:
            self._note_if_misspelt(attribute, kind, f"{name}.csv")
        return is_own

    def _read_tables(self) -> Iterator[tuple[str, Table]]:
        for name, spelt in self._files.items():
            kind, _, attribute = name.partition("-")
            if name in ("snapshots", "investment_periods"):
                recognises: Any = _SNAPSHOTS.match
            elif name == "carriers" and "global_constraints" in self._files:
                recognises = ("name", "co2_emissions").__contains__
            elif kind in self._attributes and (
                not attribute or attribute in self._attributes[kind]
            ):
                recognises = (lambda _: False) if attribute else self._vocabularies[kind].match
            else:
                self._note_if_misspelt(attribute, kind, f"{spelt}.csv")
                continue
            try:
                sheet = self._source.tables[spelt]()
                self._findings.note(*sheet.notes)
                yield name, find_table(sheet, recognises)
            except InputError as error:
                self._findings.problem(*str(error).split(": ", 1))

    def model(self) -> Model:
        self._findings.stop_if_any()  # without one of its files, the rest would mislead
        model = self._snapshots(self._tables.get("snapshots"))
        periods = len(model.objective_weights)
        if fault := self._size_fault(periods) if periods else "has no snapshots":
            raise InputError(f"{self._source.path}: {fault}")
        for kind in self._attributes:
            components = self._static(kind, self._tables[kind]) if kind in self._tables else {}
            for attribute in self._attributes[kind]:
                if table := self._tables.get(f"{kind}-{attribute}"):
                    self._add_series(kind, attribute, table, components, periods)
            model.components[kind] = list(components.values())
        if table := self._tables.get("investment_periods"):
            model.has_investment_periods |= bool(table.rows)
        curves = (f"{kind}-{attribute}-pw" for kind, attribute in model.curves_that_count())
        model.piecewise = [name for name in curves if name in self._files]
        model.carriers = self._carriers(model.carrier_attributes())
        return model

    def _carriers(self, attributes: set[str]) -> dict[str, dict[str, float]]:
        """An export leaves out PyPSA's own attribute where it is 0 throughout."""
        carriers: dict[str, dict[str, float]] = {"co2_emissions": {}}
        if (table := self._tables.get("carriers")) is None:
            return carriers
        self._vocabularies["carriers"] = Vocabulary(dict.fromkeys(("name", *attributes), Term()))
        columns = self._columns("carriers", table)
        names = [text_of(cell) for cell in table.column(columns.pop("name", (0, None))[0])]
        for attribute, (position, heading) in columns.items():
            rates = self._column(table, position, heading, 0.0).tolist()
            carriers[attribute] = dict(zip(names, rates, strict=True))
        return carriers

    def _size_fault(self, periods: int) -> str | None:
        def rows(*kinds: str) -> int:
            return sum(len(self._tables[x].rows) for x in kinds if x in self._tables)

        fault = size_fault(rows("generators", "loads", "storage_units", "stores"), periods)
        counts = {"lines": rows("lines", "transformers")} | {x: rows(x) for x in ("buses", "links")}
        is_pooled = self._source.options.ignore_network
        return fault or (None if is_pooled else network_size_fault(counts, periods))

    def _snapshots(self, table: Table | None) -> Model:
        if table is None:
            return Model(np.ones(1), np.ones(1), np.ones(1), None)
        found = {
            x.term: i for i, text in enumerate(table.headings) if (x := _SNAPSHOTS.match(text))
        }
        objective, stores, generators = [
            self._column(table, position, Heading(term, term), 1.0, may_be_empty=False)
            if (position := found.get(term, found.get("weightings"))) is not None
            else np.ones(len(table.rows))
            for term in ("objective", "stores", "generators")
        ]
        labels, stamps = list(table.column(found.get("snapshot", 0))), None
        order = self._source.options.dates or times.date_order(labels)
        if order or not any(map(times.depends_on_order, labels)):  # they only label the result
            with contextlib.suppress(ValueError):
                stamps = [times.moment(label, order) for label in labels]
        return Model(
            objective, stores, generators, stamps, has_investment_periods="period" in found
        )

    def _columns(self, kind: str, table: Table) -> dict[str, tuple[int, Heading]]:
        """The position and the heading of each attribute that the table has."""
        columns, header = dict[str, tuple[int, Heading]](), table.place(table.header_line)
        for position, text in enumerate(table.headings):
            if (heading := self._heading(kind, text, table.headings)) is None:
                if position and not text:
                    self._findings.problem(header, f"column {position + 1} has no heading")
            elif columns.setdefault(heading.term, (position, heading))[0] != position:
                self._findings.problem(header, f"has the column {heading.term!r} twice")
        return columns

    def _static(self, kind: str, table: Table) -> dict[str, Component]:
        columns = self._columns(kind, table)
        names, components = columns.pop("name", (0, None))[0], dict[str, Component]()
        values = {
            term: self._column(
                table,
                position,
                heading,
                self._attributes[kind][term],
                is_finite=must_be_finite(kind, term),
            )
            for term, (position, heading) in columns.items()
        }
        for i, (line, row) in enumerate(table.rows):
            name = text_of(row[names])
            place = f"{table.place(line)} ({name!r})"
            if name in components:
                self._findings.problem(place, "has the same name as an earlier row")
            given = {term: column[i].item() for term, column in values.items()}
            components[name] = Component(name, place, self._attributes[kind] | given)
        return components

    def _heading(self, kind: str, text: str, headings: list[str]) -> Heading | None:
        """PyPSA matches names exactly, so beside its own spelling any other is the user's column.

        The exceptions are files that PyPSA did not write: every heading is spelt otherwise, or a
        unit was added in brackets.
        """
        vocabulary, what = self._vocabularies[kind], f"The column {text!r} of {kind}.csv"
        if (heading := vocabulary.match(text)) is None:
            self._note_if_misspelt(text, kind, what)
        elif text != heading.term:
            has_unit = split_unit(text)[0] == heading.term and heading.term not in headings
            if not has_unit and not vocabulary.terms.keys().isdisjoint(headings):
                self._findings.note(f"{what} is ignored, as in PyPSA; was {heading.term!r} meant?")
                return None
            self._findings.note(_LOOSE.format(kind))
        return heading

    def _add_series(
        self, kind: str, attribute: str, table: Table, known: dict[str, Component], periods: int
    ) -> None:
        """Rows line up with the snapshots by position."""
        default, header = self._attributes[kind][attribute], table.place(table.header_line)
        if not isinstance(default, float):
            self._findings.problem(header, f"{attribute} cannot vary in time")
            return
        if len(table.rows) != periods:
            cause = f"has {len(table.rows)} rows, but there are {periods} snapshots"
            self._findings.problem(table.sheet.place, cause)
            return
        names = Vocabulary({name: Term("", _UNITS.get(attribute)) for name in known})
        for position, text in enumerate(table.headings):
            heading = Heading(text, text) if text in known else names.match(text)
            if heading is None:
                if position:  # the first is the index
                    self._findings.problem(header, f"column {text!r}: is not in {kind}.csv")
            elif isinstance(known[heading.term][attribute], np.ndarray):
                self._findings.problem(header, f"has the column {heading.term!r} twice")
            else:
                if text != heading.term:
                    self._findings.note(_LOOSE.format(f"{kind}-{attribute}"))
                may_be_empty = math.isnan(default)
                is_finite = must_be_finite(kind, attribute)
                series = self._column(table, position, heading, default, may_be_empty, is_finite)
                known[heading.term].values[attribute] = series

    def _column(
        self,
        table: Table,
        position: int,
        heading: Heading,
        default: Any,
        may_be_empty: bool = True,
        is_finite: bool = True,
    ) -> Any:
        if heading.scale is None:
            cause = f"column {heading.text!r}: its unit is not understood"
            self._findings.problem(table.place(table.header_line), cause)
        values, mark = [], self._marks[table.sheet.place]
        for line, row in table.rows:
            try:
                is_empty = may_be_empty and row[position] == ""
                values.append(
                    default
                    if is_empty
                    else _value(row[position], heading, default, mark, is_finite)
                )
            except ValueError as error:
                self._findings.problem(table.place(line), f"{heading.text}: {error}")
                values.append(default)
        return np.array(values, type(default))

    def _note_if_misspelt(self, text: str, kind: str, what: str) -> None:
        """Attributes of one's own are allowed in PyPSA, so this is no error."""
        name = text.lower()
        if not (name.startswith(_LOOKALIKES) or name.endswith((*_LOOKALIKE_ENDINGS, "-pw"))):
            known = {key_of(x): x for x in self._attributes.get(kind, ())}
            for near in difflib.get_close_matches(key_of(name), known, 1, 0.88):
                self._findings.note(f"{what} is ignored, as in PyPSA; was {known[near]!r} meant?")


def _value(cell: Value, heading: Heading, default: Any, mark: str | None, is_finite: bool) -> Any:
    if isinstance(default, str):
        return text_of(cell)
    if isinstance(default, bool):
        return bool(numbers.flag(cell))
    if not is_finite and text_of(cell).lower() in ("nan", "inf", "-inf"):
        return float(cell)
    return heading.scaled(numbers.number(cell, mark))
