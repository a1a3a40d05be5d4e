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
from ucjax.formats.sheets.sheet_layout import attributes, hidden_parts, listed, with_merged_cells
from ucjax.formats.validation import refuse_with
from ucjax.model.errors import InputError

MOST_UNPACKED = 64 * 2**20  # more would take minutes to parse
_MOST_COLUMNS, _MOST_CHARACTERS = 16_384, 32_767  # Excel's own
_LAST_EPOCH = 1904  # workbooks count days from 1900, or from this year
_ROUNDING = datetime.timedelta(seconds=0.5)  # times are fractions of a day, so a little off
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def read_workbook(content: bytes, path: Path) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_unpacked_size(archive, path)
            with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
                return _sheets(content, archive, path)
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


def _sheets(content: bytes, archive: zipfile.ZipFile, path: Path) -> list[Sheet]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    is_stale = _awaits_calculation(archive)
    sheets, faults, cells = [], [], 0
    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        place, rows = f"{path}: sheet {sheet.title!r}", list[Row]()
        xml, uncalculated = archive.read(sheet._worksheet_path), []
        for each in (sheet, twin):
            each.reset_dimensions()  # some programs state them wrongly
        written = twin.iter_rows() if re.search(rb"[<:]f[ >]", xml) else None
        for number, row in enumerate(sheet.iter_rows(), 1):
            if (cells := cells + len(row)) > MOST_CELLS or number > MOST_ROWS:
                raise InputError(
                    f"{path}: is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
                )
            for cell, source in zip(row, next(written) if written else (), strict=False):
                if source.data_type == "f" and _lacks_value(cell, is_stale):
                    uncalculated.append(source.coordinate)
            found = ["" if cell.value is None else _value(cell) for cell in row]
            while found and found[-1] == "":
                found.pop()
            if found:
                rows.append((number, found))
        if uncalculated:
            faults.append(
                f"{place}: cell {listed(uncalculated)}: holds a formula but not its value; open "
                "the workbook in a spreadsheet program, recalculate it, and save it again with "
                "automatic calculation"
            )
        rows, notes = with_merged_cells(rows, xml, place)
        if hidden := ["the whole sheet"] * (sheet.sheet_state != "visible") + hidden_parts(xml):
            notes.append(f"What is hidden was read like the rest: {listed(hidden)}")
        if written and is_stale:
            notes.append("Formulas count with their saved values, which may be out of date")
        if rows:
            told = tuple(f"{note} (sheet {sheet.title!r} of {path.name})." for note in notes)
            sheets.append(Sheet(sheet.title, place, rows, row_word="row", notes=told))
    refuse_with(path, faults)
    return sheets


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """openpyxl cannot tell, since it takes fullCalcOnLoad as set wherever it is left out."""
    books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(
        settings.get("fullCalcOnLoad") in ("1", "true")
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"))
        for name in books
        for settings in attributes(archive.read(name), "calcPr")
    )


def _lacks_value(cell: Any, is_stale: bool) -> bool:
    """Writers that do not calculate save nothing, or else 0 and a request to calculate."""
    if is_stale:
        return cell.value in (None, 0, datetime.time())
    return cell.value is None and cell.data_type != "str"


def _value(cell: Any) -> Value:
    match value := cell.value:
        case bool():
            return str(value)
        case int() | float():
            is_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
            return Percentage(value) if is_percentage else float(value)
        case datetime.time():
            return _clock(value, may_end_a_day=value.hour == 23)
        case datetime.datetime() if value.year <= _LAST_EPOCH:  # a time of day, from 24:00 on
            return _clock(value.time(), may_end_a_day=True)
        case datetime.datetime():
            return (value + _ROUNDING).isoformat(" ", "seconds")
        case datetime.timedelta():
            return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return unguarded(str(value))


def _clock(time: datetime.time, *, may_end_a_day: bool) -> str:
    text = f"{datetime.datetime.combine(datetime.date.min, time) + _ROUNDING:%H:%M:%S}"
    return "24:00:00" if text == "00:00:00" and may_end_a_day else text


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
