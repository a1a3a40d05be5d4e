"""Read the sheets of a CSV file or of a workbook."""

import io
from pathlib import Path

from ucjax.formats.csv_file import CsvRows, unguarded
from ucjax.formats.input_file import Decoder, read_bytes
from ucjax.formats.sheets.sheet import MOST_CELLS, MOST_ROWS, Row, Sheet, table_name
from ucjax.model.errors import InputError

_ZIP_START = b"PK\x03\x04"
_OLD_OFFICE_START = b"\xd0\xcf\x11\xe0"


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
