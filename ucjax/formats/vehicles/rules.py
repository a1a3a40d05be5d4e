"""The rules of a fleet's sessions and of the sites, beyond their types."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.asset_names import Advice, entries_of, sound_entries
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, period_hours
from ucjax.formats.validation import Location, Problem
from ucjax.formats.vehicles.sessions import column, periods_of_stays
from ucjax.formats.vehicles.sites import ONLY_BUS
from ucjax.model.options import FLEET_DEFAULTS

MOST_SESSIONS = 5_000_000  # of a fleet
ROUNDING = 1e-9  # relative


def vehicle_problems(case: Document, known: list[Problem]) -> Iterator[Problem]:
    """`known` holds what the schema found."""
    places = {problem.location[:1] for problem in known}
    if places.isdisjoint([("time_periods",), ("period_minutes",)]):
        for place, fleet in sound_entries(case, "ev_fleets", known):
            if "sessions" in fleet:
                yield from _of_sessions((*place, "sessions"), fleet, case)
    if places.isdisjoint([("sites",), ("ev_fleets",)]):
        yield from _of_sites(case)


def _of_sessions(place: Location, fleet: Document, case: Document) -> Iterator[Problem]:
    given, count = fleet["sessions"], len(fleet["sessions"]["arrival"])
    if uneven := {key: x for key, x in given.items() if isinstance(x, list) and len(x) != count}:
        for key, values in uneven.items():
            yield Problem((*place, key), f"has {len(values):,} values, but arrival has {count:,}")
        return
    if np.any(given.get("discharge_kw", 0)) and "battery_kwh" not in given:
        yield Problem((*place, "battery_kwh"), "is required with a discharge_kw")

    def broken(key: str, is_wrong: Table, cause: str) -> Iterator[Problem]:
        for i in (rows := np.flatnonzero(is_wrong))[:1]:
            more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            value = column(fleet, key, FLEET_DEFAULTS.get(key, 0))[i]
            yield Problem((*place, key, int(i)), f"{value:g} {cause}{more}")

    periods, hours = int(case["time_periods"]), period_hours(case)
    arrival, departure = column(fleet, "arrival"), column(fleet, "departure")
    first, spanned = periods_of_stays(arrival / hours, departure / hours)
    end = f"the horizon's end, at {periods * hours:g} hours"
    yield from broken("arrival", first >= periods, f"is not before {end}")
    yield from broken("departure", departure <= arrival, "is not after the arrival")
    if fleet.get("cyclic"):
        cause = f"makes a stay of more than the horizon's {periods} periods"
        yield from broken("departure", spanned > periods, cause)
    else:
        cause = f"is after {end}; with cyclic, a stay goes on in the first periods"
        yield from broken("departure", (first < periods) & (first + spanned > periods), cause)
    most = (1 + ROUNDING) * column(fleet, "charger_kw") * (departure - arrival)
    is_too_much = (departure > arrival) & (column(fleet, "kwh") > most)
    yield from broken("kwh", is_too_much, "is more than its charger gives in its stay")
    full, empty = (
        column(fleet, x, FLEET_DEFAULTS[x]) for x in ("departure_charge", "minimum_charge")
    )
    yield from broken("minimum_charge", empty > full, "is above the departure_charge")


def _of_sites(case: Document) -> Iterator[Problem]:
    sites, buses = case.get("sites", {}), dict[str, set[str]]()
    advice = Advice(sites)
    for place, fleet in entries_of(case, "ev_fleets"):
        if not isinstance(site := fleet.get("site"), str):
            continue
        if site in sites:
            buses.setdefault(site, set()).add(str(fleet.get("bus")))
        else:
            yield Problem((*place, "site"), f"there is no site {site!r}{advice.on(site)}")
    taken = {name for (_, name), _ in entries_of(case, "buses", "links", "lines")}
    taken |= set() if "buses" in case else {ONLY_BUS}
    for name in sites:
        if name not in buses:
            yield Problem(("sites", name), "no fleet is at this site")
        elif len(buses[name]) > 1:
            yield Problem(("sites", name), "its fleets are at different buses")
        if name in taken:
            yield Problem(("sites", name), "a bus, a line or a link has this name; rename the site")
