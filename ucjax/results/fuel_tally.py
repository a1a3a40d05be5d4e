"""The figures by fuel of a batch's scenarios, gathered into one table."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.csv_file import Cell
from ucjax.formats.fuel_rules import emitted_pollutants, fuel_names
from ucjax.formats.json_file import Document

_OF_A_FUEL = ("output", "cost", "used")

Figures = list[float] | None  # of one scenario, in the table's order; None without a schedule


class FuelTally:
    """`probabilities` has one for each scenario, in the order in which they will be added."""

    def __init__(self, case: Document, probabilities: ArrayLike | None = None) -> None:
        self._fuels, self._pollutants = fuel_names(case), emitted_pollutants(case)
        emissions = [f"emissions_{name}" for name in self._pollutants]
        self.labels = [(fuel, x) for fuel in self._fuels for x in (*_OF_A_FUEL, *emissions)]
        self.labels += [("", x) for x in emissions]  # of all units, with a fuel or without
        self._weights = None if probabilities is None else np.asarray(probabilities, float)
        self.count, self._total_weight, self._sums = 0, 0.0, np.zeros(len(self.labels))
        self._least, self._most = np.full((2, len(self.labels)), math.nan)

    def figures_of(self, result: Document) -> Figures:
        if "cost" not in result:
            return None

        def emissions(part: Document) -> list[float]:
            return [part["emissions"][name] for name in self._pollutants]

        figures = []
        for fuel in (result["fuels"][name] for name in self._fuels):
            figures += [fuel[key] for key in _OF_A_FUEL] + emissions(fuel)
        return figures + emissions(result)

    def add(self, scenarios: Iterable[Figures]) -> None:
        """One at a time, so that the rounding does not depend on the size of a chunk."""
        for figures in scenarios:
            if figures is not None:
                weight = 1 if self._weights is None else self._weights[self.count]
                self._total_weight += weight
                self._sums += weight * np.array(figures)
                self._least = np.fmin(self._least, figures)
                self._most = np.fmax(self._most, figures)
            self.count += 1

    def rows(self) -> Iterator[list[Cell]]:
        yield ["fuel", "figure", "mean", "minimum", "maximum"]
        means = self._sums / (self._total_weight or math.nan)
        spreads = np.transpose([means, self._least, self._most]).tolist()
        for label, spread in zip(self.labels, spreads, strict=True):
            yield [*label, *spread]
