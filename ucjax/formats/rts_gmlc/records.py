"""A table of the folder, whose rows give their cells by heading and report the bad ones."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ucjax.formats.findings import Findings
from ucjax.formats.sheets import numbers
from ucjax.formats.sheets.headings import key_of
from ucjax.formats.sheets.sheet import Sheet, Value, text_of
from ucjax.formats.sheets.table import find_table

_MOST_ALIKE = 5  # bad cells of a column that get a line each


def _name(text: str) -> str:
    """pandas saves the bus 101 as 101.0 once its column has held a gap."""
    return text.removesuffix(".0") if re.fullmatch(r"\d+\.0", text) else text


@lru_cache(4096)
def _key(heading: str) -> str:
    """Letter case and punctuation do not count, but the plants G1_11 and G11_1 stay apart."""
    return key_of(re.sub(r"(?<=\d)[\W_]+(?=\d)", "x", _name(heading)))


class Records:
    """Stops the reading unless the table has the `required` headings, each once."""

    def __init__(self, sheet: Sheet, findings: Findings, *required: str) -> None:
        known = set(map(_key, required))
        self.table = find_table(sheet, lambda text: _key(text) in known)
        self.findings, self.header = findings, self.table.place(self.table.header_line)
        cells = (x for _, row in self.table.rows for x in row)
        self.mark = findings.options.decimal or numbers.decimal_marks([(sheet, cells)])[0]
        self.positions: dict[str, int] = {}
        self.bad_cells = Counter[str]()  # by heading
        findings.note(*sheet.notes)
        for position, text in enumerate(self.table.headings):
            if not text and position:
                cause = "has values but no heading; a decimal comma between commas needs quotes"
                findings.problem(self.header, f"column {position + 1} {cause}")
            elif self.positions.setdefault(_key(text), position) != position:
                findings.problem(self.header, f"has the column {text!r} twice")
        if missing := [repr(heading) for heading in required if not self.has(heading)]:
            findings.problem(self.header, f"has no column {', '.join(missing)}")
            findings.stop_if_any()

    def has(self, heading: str) -> bool:
        return _key(heading) in self.positions

    def headings_other_than(self, names: Iterable[str]) -> list[str]:
        known = set(map(_key, names))
        return [text for text in self.table.headings if text and _key(text) not in known]

    def note_absent(self, *optional: str) -> None:
        """A heading that is misspelt would otherwise pass for one that is left out."""
        if absent := [repr(heading) for heading in optional if not self.has(heading)]:
            name = self.table.sheet.name
            self.findings.note(f"The table {name} has no {', '.join(absent)}, so defaults hold.")

    def __iter__(self) -> Iterator["Record"]:
        return (Record(self, self.table.place(line), cells) for line, cells in self.table.rows)

    def by(self, heading: str) -> dict[str, "Record"]:
        """The rows by the names in this column."""
        named: dict[str, Record] = {}
        for record in self:
            if not (name := record.text(heading)):
                record.problem(heading, "is empty")
            elif name in named:
                record.problem(heading, f"{name!r} is there twice")
            else:
                named[name] = record._replace(place=f"{record.place} ({name!r})")
        return named


class Record(NamedTuple):
    records: Records
    place: str
    cells: list[Value]

    def text(self, heading: str) -> str:
        return _name(self._cell(heading))

    def _cell(self, heading: str) -> str:
        """Empty if the table has no such column."""
        position = self.records.positions.get(_key(heading))
        return "" if position is None else text_of(self.cells[position])

    def has(self, heading: str) -> bool:
        return not numbers.is_missing(self._cell(heading))

    def number(self, heading: str, default: float | None = None) -> float:
        """NaN once a fault is reported."""
        if default is not None and not self.has(heading):
            return default
        if not self.records.has(heading):
            self.records.findings.problem(self.records.header, f"has no column {heading!r}")
            return math.nan
        try:
            return numbers.number(self._cell(heading), self.records.mark)
        except ValueError as error:
            self.problem(heading, error)
            return math.nan

    def members(self, heading: str) -> list[str]:
        """Of a cell such as (Coal,Wind)."""
        return [x for part in self.text(heading).strip("()").split(",") if (x := part.strip())]

    def problem(self, heading: str, cause: object) -> None:
        records = self.records
        records.bad_cells[heading] += 1
        if records.bad_cells[heading] <= _MOST_ALIKE:
            records.findings.problem(self.place, f"{heading}: {cause}")
        else:
            records.findings.problem(records.header, f"column {heading!r} has more such cells")
