"""CSV in, a row at a time; and CSV out, in which a user's text stays text."""

import codecs
import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ucjax.errors import InputError

Cell = str | float | None

LONGEST_LINE = 16 * 2**20


def read_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with its line number and without empty cells at its end.

    The text is UTF-8 or marked UTF-16. Commas, semicolons or tabs part the cells.
    """
    reader = None
    try:
        with path.open("rb") as file:
            is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", newline="")
            opening, lines = itertools.tee(_lines(text, path))
            delimiter = _delimiter(next((line for line in opening if line.strip()), ""))
            del opening  # or it would keep every line
            reader = csv.reader(lines, delimiter=delimiter, strict=True)
            for cells in reader:
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells:
                    yield reader.line_num, cells
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None
    except csv.Error as error:
        line = reader.line_num if reader else 1
        raise InputError(f"{path}: line {line}: not valid CSV: {error}") from None


def _lines(text: io.TextIOWrapper, path: Path) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{path}: line {number}: is longer than {LONGEST_LINE // 2**20} MiB")
        yield line


def _delimiter(line: str) -> str:
    """The commonest outside quotes. A comma loses a tie, since it may be a decimal mark."""
    unquoted = "".join(line.split('"')[::2])
    return max("\t;,", key=unquoted.count)


def csv_text(rows: Iterable[Iterable[Cell]]) -> str:
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: Cell) -> str:
    """The csv module would leave semicolons and tabs unquoted, where some spreadsheets split."""
    if not isinstance(value, str):
        return "" if value is None or not math.isfinite(value) else repr(value)
    if value.startswith(("\t", "\r", "'")) or value.lstrip().startswith(("=", "+", "-", "@")):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if set(value) & set(',;"\t\r\n') else value
