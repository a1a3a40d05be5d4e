"""The days of a charging log as scenarios, each with every one of its sessions.

The case gets a fleet for each session of the busiest day. A scenario gives each of those fleets the
limits of one of its own sessions, or none.
"""

from datetime import date

import numpy as np

from ucjax.formats.logs.session_log import SessionLog
from ucjax.formats.scenarios.scenario_columns import unchanged
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import MOST_EXACT_GROUPS
from ucjax.formats.vehicles.horizon import session_fleets_of
from ucjax.formats.vehicles.log_days import chosen_days, dates_of, stays_of
from ucjax.formats.vehicles.sessions import pool_of, sessions_of
from ucjax.model.errors import InputError
from ucjax.model.quantities import FLEET_ENERGIES
from ucjax.studies.charging.fleets import (
    apart_from_site,
    at_a_site,
    log_description,
    naming_the_fleet,
)

_KEYS = ("charge_maximum", "discharge_maximum", *FLEET_ENERGIES.values())


def with_days(
    case: Entry,
    name: str,
    log: SessionLog,
    description: Entry,
    day: str,
    draw: tuple[int, int] | None,
) -> tuple[Entry, ScenarioSet]:
    """`day` is a kind of day. With a `draw`, a count and a seed, only so many dates are taken."""
    description, limit = apart_from_site(name, description)
    with naming_the_fleet(name):
        group = log_description(case, name, log, description, chosen_days(log, day, case))
        dates = _drawn(dates_of(log, day, case), draw)
        days = [_limits_on(first, case, name, log, group) for first in dates]

    slots = {part: max(len(x.get(part, ())) for x in days) for part in sorted(set().union(*days))}
    if not slots:
        raise InputError(f"fleet {name!r}: no vehicle charges on the days that were taken")
    limits = np.zeros((len(days), sum(slots.values()), len(_KEYS), int(case["time_periods"])))
    for own, by_part in zip(limits, days, strict=True):
        for (part, count), end in zip(slots.items(), np.cumsum(list(slots.values())), strict=True):
            if part in by_part:
                own[end - count :][: len(by_part[part])] = by_part[part]

    names = [f"{part} #{k + 1}" for part, count in slots.items() for k in range(count)]
    if taken := set(names) & case.get("ev_fleets", {}).keys():
        raise InputError(f"fleet {name!r}: needs the name {min(taken)!r}, which is taken")
    # The case has each fleet's greatest power, of which a scenario makes a share available.
    base = np.concatenate([limits[:, :, :2].max(0), limits[:, :, 2:].mean(0)], axis=1)
    common = {key: group[key] for key in ("bus", "discharge_cost") if key in group} | {"cyclic": 1}
    common |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), group["efficiency"])
    fleets = {
        x: common | dict(zip(_KEYS, own, strict=True))
        for x, own in zip(names, base.tolist(), strict=True)
    }
    notes = [*case.get("notes", ()), _origin(name, dates, days, group), *log.notes]
    added = case | {"ev_fleets": case.get("ev_fleets", {}) | fleets, "notes": notes}

    own_fields = dict(zip(FLEET_ENERGIES, np.moveaxis(limits[:, :, 2:], 2, 0), strict=True))
    own_fields["fleet_availability"] = limits[:, :, 0] / np.where(base[:, 0] > 0, base[:, 0], 1)
    fields = {field: np.tile(unchanged(field, added), (len(days), 1, 1)) for field in own_fields}
    for field, values in own_fields.items():
        fields[field][:, -len(names) :] = values
    return at_a_site(added, case, name, limit), ScenarioSet(list(map(str, dates)), fields)


def _drawn(dates: list[date], draw: tuple[int, int] | None) -> list[date]:
    if draw is None:
        return dates
    count, seed = draw
    if count > len(dates):
        raise ValueError(f"cannot draw {count:,} days; the log has {len(dates):,} that can be used")
    return [dates[i] for i in np.sort(np.random.default_rng(seed).choice(len(dates), count, False))]


def _limits_on(
    first: date, case: Entry, name: str, log: SessionLog, group: Entry
) -> dict[str, Table]:
    """[sessions, keys, T] of each part of the fleet, in the order of arrival."""
    days = chosen_days(log, first, case, may_be_empty=True)
    if not days.is_chosen.any():
        return {}
    fleets = session_fleets_of(name, *stays_of(log, days, group, case), group, case)
    sessions, periods = sessions_of(case | {"ev_fleets": fleets}), int(case["time_periods"])
    if len(sessions.first) > MOST_EXACT_GROUPS:
        raise ValueError(
            f"{first} has {len(sessions.first):,} sessions, and a scenario takes "
            f"{MOST_EXACT_GROUPS} at most; use fewer of the log's vehicles, which are scaled anyway"
        )

    def limits(row: int) -> Table:
        one = sessions.only([row])
        pool = pool_of(one, periods, period_hours(case), is_exact=True, holds_reserve=False)
        return np.concatenate([series_of([pool], key, periods) for key in _KEYS])

    order = np.argsort(sessions.first + sessions.lead, kind="stable")
    return {
        part: np.array([limits(row) for row in order[sessions.fleet[order] == number]])
        for number, part in enumerate(fleets)
    }


def _origin(name: str, dates: list[date], days: list[dict[str, Table]], group: Entry) -> str:
    empty = sum(not day for day in days)
    return (
        f"The scenarios are {len(dates):,} days of the log, from {dates[0]} to {dates[-1]}. On "
        f"each, the vehicles that the log has then stand for the {group['vehicles']:,.0f} of fleet "
        f"{name!r}." + f" On {empty:,} of them, none arrives." * bool(empty)
    )
