"""Read a log of charging sessions, and account for every row that cannot be used."""

import os
import zoneinfo
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.read_options import ReadOptions
from ucjax.formats.session_columns import SessionColumns, find_columns
from ucjax.formats.sheets import numbers, times
from ucjax.formats.sheets.reading import read_sheets
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.model.errors import InputError

MOST_KW = 400  # above any car's charger
LONGEST = timedelta(days=31)
MOST_LINES = 5  # named per cause


class SessionLog(NamedTuple):
    arrival: NDArray[np.datetime64]  # local clock time, in seconds
    departure: NDArray[np.datetime64]
    kwh: NDArray[np.float64]
    vehicle: NDArray[np.int64] | None  # numbered from 0, in order of first appearance
    skipped: dict[str, list[int]]  # line numbers, by reason
    notes: tuple[str, ...] = ()  # what a user should check, for the notes of the case


class _Session(NamedTuple):
    arrival: datetime
    departure: datetime
    kwh: float
    vehicle: str | None


class _UnusableError(Exception):
    pass


def read_sessions(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
) -> SessionLog:
    """Read a CSV file or a workbook. Raises `InputError`, also if no row can be used.

    `columns` maps the roles arrival, departure, kwh and vehicle to headings; "Day+Time" joins two.
    `timezone` moves times that state an offset from UTC to that zone's clock.
    """
    options = ReadOptions(decimal=decimal, dates=dates, encoding=encoding)
    found = find_columns(read_sheets(Path(path), encoding), columns or {}, path)
    reader = _RowReader(found, options, _zone(timezone))
    sessions, skipped, seen = list[_Session](), dict[str, list[int]](), set[tuple[object, ...]]()
    for line, cells in found.table.rows:
        try:
            session = reader.session(cells)
            # Two unnamed vehicles may charge alike, so there the whole row must be the same.
            if (identity := tuple(cells) if session.vehicle is None else session) in seen:
                raise _UnusableError("an exact duplicate")
        except _UnusableError as reason:
            skipped.setdefault(str(reason), []).append(line)
        except numbers.AmbiguousNumberError as error:
            raise InputError(f"{found.table.place(line)}: {found.energy.text}: {error}") from None
        else:
            seen.add(identity)
            sessions.append(session)
    if not sessions:
        reasons = "".join(f"; {why}, from line {lines[0]}" for why, lines in skipped.items())
        raise InputError(f"{path}: holds no usable session{reasons}")

    arrivals, departures, kwh, vehicles = zip(*sessions, strict=True)
    codes = {name: code for code, name in enumerate(dict.fromkeys(vehicles))}
    return SessionLog(
        np.array(arrivals, "datetime64[s]"),
        np.array(departures, "datetime64[s]"),
        np.array(kwh),
        None if found.vehicle is None else np.array([codes[name] for name in vehicles], np.int64),
        skipped,
        (_left_out(skipped),),
    )


def _left_out(skipped: dict[str, list[int]]) -> str:
    causes = [
        f"{len(lines):,} x {cause} (line{'s' * (len(lines) > 1)} "
        f"{', '.join(map(str, lines[:MOST_LINES]))}{', ...' * (len(lines) > MOST_LINES)})"
        for cause, lines in skipped.items()
    ]
    count = sum(map(len, skipped.values()))
    return f"Rows left out of the log: {count:,}" + (f": {'; '.join(causes)}." if causes else ".")


def _zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone: expected a name such as Europe/Oslo, got {name!r}") from None


class _RowReader:
    def __init__(
        self, columns: SessionColumns, options: ReadOptions, zone: zoneinfo.ZoneInfo | None
    ) -> None:
        self._columns, self._zone, table = columns, zone, columns.table
        every_cell = (cell for _, cells in table.rows for cell in cells)
        self._mark = (
            options.decimal
            or numbers.decimal_mark(table.column(columns.kwh))
            or numbers.decimal_marks([(table.sheet, every_cell)])[0]
        )
        dated = [
            (line, cells[indices[0]])
            for line, cells in table.rows
            for indices in (columns.arrival, columns.departure)
        ]
        self._order = options.dates or times.date_order(cell for _, cell in dated)
        for line, cell in () if self._order else dated:
            if times.depends_on_order(cell):
                raise InputError(f"{table.place(line)}: {times.ambiguous_date(cell)}")

    def session(self, cells: list[Value]) -> _Session:
        columns = self._columns
        if any(cell != "" for cell in cells[columns.width :]):
            raise _UnusableError("more cells than the header has")
        arrival = self._clock([cells[i] for i in columns.arrival], "arrival")
        departure = self._clock([cells[i] for i in columns.departure], "departure")
        try:
            kwh = columns.energy.scaled(numbers.number(cells[columns.kwh], self._mark))
        except numbers.AmbiguousNumberError:
            raise
        except ValueError:
            raise _UnusableError("a missing or unreadable energy") from None
        vehicle = None if columns.vehicle is None else text_of(cells[columns.vehicle])
        if vehicle is not None and numbers.is_missing(vehicle):
            raise _UnusableError("a missing vehicle")
        stay = departure - arrival
        if stay <= timedelta(0):
            raise _UnusableError("a departure that is not after the arrival")
        if kwh <= 0:
            raise _UnusableError("no energy")
        if kwh > MOST_KW * (stay / timedelta(hours=1)):
            raise _UnusableError(f"an impossible mean power, over {MOST_KW} kW")
        if stay > LONGEST:
            raise _UnusableError(f"a stay of more than {LONGEST.days} days")
        return _Session(arrival, departure, kwh, vehicle)

    def _clock(self, cells: list[Value], role: str) -> datetime:
        try:
            found = times.moment(cells[0], self._order)
            if len(cells) > 1:
                found = times.moment(f"{found:%Y-%m-%d} {text_of(cells[1]) or '?'}", None)
        except ValueError:
            raise _UnusableError(f"a missing or unreadable {role}") from None
        if self._zone and found.tzinfo:
            found = found.astimezone(self._zone)
        return found.replace(tzinfo=None, microsecond=0)
