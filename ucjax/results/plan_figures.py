"""Statistics of weighted scenarios. The weights sum to 1."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def mean_with_error(values: Values, weights: Values) -> dict[str, float]:
    """With equal weights the standard error is the usual one. Two weights must be over 0."""
    mean = float(weights @ values)
    # Each value pulls the mean toward itself, and so shows only this share of its variance:
    # var(x[i] - mean) / var(x[i]) = (1 - w[i])² + the sum of w[j]² over all other j.
    shown = (1 - weights) ** 2 + ((weights**2).sum() - weights**2)
    variance = weights**2 @ ((values - mean) ** 2 / shown)
    return {"mean": mean, "standard_error": float(np.sqrt(variance))}


def cvar_of(costs: Values, weights: Values, level: float) -> float:
    """The mean of the dearest `1 - level`. A scenario on the edge counts for its part inside."""
    order = np.argsort(-costs)
    inside = np.diff(np.minimum(weights[order].cumsum(), 1 - level), prepend=0)
    return float(np.average(costs[order], weights=inside))
