"""The rules between an asset's keys. Each is checked if the keys that it needs are sound."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.json_file import Document
from ucjax.formats.series import forced_out
from ucjax.formats.validation import Location, Problem

GROUPS = ("thermal_generators", "renewable_generators", "ev_fleets")  # of a working document
FILE_GROUPS = (*GROUPS, "storage", "flexible_demand")
CURVE_SLACK = 1e-7  # relative; published curves miss their ends, and convexity, by about 1e-11
NOT_CONVEX, TOO_SHORT = "is not convex", "covers"  # what follows a curve's key in its faults
# pydantic reports such a name in another spelling, so its problems cannot be told from others.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")

Rule = Callable[[Document], Iterator[str]]


def broken_rules(case: Document, known: list[Problem]) -> list[Problem]:
    """`known` holds what the schema found."""
    unsound = defaultdict[Location, set[Location]](set)
    for problem in known:
        unsound[problem.location[:2]].add(problem.location[2:3])
    return [
        Problem((group, name), cause)
        for group, rules in _RULES.items()
        if (group,) not in unsound
        for name, asset in case.get(group, {}).items()
        if not (known and has_half_character(name))
        for rule, keys in rules
        if unsound.get((group, name), set()).isdisjoint([(), *((key,) for key in keys)])
        for cause in rule(asset)
    ]


def has_half_character(name: str) -> bool:
    return bool(_HALF_CHARACTER.search(name))


def _limits(asset: Document, prefix: str = "power_output_") -> tuple[NDArray[np.float64], ...]:
    ends = (np.array(asset[prefix + end], float, ndmin=1) for end in ("minimum", "maximum"))
    return tuple(np.broadcast_arrays(*ends))


def _is_by_period(unit: Document) -> bool:
    return any(isinstance(unit[key], list) for key in _OUTPUT)


def _order(prefix: str, asset: Document) -> Iterator[str]:
    if f"{prefix}minimum" in asset and f"{prefix}maximum" in asset:
        low, high = _limits(asset, prefix)
        for t in (wrong := np.flatnonzero(low > high))[:1]:
            place = f" in period {t + 1}" if len(low) > 1 else ""
            place += f", and in {len(wrong) - 1} more" if len(wrong) > 1 else ""
            yield f"{prefix}minimum {low[t]:g} is above {prefix}maximum {high[t]:g}{place}"


def _link_order(link: Document) -> Iterator[str]:
    return _order("", {"minimum": 0} | link)


def _unit_order(unit: Document) -> Iterator[str]:
    """Outages are ordinary, but limits that are the wrong way round throughout are a slip."""
    low, high = _limits(unit)
    if (high < low).all() and (high.any() or not _is_by_period(unit)):
        yield from _order("power_output_", unit)


def _one_curve(unit: Document) -> Iterator[str]:
    curves = ("piecewise_production" in unit) + ("quadratic_production" in unit)
    if curves > 1 or not (curves or unit.keys() & {"heat_rate", "fuel_use"}):
        yield "needs exactly one of piecewise_production and quadratic_production"


def _one_fuel_curve(unit: Document) -> Iterator[str]:
    if "fuel_use" in unit and "heat_rate" in unit:
        yield "takes a heat_rate or a fuel_use, not both"
    if "fuel_use" in unit and np.any(unit.get("quadratic_production", {}).get("quadratic", 0)):
        yield "a fuel_use cannot add to a quadratic cost; give that as a piecewise_production"


def _curve_shape(key: str, height: str, unit: Document) -> Iterator[str]:
    points = unit.get(key, [])
    mw = np.array([point["mw"] for point in points], float)
    if (np.diff(mw) <= 0).any():
        yield f"{key}: mw must rise from each point to the next"
    elif len(points) > 2:
        costs = np.array(np.broadcast_arrays(*(np.atleast_1d(x[height]) for x in points)), float)
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = np.diff(costs, axis=0) / np.diff(mw)[:, None]
            falls = slopes[1:] < slopes[:-1] - CURVE_SLACK * np.abs(slopes[:-1])
        for k, t in np.argwhere(falls)[:1]:
            place = f" in period {t + 1}" if costs.shape[1] > 1 else ""
            yield (
                f"{key} {NOT_CONVEX}{place}: at {mw[k + 1]:g} MW the {height} per MWh "
                f"falls from {slopes[k, t]:.9g} to {slopes[k + 1, t]:.9g}"
            )


def running_range(unit: Document) -> tuple[float, float]:
    """The least and the most that it may give, over the periods in which it can run."""
    lows, highs = _limits(unit)
    can_run = lows <= highs
    return float(lows[can_run].min(initial=np.inf)), float(highs[can_run].max(initial=0))


def _curve_span(key: str, unit: Document) -> Iterator[str]:
    if mw := [point["mw"] for point in unit.get(key, [])]:
        low, high = running_range(unit)
        if max(min(mw) - low, high - max(mw)) > CURVE_SLACK * high:
            yield (
                f"{key} {TOO_SHORT} {min(mw):g} to {max(mw):g} MW, "
                f"but the unit runs from {low:g} to {high:g} MW"
            )


def _initial_time(unit: Document) -> Iterator[str]:
    on = int(unit["unit_on_t0"])
    other_time = "time_down_t0" if on else "time_up_t0"
    if held := unit[other_time]:
        yield f"unit_on_t0 is {on}, so {other_time} must be 0, not {held:g}"


def _initial_power(unit: Document) -> Iterator[str]:
    on, power, (low, high) = unit["unit_on_t0"], unit.get("power_output_t0"), _limits(unit)
    if power and not on:
        yield f"unit_on_t0 is 0, so power_output_t0 must be 0, not {power}"
    # Limits by period say nothing about the time before period 1.
    elif (
        on
        and power not in (None, "unknown")
        and not _is_by_period(unit)
        and not low <= power <= high
    ):
        yield (
            f"unit_on_t0 is 1, so power_output_t0 must be from {low[0]:g} to {high[0]:g}, "
            f"not {power}"
        )


def _fixed_periods(unit: Document) -> Iterator[str]:
    if "fixed_on" in unit:
        fixed, is_out = np.array(unit["fixed_on"], float), np.greater(*_limits(unit))
        fixed[forced_out([unit], len(fixed))[0]] = np.nan
        for t in np.flatnonzero((fixed == 1) & is_out)[:1]:
            yield f"fixed_on is 1 in period {t + 1}, where the maximum is under the minimum"
        for t in np.flatnonzero((fixed == 0) & ~is_out & bool(unit.get("must_run")))[:1]:
            yield f"fixed_on is 0 in period {t + 1}, but must_run is 1"


_OUTPUT = ("power_output_minimum", "power_output_maximum")
_RULES: dict[str, list[tuple[Rule, tuple[str, ...]]]] = {
    "thermal_generators": [
        (_unit_order, _OUTPUT),
        (_one_curve, ()),
        (partial(_curve_shape, "piecewise_production", "cost"), ("piecewise_production",)),
        (partial(_curve_span, "piecewise_production"), (*_OUTPUT, "piecewise_production")),
        (_one_fuel_curve, ("quadratic_production",)),
        (partial(_curve_shape, "fuel_use", "fuel"), ("fuel_use",)),
        (partial(_curve_span, "fuel_use"), (*_OUTPUT, "fuel_use")),
        (_initial_time, ("unit_on_t0", "time_up_t0", "time_down_t0")),
        (_initial_power, (*_OUTPUT, "unit_on_t0", "power_output_t0")),
        (_fixed_periods, (*_OUTPUT, "fixed_on", "must_run", "outage_from")),
    ],
    "renewable_generators": [(partial(_order, "power_output_"), _OUTPUT)],
    "ev_fleets": [(partial(_order, "energy_"), ("energy_minimum", "energy_maximum"))],
    "storage": [(partial(_order, "energy_"), ("energy_minimum", "energy_maximum"))],
    "flexible_demand": [(partial(_order, ""), ("minimum", "maximum"))],
    "links": [(_link_order, ("minimum", "maximum"))],
    "interfaces": [(partial(_order, ""), ("minimum", "maximum"))],
}
