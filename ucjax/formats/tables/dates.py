"""Dates that stand in columns of their own, beside periods that are only counted."""

import itertools
from collections.abc import Sequence
from datetime import timedelta

from ucjax.formats.sheets.headings import key_of
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table
from ucjax.formats.tables.periods import Timing, UnevenError, is_count, timing

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_DIGITS = {"year": 4, "month": 2, "day": 2}


def with_one_date_column(table: Table) -> Table:
    """In the place of Year, Month and Day, if it has all three."""
    keys = list(map(key_of, table.headings))
    if not _DIGITS.keys() <= set(keys):
        return table
    digits = {keys.index(part): width for part, width in _DIGITS.items()}
    rows = [
        (line, [*cells, "-".join(_padded(cells[i], width) for i, width in digits.items())])
        for line, cells in table.rows
    ]
    return table._replace(headings=[*table.headings, "date"], rows=rows).without(digits)


def _padded(cell: Value, width: int) -> str:
    return text_of(cell).removesuffix(".0").zfill(width)


def on_calendar(
    counted: Timing, dates: Sequence[Value], order: str | None, stated_minutes: float | None
) -> Timing:
    """With the start and the changes of the clocks, so that days can be picked."""
    minutes = counted.minutes or stated_minutes
    if is_count(dates[0]) or (counted.lacks_length and not minutes):
        return counted
    step = timedelta(minutes=minutes or 60)
    firsts = [row for row, day in enumerate(dates) if not row or day != dates[row - 1]]
    try:
        days = timing([dates[row] for row in firsts], None, order)
    except UnevenError as error:
        raise UnevenError(firsts[error.row], str(error)) from None
    if days.start is None or days.minutes not in (None, _DAY.total_seconds() / 60):
        raise UnevenError(firsts[:2][-1], "--days needs dates that follow each other day by day")
    # A count from above 1 may be of the hours of the year, so the day's rows say more.
    lead = timedelta()
    if counted.clock:
        lead = max(_DAY - firsts[1] * step, lead) if firsts[1:] else counted.clock % _DAY
    changes = []
    for first, following in itertools.pairwise(firsts):
        missing = _DAY - (following - first) * step - (timedelta() if first else lead)
        if abs(missing) not in (timedelta(), _HOUR):
            raise UnevenError(first, f"this date has {following - first} rows, which is not a day")
        changes += [((first + following) // 2, missing)] * bool(missing)  # anywhere in the day
    return counted._replace(
        start=days.start + lead, notes=(*counted.notes, *days.notes), changes=tuple(changes)
    )
