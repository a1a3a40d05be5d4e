"""A table whose headings are understood, and whose cells can be read as values."""

import re
import reprlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ucjax.formats.findings import Findings, Place, some_of
from ucjax.formats.series import UNLIMITED
from ucjax.formats.sheets import numbers
from ucjax.formats.sheets.headings import SHARE, Heading, Vocabulary, unit_of, unit_size
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table
from ucjax.formats.tables.choices import HOW_TO_CHOOSE, Choices, with_own_unit
from ucjax.formats.tables.columns import DEMAND, FLAGS, LOSS, needs_hourly_periods
from ucjax.formats.validation import MOST_LISTED

_MOST_ALIKE = 5  # faults of a header, or of a column, that get a line each
_NAMES = ("fuel", "emission", "counts_toward")
_NO_LIMIT = {"inf", "+inf", "infinity", "\u221e", "unlimited"}
_WITH_UNIT = re.compile(r"(.{0,40}\d) ?([kMG]Wh?|h|hrs?|hours?|min)", re.I)


class Column(NamedTuple):
    position: int
    heading: Heading
    vocabulary: Vocabulary
    owner: str | None = None  # the asset, in a table with a row per period; else a pollutant

    @property
    def is_numeric(self) -> bool:
        return self.vocabulary.terms[self.heading.term].units is not None


# Makes a column of a heading that is not in the table's own vocabulary. If it cannot, it
# returns None, or raises ValueError with advice of its own.
OtherColumn = Callable[[int, str], Column | None]


class _UnknownHeadingError(ValueError):
    pass


