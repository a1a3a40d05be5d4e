"""Read a scenario file: check all of it first, and then hand it out a chunk at a time."""

import contextlib
import hashlib
import itertools
import math
import re
import reprlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.csv_file import CsvRows
from ucjax.formats.input_file import Decoder, opened
from ucjax.formats.json_file import Document
from ucjax.formats.read_options import DEFAULTS, ReadOptions
from ucjax.formats.scenarios.probabilities import decimal_places, normalised
from ucjax.formats.scenarios.scenario_columns import (
    POWER_FIELDS,
    PROBABILITY,
    Column,
    demand_columns,
    fields_of,
    header_columns,
    is_header,
    is_name,
    is_probability,
)
from ucjax.formats.series import bus_demands
from ucjax.formats.sheets import numbers
from ucjax.formats.sheets.reading import is_workbook, sheets_in
from ucjax.formats.sheets.sheet import Row, Value, text_of
from ucjax.formats.sheets.table import MOST_TITLE_ROWS
from ucjax.formats.validation import MOST_LISTED, refuse
from ucjax.model.quantities import QUANTITIES, Fields, Quantity

# 1.000 is taken for a possible thousand where the case's own demand is this many times more.
_SUSPECT_RATIO = 30
_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?")
_PROBABILITY = Quantity("", "a probability from 0 to 1", most=1)


class ScenarioFile:
    """The numbers wait in `spool`, a scratch file: memory stays flat, and edits do no harm.

    `probabilities` add up to 1, or are None if the file has no such column.
    """

    def __init__(
        self, path: Path, case: Document, spool: IO[bytes], options: ReadOptions = DEFAULTS
    ) -> None:
        self._case, self._spool, self.notes = case, spool, list[str]()
        self._peak = float(np.abs(bus_demands(case).sum(0)).max())
        self._quantities = {
            name: quantity.for_horizon(int(case["time_periods"]))
            for name, quantity in (QUANTITIES | {PROBABILITY: _PROBABILITY}).items()
        }
        self._mark, rows = _mark_and_rows(path, options, self.notes)
        rows = self._after_header(path, rows)
        self._varied = [x for x in self._columns if x.field != PROBABILITY]
        self._chances, self._places = list[float](), list[int]()

        digest = hashlib.sha256(repr([(x.field, x.place) for x in self._varied]).encode())
        lines, problems = dict[str, int](), list[str]()
        sum_above = 0.0
        for line, cells in rows:
            name, values, faults = self._parse(cells)
            if not name:
                faults.append("has no name in its first column")
            elif lines.setdefault(name, line) != line:
                faults.append(f"has the same name as line {lines[name]}")
            if len(values) and not faults:
                if len(lines) > 2 and numbers.is_total(name, values[0], sum_above):
                    faults.append("adds up the rows above it; remove it")
                sum_above += values[0]
            problems += [f"line {line} ({reprlib.repr(name)}): {fault}" for fault in faults]
            if len(problems) > 1000 * MOST_LISTED:
                break
            spool.write(values.tobytes())
            digest.update(repr(name).encode() + values.tobytes())
        refuse(path, problems or ([] if lines and self._columns else ["holds no scenario"]))
        self.probabilities: NDArray[np.float64] | None = None
        if self._chances:
            try:
                self.probabilities = normalised(self._chances, self._places, self.notes, path)
            except ValueError as error:
                refuse(path, [str(error)])
            digest.update(PROBABILITY.encode() + np.array(self._chances).tobytes())
        self.names, self.fingerprint = list(lines), digest.hexdigest()

    def fields(self, rows: range) -> Fields:
        row_bytes = 8 * len(self._varied)
        self._spool.seek(rows.start * row_bytes)
        values = np.frombuffer(self._spool.read(len(rows) * row_bytes)).reshape(len(rows), -1)
        return fields_of(values, self._varied, self._case)

    def _after_header(self, path: Path, rows: Iterator[Row]) -> Iterator[Row]:
        """Pass over titles and the header, and find the columns that are left empty."""
        opening = list(itertools.islice(rows, MOST_TITLE_ROWS))
        filled = [[i for i, cell in enumerate(cells) if cell != ""] for _, cells in opening]
        has_number = [any(map(numbers.is_number, cells[1:])) for _, cells in opening]
        wide = next((n for n, x in enumerate(filled) if len(x) > 1 or has_number[n]), 0)
        headers = [
            n
            for n in range(min(wide + 3, len(opening)))
            if not any(has_number[:n]) and is_header(_labels(opening[n][1], filled[n + 1 :]))
        ]
        # Above a header all is title. Without one, a lone name might be a row that lost its values.
        start = max(headers, key=lambda n: (len(filled[n]), -n), default=None)
        if start is None:
            is_title = all(" " in text_of(cells[-1]) for _, cells in opening[:wide])
            body = opening[wide if is_title else 0 :]
        else:
            body = opening[start:]
        used = {i for _, cells in body for i, cell in enumerate(cells) if cell != ""}
        self._empty = set(range(max(used, default=0))) - used
        self._columns = demand_columns(int(self._case["time_periods"]))
        self._name_is_second = False
        if start is not None:
            (line, cells), problems = body.pop(0), list[str]()
            headings = [text_of(x) for i, x in enumerate(cells) if i not in self._empty]
            if is_probability(headings[0]):
                if len(headings) < 2 or not is_name(headings[1]):
                    cause = "needs a column called scenario, before the probabilities or after them"
                    refuse(path, [f"line {line}: {cause}"])
                self._name_is_second, headings[:2] = True, headings[1::-1]
            self._columns = header_columns(headings[1:], self._case, problems, self.notes)
            refuse(path, [f"line {line}: {problem}" for problem in problems])
        return itertools.chain(body, rows)

    def _parse(self, row: list[Value]) -> tuple[str, np.ndarray, list[str]]:
        """The name, the values that vary, and the faults. A probability is put aside."""
        if self._empty:
            row = [cell for i, cell in enumerate(row) if cell != "" or i not in self._empty]
        if self._name_is_second:
            row = [row[1] if len(row) > 1 else "", text_of(row[0]).strip(), *row[2:]]
        name, cells = row[0] if isinstance(row[0], str) else text_of(row[0]), row[1:]
        if len(cells) + 1 == len(self._columns) and self._columns[-1].field == PROBABILITY:
            fault = f"has no {self._columns[-1].heading}, or lacks another value before it"
            return name, np.empty(0), [fault]
        if len(cells) != len(self._columns):
            fault = f"has {len(cells)} values after its name; expected {len(self._columns)}"
            return name, np.empty(0), [fault]
        values, faults = [], []
        for column, cell in zip(self._columns, cells, strict=True):
            try:
                value = self._value(column, cell)
            except ValueError as error:
                faults.append(f"{column.heading}: {error}")
                continue
            if column.field == PROBABILITY:
                self._chances.append(value)
                self._places.append(decimal_places(value, cell, in_percent=column.scale != 1))
            else:
                values.append(value)
        return name, np.array(values), faults

    def _value(self, column: Column, cell: Value) -> float:
        quantity = self._quantities[column.field]
        try:
            value = self._number(column, cell)
        except numbers.AmbiguousNumberError:
            raise
        except ValueError:
            if not quantity.is_flag and numbers.is_number(cell):
                raise
            value = math.nan
        if not quantity.allows(value):
            raise ValueError(f"expected {quantity.expected}, got {reprlib.repr(cell)}")
        return value

    def _number(self, column: Column, cell: Value) -> float:
        quantity = self._quantities[column.field]
        if self._mark != "comma" and isinstance(cell, str) and _PLAIN.fullmatch(cell):
            return column.scale * float(cell)  # as most are, and several times quicker
        if quantity.is_flag and not numbers.is_number(cell):
            return float(numbers.flag(cell))
        if (
            column.field not in POWER_FIELDS
            and not quantity.is_period
            and (share := numbers.percentage(cell, self._mark)) is not None
        ):
            return share
        try:
            return column.scale * numbers.number(cell, self._mark)
        except numbers.AmbiguousNumberError:
            value = column.scale * numbers.number(cell, "point")
            is_suspect = column.field == "demand" and _SUSPECT_RATIO * abs(value) < self._peak
            is_suspect |= column.field == "bus_demand"  # a bus's load may be of any size
            if is_suspect or "," in text_of(cell):
                raise
            return value


