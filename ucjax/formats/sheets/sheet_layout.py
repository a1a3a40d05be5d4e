"""What a workbook shows otherwise than its cells hold: merged cells, and hidden rows or columns.

openpyxl tells of neither when it streams a sheet, so they are taken from the sheet's XML.
"""

import re
from bisect import bisect_left, bisect_right

from openpyxl.utils import get_column_letter, range_boundaries

from ucjax.formats.sheets.sheet import MOST_CELLS, MOST_ROWS, Row
from ucjax.model.errors import InputError

_PLACES_SHOWN = 12


def listed(places: list[str]) -> str:
    return ", ".join(places[:_PLACES_SHOWN]) + " and more" * (len(places) > _PLACES_SHOWN)


def attributes(xml: bytes, tag: str, having: str = "") -> list[dict[str, str]]:
    """Of each such element. `having` is a pattern that its attributes must hold."""
    pattern = rf"<(?:\w+:)?{tag}\s(?=[^<>]*{having})([^<>]*)>".encode()
    return [
        dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", found.decode(errors="replace")))
        for found in re.findall(pattern, xml)
    ]


def hidden_parts(xml: bytes) -> list[str]:
    is_hidden = r"""\bhidden\s*=\s*["'](?:1|true)"""
    parts = [f"row {row.get('r', '?')}" for row in attributes(xml, "row", is_hidden)]
    for span in attributes(xml, "col", is_hidden):
        ends = dict.fromkeys(get_column_letter(int(span[end])) for end in ("min", "max"))
        parts.append(f"column {' to '.join(ends)}")
    return parts


def with_merged_cells(rows: list[Row], xml: bytes, place: str) -> tuple[list[Row], list[str]]:
    """Each merged value in all the rows and columns that it covers, and the notes.

    A title stays one cell. Rows and columns that hold nothing of their own only give room.
    """
    cells = dict(rows)
    lines, spread, work = list(cells), [], 0
    if not (merges := [x["ref"] for x in attributes(xml, "mergeCell")]):
        return rows, []
    columns = sorted({i for row in cells.values() for i, x in enumerate(row, 1) if x != ""})
    lone = {line for line, row in rows if len(row) - row.count("") == 1}
    for merge in merges:
        left, top, right, bottom = range_boundaries(merge)
        value = row[left - 1] if len(row := cells.get(top, [])) >= left else ""
        if value == "" or (top in lone and isinstance(value, str) and left < right):
            continue
        across = columns[bisect_left(columns, left) : bisect_right(columns, right)]
        down = lines[bisect_left(lines, top) : bisect_right(lines, bottom)]
        if top in lone and not isinstance(value, str):  # a series with no column of times
            down = list(range(top, min(bottom, MOST_ROWS) + 1))
        if (work := work + len(down) * across[-1]) > MOST_CELLS:
            raise InputError(f"{place}: merges more than the limit of {MOST_CELLS:,} cells")
        for line in down:
            row = cells.setdefault(line, [])
            row += [""] * (across[-1] - len(row))
            for column in across:
                row[column - 1] = value
        spread += [merge] * (len(down) * len(across) > 1)
    note = f"Merged cells count in each row and column that they cover: {listed(spread)}"
    return sorted(cells.items()), [note] * bool(spread)
