"""What a table's time column says about its periods. Rows must follow each other evenly."""

import contextlib
import itertools
import re
import reprlib
import zoneinfo
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from ucjax.formats.case_schema import MOST_PERIODS
from ucjax.formats.sheets import times
from ucjax.formats.sheets.numbers import number
from ucjax.formats.sheets.sheet import Value, text_of

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_ANY_DAY = datetime(2001, 1, 1)
_COUNTER = re.compile(r"[^\W\d]{0,8}[ _]?(\d{1,6})(?:[.,](\d{1,8}))?(?: ?[-\u2013] ?\d+)?")
_LONGEST_DAY = 25  # hours


class Timing(NamedTuple):
    minutes: float | None = None
    start: datetime | None = None
    clock: timedelta | None = None  # of the first row, if there are times but no dates
    notes: tuple[str, ...] = ()
    lacks_length: bool = False  # the labels show that periods are not hours, but no more
    changes: tuple[
        tuple[int, timedelta], ...
    ] = ()  # of the clocks: the row after each, and by how much


class UnevenError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def timing(labels: Sequence[Value], dates: Sequence[Value] | None, order: str | None) -> Timing:
    """`dates` is a column of its own beside the hours, if there is one."""
    if dates is not None and is_count(dates[0]):
        dates = None  # days that are only counted
    if is_count(labels[0]) and not _is_dotted(labels):
        counts = [_counter(label) for label in labels]
        try:
            return _counted(counts, labels)
        except UnevenError:
            if dates is None:  # with them, a gap may turn out to be a change of the clocks
                raise
        clocks = [None if x is None else (x - (counts[0] == 1)) * _HOUR for x in counts]
    elif _clock(labels[0]) is not None:
        clocks = [_clock(label) for label in labels]
    else:
        return _dated(labels, [timedelta(0)] * len(labels), order)
    known = [_required(x, row, labels, "a time of day") for row, x in enumerate(clocks)]
    return _clocked(known) if dates is None else _dated(dates, known, order)


def is_count(label: Value) -> bool:
    return _counter(label) is not None and not _is_date(label)


def _counter(label: Value) -> float | None:
    if parts := _COUNTER.fullmatch(text_of(label)):
        return float(f"{parts[1]}.{parts[2] or 0}")
    with contextlib.suppress(ValueError):
        return value if abs(value := number(label, "point")) <= MOST_PERIODS else None
    return None


def _is_date(label: Value) -> bool:
    """As a spreadsheet counts days."""
    with contextlib.suppress(ValueError):
        return bool(times.moment(label, None))
    return False


def _is_dotted(labels: Sequence[Value]) -> bool:
    """0.00, 0.30, 1.00 are times of day, and 0.00, 0.50, 1.00 are hours."""
    clocks = [_clock(label) for label in labels[:3]]
    if len(clocks) < 3 or clocks[0] is None or clocks[1] is None or clocks[2] is None:
        return False
    return clocks[1] - clocks[0] == clocks[2] - clocks[1] and all(map(_has_clock, labels))


def _has_clock(label: Value) -> bool:
    return _clock(label) is not None


def _clock(label: Value) -> timedelta | None:
    return times.time_of_day(re.split("[-\u2013]", text_of(label))[0].strip())


def _required(value: timedelta | None, row: int, labels: Sequence[Value], kind: str) -> timedelta:
    if value is None:
        raise UnevenError(row, f"expected {kind}, got {reprlib.repr(labels[row])}")
    return value


def _counted(counts: list[float | None], labels: Sequence[Value]) -> Timing:
    step, top, changes = 1.0, 0.0, []
    if len(counts) > 1 and counts[0] is not None and counts[1] and 0 < counts[1] - counts[0] < 1:
        step = max(round(60 * (counts[1] - counts[0])), 1) / 60
    for row, (before, count) in enumerate(itertools.pairwise(counts), 1):
        assert before is not None
        if count is not None and count <= 1 and before >= 22:  # a new day
            top = max(top, before)
            if abs(missing := 24 - (before + step - count)) == 1:
                changes.append((row - 1, missing * _HOUR))  # any row within the day will do
        elif count is None or abs(count - before - step) > 0.02:
            cause = f"expected period {before + step:g}, got {reprlib.repr(labels[row])}"
            raise UnevenError(row, f"{cause}; rows must be in order, with none missing")
    clock = first * _HOUR if (first := counts[0] or 0) > 1 else None
    minutes = None if step == 1 else round(60 * step)
    return Timing(minutes, clock=clock, lacks_length=top > _LONGEST_DAY, changes=tuple(changes))


