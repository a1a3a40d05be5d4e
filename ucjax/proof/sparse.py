"""A mixed-integer linear programme that is built a row at a time, and its scaled arrays."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Table

Terms = list[tuple[int, float]]  # columns, and their weights
Name = tuple[str, str, int | None]  # a kind, the label of an asset, and a period

# HiGHS's tolerances are absolute, so costs are brought to where those are small.
SCALED_TOTAL = 1e5
SCALED_LARGEST_COST = (1e2, 1e8)


class Arrays(NamedTuple):
    """Minimise `cost @ x`, with x and the rows between their limits. The matrix is by rows."""

    cost: Table
    lower: Table
    upper: Table
    is_whole: Table
    row_lower: Table
    row_upper: Table
    starts: Table
    columns: Table
    weights: Table
    column_unit: Table  # what 1 stands for, in each column
    cost_unit: float  # and in the objective


class SparseModel:
    """Its numbers are in the case's own units."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.column_names: list[Name] = []
        self.row_names: list[Name] = []
        self._blocks: list[Table] = []
        self._limits: list[tuple[float, float]] = []
        self._entries: Terms = []
        self._starts = [0]

    def add_series(
        self,
        kind: str,
        label: str,
        lower: Any,
        upper: Any,
        cost: Any = 0,
        *,
        is_whole: bool = False,
        is_power: bool = False,
    ) -> list[int]:
        """One column per period. `is_power` marks those in MW or MWh."""
        first, block = len(self.column_names), np.empty((5, self.periods))
        for row, values in zip(block, (lower, upper, cost, is_whole, is_power), strict=True):
            row[:] = values
        self._blocks.append(block)
        self.column_names += [(kind, label, t) for t in range(self.periods)]
        # Solvers refuse crossed limits as a slip, where a row makes them an infeasible case.
        for t in np.flatnonzero(block[0] > block[1]).tolist():
            self.add_row((f"least{kind}", label, t), [(first + t, 1)], lower=block[0, t])
            block[0, t] = block[1, t]
        return list(range(first, first + self.periods))

    def add_column(self, name: Name, lower: float, upper: float) -> int:
        """One that belongs to no period, is continuous, and has no cost."""
        self._blocks.append(np.array([[lower], [upper], [0], [0], [0]], float))
        self.column_names.append(name)
        return len(self.column_names) - 1

    def add_row(
        self, name: Name, terms: Terms, lower: float = -math.inf, upper: float = math.inf
    ) -> int:
        """Returns its number. No column may be in `terms` twice."""
        self._entries += [term for term in terms if term[1]]
        self._starts.append(len(self._entries))
        self._limits.append((lower, upper))
        self.row_names.append(name)
        return len(self._limits) - 1

    def arrays(self) -> Arrays:
        lower, upper, cost, is_whole, _ = np.hstack(self._blocks)
        row_lower, row_upper = np.array(self._limits, float).T
        columns, weights = np.array(self._entries, float).reshape(-1, 2).T
        matrix = (np.array(self._starts, np.int32), columns.astype(np.int32), weights)
        return Arrays(
            cost, lower, upper, is_whole > 0, row_lower, row_upper, *matrix, np.ones_like(cost), 1
        )

    def scaled_arrays(self, power_unit: float, total_cost: float) -> Arrays:
        """With power in about `power_unit`, and an optimum of about `total_cost` at a good size.

        Each factor is a power of two, so nothing is rounded.
        """
        true, is_power = self.arrays(), np.hstack(self._blocks)[4] > 0
        unit = np.where(is_power, _power_of_two(power_unit), 1)
        weights, cost = true.weights * unit[true.columns], true.cost * unit

        # A row is measured in its largest weight on a power; or on anything, if it has no power.
        rows = np.repeat(np.arange(len(true.row_lower)), np.diff(true.starts))
        on_power, on_any = np.zeros((2, len(true.row_lower)))
        np.maximum.at(on_power, rows, np.abs(weights) * is_power[true.columns])
        np.maximum.at(on_any, rows, np.abs(weights))
        by_largest = np.where(on_any > 1, np.minimum(on_any, power_unit), on_any)
        row_unit = _power_of_two(np.where(on_power > 0, on_power, by_largest))

        most, least = np.abs(cost).max() / np.array(SCALED_LARGEST_COST)
        cost_unit = float(_power_of_two(np.clip(abs(total_cost) / SCALED_TOTAL, least, most)))
        return true._replace(
            cost=cost / cost_unit,
            lower=true.lower / unit,
            upper=true.upper / unit,
            row_lower=true.row_lower / row_unit,
            row_upper=true.row_upper / row_unit,
            weights=weights / row_unit[rows],
            column_unit=unit,
            cost_unit=cost_unit,
        )


def ones(columns: Iterable[int]) -> Terms:
    return [(column, 1) for column in columns]


def merged(terms: Iterable[tuple[int, float]]) -> Terms:
    """With each column once."""
    weights: dict[int, float] = {}
    for column, weight in terms:
        weights[column] = weights.get(column, 0) + weight
    return list(weights.items())


def times(factor: float, terms: Terms) -> Terms:
    return [(column, factor * weight) for column, weight in terms]


def _power_of_two(size: Any) -> Table:
    """The nearest, or 1 for a size of 0."""
    nearest: Table = np.exp2(np.round(np.log2(np.where(size > 0, size, 1))))
    return nearest
