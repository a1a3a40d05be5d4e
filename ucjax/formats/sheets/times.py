"""Dates and times of day, however they are spelt."""

import contextlib
import functools
import re
import reprlib
from collections.abc import Iterable
from datetime import datetime, timedelta

from ucjax.formats.sheets.sheet import Value

_NUMERIC_DATE = re.compile(
    r"(?:[A-Za-z]{2,9}[., ]+)?(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)[.,T ]*(.*)", re.ASCII
)
_YEAR_FIRST = re.compile(r"(\d{4})([./-]) ?(\d\d?)\2 ?(\d\d?)(?!\d)[.,T_ ]*(.*)", re.ASCII)
_NAMED_OFFSET = re.compile(
    r"(?<=[\d ])(?:(?i:GMT|UTC)|[A-Z]{1,4}T) ?([-+\u2212])(\d\d?):?(\d\d)?$", re.ASCII
)
_ZONE_REMARK = re.compile(r"(?<=[-+\u2212]\d{4}) \([^()]*\)$")  # as JavaScript adds
_CLOCK = re.compile(r"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d))?)? ?(?:([ap])\.?m\.?)?", re.I | re.ASCII)
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:00(:00)?(?![:\d]))")
_EXCEL_EPOCH, _EXCEL_DAYS = datetime(1899, 12, 30), (25_569, 73_051)  # from 1970 to 2100
_LONGEST = 100  # characters


def date_order(cells: Iterable[Value]) -> str | None:
    """What the dates themselves show: a day over 12, or dots, which only day-first dates use."""
    votes, dotted = 0, False
    for cell in cells:
        if isinstance(cell, str) and (parts := _NUMERIC_DATE.fullmatch(cell)):
            votes += (int(parts[1]) > 12) - (int(parts[3]) > 12)
            dotted |= parts[2] == "."
    return "month-first" if votes < 0 else "day-first" if votes or dotted else None


def only_order(cell: Value) -> str | None:
    """The order of a date that can be read in just one."""
    parts = _NUMERIC_DATE.fullmatch(cell) if isinstance(cell, str) else None
    if parts is None or (int(parts[1]) > 12) == (int(parts[3]) > 12):
        return None
    return "day-first" if int(parts[1]) > 12 else "month-first"


def depends_on_order(cell: Value) -> bool:
    parts = _NUMERIC_DATE.fullmatch(cell) if isinstance(cell, str) else None
    return parts is not None and int(parts[1]) != int(parts[3])


def ambiguous_date(cell: Value) -> str:
    return (
        f"in {cell!r} either number may be the month; give --dates day-first or --dates month-first"
    )


def moment(cell: Value, order: str | None) -> datetime:
    """A date with or without a time. It has an offset from UTC only if the cell gives one."""
    with contextlib.suppress(ValueError, ArithmeticError):
        if not isinstance(cell, str) or re.fullmatch(r"\d{5}([.,]\d+)?", cell):
            days = float(str(cell).replace(",", "."))
            if _EXCEL_DAYS[0] <= days < _EXCEL_DAYS[1]:
                return _EXCEL_EPOCH + timedelta(seconds=round(days * 86_400))
        elif len(cell) <= _LONGEST:
            text, extra_days = _END_OF_DAY.subn("00", " ".join(cell.split()))
            found = _spelt_moment(text, order) + timedelta(days=extra_days)
            found.utcoffset()  # refuses one of a day or more
            if 1 < found.year < 9999:
                return found
    raise ValueError(f"expected a date and time such as 2030-01-31 18:00, got {reprlib.repr(cell)}")


@functools.lru_cache(maxsize=4_096)
def time_of_day(text: str) -> timedelta | None:
    """Of a cell such as 18:00, 24:00 or 6 pm. A bare number is not one."""
    if not (parts := _CLOCK.fullmatch(text)) or not (parts[2] or parts[4]):
        return None
    hours, minutes, seconds = (int(x or 0) for x in parts.groups()[:3])
    if hours > (12 if parts[4] else 24) or max(minutes, seconds) > 59:
        return None
    if parts[4]:
        hours = hours % 12 + 12 * (parts[4].lower() == "p")
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _date_and_rest(text: str, order: str | None) -> tuple[datetime, str] | None:
    """Of a date in numbers. dateutil would swap a day and a month that do not fit the order."""
    if parts := _YEAR_FIRST.fullmatch(text):
        return datetime(int(parts[1]), int(parts[3]), int(parts[4])), parts[5]
    if parts := _NUMERIC_DATE.fullmatch(text):
        first, second, year = int(parts[1]), int(parts[3]), int(parts[4])
        month, day = (first, second) if order == "month-first" else (second, first)
        year = year if year > 99 else year + (2000 if year < 70 else 1900)
        return datetime(year, month, day), parts[5]
    return None


def _plain_offset(named: re.Match[str]) -> str:
    """GMT+2 is two hours ahead of UTC. dateutil would follow POSIX, where it is two behind."""
    return f"{'+' if named[1] == '+' else '-'}{int(named[2]):02}:{named[3] or '00'}"


def _spelt_moment(text: str, order: str | None) -> datetime:
    text = _NAMED_OFFSET.sub(_plain_offset, _ZONE_REMARK.sub("", text))
    if parted := _date_and_rest(text, order):
        date, rest = parted
        if (clock := time_of_day(rest or "0:00")) is not None:
            return date + clock
        text = f"{date.date()} {rest}"
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)

    from dateutil import parser

    # A part that the text lacks would come from the default, and so differ.
    one, other = (
        parser.parse(text, default=default, tzinfos=lambda _name, offset: offset)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if one != other:
        raise ValueError
    return one
