"""Lay the stays of vehicles on a case's horizon, as its fleets of sessions."""

import math
from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, as_series, period_hours
from ucjax.formats.vehicles.clock import first_minute
from ucjax.formats.vehicles.daily import V2G_SUFFIX, check_names
from ucjax.formats.vehicles.rules import MOST_SESSIONS
from ucjax.formats.vehicles.sessions import periods_of_stays
from ucjax.model.tolerances import PERIOD_EDGE

DAY_HOURS = 24


class Stays(NamedTuple):
    """[n] of one vehicle each."""

    arrival: Table  # hours
    departure: Table
    kwh: Table  # from the grid
    charger_kw: Table
    departure_charge: Table

    def only(self, rows: Table) -> "Stays":
        return Stays(*(x[rows] for x in self))

    def later_by(self, hours: Table | float) -> "Stays":
        return self._replace(arrival=self.arrival + hours, departure=self.departure + hours)


def horizon_hours(case: Entry) -> float:
    return int(case["time_periods"]) * period_hours(case)


def days_in(case: Entry) -> int:
    """A part of one counts."""
    return math.ceil(horizon_hours(case) / DAY_HOURS)


def on_every_day(stays: Stays, case: Entry) -> Stays:
    """The hours of `stays` count from a midnight, and those of the result from the case's start.

    Each comes once a day, from long enough before the start. Raises `ValueError`.
    """
    stays = stays.later_by(-first_minute(case) / 60)
    stays = stays.later_by(-DAY_HOURS * np.floor(stays.arrival / DAY_HOURS))
    earlier = (not repeats(case)) * (stays.departure // DAY_HOURS).astype(int)
    copies = earlier + days_in(case)
    if copies.sum() > MOST_SESSIONS:
        raise ValueError(f"its {copies.sum():,} sessions are over the limit of {MOST_SESSIONS:,}")
    rows, numbers = _repeated(copies)
    return stays.only(rows).later_by(DAY_HOURS * (numbers - earlier[rows]))


def repeats(case: Entry) -> bool:
    """Whether the horizon is whole days, so that its end can join its start."""
    return int(case["time_periods"]) * case.get("period_minutes", 60) % (60 * DAY_HOURS) == 0


def session_fleets_of(name: str, stays: Stays, vehicles: float, group: Entry, case: Entry) -> Entry:
    """Each stay stands for so many `vehicles`, and counts its hours from the case's start.

    The V2G share of the `group` gets a fleet of its own. Raises `ValueError`.
    """
    stays = _in_whole_horizons(stays, case) if repeats(case) else _within(stays, group, case)
    if not stays.kwh.any():
        raise ValueError("none of its vehicles charges within the case's horizon")
    share, parts = group["v2g_share"], {}
    if share < 1:
        parts[name] = _fleet(stays.only(stays.kwh > 0), vehicles, group, case, 1 - share)
    if share > 0:
        parts[name + V2G_SUFFIX * (share < 1)] = fleet = _fleet(stays, vehicles, group, case, share)
        fleet["sessions"] |= {
            "discharge_kw": fleet["sessions"]["charger_kw"],
            "battery_kwh": group["battery_kwh"],
            "departure_charge": as_series(stays.departure_charge),
            "minimum_charge": group["minimum_charge"],
        }
    check_names(name, parts, case)
    return parts


def _fleet(stays: Stays, vehicles: float, group: Entry, case: Entry, share: float) -> Entry:
    return {
        **{key: group[key] for key in ("bus", "efficiency", "discharge_cost") if key in group},
        "vehicles": share * group["vehicles"],
        **({"cyclic": 1} if repeats(case) else {}),
        "sessions": {
            **{key: getattr(stays, key).tolist() for key in ("arrival", "departure", "kwh")},
            "charger_kw": as_series(stays.charger_kw),
            "vehicles": share * vehicles,
        },
    }


def _repeated(copies: Table) -> tuple[Table, Table]:
    """The row that each copy is of, and its number among that row's."""
    rows = np.repeat(np.arange(len(copies)), copies)
    return rows, np.arange(len(rows)) - (copies.cumsum() - copies)[rows]


def _in_whole_horizons(stays: Stays, case: Entry) -> Stays:
    """Those that arrive within it. A stay that is longer becomes several sessions in a row, of
    which the first takes as much of the energy as it can."""
    periods, hours, length = int(case["time_periods"]), period_hours(case), horizon_hours(case)
    stays = stays.only((stays.arrival >= 0) & (stays.arrival < length - PERIOD_EDGE * hours))
    first, spanned = periods_of_stays(stays.arrival / hours, stays.departure / hours)
    rows, numbers = _repeated(-(-spanned // periods))
    whole, edge = stays.only(rows), first[rows] * hours + numbers * length
    begins, ends = np.maximum(whole.arrival, edge), np.minimum(whole.departure, edge + length)
    before, after = (_earliest(whole, time) for time in (begins, ends))
    after = np.where(ends < whole.departure, after, whole.kwh)
    parts = whole._replace(arrival=begins, departure=ends, kwh=after - before)
    parts = parts.later_by(-numbers * length)
    return parts._replace(arrival=parts.arrival.clip(0))


def _within(stays: Stays, group: Entry, case: Entry) -> Stays:
    """At each end of the horizon a vehicle is halfway between its earliest and latest charging."""
    length, least = horizon_hours(case), PERIOD_EDGE * period_hours(case)
    stays = stays.only((stays.departure > least) & (stays.arrival < length - least))
    begins, ends = stays.arrival.clip(0), stays.departure.clip(None, length)
    before, after = ((_earliest(stays, x) + _latest(stays, x)) / 2 for x in (begins, ends))
    left = group["efficiency"] * (stays.kwh - after) / group.get("battery_kwh", np.inf)
    charge = (stays.departure_charge - left).clip(group["minimum_charge"])
    kwh = (after - before).clip(0, stays.charger_kw * (ends - begins))
    return Stays(begins, ends, kwh, stays.charger_kw, charge)


def _earliest(stays: Stays, time: Table) -> Table:
    kwh: Table = np.minimum(stays.kwh, stays.charger_kw * (time - stays.arrival))
    return kwh


def _latest(stays: Stays, time: Table) -> Table:
    kwh: Table = (stays.kwh - stays.charger_kw * (stays.departure - time)).clip(0)
    return kwh
