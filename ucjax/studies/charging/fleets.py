"""Add a fleet to a case document, from a description or from a log of charging sessions."""

import numpy as np

from ucjax.formats.case_schema import check_case
from ucjax.formats.session_log import SessionLog
from ucjax.formats.validation import suggestion
from ucjax.formats.vehicles.daily import Entry, fleets_of
from ucjax.formats.vehicles.described import expand_fleets
from ucjax.formats.vehicles.average_day import (
    CHARGER_PERCENTILE,
    Visits,
    mean_power,
    pooled_day,
    visits_of,
    vehicle_days,
)
from ucjax.model.errors import InputError
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.results.pooling import daily_prices, overstatement

_FROM_THE_LOG = {"plugged_in": "00:00-01:00", "daily_driving_kwh": 0}


def with_vehicles(case: Entry, name: str, description: Entry) -> Entry:
    _check(case, name, description)
    return expand_fleets(
        case | {"ev_fleets": case.get("ev_fleets", {}) | {name: description}}, "fleet"
    )


def with_sessions(case: Entry, name: str, log: SessionLog, description: Entry) -> Entry:
    """The case's notes then count the rows left out, and say what pooling overstates."""
    if given := _FROM_THE_LOG.keys() & description:
        raise InputError(f"fleet {name!r}: {min(given)} comes from the log, and cannot be given")
    if description.get("v2g_share") and "battery_kwh" not in description:
        raise InputError(f"fleet {name!r}: v2g_share needs battery_kwh, which a log does not hold")
    if not len(log.kwh):
        raise InputError(f"fleet {name!r}: the log has no usable session")
    days = vehicle_days(log)
    span = 1 + (log.arrival.max() - log.arrival.min()) / np.timedelta64(1, "D")
    rating = round(float(np.percentile(mean_power(log), CHARGER_PERCENTILE)), 1) or 0.1
    group = FLEET_DEFAULTS | {"vehicles": days / span, "charger_kw": rating} | description
    _check(case, name, {"battery_kwh": 1} | group | _FROM_THE_LOG)

    sessions = visits_of(log, group)
    kinds = {"smart charging": sessions.one_way()} | (
        {"V2G": sessions} if group["v2g_share"] else {}
    )
    pools = [pooled_day(x, group["efficiency"], days) for x in kinds.values()]
    try:
        fleets = fleets_of(name, group, case, pools[0], pools[-1])
    except ValueError as error:
        raise InputError(f"fleet {name!r}: {error}") from None
    notes = [_origin(name, log, group), *log.notes, _pooling(kinds, group, case)]
    return case | {
        "ev_fleets": case.get("ev_fleets", {}) | fleets,
        "notes": [*case.get("notes", ()), *notes],
    }


def _origin(name: str, log: SessionLog, group: Entry) -> str:
    faster = int((mean_power(log) > group["charger_kw"]).sum())
    unnamed = " (one session each, since the log names none)" if log.vehicle is None else ""
    return (
        f"Fleet {name!r} is the average day of {len(log.kwh):,} sessions, for "
        f"{group['vehicles']:,.0f} vehicles at {log.kwh.sum() / vehicle_days(log):.3g} kWh a day"
        f"{unnamed}. Chargers give {group['charger_kw']:g} kW; {faster:,} faster sessions keep "
        "their own mean power."
    )


def _pooling(kinds: dict[str, Visits], group: Entry, case: Entry) -> str:
    price = daily_prices(case)
    excess = {kind: overstatement(sessions, group, price) for kind, sessions in kinds.items()}
    measured = [f"of {kind} by {max(x, 0):.1%}" for kind, x in excess.items() if x is not None]
    if not measured:
        return "Pooling can overstate flexibility; this case's prices are too flat to measure it."
    return (
        f"Pooling overstates the saving {' and '.join(measured)}, against each session's own "
        "limits at this case's priority-list prices."
    )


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
