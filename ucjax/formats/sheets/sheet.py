"""A CSV file or an Excel sheet, as rows of cells."""

import io
from pathlib import Path
from typing import NamedTuple

from ucjax.errors import InputError
from ucjax.formats.csv_file import CsvRows, unguarded
from ucjax.formats.input_file import Decoder, read_bytes

Value = str | float  # an empty cell is ""; only a workbook's cells are ever numbers already
Row = tuple[int, list[Value]]

MOST_CELLS = 20_000_000
MOST_ROWS = 2_000_000
_ZIP_START = b"PK\x03\x04"
_OLD_OFFICE_START = b"\xd0\xcf\x11\xe0"


class Percentage(float):
    """A fraction that a workbook shows with a percent sign."""


class Sheet(NamedTuple):
    name: str  # of the sheet, or of the file without its ending
    place: str  # for messages
    rows: list[Row]
    delimiter: str = ""  # none in a workbook, or in a single column
    row_word: str = "line"
    notes: tuple[str, ...] = ()


def is_workbook(start: bytes) -> bool:
    return start.startswith((_ZIP_START, _OLD_OFFICE_START))


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    return sheets_in(read_bytes(path), path, encoding)


def sheets_in(content: bytes, path: Path, encoding: str | None) -> list[Sheet]:
    """The sheets of a workbook that hold something, or the one of a CSV file."""
    if content.startswith(_OLD_OFFICE_START):
        raise InputError(f"{path}: is an .xls file, or has a password; save it as a plain .xlsx")
    if content.startswith(_ZIP_START):
        from ucjax.formats.sheets.workbook import read_workbook

        return read_workbook(content, path)
    if sum(map(content.count, (b",", b";", b"\t", b"|"))) > MOST_CELLS:
        raise InputError(f"{path}: has more than the limit of {MOST_CELLS:,} cells")
    if max(map(content.count, (b"\n", b"\r"))) > MOST_ROWS:
        raise InputError(f"{path}: has more than the limit of {MOST_ROWS:,} lines")
    text = Decoder(path, io.BytesIO(content), content[:4], encoding)
    reader = CsvRows(path, text)
    rows: list[Row] = [(line, list(map(unguarded, cells))) for line, cells in reader]
    delimiter = reader.delimiter if any(len(cells) > 1 for _, cells in rows) else ""
    return [Sheet(table_name(path), str(path), rows, delimiter, notes=tuple(text.notes))]


def table_name(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def text_of(cell: Value) -> str:
    """A workbook holds the name 7 as a number."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")
