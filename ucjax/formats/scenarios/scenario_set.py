"""Named scenarios with their probabilities, all in memory."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.model.quantities import Fields


@dataclasses.dataclass(frozen=True)
class ScenarioSet:
    names: Sequence[str]
    fields: Fields
    probabilities: NDArray[np.float64] | None = None  # None if all are equally likely

    def __len__(self) -> int:
        return len(self.names)

    @property
    def weights(self) -> NDArray[np.float64]:
        """The probabilities, which sum to 1."""
        given = np.ones(len(self)) if self.probabilities is None else self.probabilities
        weights: NDArray[np.float64] = given / given.sum()
        return weights

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((list(self.names), sorted(self.fields))).encode())
        for array in (self.weights, *(self.fields[name] for name in sorted(self.fields))):
            digest.update(np.ascontiguousarray(array, float).tobytes())
        return digest.hexdigest()

    def fields_in(self, rows: Any) -> Fields:
        return {name: values[rows] for name, values in self.fields.items()}

    def only(self, rows: Any) -> "ScenarioSet":
        """These rows, given that one of them comes to pass."""
        own = None if self.probabilities is None else self.probabilities[rows]
        names = [self.names[row] for row in rows]
        return ScenarioSet(names, self.fields_in(rows), None if own is None else own / own.sum())

    def chunks(self, size: int) -> list[slice]:
        return [slice(first, first + size) for first in range(0, len(self), size)]
