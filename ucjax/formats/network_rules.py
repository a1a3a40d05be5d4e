"""The rules between the keys of a network, and between it and the assets at its buses."""

from collections.abc import Collection, Iterator

import numpy as np

from ucjax.formats.asset_names import entries_of
from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.json_file import Document
from ucjax.formats.series import bus_demands, one_series
from ucjax.formats.validation import MOST_LISTED, Location, Problem, suggestion
from ucjax.model.tolerances import SYSTEM_TOLERANCE

PARTS = ("buses", "lines", "links", "interfaces")
NETWORK_KEYS = (*PARTS, "contingencies", "base_mva")
ENDS = ("from_bus", "to_bus")
MOST = {
    "buses": 20_000,
    "lines": 40_000,
    "links": 40_000,
    "interfaces": 1_000,
    "contingencies": 40_000,
}
MOST_SHIFT_FACTORS = 400_000_000  # buses x lines, which the solver keeps in float64
MOST_PART_PERIODS = 20_000_000
_MOST_SEARCHES = 200_000  # comparisons of two names, in the search for those that were meant
_TOTAL_SLACK = 1e-6  # relative, for shares that were rounded


def network_size_fault(counts: dict[str, int], periods: int) -> str | None:
    """`counts` has some of the keys of `MOST`."""
    for key, count in counts.items():
        if count > MOST[key]:
            return f"{count:,} {key} is over the limit of {MOST[key]:,}"
    buses, lines = counts.get("buses", 0), counts.get("lines", 0)
    if buses * lines > MOST_SHIFT_FACTORS:
        return f"{buses:,} buses x {lines:,} lines is over the limit of {MOST_SHIFT_FACTORS:,}"
    if (parts := sum(counts.get(key, 0) for key in PARTS)) * periods > MOST_PART_PERIODS:
        return (
            f"{parts:,} buses, lines, links and interfaces x {periods:,} periods is over the "
            f"limit of {MOST_PART_PERIODS:,}"
        )
    return None


def network_counts(case: Document) -> dict[str, int]:
    return {key: len(x) for key in MOST if isinstance(x := case.get(key), dict | list)}


def network_problems(case: Document, known: list[Problem]) -> list[Problem]:
    """`known` holds what the schema found. What it has refused is not looked at again."""
    if "buses" not in case:
        return list(_without_buses(case))
    unsound = {problem.location[:1] for problem in known}
    problems = []
    if isinstance(case["buses"], dict):
        problems += _unknown("bus", _buses_named(case), case["buses"])
    if isinstance(lines := case.get("lines", {}), dict):
        problems += _unknown("line", _lines_named(case), lines)
    problems += _entry_problems(case)
    if unsound.isdisjoint([("buses",), ("demand",), ("time_periods",)]):
        problems += _demand_problems(case)
    return problems


def _without_buses(case: Document) -> Iterator[Problem]:
    cause = "needs buses, and the case has none; list them, or give --network or --ignore-network"
    places: list[Location] = [(key,) for key in NETWORK_KEYS if key in case]
    places += [
        (*place, "bus") for place, asset in entries_of(case, *FILE_GROUPS) if "bus" in asset
    ][:1]
    if isinstance(prices := case.get("shortfall_prices"), dict) and "overload" in prices:
        places.append(("shortfall_prices", "overload"))
    return (Problem(place, cause) for place in places)


def _buses_named(case: Document) -> Iterator[tuple[Location, object]]:
    for groups, keys in ((FILE_GROUPS, ("bus",)), (("lines", "links"), ENDS)):
        for place, entry in entries_of(case, *groups):
            yield from (((*place, key), entry.get(key)) for key in keys)


def _lines_named(case: Document) -> Iterator[tuple[Location, object]]:
    if isinstance(lost := case.get("contingencies"), list):
        yield from ((("contingencies", i), name) for i, name in enumerate(lost))
    for place, interface in entries_of(case, "interfaces"):
        if isinstance(weights := interface.get("lines"), dict):
            yield from (((*place, "lines"), name) for name in weights)


def _unknown(
    kind: str, named: Iterator[tuple[Location, object]], known: Collection[str]
) -> list[Problem]:
    searched = min(MOST_LISTED, _MOST_SEARCHES // max(len(known), 1))
    wrong = [(place, x) for place, x in named if isinstance(x, str) and x not in known]
    return [
        Problem(place, f"there is no {kind} {x!r}{suggestion(x, known if i < searched else ())}")
        for i, (place, x) in enumerate(wrong)
    ]


def _entry_problems(case: Document) -> Iterator[Problem]:
    for place, asset in entries_of(case, *FILE_GROUPS):
        if "bus" not in asset:
            yield Problem(place, "needs a bus, since the case has a network")
    for place, entry in entries_of(case, "lines", "links"):
        if isinstance(bus := entry.get("from_bus"), str) and bus == entry.get("to_bus"):
            yield Problem(place, f"runs from bus {bus!r} to itself")
    for place, interface in entries_of(case, "interfaces"):
        if not interface.keys() & {"minimum", "maximum"}:
            yield Problem(place, "needs a maximum, a minimum or both")


def _demand_problems(case: Document) -> Iterator[Problem]:
    buses = case["buses"].values()
    shares = [bus["demand_share"] for bus in buses if "demand_share" in bus]
    if "demand" not in case:
        if shares:
            yield Problem(("demand",), "is required, since buses have a demand_share of it")
        elif not any("demand" in bus for bus in buses):
            yield Problem(("buses",), "none has a demand or a demand_share")
        return
    total, summed = one_series(case, "demand", int(case["time_periods"])), bus_demands(case)
    slack = SYSTEM_TOLERANCE + _TOTAL_SLACK * abs(total)
    for t in np.flatnonzero(abs(summed.sum(0) - total) > slack)[:1]:
        if any("demand" in bus for bus in buses):
            cause = (
                f"is {total[t]:.9g} MW in period {t + 1}, but the buses' demands add up to "
                f"{summed[:, t].sum():.9g} MW"
            )
            yield Problem(("demand",), cause + ("" if shares else "; leave the total out"))
        else:
            cause = f"their demand_share adds up to {sum(shares):.9g}, and must add up to 1"
            yield Problem(("buses",), cause)
