"""Columns of dates and times, as the log wrote them."""

import enum
import functools
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.sheets import times
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table
from ucjax.model.errors import InputError

Seconds = NDArray[np.float64]  # NaN where there is no value

HOUR, DAY = 3600, 86_400
EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"(?<![\d:+.-])(\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)?(?![\d:])(\s?[ap]\.?m\b\.?)?", re.I | re.ASCII
)
_UNIX_TIME = re.compile(r"(1\d{9})(\d{3})?(\.\d*)?", re.ASCII)  # in seconds or milliseconds
_UNREADABLE = (math.nan, math.nan)


class Stamps(NamedTuple):
    clock: Seconds  # since 1970, on the clock that the cell uses
    offset: Seconds  # of that clock from UTC


class Kind(enum.Enum):
    MOMENT = enum.auto()
    DATE = enum.auto()  # perhaps with 00:00
    TIME_OF_DAY = enum.auto()


class StampReader:
    """Parses each day once, since a log has many sessions a day and dateutil is slow."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._whole = functools.cache(self._parsed)
        self._time_of_day = functools.cache(_seconds_of_day)

    def moment(self, cell: Value) -> tuple[float, float]:
        text = text_of(cell)
        if clock := _CLOCK.search(text):
            midnight, offset = self._whole(f"{text[: clock.start()]}00:00{text[clock.end() :]}")
            return midnight + self._time_of_day(clock[1], clock[2]), offset
        if unix := _UNIX_TIME.fullmatch(text):
            return float(unix[1]), 0
        return self._whole(cell)

    def time_of_day(self, cell: Value) -> tuple[float, float]:
        if not isinstance(cell, str) and 0 <= cell < 1:  # a workbook's share of a day
            return round(cell * DAY), math.nan
        return self.moment(f"1970-01-01 {text_of(cell) or '?'}")

    def moments(self, cells: Iterable[Value]) -> Stamps:
        return _stamps(list(map(functools.cache(self.moment), cells)))

    def times_of_day(self, cells: Iterable[Value]) -> Stamps:
        return _stamps(list(map(functools.cache(self.time_of_day), cells)))

    def _parsed(self, cell: Value) -> tuple[float, float]:
        try:
            found = times.moment(cell, self._order)
        except ValueError:
            return _UNREADABLE
        offset = found.utcoffset()
        clock = (found.replace(tzinfo=None) - EPOCH) // timedelta(seconds=1)
        return clock, math.nan if offset is None else offset.total_seconds()


def _seconds_of_day(clock: str, half: str | None) -> float:
    found = times.time_of_day(clock + (half or "").strip())
    return math.nan if found is None else found.total_seconds()


def _stamps(pairs: list[tuple[float, float]]) -> Stamps:
    return Stamps(*np.array(pairs, float).reshape(-1, 2).T)


def read_stamps(table: Table, columns: Sequence[int], reader: StampReader) -> Stamps:
    """Of one column, or of a date's and a time's."""
    first = reader.moments(table.column(columns[0]))
    if len(columns) == 1:
        return first
    time = reader.times_of_day(table.column(columns[1]))
    return Stamps(first.clock // DAY * DAY + time.clock, time.offset)


def kind_of(sample: Sequence[Value]) -> Kind | None:
    """What at least half of the cells are."""
    readers = [StampReader(order) for order in ("day-first", "month-first")]
    kinds = Counter[Kind]()
    for cell in sample:
        text = text_of(cell)
        if _CLOCK.match(text) or times.time_of_day(text) is not None:
            kinds[Kind.TIME_OF_DAY] += not math.isnan(readers[0].time_of_day(text)[0])
        if found := [x for reader in readers if not math.isnan(x := reader.moment(cell)[0])]:
            kinds[Kind.MOMENT if found[0] % DAY else Kind.DATE] += 1
    if 2 * (kinds[Kind.MOMENT] + kinds[Kind.DATE]) >= len(sample) > 0:
        return Kind.MOMENT if kinds[Kind.MOMENT] else Kind.DATE
    return Kind.TIME_OF_DAY if 2 * kinds[Kind.TIME_OF_DAY] >= len(sample) > 0 else None


def order_of_dates(table: Table, columns: Sequence[int]) -> str | None:
    """Refuses dates that leave it open, or that disagree."""
    firsts = dict[str, tuple[int, str]]()  # the first line and cell of each day
    for line, cells in table.rows:
        for text in (cells[i] for i in columns):
            if isinstance(text, str):
                firsts.setdefault(
                    text.partition(":")[0][:-2] if ":" in text else text, (line, text)
                )
    shown = {times.only_order(text): (line, text) for line, text in reversed(firsts.values())}
    if "day-first" in shown and "month-first" in shown:
        (line, text), (other_line, other) = shown["day-first"], shown["month-first"]
        raise InputError(
            f"{table.place(line)}: {text!r} has the day first, but {other!r} in {table.row_word} "
            f"{other_line} has the month first; write all dates alike, or give --dates day-first "
            "or --dates month-first to leave out those that do not fit"
        )
    order = times.date_order(text for _, text in firsts.values())
    for line, text in () if order else firsts.values():
        if times.depends_on_order(text):
            raise InputError(f"{table.place(line)}: {times.ambiguous_date(text)}")
    return order


def date_text(seconds: float) -> str:
    return str(np.datetime64(int(seconds // DAY), "D"))