def _labels(cells: list[Value], filled_below: list[list[int]]) -> list[str]:
    """A row without the columns that are empty in it and under it."""
    used = {i for filled in filled_below for i in filled}
    return [text_of(cell) for i, cell in enumerate(cells) if cell != "" or i in used]


def _trimmed(cells: list[str]) -> list[Value]:
    """A name keeps its spaces, since stored batches are recognised by their names."""
    return [cell if i == 0 and cell.strip() else cell.strip() for i, cell in enumerate(cells)]


def _mark_and_rows(
    path: Path, options: ReadOptions, notes: list[str]
) -> tuple[str | None, Iterator[Row]]:
    def keep(found: Iterable[str]) -> None:
        notes[:] = dict.fromkeys([*notes, *found])

    def read() -> Iterator[tuple[bool, Row]]:
        with opened(path) as file:
            if is_workbook(start := file.peek(4)[:4]):
                sheets = sheets_in(file.read(), path, None)
                refuse(path, ["has several sheets; keep only the scenarios"] * (len(sheets) > 1))
                keep(note for sheet in sheets for note in sheet.notes)
                yield from ((False, row) for sheet in sheets for row in sheet.rows)
            else:
                with contextlib.closing(Decoder(path, file, start, options.encoding)) as text:
                    for line, cells in (
                        rows := CsvRows(path, text, is_wide=True, keep_spaces=True)
                    ):
                        yield rows.delimiter == ",", (line, _trimmed(cells))
                    keep(text.notes)

    # A pipe can be read only once.
    first, second = (read(), read()) if path.is_file() else itertools.tee(read())
    has_comma_delimiter, row = next(first, (False, (0, [])))
    cells = itertools.chain(row[1][1:], (x for _, (_, cells) in first for x in cells[1:]))
    mark = options.decimal or numbers.decimal_mark(cells)
    return mark or ("point" if has_comma_delimiter else None), (row for _, row in second)
