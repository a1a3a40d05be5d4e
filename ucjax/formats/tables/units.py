"""A row of the units table, as a thermal generator."""

from collections.abc import Iterator
from typing import Any

from ucjax.formats.findings import UNREADABLE
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.headings import unit_size
from ucjax.formats.tables.assets import Entry
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.columns import HOURLY_COST, POINTS, SQUARE_PRICE
from ucjax.formats.tables.initial_state import initial_state

_COEFFICIENTS = ("quadratic", "linear", "constant")
_HOT_AND_COLD = ("hot_start_cost", "cold_start_cost", "cold_start_hours")
_ROUNDING = 1e-9  # hours


def name_the_letters(cells: Cells, stated: str | None) -> None:
    """Turn the columns a, b and c into the coefficients that their units, or the user, say."""
    columns, says = cells.columns, {stated} - {None}
    for letter, other in ("ac", "ca"):
        if letter in columns and (unit := columns[letter].heading.unit):
            if unit_size(unit, SQUARE_PRICE):
                says.add(letter)
            else:
                says |= {other} if unit_size(unit, HOURLY_COST) else {"a", "c"}
    if len(says) != 1 and columns.keys() & {"a", "c"}:
        cells.findings.problem(
            cells.header,
            "the units of the columns a and c contradict each other, or --quadratic"
            if says
            else "the columns a, b, c are ambiguous: some papers mean a*P^2 + b*P + c, and others "
            "a + b*P + c*P^2; give --quadratic a or --quadratic c, or call the columns "
            "quadratic, linear and constant",
        )
    for letter, term in zip("abc" if says == {"a"} else "cba", _COEFFICIENTS, strict=True):
        if column := columns.pop(letter, None):
            if term in columns and (letter == "b" or len(says) == 1):
                cause = f"holds the same as the column {columns[term].heading.text!r}"
                cells.findings.problem(cells.header, f"column {column.heading.text!r}: {cause}")
            columns[term] = column._replace(heading=column.heading._replace(term=term))


def unit_of(entry: Entry, period_hours: float) -> Document:
    unit = {key: entry.take(key) for key in ("power_output_minimum", "power_output_maximum")}
    unit |= _running_cost(entry)
    unit |= {key: entry.take(key, default=0) for key in ("time_up_minimum", "time_down_minimum")}
    tiers = _startup(entry, unit["time_down_minimum"], period_hours)
    off = [period_hours, unit["time_down_minimum"], *(tier["lag"] for tier in tiers)]
    unit |= initial_state(entry, (off, [period_hours, unit["time_up_minimum"]]))
    if tiers:
        unit["startup"] = tiers
    if "ramp" in entry.left:
        both = entry.take("ramp", "ramp_up_limit")
        unit |= dict.fromkeys(("ramp_up_limit", "ramp_down_limit"), both)
    return unit | entry.rest()


def _numbered(entry: Entry, **terms: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The items of a list that numbered columns give, such as mw_1 and cost_1."""
    used = [k for k in POINTS if any(f"{term}_{k}" in entry.left for term in terms.values())]
    return enumerate({part: f"{term}_{k}" for part, term in terms.items()} for k in used)


def _points(entry: Entry, key: str, **terms: str) -> Document:
    points = [
        {part: entry.take(term, key, i, part) for part, term in own.items()}
        for i, own in _numbered(entry, **terms)
    ]
    return {key: points} if points else {}


def _running_cost(entry: Entry) -> Document:
    cost = _points(entry, "piecewise_production", mw="mw", cost="cost")
    cost |= _points(entry, "fuel_use", mw="fuel_mw", fuel="fuel_use")
    has_another = bool(cost) or "heat_rate" in entry.left
    if not has_another or entry.left.keys() & set(_COEFFICIENTS):
        cost["quadratic_production"] = {
            term: entry.take(
                term,
                "quadratic_production",
                term,
                default=... if term == "linear" and not has_another else 0,
            )
            for term in _COEFFICIENTS
        }
    return cost


def _tier_costs(entry: Entry, index: int, cost: str, fuel: str) -> Document:
    """A start that burns fuel needs no cost of its own."""
    terms = {"cost": cost, "fuel": fuel}
    given = [part for part, term in terms.items() if term in entry.left]
    return {part: entry.take(terms[part], "startup", index, part) for part in given or ["cost"]}


def _startup(entry: Entry, time_down: Any, period_hours: float) -> list[Document]:
    numbered = _numbered(entry, lag="startup_lag", cost="startup_cost", fuel="startup_fuel")
    ways = [
        [
            {"lag": entry.take(terms.pop("lag"), "startup", i, "lag")}
            | _tier_costs(entry, i, **terms)
            for i, terms in numbered
        ]
    ]
    if entry.left.keys() & {"startup_cost", "startup_fuel"}:
        ways.append([{"lag": 0} | _tier_costs(entry, 0, "startup_cost", "startup_fuel")])
    if entry.left.keys() & set(_HOT_AND_COLD):
        hot = entry.take("hot_start_cost", "startup", 0, "cost")
        cold = entry.take("cold_start_cost", "startup", 1, "cost")
        hours = entry.take("cold_start_hours", "startup", 1, "lag")
        if hours is not UNREADABLE and hours < 0:
            hours = entry.problem(f"cold start hours: expected 0 or more, got {hours}")
        lag = UNREADABLE
        if UNREADABLE not in (time_down, hours):  # the first whole period past both
            lag = ((time_down + hours + _ROUNDING) // period_hours + 1) * period_hours
        ways.append([{"lag": time_down, "cost": hot}, {"lag": lag, "cost": cold}])
        entry.findings.note(
            "A start is taken as hot while the time off is at most the minimum down time plus "
            "the cold-start hours. Some papers count otherwise."
        )
    if len(ways := [way for way in ways if way]) > 1:
        entry.problem("gives its start-up cost in more than one way; keep one")
    return ways[0] if ways else []
