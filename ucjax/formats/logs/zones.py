"""Put a log's times on the local clock."""

import functools
import math
import zoneinfo
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from ucjax.formats.logs.columns import LogColumns, Source
from ucjax.formats.logs.headings import stated_clock
from ucjax.formats.logs.stamps import EPOCH, HOUR, Seconds, Stamps
from ucjax.formats.sheets import times
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.model.errors import InputError

_NAMES_OF_UTC = {"UTC", "GMT", "Z", "ETC/UTC", "ETC/GMT"}
# Hours from UTC. Such as CST and IST are missing, since each names several zones.
_ABBREVIATIONS = {"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4}
_ABBREVIATIONS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_STEP = 900  # seconds; clocks change on a quarter of an hour

RowZones = Sequence[tzinfo | None]


class Zones(NamedTuple):
    """What the user says."""

    local: tzinfo | None  # of the case
    written: tzinfo | None  # of the log's times, where they state none


def zone_named(argument: str, name: str | None) -> tzinfo | None:
    if name is None:
        return None
    try:
        return UTC if name.upper() in _NAMES_OF_UTC else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError, AttributeError):
        raise InputError(f"{argument}: expected a name such as Europe/Oslo, got {name!r}") from None


def local_times(
    found: LogColumns, arrival: Stamps, departure: Stamps | Seconds, zones: Zones
) -> tuple[Seconds, Seconds, list[str]]:
    """The arrivals, the stays and notes. `departure` may be the stays already.

    A stay keeps its true length where the clocks change during it, if its offsets are known.
    """
    labels = _labels(found, "arrival zone")
    local = [zones.local or _unless_utc(x) or _unless_utc(zones.written) for x in labels]
    arrival = _with_offsets(found, found.arrival, arrival, labels, zones)
    _check_not_utc(found, found.arrival, arrival, local)
    moved = arrival.clock - arrival.offset
    moved += _offsets(local, moved, is_utc=True)
    clock = np.where(np.isnan(moved), arrival.clock, moved)
    if not isinstance(departure, Stamps):
        return clock, departure, _notes(arrival, clock, local, zones)

    labels = _labels(found, "departure zone")
    departure = _with_offsets(found, found.departure, departure, labels, zones)
    _check_not_utc(found, found.departure, departure, local)
    change = departure.offset - arrival.offset
    if (is_mixed := np.isnan(arrival.offset) != np.isnan(departure.offset)).any():
        before, after = (_or_offsets_of(local, x) for x in (arrival, departure))
        change = np.where(is_mixed, after - before, change)
    stay = departure.clock - arrival.clock - np.nan_to_num(change)
    return clock, stay, _notes(arrival, clock, local, zones)


def _unless_utc(zone: tzinfo | None) -> tzinfo | None:
    return None if zone is UTC else zone


def _labels(found: LogColumns, term: str) -> RowZones:
    """The zone that each row names in a column of its own."""
    if (column := found.first(term, "zone", "arrival zone")) is None:
        return [None] * len(found.table.rows)
    return list(map(functools.cache(_zone_of), found.table.column(column)))


def _zone_of(cell: Value) -> tzinfo | None:
    text = text_of(cell)
    if text.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.upper()]), text.upper())
    try:
        if "/" in text or text.upper() in _NAMES_OF_UTC:
            return zone_named("", text)
        offset = times.moment(f"2000-01-01 00:00 {text}", None).utcoffset()
    except (InputError, ValueError):
        return None
    return None if offset is None else timezone(offset)


def _with_offsets(
    found: LogColumns, source: Source, stamps: Stamps, labels: RowZones, zones: Zones
) -> Stamps:
    """A cell's own offset counts first, then its heading's, its row's, and the user's."""
    of_heading = _zone_of(stated_clock(found.heading(source)) or "")
    written = [of_heading or label or zones.written for label in labels]
    return stamps._replace(offset=_or_offsets_of(written, stamps))


def _or_offsets_of(zones: RowZones, stamps: Stamps) -> Seconds:
    lacks = np.isnan(stamps.offset)
    filled = _offsets(zones, np.where(lacks, stamps.clock, np.nan), is_utc=False)
    return np.where(lacks, filled, stamps.offset)


def _offsets(zones: RowZones, seconds: Seconds, *, is_utc: bool) -> Seconds:
    """Of each row's zone, at a time that is in UTC or on that zone's own clock."""

    @functools.cache
    def offset(zone: tzinfo, step: float) -> float:
        moment = (EPOCH + timedelta(seconds=step * _STEP)).replace(tzinfo=zone)
        found = (zone.fromutc(moment) if is_utc else moment).utcoffset()
        return (found or timedelta()).total_seconds()

    pairs = zip(zones, (seconds // _STEP).tolist(), strict=True)
    return np.array(
        [offset(zone, x) if zone and not math.isnan(x) else np.nan for zone, x in pairs]
    )


def _check_not_utc(found: LogColumns, source: Source, stamps: Stamps, local: RowZones) -> None:
    for row in np.flatnonzero((stamps.offset == 0) & ~np.isnan(stamps.clock)).tolist():
        if local[row] is None:
            line, cells = found.table.rows[row]
            text = " ".join(text_of(cells[i]) for i in source.columns)
            raise InputError(
                f"{found.table.place(line)}: {found.heading(source)}: {text!r} is in UTC; give "
                "the time zone in which the vehicles charge, such as --timezone America/Denver"
            )


def _notes(written: Stamps, clock: Seconds, local: RowZones, zones: Zones) -> list[str]:
    is_read = ~np.isnan(clock)
    offsets = written.offset[is_read & ~np.isnan(written.offset)]
    if zones.local and not len(offsets):
        return [
            f"The log's times state no zone, and are taken as those of {zones.local}. "
            "If they are in UTC, give --log-timezone UTC."
        ]
    notes = []
    if len(moved := np.flatnonzero(is_read & (clock != written.clock))):
        names = sorted({str(local[row]) for row in moved.tolist()})
        notes.append(f"The log's times were moved to the clock of {', '.join(names[:4])}.")
    if 0 < len(offsets) < is_read.sum():
        count = is_read.sum() - len(offsets)
        notes.append(f"Check the log: {count:,} of its arrivals state no zone, and count as local.")
    ahead = (clock - written.clock + written.offset)[is_read & ~np.isnan(written.offset)]
    if not zones.local and len(ahead) and np.ptp(ahead) > HOUR:
        notes.append(
            "Check the log: it spans several time zones, and each session keeps its own. "
            "--timezone puts them on one clock."
        )
    return notes
