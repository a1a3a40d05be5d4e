"""Read a log of charging sessions, and account for every row that cannot be used."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.amounts import energies
from ucjax.formats.logs.columns import find_columns
from ucjax.formats.logs.left_out import check_share, left_out_note, usable_rows
from ucjax.formats.logs.overview import column_notes, doubts, summary
from ucjax.formats.logs.records import log_sheets
from ucjax.formats.logs.stays import read_stays
from ucjax.formats.logs.vehicles import name_codes, vehicles_of
from ucjax.formats.logs.zones import Zones, zone_named
from ucjax.formats.read_options import MAX_LEFT_OUT, SWAPPED_DATES, ReadOptions
from ucjax.model.errors import InputError


class SessionLog(NamedTuple):
    arrival: NDArray[np.datetime64]  # local clock time, in seconds
    departure: NDArray[np.datetime64]  # the arrival plus the stay, even if the clocks change
    kwh: NDArray[np.float64]
    vehicle: NDArray[np.int64] | None  # numbered from 0, in order of first appearance
    skipped: dict[str, list[int]]  # line numbers, by reason
    notes: tuple[str, ...] = ()  # what a user should check, for the notes of the case


def read_sessions(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    log_timezone: str | None = None,
    swapped_dates: str | None = None,
    max_left_out: float = MAX_LEFT_OUT,
) -> SessionLog:
    """Read a CSV file, a workbook or JSON. Raises `InputError` rather than guess.

    Args:
        columns: the headings of arrival, departure or duration, kwh and vehicle. "Day+Time" joins
            two, and "Energy (Wh)" gives the heading Energy a unit.
        timezone: where the vehicles charge. Times of a known zone are moved to its clock.
        log_timezone: the zone of the times that state none.
        swapped_dates: "mend" or "keep" dates whose day and month seem to be swapped.
        max_left_out: the share of the rows that may be unusable.
    """
    options = ReadOptions(decimal=decimal, dates=dates, encoding=encoding)
    zones = Zones(zone_named("timezone", timezone), zone_named("log_timezone", log_timezone))
    if swapped_dates not in (None, *SWAPPED_DATES):
        raise InputError(f"swapped_dates: expected mend or keep, got {swapped_dates!r}")
    if not (isinstance(max_left_out, Real) and 0 <= float(max_left_out) <= 1):
        raise InputError(f"max_left_out: expected a share from 0 to 1, got {max_left_out!r}")
    found = find_columns(log_sheets(Path(path), encoding), columns or {}, path)

    arrival, stay, of_times = read_stays(found, options, zones, swapped_dates)
    kwh, names = energies(found, decimal), name_codes(found)
    usable, skipped = usable_rows(found, arrival, stay, kwh, names)
    check_share(found.table, skipped, max_left_out)
    arrival, stay, kwh = arrival[usable], stay[usable], kwh[usable]
    vehicle, of_vehicles = vehicles_of(names[usable], arrival, stay)
    notes = (
        summary(arrival, stay, kwh),
        left_out_note(found.table, skipped),
        *column_notes(found),
        *found.table.sheet.notes,
        *of_times,
        *of_vehicles,
        *doubts(arrival, stay, kwh),
    )
    begins, ends = (x.astype(np.int64).astype("datetime64[s]") for x in (arrival, arrival + stay))
    return SessionLog(begins, ends, kwh, vehicle, skipped, notes)
