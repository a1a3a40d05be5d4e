"""A CSV file or an Excel sheet, as rows of cells."""

from pathlib import Path
from typing import NamedTuple

Value = str | float  # an empty cell is ""; only a workbook's cells are ever numbers already
Row = tuple[int, list[Value]]

MOST_CELLS = 20_000_000
MOST_ROWS = 2_000_000


class Percentage(float):
    """A fraction that a workbook shows with a percent sign."""


class Sheet(NamedTuple):
    name: str  # of the sheet, or of the file without its ending
    place: str  # for messages
    rows: list[Row]
    delimiter: str = ""  # none in a workbook, or in a single column
    row_word: str = "line"
    notes: tuple[str, ...] = ()


def table_name(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def text_of(cell: Value) -> str:
    """A workbook holds the name 7 as a number."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")
