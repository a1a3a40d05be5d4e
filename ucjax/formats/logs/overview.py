"""What a log was taken to say, and what in it is implausible, for its user to check."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.columns import LogColumns
from ucjax.formats.logs.dates import USUAL_STAY
from ucjax.formats.logs.left_out import header_width
from ucjax.formats.logs.stamps import DAY, HOUR, Seconds, date_text

_ENOUGH = 20  # sessions, to judge their hours by
_LONG_MEDIAN, _SHORT_MEDIAN = 2 * DAY, 300
_LEAST_KWH, _MOST_KWH = 0.1, 250  # of a usual session; the most is above any car's battery
_LONG_GAP = 31 * DAY


def column_notes(found: LogColumns) -> Iterator[str]:
    ending = "duration" if found.departure.form == "duration" else "departure"
    unit = {"wh": " in Wh", "mwh": " in MWh"}.get(found.kwh.unit or "", "")
    roles = {"arrival": found.arrival, ending: found.departure, f"energy{unit}": found.kwh}
    roles |= {"vehicle": found.vehicle} if found.vehicle else {}
    read = ", ".join(f"{role} {found.heading(source)!r}" for role, source in roles.items())
    yield f"The log's columns: {read}."
    if found.holds(found.departure, "charging end", "charging time"):
        yield (
            f"Check the log: {found.heading(found.departure)!r} may end with the charging. "
            "Vehicles that stayed longer could shift more than the fleet does."
        )
    if found.vehicle and found.holds(found.vehicle, "charger"):
        yield (
            f"Check the log: {found.heading(found.vehicle)!r} names chargers, and each counts as "
            "one vehicle. That suits chargers at homes, but not public ones."
        )
    width = header_width(found.table)
    if count := sum(any(x != "" for x in cells[width:]) for _, cells in found.table.rows):
        yield f"Cells past the log's last heading were not read; rows that have some: {count:,}."


def summary(arrival: Seconds, stay: Seconds, kwh: NDArray[np.float64]) -> str:
    counts = np.bincount(_hours(arrival), minlength=24)
    shares = counts.reshape(-1, 3).sum(axis=1) / len(arrival)
    spells = (f"{3 * i:02}-{3 * i + 3:02} h {x:.0%}" for i, x in enumerate(shares) if x >= 0.005)
    return (
        f"The log runs from {date_text(arrival.min())} to {date_text(arrival.max())}. The median "
        f"stay is {_length(np.median(stay))}, and the median energy {np.median(kwh):,.1f} kWh. "
        f"Vehicles arrive most often in the hour from {counts.argmax():02}:00: {', '.join(spells)}."
    )


def doubts(arrival: Seconds, stay: Seconds, kwh: NDArray[np.float64]) -> list[str]:
    found = (*_of_stays(stay), *_of_hours(arrival, stay), *_of_dates(arrival), *_of_energy(kwh))
    repeats = len(kwh) - len(set(zip(arrival.tolist(), stay.tolist(), kwh.tolist(), strict=True)))
    if len(kwh) >= _ENOUGH and repeats > len(kwh) / 4:
        found += (f"{repeats:,} sessions repeat another's times and energy, and may be copies.",)
    return [f"Check the log: {doubt}" for doubt in found]


def _of_stays(stay: Seconds) -> Iterator[str]:
    is_long, median = stay > USUAL_STAY, np.median(stay)
    if not _SHORT_MEDIAN <= median <= _LONG_MEDIAN:
        yield f"a median stay of {_length(median)} is implausible; see to its dates and units."
    elif (share := stay[is_long].sum() / stay.sum()) > 0.2:
        yield (
            f"stays of over a week ({is_long.sum():,}) make up {share:.0%} of the time plugged in, "
            "and may overstate flexibility."
        )


def _of_hours(arrival: Seconds, stay: Seconds) -> Iterator[str]:
    hours = _hours(arrival)
    if not (arrival % DAY).any():
        yield "every vehicle arrives at midnight; the time of day may be in another column."
    elif len(arrival) >= _ENOUGH:
        both = np.concatenate([hours, _hours(arrival + stay)])
        if both.min() == 1 and both.max() == 12:
            yield "every time is from 1:00 to 12:59, as on a 12-hour clock without AM and PM."
        elif (share := (hours < 6).mean()) > 0.3:
            yield (
                f"{share:.0%} of the vehicles arrive between 00:00 and 06:00. If its times are "
                "in UTC, give --log-timezone UTC and --timezone."
            )


def _of_dates(arrival: Seconds) -> Iterator[str]:
    ordered = np.sort(arrival)
    gaps = np.diff(ordered, append=ordered[-1])
    if gaps[longest := gaps.argmax()] > max(_LONG_GAP, gaps.sum() / 4):
        first, last = map(date_text, ordered[longest : longest + 2])
        yield f"no vehicle arrives between {first} and {last}, which lowers its daily average."


def _of_energy(kwh: NDArray[np.float64]) -> Iterator[str]:
    if (median := np.median(kwh)) < _LEAST_KWH:
        yield f"a median energy of {median:.2g} kWh is implausible; see to its unit."
    if (is_large := kwh > _MOST_KWH).any():
        yield (
            f"sessions of over {_MOST_KWH} kWh ({is_large.sum():,}), which no car takes, make up "
            f"{kwh[is_large].sum() / kwh.sum():.0%} of the energy."
        )


def _hours(seconds: Seconds) -> NDArray[np.int64]:
    return (seconds % DAY // HOUR).astype(np.int64)


def _length(seconds: float) -> str:
    if seconds < HOUR:
        return f"{seconds / 60:.3g} minutes"
    return f"{seconds / HOUR:.1f} hours" if seconds <= 2 * DAY else f"{seconds / DAY:.1f} days"
