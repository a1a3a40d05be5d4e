"""Arrays as the lists of a result file."""

from typing import Any

import numpy as np


def rounded(values: Any, decimals: int = 8) -> Any:
    """Eight decimals are far inside every tolerance. Adding 0 turns -0.0 into 0.0."""
    array = np.asarray(values)
    return (
        array.astype(int).tolist()
        if array.dtype == bool
        else (array.astype(float).round(decimals) + 0).tolist()
    )
