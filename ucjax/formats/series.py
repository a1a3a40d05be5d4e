"""The numbers of a case document, as NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Entry = dict[str, Any]
Table = NDArray[Any]


def period_hours(case: Entry) -> float:
    return float(case.get("period_minutes", 60) / 60)


def series_of(entries: list[Entry], key: str, periods: int, default: Any = 0) -> Table:
    """[assets, T]"""
    table = np.empty((len(entries), periods))
    for row, entry in zip(table, entries, strict=True):
        row[:] = np.array(entry.get(key, default), float)
    return table


def load_of(case: Entry) -> Table:
    """[T] the demand, with losses."""
    demand = series_of([case], "demand", int(case["time_periods"]))[0]
    load: Table = demand * (1 + case.get("loss_fraction", 0))
    return load
