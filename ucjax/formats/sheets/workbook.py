"""Excel workbooks, in and out. Importing this loads openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ucjax.formats.csv_file import Cell, unguarded
from ucjax.formats.sheets.sheet import MOST_CELLS, MOST_ROWS, Percentage, Row, Sheet, Value
from ucjax.model.errors import InputError

MOST_UNPACKED = 64 * 2**20  # more would take minutes to parse
_MOST_COLUMNS, _MOST_CHARACTERS = 16_384, 32_767  # Excel's own
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def read_workbook(content: bytes, path: Path) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_unpacked_size(archive, path)
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(re.search(rb"[<:]f[ >]", archive.read(name)) for name in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return list(_sheets(content, path, has_formulas))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path}: is not an .xlsx workbook, or is cut short or damaged ({error})"
        ) from None


def _check_unpacked_size(archive: zipfile.ZipFile, path: Path) -> None:
    if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED:
        limit = f"{MOST_UNPACKED // 2**20} MiB"
        raise InputError(f"{path}: unpacks to more than the limit of {limit}; use CSV files")


def _sheets(content: bytes, path: Path, has_formulas: bool) -> Iterator[Sheet]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    cells = 0
    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        place, rows = f"{path}: sheet {sheet.title!r}", list[Row]()
        for each in (sheet, twin):
            each.reset_dimensions()  # some programs state them wrongly
        written = twin.iter_rows() if has_formulas else None
        for number, row in enumerate(sheet.iter_rows(), 1):
            if (cells := cells + len(row)) > MOST_CELLS or number > MOST_ROWS:
                raise InputError(
                    f"{path}: is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
                )
            for cell, source in zip(row, next(written) if written else (), strict=False):
                if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                    raise InputError(
                        f"{place}: cell {source.coordinate}: holds a formula but not its value; "
                        "open the workbook in a spreadsheet program, and save it again"
                    )
            found = ["" if cell.value is None else _value(cell) for cell in row]
            while found and found[-1] == "":
                found.pop()
            if found:
                rows.append((number, found))
        if rows:
            yield Sheet(sheet.title, place, rows, row_word="row")


def _value(cell: Any) -> Value:
    match value := cell.value:
        case bool():
            return str(value)
        case int() | float():
            is_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
            return Percentage(value) if is_percentage else float(value)
        case datetime.datetime():  # stored as a fraction of a day, so a little off
            return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case datetime.timedelta():
            return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return unguarded(str(value))


def workbook_bytes(tables: Mapping[str, Sequence[Sequence[Cell]]], path: Path) -> bytes:
    """Each table's first row is its header."""
    for name, rows in tables.items():
        _check_fits(rows, f"{path}: sheet {name!r}")
    book = openpyxl.Workbook(write_only=True)
    for name, (header, *rows) in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        for index, heading in enumerate(header, 1):
            sheet.column_dimensions[get_column_letter(index)].width = max(len(str(heading)), 9) + 3
        sheet.append(list(_cells(sheet, header, Font(bold=True))))
        for row in rows:
            sheet.append(list(_cells(sheet, row)))
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        _check_unpacked_size(archive, path)  # or it could not be read back
    return content.getvalue()


def _check_fits(rows: Sequence[Sequence[Cell]], place: str) -> None:
    if len(rows[0]) > _MOST_COLUMNS:
        raise InputError(f"{place}: needs more than Excel's {_MOST_COLUMNS:,} columns; use CSV")
    for text in (x for row in rows for x in row if isinstance(x, str)):
        if len(text) >= _MOST_CHARACTERS or _NOT_IN_XML.search(text):
            raise InputError(f"{place}: Excel cannot hold the text {text[:40]!r}; use CSV")


def _cells(sheet: Any, row: Iterable[Cell], font: Font | None = None) -> Iterator[Any]:
    for value in row:
        if value is None:
            yield None
            continue
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, value if unguarded(value) == value else f"'{value}")
            cell.data_type = "s"  # never a formula
            cell.number_format = "@"
        else:
            cell = WriteOnlyCell(sheet, str(value))  # openpyxl would round to 16 digits
            cell.data_type = "n"
        if font:
            cell.font = font
        yield cell
