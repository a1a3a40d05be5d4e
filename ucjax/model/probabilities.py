"""The probabilities of scenarios, as a caller gives them. Free of JAX."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.model.errors import InputError

SUM_TOLERANCE = 1e-4  # allows for float32, and for a finite difference


def checked_probabilities(probabilities: Any, count: int) -> NDArray[np.float64]:
    """Scaled to sum to exactly 1; all equal if there are none. Raises `InputError`."""
    if probabilities is None:
        return np.full(count, 1 / count)
    try:
        values = np.asarray(probabilities, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"probabilities: expected an array of numbers: {error}") from None
    check_shape(values.shape, count)
    if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1 + SUM_TOLERANCE)))):
        raise InputError(
            f"probabilities[{bad[0]}]: expected a number from 0 to 1, got {values[bad[0]]}"
        )
    if abs((total := float(values.sum())) - 1) > SUM_TOLERANCE:
        raise InputError(f"probabilities: add up to {total:.6g}; expected 1")
    return values / total


def check_shape(shape: tuple[int, ...], count: int) -> None:
    if shape != (count,):
        raise InputError(
            f"probabilities has the shape {shape}; expected {(count,)}, one for each scenario"
        )
