"""Mend the curves of cost or fuel that miss convexity, or their unit's limits, only by rounding.

A curve is its outputs [K] and its heights [K, 1 or T].
"""

import numpy as np

from ucjax.formats.case_rules import NOT_CONVEX, TOO_SHORT, running_range
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.formats.validation import Problem

ROUNDING = 1e-3  # of a curve's highest point, or of a unit's highest output
_HEIGHT_KEYS = {"piecewise_production": "cost", "fuel_use": "fuel"}

Curve = tuple[Table, Table]


def mend_curves(case: Document, problems: list[Problem]) -> list[str]:
    """In place. Returns the units' names. Such problems are found only where the keys are sound."""
    mended = []
    for problem in problems:
        key, _, fault = problem.cause.partition(" ")
        if key not in _HEIGHT_KEYS or not fault.startswith((NOT_CONVEX, TOO_SHORT)):
            continue
        unit = case["thermal_generators"][name := str(problem.location[1])]
        given = _curve_of(unit[key], _HEIGHT_KEYS[key])
        is_bent = fault.startswith(NOT_CONVEX)
        if curve := _convex(*given) if is_bent else _stretched(*given, *running_range(unit)):
            unit[key] = _points_of(curve, _HEIGHT_KEYS[key])
            mended.append(name)
    return list(dict.fromkeys(mended))


def _curve_of(points: list[Document], height_key: str) -> Curve:
    heights = np.broadcast_arrays(*(np.atleast_1d(point[height_key]) for point in points))
    return np.array([point["mw"] for point in points], float), np.array(heights, float)


def _points_of(curve: Curve, height_key: str) -> list[Document]:
    mw, heights = curve
    return [
        {"mw": x, height_key: height if len(height) > 1 else height[0]}
        for x, height in zip(mw.tolist(), heights.tolist(), strict=True)
    ]


def _convex(mw: Table, heights: Table) -> Curve | None:
    """The lower convex hull: no point lies above a chord between two others."""
    hull = heights.copy()
    for a in range(len(mw)):
        for b in range(a + 2, len(mw)):
            share = (mw[a + 1 : b, None] - mw[a]) / (mw[b] - mw[a])
            chord = heights[a] + share * (heights[b] - heights[a])
            hull[a + 1 : b] = np.minimum(hull[a + 1 : b], chord)
    return (mw, hull) if (heights - hull <= ROUNDING * abs(heights).max(0)).all() else None


def _stretched(mw: Table, heights: Table, low: float, high: float) -> Curve | None:
    """With the first and the last segment carried on to the limits."""
    if (np.diff(mw) <= 0).any() or max(mw[0] - low, high - mw[-1]) > ROUNDING * high:
        return None
    if len(mw) == 1:
        return (np.array([low]), heights) if low == high else None
    for end, inner, limit in ((0, 1, min(low, mw[0])), (-1, -2, max(high, mw[-1]))):
        slope = (heights[end] - heights[inner]) / (mw[end] - mw[inner])
        heights[end] += slope * (limit - mw[end])
        mw[end] = limit
    return mw, heights
