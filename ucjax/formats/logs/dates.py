"""Dates that the log's source has damaged: a day and month swapped, or a century lost.

A program that expects the month first swaps every date whose day is 12 or less, and leaves the
rest. The night from 3 to 4 September then lasts from 9 March to 9 April.
"""

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.stamps import DAY, Seconds, Stamps, date_text
from ucjax.formats.sheets.table import Table
from ucjax.model.errors import InputError

USUAL_STAY = 7 * DAY  # at most
_YEAR_100 = np.datetime64("0100-01-01", "s").astype(float)
_TWO_THOUSAND_YEARS = 730_485 * DAY  # a whole number of weeks


def mended(
    table: Table, events: list[Stamps], choice: str | None
) -> tuple[list[Stamps], list[str]]:
    """`events` are the arrivals, and the departures if they have dates of their own."""
    notes, clocks = [], np.array([event.clock for event in events])
    if (lacks_century := clocks < _YEAR_100).any():
        clocks = clocks + _TWO_THOUSAND_YEARS * lacks_century
        notes.append("The log's years such as 0014 were read as 2014.")
    swapped = _swapped(clocks)
    if choice == "mend":
        count = (abs(swapped - clocks) > 0).any(axis=0).sum()
        notes.append(f"The day and the month were swapped back in {count:,} rows of the log.")
        clocks = swapped
    elif len(cured := _cured(clocks, swapped)) and choice is None:
        arrival, departure = map(date_text, clocks[:, cured[0]])
        raise InputError(
            f"{table.place(table.rows[cured[0]][0])}: the day and the month seem to be swapped "
            f"where the day is 12 or less. This stay is from {arrival} to {departure}, and "
            f"swapping back brings {len(cured):,} such stays under a week; "
            "give --swapped-dates mend, or --swapped-dates keep if the dates are right"
        )
    elif choice is None and _draws_together(clocks[0], swapped[0]):
        notes.append(
            "Check the log: its dates would run from {} to {} if the day and the month were "
            "swapped where the day is 12 or less. --swapped-dates mend does that.".format(
                *map(date_text, (np.nanmin(swapped[0]), np.nanmax(swapped[0])))
            )
        )
    return [x._replace(clock=clock) for x, clock in zip(events, clocks, strict=True)], notes


def _swapped(clocks: Seconds) -> Seconds:
    days = np.nan_to_num(clocks // DAY).astype(np.int64).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    day, month = (days - months).astype(int), (months - years).astype(int)  # from 0
    other = (years.astype("datetime64[M]") + day).astype("datetime64[D]") + month
    return clocks + DAY * np.where(day < 12, (other - days).astype(int), 0)


def _cured(clocks: Seconds, swapped: Seconds) -> NDArray[np.intp]:
    """The rows to which swapping gives a usual stay, if it spoils that of fewer."""
    if len(clocks) < 2:
        return np.array([], np.intp)
    stays = np.array([clocks[1] - clocks[0], swapped[1] - swapped[0]])
    before, after = (stays > 0) & (stays <= USUAL_STAY)
    cured = np.flatnonzero(after & ~before)
    return cured if len(cured) > (before & ~after).sum() else cured[:0]


def _draws_together(arrival: Seconds, swapped: Seconds) -> bool:
    """Whether swapping halves the span and joins days up. It shows where no stay is overnight."""
    before, after = (np.unique(x[~np.isnan(x)] // DAY) for x in (arrival, swapped))
    joins_days = (np.diff(after) == 1).sum() > (np.diff(before) == 1).sum()
    return bool(joins_days and 2 * np.ptp(after) < np.ptp(before))
