"""Past forecasts and their outcomes, in the periods of a case, and the stretches that suit it."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.scenarios.history_table import (
    DAY,
    EPOCH,
    HistoryTable,
    Series,
    moment_at,
    read_history_table,
)
from ucjax.formats.series import Table, bus_demands, period_hours, series_of
from ucjax.model.errors import InputError

_ROUNDING = (1e-3, 0.051)  # relative, and in MW: a case may hold a forecast to a tenth
_FAR_BEYOND = 2  # times a history's largest value; so much hints at another unit or plant


class History(NamedTuple):
    """A stretch is as long as the case's horizon, has no gap, and starts at its time of day."""

    source: str  # both files, for messages
    series: list[Series]
    forecasts: Table  # [series, P] MW, in the periods that both files hold in full
    outcomes: Table  # likewise
    firsts: NDArray[np.intp]  # [stretches] where along P each begins
    dates: list[str]  # on which each begins
    notes: list[str]


def read_history(forecasts: Path, outcomes: Path, case: Document, options: ReadOptions) -> History:
    """Raises `InputError`. All that is left out or assumed is in the notes."""
    source, horizon = f"{forecasts} and {outcomes}", int(case["time_periods"])
    period = round(3600 * period_hours(case))
    if DAY % period:
        raise InputError(f"{source}: the case's periods of {period / 60:g} minutes fill no day")
    start = datetime.fromisoformat(case["start_time"]) if "start_time" in case else None
    first = read_history_table(forecasts, case, options, start.tzinfo if start else None)
    second = read_history_table(outcomes, case, options, first.zone)
    if (first.zone is None) != (second.zone is None):
        raise InputError(f"{source}: only one states offsets from UTC; give both or neither them")
    series = _shared_series(first, second, case, source)
    notes = _reading_notes(first, series, period) + _reading_notes(second, series, period)
    if first.zone is not None:
        notes.append(f"The history's times are taken on the clock of {first.zone}.")
    if start is None:
        notes.append("The case has no start_time, so it is taken to begin at midnight.")

    # Periods are numbered from the case's first.
    origin = round(((start or EPOCH).replace(tzinfo=None) - EPOCH).total_seconds())
    (ours, expected), (theirs, seen) = (
        _in_periods(table, series, origin, period) for table in (first, second)
    )
    periods, i, j = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
    firsts = np.flatnonzero(periods[: max(len(periods) - horizon + 1, 0)] % (DAY // period) == 0)
    firsts = firsts[periods[firsts + horizon - 1] - periods[firsts] == horizon - 1]
    if not len(firsts):
        raise InputError(
            f"{source}: share no {horizon * period / 3600:g} hours from {moment_at(origin):%H:%M} "
            f"on without a gap; the first {_span(first)}, and the second {_span(second)}"
        )
    if _span(first) != _span(second):
        notes.append(
            f"Only times in both files are used: {forecasts} {_span(first)}, and {outcomes} "
            f"{_span(second)}."
        )
    if len(gaps := np.flatnonzero(np.diff(periods) > 1)):
        notes.append(
            f"Stretches with a gap are left out. The history lacks a row or a value in "
            f"{(np.diff(periods) - 1).sum():,} of its periods, first at "
            f"{moment_at(origin + period * (periods[gaps[0]] + 1)):%Y-%m-%d %H:%M}."
        )
    dates = [moment_at(origin + period * x).date().isoformat() for x in periods[firsts]]
    history = History(source, series, expected[:, i], seen[:, j], firsts, dates, notes)
    own = own_forecasts(case, series)
    history = history._replace(notes=notes + _scale_notes(history, own))
    return _without_own_days(history, own, periods[firsts], is_dated=start is not None)


def case_series(case: Document) -> dict[str, Table]:
    """[rows, T] of each field that a history can vary."""
    plants, demands = list(case.get("renewable_generators", {}).values()), bus_demands(case)
    return {
        "demand": demands.sum(0, keepdims=True),
        "bus_demand": demands,
        "renewable_maximum": series_of(plants, "power_output_maximum", demands.shape[1]),
    }


def own_forecasts(case: Document, series: list[Series]) -> Table:
    """[series, T]"""
    tables = case_series(case)
    return np.array([tables[x.field][x.row] for x in series])


def _shared_series(
    first: HistoryTable, second: HistoryTable, case: Document, source: str
) -> list[Series]:
    series = sorted(first.values.keys() & second.values.keys())
    if not series:
        names = [some_of([x.name for x in table.values]) or "none" for table in (first, second)]
        raise InputError(
            f"{source}: share no series of the case; the first has {names[0]}, and the second "
            f"{names[1]}"
        )
    if {"demand", "bus_demand"} <= {x.field for x in series}:
        raise InputError(f"{source}: have both the demand and that of buses; keep one of the two")
    for x, own in zip(series, own_forecasts(case, series), strict=True):
        if x.field == "renewable_maximum" and (own < 0).any():
            raise InputError(f"{source}: {x.name}: its maximum in the case is below 0; remove it")
    return series


def _reading_notes(table: HistoryTable, series: list[Series], period: int) -> list[str]:
    place, notes = table.table.sheet.place, list(table.table.sheet.notes)
    if table.unused:
        notes.append(
            f"{place}: columns that name no plant or bus of the case are not used: "
            f"{some_of(table.unused)}."
        )
    if alone := [x.name for x in table.values if x not in series]:
        notes.append(f"{place}: columns that the other file lacks are not used: {some_of(alone)}.")
    if table.step < period:
        notes.append(
            f"{place}: its rows of {table.step / 60:g} minutes are averaged to periods of "
            f"{period / 60:g}."
        )
    return notes


def _in_periods(
    table: HistoryTable, series: list[Series], origin: int, period: int
) -> tuple[NDArray[np.int64], Table]:
    """The numbers of the periods that have all their values, and the means [series, P] in them."""
    if period % table.step:
        fault = "are longer than" if table.step > period else "do not add up to"
        raise InputError(
            f"{table.table.sheet.place}: its rows of {table.step / 60:g} minutes {fault} the "
            f"case's periods of {period / 60:g}; give a row for each period, or several"
        )
    if len(astray := np.flatnonzero((table.seconds - origin) % table.step)):
        raise InputError(
            f"{table.table.place(table.table.rows[astray[0]][0])}: "
            f"{moment_at(table.seconds[astray[0]])} is out of step with rows of "
            f"{table.step / 60:g} minutes and a case that begins at {moment_at(origin):%H:%M}"
        )
    periods, places, counts = np.unique(
        (table.seconds - origin) // period, return_inverse=True, return_counts=True
    )
    means = np.array([np.bincount(places, table.values[x]) for x in series]) / counts
    is_whole = (counts == period // table.step) & ~np.isnan(means).any(0)
    return periods[is_whole], means[:, is_whole]


def _span(table: HistoryTable) -> str:
    last = min(table.seconds.max() + table.step, (datetime.max - EPOCH).days * DAY)
    first, end = moment_at(table.seconds.min()), moment_at(last)
    return f"runs from {first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _scale_notes(history: History, own: Table) -> list[str]:
    is_beyond = np.abs(own).max(1) > _FAR_BEYOND * np.abs(history.forecasts).max(1)
    names = [history.series[k].name for k in np.flatnonzero(is_beyond)]
    note = (
        f"The case's forecast is far above any in the history for {some_of(names)}. Errors are "
        "added in MW, and are not scaled."
    )
    return [note] if names else []


def _without_own_days(
    history: History, own: Table, begins: NDArray[np.int64], *, is_dated: bool
) -> History:
    """They hold the outcome that a plan must not know. `begins` counts periods from the case's."""
    horizon, notes = own.shape[1], list(history.notes)
    is_same = [
        np.allclose(history.forecasts[:, first : first + horizon], own, *_ROUNDING)
        for first in history.firsts
    ]
    is_own = (np.abs(begins) < horizon) & is_dated
    if sum(is_same) == 1:
        is_own |= np.abs(begins - begins[is_same]) < horizon
    elif any(is_same) and not is_own.any():
        notes.append(
            f"{sum(is_same):,} stretches have the case's own forecast. That does not tell which is "
            "its own day, so all are kept."
        )
    if is_own.all():
        raise InputError(f"{history.source}: hold no stretch but those of the case's own days")
    dates = np.array(history.dates)
    if is_own.any():
        notes.append(
            "Stretches that overlap the case's own days are left out: those from "
            f"{some_of(dates[is_own].tolist())}."
        )
    return history._replace(
        firsts=history.firsts[~is_own], dates=dates[~is_own].tolist(), notes=notes
    )
