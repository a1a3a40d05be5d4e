"""Mend the cost curves that miss convexity, or their unit's limits, only by rounding."""

import numpy as np

from ucjax.formats.case_rules import NOT_CONVEX, TOO_SHORT, running_range
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.formats.validation import Problem

ROUNDING = 1e-3  # of a curve's highest cost, or of a unit's highest output


def mend_curves(case: Document, problems: list[Problem]) -> list[str]:
    """In place. Returns the units' names. Such problems are found only where the keys are sound."""
    mended = {}
    for problem in problems:
        if problem.cause.startswith((NOT_CONVEX, TOO_SHORT)):
            unit = case["thermal_generators"][name := str(problem.location[1])]
            mend = _convex if problem.cause.startswith(NOT_CONVEX) else _stretched
            if points := mend(unit):
                unit["piecewise_production"] = mended[name] = points
    return list(mended)


def _arrays(unit: Document) -> tuple[Table, Table]:
    """Outputs [K], and costs [K, 1 or T]."""
    points = unit["piecewise_production"]
    costs = np.broadcast_arrays(*(np.atleast_1d(point["cost"]) for point in points))
    return np.array([point["mw"] for point in points], float), np.array(costs, float)


def _points(mw: Table, costs: Table) -> list[Document]:
    return [
        {"mw": x, "cost": cost if len(cost) > 1 else cost[0]}
        for x, cost in zip(mw.tolist(), costs.tolist(), strict=True)
    ]


def _convex(unit: Document) -> list[Document] | None:
    """The lower convex hull: no point lies above a chord between two others."""
    mw, costs = _arrays(unit)
    hull = costs.copy()
    for a in range(len(mw)):
        for b in range(a + 2, len(mw)):
            share = (mw[a + 1 : b, None] - mw[a]) / (mw[b] - mw[a])
            hull[a + 1 : b] = np.minimum(hull[a + 1 : b], costs[a] + share * (costs[b] - costs[a]))
    return _points(mw, hull) if (costs - hull <= ROUNDING * abs(costs).max(0)).all() else None


def _stretched(unit: Document) -> list[Document] | None:
    """With the first and the last segment carried on to the limits."""
    (mw, costs), (low, high) = _arrays(unit), running_range(unit)
    if (np.diff(mw) <= 0).any() or max(mw[0] - low, high - mw[-1]) > ROUNDING * high:
        return None
    if len(mw) == 1:
        return _points(np.array([low]), costs) if low == high else None
    for end, inner, limit in ((0, 1, min(low, mw[0])), (-1, -2, max(high, mw[-1]))):
        costs[end] += (costs[end] - costs[inner]) * (limit - mw[end]) / (mw[end] - mw[inner])
        mw[end] = limit
    return _points(mw, costs)
