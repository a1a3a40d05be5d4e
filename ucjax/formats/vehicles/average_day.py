"""Pool a log of charging sessions into the day of an average vehicle.

A session's *level* is the energy that it has stored since arrival. The pool's limits are the sums
of the sessions' own, which lets it do some things that no set of vehicles could.
"""

from typing import NamedTuple

import numpy as np

from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.series import Entry, Table
from ucjax.formats.vehicles.clock import DAY
from ucjax.formats.vehicles.daily import Day

CHARGER_PERCENTILE = 99  # of the sessions' mean power: the default rating of a charger
BLOCK_MINUTES = 1_000_000  # of sessions at a time


class Visits(NamedTuple):
    arrival: Table  # minute of the day
    minutes: Table
    energy: Table  # kWh stored
    gain: Table  # kWh that a minute can store
    drain: Table  # kWh that a minute of V2G can draw
    depth: Table  # kWh that V2G may draw from what the vehicle came with

    def only(self, rows: Table) -> "Visits":
        return Visits(*(x[rows] for x in self))

    def one_way(self) -> "Visits":
        return self._replace(drain=0 * self.drain)

    def levels(self, elapsed: Table) -> tuple[Table, Table]:
        """The least and the most, so many minutes after arrival."""
        drawn = np.minimum(self.depth, self.drain * elapsed)
        least = np.maximum(-drawn, self.energy - self.gain * (self.minutes - elapsed))
        most = np.minimum(self.energy, self.gain * elapsed)
        return np.minimum(least, most), most


def mean_power(log: SessionLog) -> Table:
    power: Table = log.kwh / ((log.departure - log.arrival) / np.timedelta64(1, "h"))
    return power


def vehicle_days(log: SessionLog) -> float:
    """Each vehicle counts from its first session to its last. Without names, a session is a day."""
    if log.vehicle is None:
        return len(log.kwh)
    days = (log.arrival - log.arrival.min()) / np.timedelta64(1, "D")
    first, last = np.full(log.vehicle.max() + 1, np.inf), np.full(log.vehicle.max() + 1, -np.inf)
    np.minimum.at(first, log.vehicle, days)
    np.maximum.at(last, log.vehicle, days)
    return float((last - first + 1)[np.isfinite(first)].sum())


def visits_of(log: SessionLog, group: Entry) -> Visits:
    """A session that was faster than the charger keeps its own mean power."""
    arrival = log.arrival.astype("datetime64[m]").astype(int)
    minutes = np.maximum(-(-log.departure.astype("datetime64[s]").astype(int) // 60) - arrival, 1)
    power, efficiency = np.maximum(group["charger_kw"], mean_power(log)) / 60, group["efficiency"]
    usable = group.get("battery_kwh", 0) * (group["departure_charge"] - group["minimum_charge"])
    energy = efficiency * log.kwh
    depth = (usable - energy).clip(0)
    return Visits(arrival % DAY, minutes, energy, power * efficiency, power / efficiency, depth)


def pooled_day(sessions: Visits, efficiency: float, days: float) -> Day:
    """Fold all sessions onto one day, and share them among so many `days` of one vehicle."""
    sums = np.zeros((5, DAY))
    blocks = sessions.minutes.cumsum() // BLOCK_MINUTES
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        minutes = sessions.minutes[rows]
        each = sessions.only(np.repeat(rows, minutes))
        elapsed = 1 + np.arange(minutes.sum()) - np.repeat(minutes.cumsum() - minutes, minutes)
        stays = elapsed < each.minutes  # the energy leaves with the vehicle
        levels = (*each.levels(elapsed), each.one_way().levels(elapsed)[0])
        series = (each.gain * 60 / efficiency, each.energy * ~stays, *(x * stays for x in levels))
        minute = (each.arrival + elapsed - 1) % DAY
        sums += [np.bincount(minute, x, DAY) for x in series]
    power, driving, least, most, latest = sums / days
    base = -least.min(initial=0)  # what V2G may borrow; a fleet's energy is never negative
    return Day(power, driving, base + least, base + most, base + (latest + most) / 2, base + most)
