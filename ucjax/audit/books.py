"""The series of a document as arrays, and the list of the rules that they break."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ucjax.model.tolerances import ASSET_TOLERANCE

Entry = dict[str, Any]
Series = NDArray[np.float64]  # the last axis is time
Flags = NDArray[np.bool_]
ReserveRoom = dict[tuple[str, float], Series]  # MW, by direction and by the hours that it must last


class Account(NamedTuple):
    """What one asset does for the system, and what that costs."""

    power: Series
    reserve: Series  # toward the plain `reserves`
    cost: float
    generated: float  # MWh that a budget counts: of a fleet, its discharge
    switching_cost: float = 0  # the part of a unit's cost that its starts and stops make
    energy: Series | None = None  # in a fleet, at the end of each period
    reserve_room: ReserveRoom | None = None  # of a fleet of sessions


Accounts = dict[str, dict[str, Account]]  # by group and name


@dataclass
class Books:
    periods: int
    hours: float  # in a period
    faults: list[str] = field(default_factory=list)

    def series(self, entry: Entry, key: str, default: Any = 0) -> Series:
        return np.full(self.periods, entry.get(key, default), dtype=float)

    def table(self, entries: Collection[Entry], key: str, default: float = 0) -> Series:
        """A row for each entry."""
        return np.reshape([self.series(x, key, default) for x in entries], (-1, self.periods))

    def energy(self, power: Series) -> float:
        return self.hours * float(power.sum())

    def is_lost(self, unit: Entry) -> Flags:
        """In a forced outage. The unit's horizon ends before it, so its onset is not a stop."""
        return np.arange(1, self.periods + 1) >= (unit.get("outage_from") or np.inf)

    def is_out(self, unit: Entry) -> Flags:
        """In an outage, planned or forced."""
        low, high = (self.series(unit, f"power_output_{x}") for x in ("minimum", "maximum"))
        return (high < low) | self.is_lost(unit)

    def forbid(self, name: str, rule: str, broken: ArrayLike) -> None:
        if periods := [str(t + 1) for t in np.flatnonzero(broken)]:
            listed = ", ".join(periods[:8]) + (", ..." if len(periods) > 8 else "")
            self.faults.append(f"{name}: {rule} in period{'s' * (len(periods) > 1)} {listed}")

    def limit(self, name: str, rule: str, excess: Series, allowed: float = ASSET_TOLERANCE) -> None:
        """Written so that NaN breaks the rule."""
        if not (worst := excess.max()) <= allowed:
            self.forbid(name, f"{rule} by up to {worst:.6g}", ~(excess <= allowed))

    def limit_each(
        self, kind: str, names: Iterable[str], rule: str, excess: Series, allowed: float
    ) -> None:
        """`excess` has a row for each name."""
        names = list(names)
        for i in np.flatnonzero(~(excess <= allowed).all(1)):
            self.limit(f"{kind} {names[i]}", rule, excess[i], allowed)


def bus_demands(case: Entry) -> Series:
    """[Z, T] without losses."""
    books, buses = Books(int(case["time_periods"]), 1), case["buses"].values()
    shares = books.table(buses, "demand_share")
    return books.table(buses, "demand") + shares * books.series(case, "demand")
