"""The rules of each charging session, in the kW and kWh of one vehicle."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np

from ucjax.audit.books import Account, Books, Entry, ReserveRoom, Series
from ucjax.model.tolerances import ASSET_TOLERANCE, PERIOD_EDGE, SYSTEM_TOLERANCE

BLOCK_CELLS = 400_000  # sessions x periods at a time
MOST_NAMED = 8
_DEFAULTS = {
    "vehicles": 1,
    "discharge_kw": 0,
    "battery_kwh": 0,
    "departure_charge": 0.8,
    "minimum_charge": 0.2,
}


def check_sessions(
    books: Books, name: str, fleet: Entry, schedule: Entry, durations: Collection[float]
) -> Account:
    """The account has the fleet's room for reserve that must last for each of the `durations`."""
    count, stated = len(fleet["sessions"]["arrival"]), schedule.get("sessions", {})
    charge, discharge = books.series(schedule, "charge"), books.series(schedule, "discharge")
    cost = books.hours * float(books.series(fleet, "discharge_cost") @ discharge)
    account = Account(discharge - charge, 0 * charge, cost, books.energy(discharge))
    if any(len(stated.get(key, ())) != count for key in ("first_period", "kw")):
        books.faults.append(f"{name}: must state the charging of each of its {count:,} sessions")
        return account
    if max(map(len, stated["kw"])) > books.periods:
        books.faults.append(f"{name}: states a session of more periods than the case has")
        return account

    given = {key: np.broadcast_to(x, count) for key, x in (_DEFAULTS | fleet["sessions"]).items()}
    efficiency, size = fleet.get("efficiency", 0.92), max(BLOCK_CELLS // books.periods, 1)
    excess: dict[str, list[Series]] = {}
    sums: dict[Any, Series] = {}
    for rows in (slice(first, first + size) for first in range(0, count, size)):
        block = _Block(books, {key: x[rows, None] for key, x in given.items()}, efficiency)
        block.take(stated["first_period"][rows], stated["kw"][rows])
        for rule, amounts in block.excesses().items():
            excess.setdefault(rule, []).append(amounts.max(1))
        for key, total in block.totals(durations).items():
            sums[key] = sums.get(key, 0) + total
    for rule, parts in excess.items():
        _report(books, name, rule, np.concatenate(parts))
    for key, series in (("charge", charge), ("discharge", discharge)):
        error = np.abs(series - sums.pop(key))
        books.limit(name, f"misstates the {key} of its sessions", error, SYSTEM_TOLERANCE)
    room: ReserveRoom = sums
    return account._replace(reserve_room=room)


def _report(books: Books, name: str, rule: str, excess: Series) -> None:
    """Written so that NaN breaks the rule."""
    if len(rows := np.flatnonzero(~(excess <= ASSET_TOLERANCE))):
        listed = ", ".join(str(i + 1) for i in rows[:MOST_NAMED])
        listed += f" and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else ""
        worst = rule.format(f"{excess.max():.6g}")
        books.faults.append(f"{name}: {worst}, in session{'s' * (len(rows) > 1)} {listed}")


class _Block:
    """Some sessions. Arrays are [n, T], and each row begins in the period of its arrival."""

    def __init__(self, books: Books, given: dict[str, Series], efficiency: float) -> None:
        self._books, self._given, self._efficiency = books, given, efficiency
        self._first = np.floor(given["arrival"] / books.hours + PERIOD_EDGE).astype(int)
        edges = books.hours * (self._first + np.arange(books.periods + 1))
        edges = edges.clip(given["arrival"], given["departure"])
        self._plugged, self._clock = np.diff(edges) / books.hours, edges[:, 1:]
        self._needed = efficiency * given["kwh"]
        usable = given["battery_kwh"] * (given["departure_charge"] - given["minimum_charge"])
        self._spare = (usable - self._needed).clip(0)

    def take(self, first_periods: list[int], kw: list[list[float]]) -> None:
        lengths = np.array(list(map(len, kw)))
        rows = np.repeat(np.arange(len(kw)), lengths)
        steps = np.arange(lengths.sum()) - (lengths.cumsum() - lengths)[rows]
        columns = (np.array(first_periods, int) - 1 - self._first[:, 0])[rows] + steps
        self._kw = np.zeros_like(self._plugged)
        values = np.fromiter(itertools.chain.from_iterable(kw), float, len(rows))
        self._kw[rows, columns % self._books.periods] = values
        stored = np.where(self._kw > 0, self._kw * self._efficiency, self._kw / self._efficiency)
        self._level = self._books.hours * stored.cumsum(1)

    def excesses(self) -> dict[str, Series]:
        kw, given, is_there = self._kw, self._given, self._plugged > 0
        return {
            "a vehicle charges or discharges while away, at up to {} kW": np.abs(kw) * ~is_there,
            "a vehicle exceeds its charger_kw by up to {} kW": (
                (kw - given["charger_kw"] * self._plugged) * is_there
            ),
            "a vehicle exceeds its discharge_kw by up to {} kW": (
                (-kw - given["discharge_kw"] * self._plugged) * is_there
            ),
            "a vehicle leaves short by up to {} kWh": self._needed - self._level[:, -1:],
            "a vehicle stores more than its kwh, by up to {} kWh": self._level - self._needed,
            "a vehicle is under its minimum_charge by up to {} kWh": -self._spare - self._level,
        }

    def totals(self, durations: Collection[float]) -> dict[Any, Series]:
        """[T] MW: `charge`, `discharge`, and the room for reserve by direction and duration."""
        kw, given, efficiency = self._kw, self._given, self._efficiency
        series: dict[Any, Series] = {"charge": kw.clip(0), "discharge": (-kw).clip(0)}
        if durations:
            # `latest` and `earliest` are the levels of a vehicle that charges as late and as early
            # as it can. Its room is min(spare power, distance to that level at the grid / hours).
            gain, stayed = efficiency * given["charger_kw"], self._clock - given["arrival"]
            drawn = np.minimum(self._spare, given["discharge_kw"] / efficiency * stayed)
            latest = np.maximum(self._needed - gain * (given["departure"] - self._clock), -drawn)
            earliest = np.minimum(self._needed, gain * stayed)
            rooms = {
                "up": (
                    given["discharge_kw"] * self._plugged + kw,
                    self._level - latest,
                    efficiency,
                ),
                "down": (
                    given["charger_kw"] * self._plugged - kw,
                    earliest - self._level,
                    1 / efficiency,
                ),
            }
            for (way, (power, energy, to_grid)), hours in itertools.product(
                rooms.items(), durations
            ):
                room = np.minimum(power, energy * to_grid / hours) if hours else power
                series[way, hours] = room.clip(0)
        periods = ((self._first + np.arange(self._books.periods)) % self._books.periods).ravel()
        weights = given["vehicles"] / 1000
        sums: dict[Any, Any] = {
            k: np.bincount(periods, (weights * x).ravel()) for k, x in series.items()
        }
        return sums
