"""Cost curves whose points move from period to period, put on one set of points."""

from collections.abc import Sequence

import numpy as np

from ucjax.formats.case_schema import MOST_CURVE_POINTS
from ucjax.formats.findings import Feature, Findings
from ucjax.formats.series import Table

_MOVING_POINTS = Feature(
    f"a cost curve with over {MOST_CURVE_POINTS} different breakpoints through time",
    "use the same breakpoints in each period",
)


def on_shared_points(
    name: str, curves: Sequence[tuple[Table, Table]], findings: Findings
) -> tuple[Table, Table]:
    """From each period's outputs and costs, the outputs [K] and the costs [K, periods]."""
    every = np.concatenate([mw for mw, _ in curves])
    # Only the inner points bend a curve, so limits that vary need no points of their own.
    knots = np.unique([every.min(), *(x for mw, _ in curves for x in mw[1:-1]), every.max()])
    if len(knots) > MOST_CURVE_POINTS:
        findings.unmodelled(_MOVING_POINTS, name)
        knots = knots[[0, -1]]
    return knots, np.transpose([extended(knots, mw, cost) for mw, cost in curves])


def extended(at: Table, mw: Table, cost: Table) -> Table:
    """A curve's values, with its first and last segments carried on, which keeps it convex."""
    mw, first = np.unique(mw, return_index=True)
    cost = cost[first]
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
        below, above = (at - mw[0]).clip(max=0), (at - mw[-1]).clip(min=0)
        values: Table = np.interp(at, mw, cost) + below * slopes[0] + above * slopes[-1]
    return values
