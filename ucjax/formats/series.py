"""The numbers of a case document, as NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Entry = dict[str, Any]
Table = NDArray[Any]

UNLIMITED = 1e9  # MW. A file says so that a line with a limit has no emergency limit


def period_hours(case: Entry) -> float:
    return float(case.get("period_minutes", 60) / 60)


def series_of(entries: list[Entry], key: str, periods: int, default: Any = 0) -> Table:
    """[assets, T]"""
    table = np.empty((len(entries), periods))
    for row, entry in zip(table, entries, strict=True):
        row[:] = np.array(entry.get(key, default), float)
    return table


def one_series(entry: Entry, key: str, periods: int, default: Any = 0) -> Table:
    """[T]"""
    row: Table = series_of([entry], key, periods, default)[0]
    return row


def as_series(values: Any) -> Any:
    """One number, if that says as much."""
    flat = np.ravel(values)
    return flat[0].item() if (flat == flat[0]).all() else flat.tolist()


def forced_out(units: list[Entry], periods: int) -> Table:
    """[N, T] whether each unit's `outage_from` has come."""
    first = np.array([unit.get("outage_from") or np.inf for unit in units], float)
    return np.arange(1, periods + 1) >= first[:, None]


def bus_demands(case: Entry) -> Table:
    """[Z, T] without losses. A case without buses has one row."""
    periods = int(case["time_periods"])
    total = series_of([case], "demand", periods)
    if "buses" not in case:
        return total
    buses = list(case["buses"].values())
    demands: Table = series_of(buses, "demand", periods)
    return demands + series_of(buses, "demand_share", periods) * total


def load_of(case: Entry) -> Table:
    """[T] the demand, with losses."""
    load: Table = bus_demands(case).sum(0) * (1 + case.get("loss_fraction", 0))
    return load


def contingencies_of(case: Entry) -> list[str]:
    """The lines that may be lost."""
    named = case.get("contingencies", [])
    return list(case.get("lines", {}) if named == "all" else dict.fromkeys(named))