class Cells:
    def __init__(
        self, table: Table, vocabulary: Vocabulary, choices: Choices, findings: Findings
    ) -> None:
        self.table, self.findings = table, findings
        self._vocabulary, self._choices = vocabulary, choices
        self.header = table.place(table.header_line)
        self.columns: dict[str, Column] = {}
        self.others: list[Column] = []
        self.mark: str | None = None
        self._bad_cells = Counter[int]()  # by column

    def match_headings(self, first: str, other: OtherColumn | None = None) -> None:
        """`first` is what the first column holds if it has no heading."""
        taken: dict[object, Column] = {}
        texts = self.table.headings
        headings = (self._vocabulary.match(self._target(text) or text) for text in texts)
        has_first = any(x and x.term == first for x in headings)
        faults, ignored = list[tuple[str, str]](), list[str]()
        for position, text in enumerate(texts):
            try:
                if position == 0 and text in ("", "#") and has_first:
                    continue  # a row index
                column = self._column(position, text, first, other)
                key = (column.owner, column.vocabulary, column.heading.term)
                if (earlier := taken.setdefault(key, column)) is not column:
                    column = self._repeated(column, earlier)
            except ValueError as error:
                may_ignore = self.findings.options.ignore_unknown_columns
                if may_ignore and isinstance(error, _UnknownHeadingError):
                    ignored.append(text)
                else:
                    faults.append((repr(text or position + 1), str(error)))
                continue
            if column.heading.scale is None:
                fault = column.vocabulary.unit_fault(column.heading)
                if self._target(text) and column.vocabulary.terms[column.heading.term].units:
                    fault += '; state it with --column "THEIRS=OURS (UNIT)"'
                self.findings.problem(self.header, f"column {text!r}: {fault}")
            if column.owner is None:
                self.columns[column.heading.term] = column
            else:
                self.others.append(column)
        self._choices.note_ignored(self.table, ignored, "unknown ")
        self._report_headings(faults)

    def _target(self, text: str) -> str | None:
        return self._choices.target(self.table.sheet, text)

    def _repeated(self, column: Column, earlier: Column) -> Column:
        """The loads of several regions add up, if the user maps each to the demand."""
        text, is_load = column.heading.text, column.heading.term == "demand"
        are_mapped = self._target(text) and self._target(earlier.heading.text)
        if is_load and column.vocabulary is DEMAND and are_mapped:
            return column._replace(owner=text)
        raise ValueError(
            f"holds the same as the column {earlier.heading.text!r}; leave one out with "
            "--ignore-column"
        )

    def _report_headings(self, faults: list[tuple[str, str]]) -> None:
        """In a table of another layout, all that its rows could add would be noise."""
        width = len(self.table.headings)
        if len(faults) > _MOST_ALIKE or (len(faults) > 1 and 2 * len(faults) > width):
            self.findings.problem(
                self.header,
                f"is not in a layout that ucjax knows: {len(faults)} of its {width} headings are "
                f"not understood ({some_of([name for name, _ in faults])}). Of the first: "
                f"{faults[0][1].removesuffix(f'; {HOW_TO_CHOOSE}').rstrip('?')}. `ucjax template` "
                f"writes an example; or {HOW_TO_CHOOSE}",
            )
            self.findings.stop_if_any()
        for name, cause in faults:
            self.findings.problem(self.header, f"column {name}: {cause}")

    def _column(self, position: int, text: str, first: str, other: OtherColumn | None) -> Column:
        if target := self._target(text):
            try:
                column = self._understood(position, target, other)
            except ValueError as error:
                cause = str(error).removesuffix(f"; {HOW_TO_CHOOSE}")
                raise ValueError(f"--column maps it to {target!r}: {cause}") from None
            return column._replace(heading=with_own_unit(column.heading, column.vocabulary, text))
        if position == 0 and text in ("", "#"):
            return Column(position, Heading(first, first), self._vocabulary)
        if not text:
            line, cell = next((n, x[position]) for n, x in self.table.rows if x[position] != "")
            raise ValueError(
                f"has no heading, but {self.table.row_word} {line} holds {reprlib.repr(cell)}; "
                "a decimal comma between commas needs quotes"
            )
        try:
            return self._understood(position, text, other)
        except ValueError as error:
            raise _UnknownHeadingError(error) from None

    def _understood(self, position: int, text: str, other: OtherColumn | None) -> Column:
        if heading := self._vocabulary.match(text):
            return Column(position, heading, self._vocabulary)
        if other and (column := other(position, text)):
            return column
        hint = self._vocabulary.suggestion(text) if position < MOST_LISTED else ""
        raise ValueError(f"unknown heading{hint or f'; {HOW_TO_CHOOSE}'}")

    def numeric_cells(self) -> Iterator[Value]:
        for column in (*self.columns.values(), *self.others):
            if column.is_numeric:
                yield from self.table.column(column.position)

    def check_units(self, period_minutes: float) -> None:
        for column in (*self.columns.values(), *self.others):
            if period_minutes != 60 and needs_hourly_periods(column.vocabulary, column.heading):
                unit = next(iter(column.vocabulary.terms[column.heading.term].units or ""))
                self.findings.problem(
                    self.header,
                    f"column {column.heading.text!r}: with periods of {period_minutes:g} minutes "
                    f"this may be per period or per hour; give it in {unit}",
                )

    def value(self, column: Column, cell: Value, place: str) -> Any:
        try:
            return read_value(column, cell, self.mark)
        except ValueError as error:
            self._bad_cells[column.position] += 1
            if self._bad_cells[column.position] > _MOST_ALIKE:
                return self.findings.problem(self.place(column).text, "has more such cells")
            return self.findings.problem(place, f"{column.heading.text}: {error}")

    def series(self, column: Column, default: Any = ...) -> list[Any]:
        """Without a default, every period needs a value."""
        return [
            default
            if default is not ... and numbers.is_missing(cells[column.position])
            else self.value(column, cells[column.position], self.table.place(line))
            for line, cells in self.table.rows
        ]

    def place(self, column: Column) -> Place:
        table, text = self.table, column.heading.text
        return Place(
            f"{table.sheet.place}: column {text!r}",
            lambda t: f"{table.place(table.rows[t][0])}: {text}",
        )


def read_value(column: Column, cell: Value, mark: str | None) -> Any:
    heading = column.heading
    if heading.term in FLAGS:
        return numbers.flag(cell)
    if not column.is_numeric:
        return text_of(cell)
    if heading.term == "power_output_t0" and text_of(cell).lower() == "unknown":
        return "unknown"
    if heading.term in ("limit", "emergency_limit") and text_of(cell).lower() in _NO_LIMIT:
        return UNLIMITED
    is_share = column.vocabulary.terms[heading.term].units in (SHARE, LOSS)
    if is_share and (share := numbers.percentage(cell, mark)) is not None:
        return share
    if isinstance(cell, str) and (parts := _WITH_UNIT.fullmatch(cell)):
        known, unit = column.vocabulary.terms[heading.term].units or {}, unit_of(parts[2])
        is_clear = not needs_hourly_periods(column.vocabulary, heading._replace(unit=unit))
        if (
            (scale := unit_size(unit, known))
            and is_clear
            and (scale == heading.scale or not heading.unit)
        ):
            cell, heading = parts[1], heading._replace(scale=scale)
    value = heading.scaled(numbers.number(cell, mark))
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def is_left_out(column: Column, cell: Value) -> bool:
    if column.heading.term.endswith(("bus", *_NAMES)) and not column.is_numeric:
        return cell == ""  # a bus may be called NA
    is_ramp = column.heading.term.startswith("ramp")
    return numbers.is_missing(cell) or (is_ramp and text_of(cell).lower() in _NO_LIMIT)
