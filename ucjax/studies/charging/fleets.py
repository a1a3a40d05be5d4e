"""Add a fleet to a case document, from a description or from a log of charging sessions."""

import contextlib
from collections.abc import Iterator
from datetime import date

import numpy as np

from ucjax.formats.case_schema import check_case
from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.series import Entry
from ucjax.formats.validation import suggestion
from ucjax.formats.vehicles.average_day import (
    CHARGER_PERCENTILE,
    Visits,
    mean_power,
    pooled_day,
    visits_of,
)
from ucjax.formats.vehicles.daily import fleets_of
from ucjax.formats.vehicles.described import expand_fleets
from ucjax.formats.vehicles.horizon import repeats, session_fleets_of
from ucjax.formats.vehicles.log_days import AVERAGE, LogDays, chosen_days, stays_of
from ucjax.formats.vehicles.sites import with_sites_as_buses
from ucjax.formats.vehicles.spread import SPREAD_KEYS
from ucjax.model.errors import InputError
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.results.pooling import daily_prices, overstatement

SITE_SUFFIX = " site"
_FROM_THE_LOG = {"plugged_in": "00:00-01:00", "daily_driving_kwh": 0}


def with_vehicles(case: Entry, name: str, description: Entry) -> Entry:
    description, limit = apart_from_site(name, description)
    _check(case, name, description)
    added = case | {"ev_fleets": case.get("ev_fleets", {}) | {name: description}}
    return at_a_site(expand_fleets(added, "fleet"), case, name, limit)


def with_sessions(
    case: Entry,
    name: str,
    log: SessionLog,
    description: Entry,
    *,
    day: str | date = AVERAGE,
    is_pooled: bool = True,
) -> Entry:
    """The notes then say what the fleet is, what was left out, and what a pool overstates."""
    description, limit = apart_from_site(name, description)
    with naming_the_fleet(name):
        days = chosen_days(log, day, case)
        group = log_description(case, name, log, description, days)
        if is_pooled:
            fleets, remark = _pools(case, name, log, days, group)
        else:
            fleets = session_fleets_of(name, *stays_of(log, days, group, case), group, case)
            remark = _ENDS[repeats(case)]
    notes = [*case.get("notes", ()), _origin(name, log, days, group), *log.notes, remark]
    added = case | {"ev_fleets": case.get("ev_fleets", {}) | fleets, "notes": notes}
    return at_a_site(added, case, name, limit)


