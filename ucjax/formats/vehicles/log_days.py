"""The days of a charging log that a study uses, and their stays."""

import calendar
from datetime import date
from typing import NamedTuple

import numpy as np

from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.series import Entry, Table
from ucjax.formats.vehicles.average_day import mean_power, vehicle_days
from ucjax.formats.vehicles.clock import first_minute
from ucjax.formats.vehicles.horizon import Stays, days_in, on_every_day

AVERAGE = "average"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KINDS_OF_DAY = {
    AVERAGE: ("the average day", range(7)),
    "weekdays": ("the average weekday", range(calendar.SATURDAY)),
    "weekends": ("the average day of a weekend", range(calendar.SATURDAY, 7)),
    **{day: (f"the average {day.title()}", range(i, i + 1)) for i, day in enumerate(_WEEKDAYS)},
}
_HOUR, _DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")


class LogDays(NamedTuple):
    title: str
    is_chosen: Table  # [sessions] whether it arrives on one of them
    days: float
    vehicles: float  # that the log has on such a day
    start: np.datetime64 | None  # when the case begins, if its days are named


def chosen_days(
    log: SessionLog, day: str | date, case: Entry, *, may_be_empty: bool = False
) -> LogDays:
    """`day` is a kind of day, or the date on which the case begins. Raises `ValueError`."""
    if not len(log.kwh):
        raise ValueError("the log has no usable session")
    arrivals = log.arrival.astype("datetime64[D]")
    dates = np.arange(arrivals.min(), arrivals.max() + 1)
    start, word = None, str(day).strip().lower()
    if word in _KINDS_OF_DAY:
        title, weekdays = _KINDS_OF_DAY[word]
        is_chosen, is_day = (_is_on(weekdays, x) for x in (arrivals, dates))
    else:
        first, count = _date_of(word), days_in(case)
        if not (dates[0] <= first and first + count - 1 <= dates[-1]):
            raise ValueError(
                f"the case needs {count} day{'s' * (count > 1)} from {first}, and the log's "
                f"arrivals are from {dates[0]} to {dates[-1]}"
            )
        title = f"the day {first}" if count == 1 else f"the {count} days from {first}"
        start = first + np.timedelta64(int(first_minute(case)), "m")
        is_chosen = (start <= log.arrival) & (log.arrival < start + count * _DAY)
        is_day = (first <= dates) & (dates < first + count)
    if not (may_be_empty or is_chosen.any()):
        raise ValueError(f"the log has no session on {title}")
    present = _vehicles_by_date(log, (arrivals - dates[0]).astype(int))
    span = (log.arrival.max() - log.arrival.min()) / _DAY
    days = 1 + span if word == AVERAGE else is_day.sum()
    vehicles = vehicle_days(log) * present[is_day].sum() / present.sum() / days
    if word != AVERAGE and log.vehicle is not None:
        vehicles = max(present[is_day].mean(), 1)
    return LogDays(title, is_chosen, float(days), float(vehicles), start)


def dates_of(log: SessionLog, kind: str, case: Entry) -> list[date]:
    """Those of that kind on which the case could begin. Raises `ValueError`."""
    if (word := kind.strip().lower()) not in _KINDS_OF_DAY:
        raise ValueError(f"scenarios need a kind of day, such as weekdays, and not {kind!r}")
    first, last = (x.astype("datetime64[D]") for x in (log.arrival.min(), log.arrival.max()))
    dates = np.arange(first, last + 2 - days_in(case))
    found: list[date] = dates[_is_on(_KINDS_OF_DAY[word][1], dates)].tolist()
    if not found:
        raise ValueError(f"the log is too short for a case of {days_in(case)} days")
    return found


def stays_of(log: SessionLog, days: LogDays, group: Entry, case: Entry) -> tuple[Stays, float]:
    """In hours from the case's start, and the vehicles that each stands for.

    A session that was faster than the charger keeps its own mean power. Raises `ValueError`.
    """
    origin = log.arrival.min().astype("datetime64[D]") if days.start is None else days.start
    stays = Stays(
        (log.arrival - origin) / _HOUR,
        (log.departure - origin) / _HOUR,
        log.kwh,
        np.maximum(group["charger_kw"], mean_power(log)),
        np.full(len(log.kwh), group["departure_charge"]),
    )
    scale = group["vehicles"] / days.vehicles
    if days.start is None:
        return on_every_day(stays.only(days.is_chosen), case), scale / days.days
    return stays, scale


def _is_on(weekdays: range, dates: Table) -> Table:
    return np.is_busday(dates, [weekday in weekdays for weekday in range(7)])


def _date_of(word: str) -> np.datetime64:
    try:
        return np.datetime64(date.fromisoformat(word), "D")
    except ValueError:
        raise ValueError(
            "the log's day must be average, weekdays, weekends, a day of the week, or a date such "
            f"as 2019-03-05, not {word!r}"
        ) from None


def _vehicles_by_date(log: SessionLog, offsets: Table) -> Table:
    """A vehicle counts from its first session to its last. Without names, all dates are alike."""
    if log.vehicle is None:
        return np.ones(offsets.max() + 1)
    codes = np.unique(log.vehicle, return_inverse=True)[1]
    first, last = np.full(codes.max() + 1, offsets.max()), np.zeros(codes.max() + 1, int)
    np.minimum.at(first, codes, offsets)
    np.maximum.at(last, codes, offsets)
    arrived, left = (np.bincount(x, minlength=offsets.max() + 2) for x in (first, last + 1))
    present: Table = (arrived - left).cumsum()[:-1]
    return present
