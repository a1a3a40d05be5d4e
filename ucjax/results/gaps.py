"""The relative gap on the host, where `certify.conclusion.relative_gap` would need JAX."""

import math

from ucjax.model.tolerances import LEAST_BOUND


def gap_between(cost: float, bound: float) -> float:
    if not (math.isfinite(cost) and math.isfinite(bound)):
        return math.inf
    return max(cost - bound, 0) / max(abs(bound), LEAST_BOUND)
