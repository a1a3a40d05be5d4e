"""A log's energies in kWh, and its durations in seconds."""

import functools
import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.columns import LogColumns, Source
from ucjax.formats.logs.headings import KWH_PER, SECONDS_PER
from ucjax.formats.logs.stamps import DAY, Seconds
from ucjax.formats.sheets import numbers
from ucjax.formats.sheets.headings import key_of, split_unit
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.model.errors import InputError

LEAST_WH = 500  # a median above this is in Wh: even buses take less in kWh
_WITH_UNIT = re.compile(r"(.*\d)\s*([km]?wh)", re.I)
_WITH_COLONS = re.compile(
    r"(?:(\d{1,4}) ?d(?:ays?)?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?", re.ASCII
)


def energies(found: LogColumns, decimal: str | None) -> NDArray[np.float64]:
    """NaN where a cell is unreadable."""

    def parted(cell: Value) -> tuple[Value, str]:
        own = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) and cell[-1:] in "hH" else None
        return (own[1], own[2].lower()) if own else (cell, found.kwh.unit or "")

    cells, units = zip(*map(parted, found.table.column(found.kwh.columns[0])), strict=True)
    number = _number_reader(found, found.kwh, list(cells), decimal)
    values = np.array([number(row) for row in range(len(cells))])
    # Dividing gives 5.664 for 5664 Wh, where multiplying may be off in the last digit.
    kwh: NDArray[np.float64] = values / np.array([1 / KWH_PER[unit or "kwh"] for unit in units])
    if not any(units) and (kwh > 0).any() and (median := np.median(kwh[kwh > 0])) > LEAST_WH:
        name = split_unit(found.heading(found.kwh))[0]
        raise InputError(
            f"{found.table.sheet.place}: {name!r} states no unit, and its median of {median:,.0f} "
            f"is too much for kWh; give --kwh-column '{name} (Wh)', or with (kWh) if it is right"
        )
    return kwh


def durations(found: LogColumns, decimal: str | None) -> Seconds:
    source = found.departure
    cells = list(found.table.column(source.columns[0]))
    number = _number_reader(found, source, cells, decimal)
    has_no_hours = re.search(r"(?<!hh)mmss$", key_of(found.heading(source))) is not None

    def seconds(row: int) -> float:
        if not (parts := _WITH_COLONS.fullmatch(text_of(cells[row]))):
            return number(row) * SECONDS_PER[source.unit] if source.unit else math.nan
        days, first, second, third = (int(x or 0) for x in parts.groups())
        if parts[4] is None and has_no_hours:
            return 60 * first + second
        return DAY * days + 3600 * first + 60 * second + third

    return np.array([seconds(row) for row in range(len(cells))]).round()


def _number_reader(
    found: LogColumns, source: Source, cells: list[Value], decimal: str | None
) -> Callable[[int], float]:
    table = found.table
    every_cell = (cell for _, row in table.rows for cell in row)
    mark = (
        decimal
        or numbers.decimal_mark(cells)
        or numbers.decimal_marks([(table.sheet, every_cell)])[0]
    )
    parsed = functools.cache(functools.partial(numbers.number, mark=mark))

    def number(row: int) -> float:
        try:
            return parsed(cells[row])
        except numbers.AmbiguousNumberError as error:
            place = table.place(table.rows[row][0])
            raise InputError(f"{place}: {found.heading(source)}: {error}") from None
        except ValueError:
            return math.nan

    return number