def _clocked(clocks: list[timedelta]) -> Timing:
    stamps = [_ANY_DAY + clocks[0]]
    for before, clock in itertools.pairwise(clocks):
        stamps.append(stamps[-1] + (clock - before + _HOUR) % _DAY - _HOUR)
    return _stepped(stamps, has_dates=False)._replace(start=None, clock=clocks[0] % _DAY)


def _dated(dates: Sequence[Value], clocks: list[timedelta], order: str | None) -> Timing:
    order = order or times.date_order(dates)
    unsure = None if order else next(filter(times.depends_on_order, dates), None)
    found, errors = [], []
    for tried in ("day-first", "month-first") if unsure else (order,):
        try:
            stamps = [_moment(row, x, tried) + clocks[row] for row, x in enumerate(dates)]
            found.append(_stepped(stamps, has_dates=True))
        except UnevenError as error:
            errors.append(error)
    if not found:
        raise max(errors, key=lambda error: error.row)
    found.sort(key=lambda x: x.minutes or 0)  # a month apart is no period
    if unsure and len(found) > 1 and found[0].minutes == found[1].minutes:
        note = f"Dates were read day first, which changes no cost: {times.ambiguous_date(unsure)}."
        return found[0]._replace(notes=(*found[0].notes, note))
    return found[0]


def _moment(row: int, cell: Value, order: str | None) -> datetime:
    try:
        return times.moment(cell, order)
    except ValueError as error:
        raise UnevenError(row, str(error)) from None


def _stepped(stamps: list[datetime], *, has_dates: bool) -> Timing:
    if not all(stamp.tzinfo for stamp in stamps):
        stamps = [stamp.replace(tzinfo=None) for stamp in stamps]
    steps = [after - before for before, after in itertools.pairwise(stamps)]
    if not steps:
        return Timing(start=stamps[0])
    forward = Counter(step for step in steps if step > timedelta(0))
    usual, notes = min(forward, key=lambda x: (-forward[x], x), default=_HOUR), []
    last_change = -_DAY // usual
    for row, step in enumerate(steps, 1):
        if step == usual:
            continue
        when = f"{stamps[row]:%Y-%m-%d %H:%M}" if has_dates else f"{stamps[row]:%H:%M}"
        is_new = (row - last_change) * usual >= _DAY
        if not (is_new and _clocks_change(stamps[row], step - usual, has_dates)):
            minutes = [x.total_seconds() / 60 for x in (step, usual)]
            cause = (
                f"{when} is {minutes[0]:g} minutes after the row before; expected {minutes[1]:g}"
            )
            raise UnevenError(row, f"{cause}, with rows in order and none missing")
        last_change = row
        way = "forward" if step > usual else "back"
        notes.append(f"The clocks are taken to go {way} an hour at {when}; each row is a period.")
    clocks = itertools.pairwise(stamp.replace(tzinfo=None) for stamp in stamps)
    jumps = ((row, after - before - usual) for row, (before, after) in enumerate(clocks, 1))
    changes = tuple((row, jump) for row, jump in jumps if jump)
    return Timing(usual.total_seconds() / 60, stamps[0], notes=tuple(notes), changes=changes)


def _clocks_change(stamp: datetime, jump: timedelta, has_dates: bool) -> bool:
    """Whether they did so anywhere at about that local time. Else a row is missing or repeated."""
    if abs(jump) != _HOUR or stamp.tzinfo:
        return False
    if not has_dates:
        return 1 <= stamp.hour <= 4
    before, after = stamp - 2.5 * _HOUR, stamp + 2 * _HOUR
    zones = map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()))
    return any(
        (zone.utcoffset(after) or jump * 0) - (zone.utcoffset(before) or jump * 0) == jump
        for zone in zones
    )
