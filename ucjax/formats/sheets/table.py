"""Find the table in a sheet: under any title, and with or without a row of units."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import zip_longest
from typing import NamedTuple

from ucjax.formats.sheets.headings import split_unit, unit_of
from ucjax.formats.sheets.numbers import is_number
from ucjax.formats.sheets.sheet import MOST_CELLS, Row, Sheet, Value, text_of
from ucjax.model.errors import InputError

MOST_TITLE_ROWS = 30
_MOST_TURNED_ROWS = 500  # of a table that lies on its side, where each is a heading
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|[kMG]Wh?(/\w+)?|h|hrs?|hours|%|[$€£](/.*)?|-", re.I)

Recogniser = Callable[[str], object]


class Table(NamedTuple):
    sheet: Sheet
    headings: list[str]  # "" over a column that has values but no heading
    rows: list[Row]  # each as wide as `headings`
    header_line: int
    row_word: str

    def place(self, line: int) -> str:
        return f"{self.sheet.place}: {self.row_word} {line}"

    def column(self, index: int) -> Iterator[Value]:
        return (cells[index] for _, cells in self.rows)

    def without(self, columns: Collection[int]) -> "Table":
        """A row that held nothing else stays, so that no period is lost unseen."""
        if not columns:
            return self
        kept = [i for i in range(len(self.headings)) if i not in columns]
        rows = [(line, [cells[i] for i in kept]) for line, cells in self.rows]
        return self._replace(headings=[self.headings[i] for i in kept], rows=rows)


def header_score(sheet: Sheet, recognises: Recogniser) -> int:
    """How many headings the likeliest header holds, across or down."""
    return max(_best_row(rows, recognises)[1] for rows in (sheet.rows, _turned(sheet.rows)))


def find_table(sheet: Sheet, recognises: Recogniser, *, may_turn: bool = False) -> Table:
    """The header is the row with the most known headings; with none, the first as wide as any.

    With `may_turn`, the headings may run down the first column, as in many papers.
    """
    rows, word = [row for row in sheet.rows if not _is_comment(row[1])], sheet.row_word
    start, score = _best_row(rows, recognises)
    if may_turn and _best_row(turned := _turned(rows), recognises)[1] > max(score, 1):
        rows, word = turned, "column"
        start, score = _best_row(rows, recognises)
    if not rows:
        return Table(sheet, [], [], 1, word)
    if not score:
        start = _first_wide_row(rows)
    (line, header), body = rows[start], rows[start + 1 :]
    headings = list(map(text_of, header))
    # A heading may be merged with the cell under it. Nothing but dashes may be missing data.
    under = [
        "" if x == above else x
        for above, x in zip_longest(header, body[0][1] if body else [], fillvalue="")
    ]
    if set(under) - {"", "-"} and _is_row_of_units(under, headings):
        headings, body = list(map(_with_unit, headings, under)), body[1:]

    filled = {i for _, cells in body for i, cell in enumerate(cells) if cell != ""}
    kept = sorted(filled | {i for i, heading in enumerate(headings) if heading})
    if len(kept) * len(body) > MOST_CELLS:
        raise InputError(f"{sheet.place}: spans more than the limit of {MOST_CELLS:,} cells")
    return Table(
        sheet,
        [headings[i] if i < len(headings) else "" for i in kept],
        [(n, [cells[i] if i < len(cells) else "" for i in kept]) for n, cells in body],
        line,
        word,
    )


def _best_row(rows: list[Row], recognises: Recogniser) -> tuple[int, int]:
    """Its index and its count of known headings. A title of one cell may be a heading too."""
    opening = [cells for _, cells in rows[:MOST_TITLE_ROWS]]
    scores = [
        sum(isinstance(x, str) and bool(recognises(x)) for x in set(row) if x) for row in opening
    ]
    if not any(scores):
        return 0, 0
    best = scores.index(max(scores))
    while (
        best + 1 < len(scores)
        and scores[best + 1] == scores[best] == _width(opening[best]) == 1
        and not any(map(is_number, opening[best + 1]))
    ):
        best += 1
    return best, scores[best]


def _first_wide_row(rows: list[Row]) -> int:
    widths = [_width(cells) for _, cells in rows[:MOST_TITLE_ROWS]]
    if max(widths) > 1:
        return next(
            i for i, x in enumerate(widths) if x > 1 or _is_lone_heading(rows[i][1], rows[i + 1][1])
        )
    texts = [i for i in range(len(widths)) if not is_number(rows[i][1][-1])]
    return next((i for i in texts if i + 1 not in texts), 0)


def _is_lone_heading(cells: list[Value], below: list[Value]) -> bool:
    """As over the one series beside an index column that has no heading."""
    index = [text_of(cell) for cell in below[: len(cells) - 1] if cell != ""]
    return len(index) == 1 and index[0][0].isdigit() and len(below) <= len(cells)


def _width(cells: list[Value]) -> int:
    return sum(cell != "" for cell in cells)


def _is_comment(cells: list[Value]) -> bool:
    return len(cells) == 1 and text_of(cells[0]).startswith("# ")


def _is_row_of_units(cells: list[Value], headings: list[str]) -> bool:
    units = [text_of(cell) for cell in cells if cell != ""]
    return headings != ["name"] and all(_UNIT_CELL.fullmatch(x) and not is_number(x) for x in units)


def _with_unit(heading: str, cell: Value) -> str:
    unit = text_of(cell).strip("()[]-")
    return f"{heading} ({unit})" if unit and unit_of(unit) != split_unit(heading)[1] else heading


def _turned(rows: list[Row]) -> list[Row]:
    if len(rows) > _MOST_TURNED_ROWS or not (rows := [x for x in rows if _width(x[1]) > 1]):
        return []
    width = max(len(cells) for _, cells in rows)
    if width * len(rows) > 20 * sum(len(cells) for _, cells in rows):  # too ragged for a table
        return []
    columns = ([cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(width))
    return [(i, cells) for i, cells in enumerate(columns, 1) if _width(cells)]