@contextlib.contextmanager
def naming_the_fleet(name: str) -> Iterator[None]:
    """An `InputError` names its place already."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"fleet {name!r}: {error}") from None


def log_description(
    case: Entry, name: str, log: SessionLog, description: Entry, days: LogDays
) -> Entry:
    """Checked, and with the defaults that follow from the log."""
    if given := description.keys() & {*_FROM_THE_LOG, *SPREAD_KEYS}:
        raise InputError(f"fleet {name!r}: {min(given)} comes from the log, and cannot be given")
    if description.get("v2g_share") and "battery_kwh" not in description:
        raise InputError(f"fleet {name!r}: v2g_share needs battery_kwh, which a log does not hold")
    rating = round(float(np.percentile(mean_power(log), CHARGER_PERCENTILE)), 1) or 0.1
    group = FLEET_DEFAULTS | {"vehicles": days.vehicles, "charger_kw": rating} | description
    _check(case, name, {"battery_kwh": 1} | group | _FROM_THE_LOG)
    return group


_ENDS = {
    True: "Each session has its own schedule. The horizon is taken to repeat, so a stay that "
    "passes its end goes on in its first periods.",
    False: "Each session has its own schedule. At each end of the horizon, a vehicle that is "
    "plugged in is halfway between its earliest and its latest charging.",
}


def _pools(
    case: Entry, name: str, log: SessionLog, days: LogDays, group: Entry
) -> tuple[Entry, str]:
    visits = visits_of(log, group).only(days.is_chosen)
    kinds = {"smart charging": visits.one_way()} | ({"V2G": visits} if group["v2g_share"] else {})
    pools = [pooled_day(x, group["efficiency"], days.vehicles * days.days) for x in kinds.values()]
    return fleets_of(name, group, case, pools[0], pools[-1]), _pooling(kinds, group, case)


def _origin(name: str, log: SessionLog, days: LogDays, group: Entry) -> str:
    kwh, power = log.kwh[days.is_chosen], mean_power(log)[days.is_chosen]
    unnamed = " (one session each, since the log names none)" if log.vehicle is None else ""
    faster = (power > group["charger_kw"]).sum()
    exceptions = f"; {faster:,} faster sessions keep their own mean power" if faster else ""
    return (
        f"Fleet {name!r} is {days.title} of {len(kwh):,} sessions, for {group['vehicles']:,.0f} "
        f"vehicles at {kwh.sum() / days.vehicles / days.days:.3g} kWh a day{unnamed}. Chargers "
        f"give {group['charger_kw']:g} kW{exceptions}."
    )


def _pooling(kinds: dict[str, Visits], group: Entry, case: Entry) -> str:
    price = daily_prices(case)
    excess = {kind: overstatement(visits, group, price) for kind, visits in kinds.items()}
    measured = [f"of {kind} by {max(x, 0):.1%}" for kind, x in excess.items() if x is not None]
    if not measured:
        return "Pooling can overstate flexibility; this case's prices are too flat to measure it."
    return (
        f"Pooling overstates the saving {' and '.join(measured)}, against each session's own "
        "limits at this case's priority-list prices."
    )


def apart_from_site(name: str, description: Entry) -> tuple[Entry, float | None]:
    limit = description.get("site_limit")
    if not (limit is None or (isinstance(limit, int | float) and 0 <= limit <= 1e12)):
        raise InputError(f"fleet {name!r}: site_limit: expected 0 to 1e12 MW, got {limit!r:.40}")
    if "site" in description:
        raise InputError(f"fleet {name!r}: to join a site, give its name as the bus")
    return {key: x for key, x in description.items() if key != "site_limit"}, limit


def at_a_site(added: Entry, before: Entry, name: str, limit: float | None) -> Entry:
    """The new fleets share one connection."""
    if limit is None:
        return added
    site, old = name + SITE_SUFFIX, before.get("ev_fleets", {})
    if any(site in before.get(key, ()) for key in ("buses", "lines", "links")):
        raise InputError(f"fleet {name!r}: its site needs the name {site!r}, which is taken")
    fleets = {key: x if key in old else x | {"site": site} for key, x in added["ev_fleets"].items()}
    return with_sites_as_buses(added | {"ev_fleets": fleets, "sites": {site: {"limit": limit}}})


def _check(case: Entry, name: str, description: Entry) -> None:
    if name in case.get("ev_fleets", {}):
        raise InputError(f"fleet {name!r}: the case has a fleet of that name; choose another")
    if "battery_kwh" not in description:
        raise InputError(f"fleet {name!r}: battery_kwh is required")
    _check_bus(case, name, description.get("bus"))
    first, unit = next(iter(case["thermal_generators"].items()))
    units, fleets = ({key: _without_bus(x)} for key, x in ((first, unit), (name, description)))
    bare = {"time_periods": case["time_periods"], "demand": 0, "thermal_generators": units}
    check_case(bare | {"fuels": case.get("fuels", {}), "ev_fleets": fleets}, "fleet")


def _without_bus(entry: Entry) -> Entry:
    return {key: value for key, value in entry.items() if key != "bus"}


def _check_bus(case: Entry, name: str, bus: object) -> None:
    """A new fleet has a bus if the case has a network, and only then."""
    if "buses" not in case:
        if bus is not None:
            raise InputError(f"fleet {name!r}: bus needs a network, and the case has none")
    elif not isinstance(bus, str):
        raise InputError(
            f"fleet {name!r}: needs the name of a bus (--bus), since the case has a network"
        )
    elif bus not in case["buses"]:
        raise InputError(f"fleet {name!r}: there is no bus {bus!r}{suggestion(bus, case['buses'])}")
