"""One file of a history: a time and some MW in each row."""

import contextlib
import functools
import math
import reprlib
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.asset_groups import IS_DEMAND
from ucjax.formats.findings import some_of
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.series import Entry
from ucjax.formats.sheets import numbers, times
from ucjax.formats.sheets.headings import POWER, key_of, split_unit, unit_size
from ucjax.formats.sheets.reading import read_sheets
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table, find_table
from ucjax.model.errors import InputError
from ucjax.model.quantities import LARGEST

DAY = 86_400  # seconds
EPOCH = datetime(1970, 1, 1)
_CALENDAR = ("year", "month", "day", "period")
_STAMPS = ("timestamp", "datetime", "time", "date", "snapshot", "starttime", "start")


class Series(NamedTuple):
    """What a column is about."""

    field: str  # of `Scenarios`
    row: int  # of the plant or the bus
    name: str


class HistoryTable(NamedTuple):
    table: Table
    seconds: NDArray[np.int64]  # [rows] from `EPOCH` on the clock of `zone`, in the file's order
    step: int  # seconds that a row lasts
    zone: tzinfo | None
    values: dict[Series, NDArray[np.float64]]  # [rows] MW; NaN where a cell is empty
    unused: list[str]  # headings


class _Headings:
    """The series of a case, by the headings that may stand for them."""

    def __init__(self, case: Entry) -> None:
        groups = {"renewable_maximum": "renewable_generators", "bus_demand": "buses"}
        self.series = [Series("demand", 0, "demand")] + [
            Series(field, row, name)
            for field, group in groups.items()
            for row, (name, entry) in enumerate(case.get(group, {}).items())
            if not entry.get(IS_DEMAND)
        ]
        self._exact, self._loose = dict[str, list[Series]](), dict[str, list[Series]]()
        for series in self.series:
            for text in (series.name, f"{series.field}:{series.name}"):
                self._exact.setdefault(text, []).append(series)
                self._loose.setdefault(key_of(text) or text, []).append(series)

    def meanings(self, heading: str) -> tuple[list[Series], str]:
        """With the heading's unit. Brackets may also be part of a name."""
        for name, unit in ((heading, ""), split_unit(heading)):
            if found := self._exact.get(name) or self._loose.get(key_of(name)):
                return found, unit
        return [], ""

    def recognises(self, heading: str) -> bool:
        return _time_key(heading) in _CALENDAR + _STAMPS or bool(self.meanings(heading)[0])


def read_history_table(
    path: Path, case: Entry, options: ReadOptions, zone: tzinfo | None
) -> HistoryTable:
    """Times that state an offset from UTC are moved to `zone`, or else to that of the first."""
    headings = _Headings(case)
    table = _table(path, headings, options)
    keys = list(map(_time_key, table.headings))
    if set(_CALENDAR) <= set(keys):
        timed, zone = [keys.index(key) for key in _CALENDAR], None
        seconds, step = _calendar_times(table, timed)
    else:
        timed = [_stamp_column(table, keys)]
        seconds, zone = _stamped_times(table, timed[0], options, zone)
        step = _usual_step(table, seconds)
    _check_distinct(table, seconds)

    columns, unused = dict[Series, tuple[int, float]](), list[str]()
    for index, heading in enumerate(table.headings):
        if index in timed:
            continue
        found, unit = headings.meanings(heading)
        if not found:
            unused.append(heading or "one without a heading")
            continue
        place = f"{table.place(table.header_line)}: {heading}"
        if len(found) > 1:
            ways = " or ".join(f"{x.field}:{x.name}" for x in found)
            raise InputError(f"{place}: may mean several things; head the column {ways}")
        if found[0] in columns:
            raise InputError(f"{place}: is a second column for {found[0].name}; keep one")
        if (scale := unit_size(unit or "mw", POWER)) is None:
            raise InputError(f"{place}: its unit is not understood; expected {', '.join(POWER)}")
        columns[found[0]] = index, float(scale)
    cells = (row[index] for _, row in table.rows for index, _ in columns.values())
    mark = options.decimal or numbers.decimal_marks([(table.sheet, cells)])[0]
    megawatts = functools.partial(_megawatts, mark=mark)
    values = {x: scale * _column(table, i, megawatts) for x, (i, scale) in columns.items()}
    for series, (index, _) in columns.items():
        if np.isnan(values[series]).all():
            place = f"{table.place(table.header_line)}: {table.headings[index]}"
            raise InputError(f"{place}: has no value in any row; fill the column, or remove it")
    return HistoryTable(table, seconds, step, zone, values, unused)


def _time_key(heading: str) -> str:
    return key_of(split_unit(heading)[0])


