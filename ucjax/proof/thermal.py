"""A unit's output, cost and ramps, on the power above its minimum."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, one_series
from ucjax.model.tolerances import RAMP_TOLERANCE
from ucjax.proof.sparse import SparseModel, Terms, times
from ucjax.proof.switching import Switching, add_switching


class Unit(NamedTuple):
    switching: Switching
    power: list[Terms]  # by period
    reserve: list[Terms]
    above: list[Terms]  # the power above the minimum
    span: Table  # the most of that


def output_range(unit: Entry, periods: int, most_useful: float) -> tuple[Table, Table, Table]:
    """By period: the minimum, the span above it, and whether the unit is out."""
    low, high = (one_series(unit, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    return low, (np.minimum(high, most_useful) - low).clip(min=0), high < low


def add_unit(
    model: SparseModel,
    label: str,
    unit: Entry,
    hours: float,
    most_useful: float,
    touches: Sequence[Sequence[float]],
) -> Unit:
    """`touches` has, for each period, the shares of the span at which tangents touch its cost."""
    low, span, is_out = output_range(unit, model.periods, most_useful)
    base_cost, segments = _segments(unit, low, span)
    switching = add_switching(model, label, unit, hours, hours * base_cost, is_out)
    on, above = switching.on, [Terms() for _ in low]
    for k, (width, slope) in enumerate(segments):
        kind = f"above{k + 1}" if len(segments) > 1 else "above"
        columns = model.add_series(kind, label, 0, width, hours * slope, is_power=True)
        for t, column in enumerate(columns):
            model.add_row((f"most{kind}", label, t), [(column, 1), (on[t], -width[t])], upper=0)
            above[t].append((column, 1))

    if (curvature := curvature_of(unit, model.periods)).any():
        # The column is above² / span. The tangent at a share s of the span is in perspective, so
        # that it vanishes with `on`: square >= 2 s above - s² span on.
        cost = hours * curvature * span
        for t, square in enumerate(model.add_series("square", label, 0, span, cost, is_power=True)):
            for k, share in enumerate(touches[t] if cost[t] else ()):
                tangent = [(square, 1), *times(-2 * share, above[t]), (on[t], share**2 * span[t])]
                model.add_row((f"tangent{k + 1}", label, t), tangent, lower=0)

    if any(key.startswith("ramp_") for key in unit):
        reserve = _add_ramps(model, label, unit, hours, (low, span), switching, above)
    else:
        reserve = [[(on[t], span[t]), *times(-1, terms)] for t, terms in enumerate(above)]
    power = [[(on[t], low[t]), *terms] for t, terms in enumerate(above)]
    return Unit(switching, power, reserve, above, span)


def curvature_of(unit: Entry, periods: int) -> Table:
    return one_series(unit.get("quadratic_production", {}), "quadratic", periods)


def _segments(unit: Entry, low: Table, span: Table) -> tuple[Table, list[tuple[Table, Table]]]:
    """By period: the hourly cost at the minimum, and each segment's width and slope above it."""
    if curve := unit.get("quadratic_production"):
        a, b, c = (np.asarray(curve[key]) for key in ("quadratic", "linear", "constant"))
        return a * low**2 + b * low + c, [(span, b + 2 * a * low)]
    points = unit["piecewise_production"]
    slopes = [
        np.subtract(b["cost"], a["cost"]) / (b["mw"] - a["mw"])
        for a, b in itertools.pairwise(points)
    ] or [0.0]
    # The outer segments go on, since a published curve may miss its ends by a hair.
    edges = [-math.inf, *(point["mw"] for point in points[1:-1]), math.inf]
    base_cost, segments = points[0]["cost"] + 0 * low, []
    for (left, right), slope in zip(itertools.pairwise(edges), slopes, strict=True):
        begin, end = (np.clip(x, left, right) for x in (low, low + span))
        base_cost = base_cost + slope * (begin - max(left, points[0]["mw"]))
        segments.append((end - begin, slope))
    return base_cost, segments


def _add_ramps(
    model: SparseModel,
    label: str,
    unit: Entry,
    hours: float,
    limits: tuple[Table, Table],
    switching: Switching,
    above: list[Terms],
) -> list[Terms]:
    """Returns the reserve, which ramps limit too.

    With a the power above the minimum, r the reserve, and u, v, w for on, start and stop:

        a[t] + r[t]          <= span u[t] - (span - first) v[t] - (span - last) w[t+1]
        a[t] + r[t] - a[t-1] <= (up - shift) (u[t] - v[t]) + min(at_start, first) v[t]
        a[t-1] - a[t]        <= (down + shift) (u[t] - v[t]) + min(at_stop, last[t-1]) w[t]

    `first` and `last` cap a + r in the first and the last period of a run, and `shift` is the
    rise in the minimum since the period before.
    """
    (low, span), (on, start, stop, shortest_run, horizon) = limits, switching
    power_t0 = unit.get("power_output_t0", low[0]) if unit["unit_on_t0"] else low[0]
    is_known = power_t0 != "unknown"
    above_t0 = power_t0 - low[0] if is_known else 0
    widest = (low + span).max() - low.min() + abs(above_t0)
    up, down = (min(hours * unit.get(f"ramp_{x}_limit", math.inf), widest) for x in ("up", "down"))
    first, last = (
        np.minimum(unit.get(f"ramp_{x}_limit", math.inf) - low, span)
        for x in ("startup", "shutdown")
    )
    at_start, at_stop = (widest, widest) if unit.get("ramps_while_running_only") else (up, down)
    if is_known and power_t0 > unit.get("ramp_shutdown_limit", math.inf) + RAMP_TOLERANCE:
        model.add_row(("nostop", label, 0), [(stop[0], 1)], upper=0)

    reserve = model.add_series("reserve", label, 0, span, is_power=True)
    for t in range(model.periods):
        top = [*above[t], (reserve[t], 1)]
        starting: Terms = [(start[t], span[t] - first[t])]
        stopping: Terms = [(stop[t + 1], span[t] - last[t])] if t + 1 < model.periods else []
        # A run of one period meets both limits at once, and then they must not add up.
        cuts = {"capacity": starting + stopping}
        if shortest_run == 1:
            cuts = {"startcap": starting, "stopcap": stopping}
        for kind, cut in cuts.items():
            model.add_row((kind, label, t), [*top, (on[t], -span[t]), *cut], upper=0)
        if t >= horizon or not (t or is_known):
            continue
        # While a unit runs, a rise in its minimum uses up ramp.
        before, known, shift = (above[t - 1], 0, low[t] - low[t - 1]) if t else ([], above_t0, 0)
        rise = [(on[t], shift - up), (start[t], up - shift - min(at_start, first[t]))]
        rise += [*top, *times(-1, before), (stop[t], min(known, 0))]
        model.add_row(("rampup", label, t), rise, upper=known)
        leaving = min(at_stop, max(last[t - 1], 0)) if t else at_stop
        fall = [(on[t], -down - shift), (start[t], down + shift), (stop[t], -leaving)]
        model.add_row(("rampdown", label, t), [*before, *times(-1, above[t]), *fall], upper=-known)
    return [[(column, 1)] for column in reserve]