def _table(path: Path, headings: _Headings, options: ReadOptions) -> Table:
    tables = [find_table(x, headings.recognises) for x in read_sheets(path, options.encoding)]
    if not any(table.rows for table in tables):
        raise InputError(f"{path}: is empty; expected a header, and then a row for each time")
    fitting = [x for x in tables if x.rows and any(headings.meanings(h)[0] for h in x.headings)]
    if not fitting:
        found = some_of([repr(heading) for table in tables for heading in table.headings])
        raise InputError(
            f"{path}: no column is named after a renewable plant of the case, a bus or demand; "
            f"it has {found}, and the case has {some_of([x.name for x in headings.series])}"
        )
    if len(fitting) > 1:
        sheets = some_of([repr(table.sheet.name) for table in fitting])
        raise InputError(f"{path}: the sheets {sheets} all hold series of the case; keep one")
    return fitting[0]


def _column(table: Table, index: int, read: Callable[[Value], float]) -> NDArray[np.float64]:
    read, values = functools.lru_cache(2**16, typed=True)(read), []  # most cells are repeats
    for line, cells in table.rows:
        try:
            values.append(read(cells[index]))
        except ValueError as error:
            raise InputError(f"{table.place(line)}: {table.headings[index]}: {error}") from None
    return np.array(values, float)


def _megawatts(cell: Value, mark: str | None) -> float:
    if numbers.is_missing(cell) or text_of(cell).lower() in ("nan", "#n/a"):
        return math.nan
    if abs(value := numbers.number(cell, mark)) > LARGEST:
        raise ValueError(f"expected MW of a size up to 1e12, got {reprlib.repr(cell)}")
    return value


def _counter(cell: Value) -> float:
    value = numbers.number(cell, "point")
    if not value.is_integer() or not 1 <= value <= DAY:
        raise ValueError(f"expected a whole number that counts from 1, got {reprlib.repr(cell)}")
    return value


def _calendar_times(table: Table, columns: list[int]) -> tuple[NDArray[np.int64], int]:
    """The highest period says into how many a day is cut."""
    *dates, periods = (_column(table, index, _counter).astype(np.int64) for index in columns)
    if 1440 % (most := int(periods.max())):
        raise InputError(
            f"{table.place(table.rows[periods.argmax()][0])}: the highest period is {most}, which "
            "does not cut a day into whole minutes; use a column of timestamps instead"
        )
    days = []
    for (line, _), (year, month, day) in zip(table.rows, np.transpose(dates).tolist(), strict=True):
        try:
            days.append((datetime(year, month, day) - EPOCH).days)
        except ValueError:
            raise InputError(f"{table.place(line)}: {year}-{month}-{day} is no date") from None
    return np.array(days, np.int64) * DAY + (periods - 1) * (DAY // most), DAY // most


def _stamp_column(table: Table, keys: list[str]) -> int:
    if named := [key for key in _STAMPS if key in keys]:
        return keys.index(named[0])
    first = table.rows[0][1][0]
    for order in () if numbers.is_number(first) else ("day-first", "month-first"):
        with contextlib.suppress(ValueError):
            times.moment(first, order)
            return 0
    raise InputError(
        f"{table.place(table.header_line)}: expected a column 'time' with dates and times, or the "
        "columns Year, Month, Day and Period"
    )


def _stamped_times(
    table: Table, index: int, options: ReadOptions, zone: tzinfo | None
) -> tuple[NDArray[np.int64], tzinfo | None]:
    order = options.dates or times.date_order(table.column(index))
    stamps = list[datetime]()
    for line, cells in table.rows:
        try:
            if order is None and times.depends_on_order(cells[index]):
                raise ValueError(times.ambiguous_date(cells[index]))
            stamps.append(times.moment(cells[index], order))
            if (stamps[-1].tzinfo is None) != (stamps[0].tzinfo is None):
                raise ValueError("only some times state an offset from UTC; give all or none one")
        except ValueError as error:
            raise InputError(f"{table.place(line)}: {error}") from None
    zone = stamps[0].tzinfo and (zone or stamps[0].tzinfo)
    epoch = EPOCH.replace(tzinfo=zone)
    return np.array([round((x - epoch).total_seconds()) for x in stamps], np.int64), zone


def _usual_step(table: Table, seconds: NDArray[np.int64]) -> int:
    steps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    if not len(steps):
        raise InputError(f"{table.sheet.place}: holds only one time, which is no history")
    return int(steps[counts.argmax()])


def _check_distinct(table: Table, seconds: NDArray[np.int64]) -> None:
    order = np.argsort(seconds, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(seconds[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"{table.place(table.rows[second][0])}: {moment_at(seconds[second]):%Y-%m-%d %H:%M} is "
            f"also the time of {table.row_word} {table.rows[first][0]}; each row needs a date and "
            "time of its own, with an offset from UTC if the clocks change"
        )


def moment_at(seconds: int | np.integer) -> datetime:
    return EPOCH + timedelta(seconds=int(seconds))
