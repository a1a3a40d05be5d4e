"""Turn a case's sessions into fleets that the solver can take: a group of sessions for each.

Sessions that differ only in size make an *exact* group. If there would be too many of those,
similar sessions share a group, and the case is a relaxation of the true one.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.series import Entry, Table, period_hours
from ucjax.formats.vehicles.parts import with_parts
from ucjax.formats.vehicles.sessions import pool_of, session_fleets, sessions_of
from ucjax.model.errors import InputError
from ucjax.model.sessions import Sessions

MOST_EXACT_GROUPS = 640  # up to which a solve is quick enough with one for each kind of session
MOST_SEPARATE_SESSIONS = 2_000  # for the commands and functions that cannot split a group
GROUPS, GROUPS_PER_FLEET = 64, 4  # otherwise: in all, and at least
# In the distance between two sessions: an hour of arrival or of departure counts 1, and an hour of
# charging, or of V2G, so much.
CHARGING_WEIGHT, DEPTH_WEIGHT = 2.0, 0.5


class Grouping(NamedTuple):
    case: Entry  # with a fleet for each group, in the place of each fleet of sessions
    sessions: Sessions
    rows: dict[str, Table]  # the sessions of each group, by its name
    parts: dict[str, list[str]]  # the groups of each fleet of sessions
    is_exact: bool


def grouped(case: Entry) -> Grouping:
    sessions = sessions_of(case)
    if (kinds := _kinds(sessions, MOST_EXACT_GROUPS)) is not None:
        return _grouping(case, sessions, kinds, is_exact=True)
    for name, budget in case.get("budgets", {}).items():
        for fleet in session_fleets(case).keys() & budget.get("per_mwh", {}).keys():
            raise InputError(
                f"budgets > {name}: counts the fleet {fleet!r}, which a budget can do only if the "
                f"case has at most {MOST_EXACT_GROUPS} different charging sessions"
            )
    return _grouping(case, sessions, _similar(sessions), is_exact=False)


def pooled(case: Entry) -> Entry:
    """The relaxation in which each fleet of sessions is one pool, of the same name."""
    if not (fleets := session_fleets(case)):
        return case
    sessions = sessions_of(case)
    pools = {
        name: _fleet_of(case, name, sessions.only(sessions.fleet == number), is_exact=False)
        for number, name in enumerate(fleets)
    }
    return case | {"ev_fleets": case["ev_fleets"] | pools}


def with_fleet_per_session(case: Entry, source: object) -> Entry:
    """The same problem without sessions."""
    if not session_fleets(case):
        return case
    sessions = sessions_of(case)
    if (kinds := _kinds(sessions, MOST_SEPARATE_SESSIONS)) is None:
        raise InputError(
            f"{source}: has over {MOST_SEPARATE_SESSIONS:,} different charging sessions, and here "
            "each needs a fleet of its own. `ucjax solve`, `ucjax ev` and `compare_charging` take "
            "any number; for other uses, pool them"
        )
    return _grouping(case, sessions, kinds, is_exact=True).case


def _grouping(case: Entry, sessions: Sessions, groups: list[Table], *, is_exact: bool) -> Grouping:
    """A group is named after its first session."""
    names, taken = list(session_fleets(case)), {x for key in FILE_GROUPS for x in case.get(key, ())}
    parts: dict[str, Entry] = {name: {} for name in names}
    rows = {}
    for group in sorted(groups, key=lambda group: group[0]):
        number = sessions.fleet[group[0]]
        name = f"{names[number]} #{group[0] - np.searchsorted(sessions.fleet, number) + 1}"
        if name in taken:
            raise InputError(
                f"ev_fleets > {names[number]}: needs the name {name!r}, which is taken"
            )
        fleet = _fleet_of(case, names[number], sessions.only(group), is_exact=is_exact)
        parts[names[number]][name], rows[name] = fleet, group
    listed = {name: list(fleets) for name, fleets in parts.items()}
    return Grouping(with_parts(case, parts), sessions, rows, listed, is_exact)


def _fleet_of(case: Entry, name: str, sessions: Sessions, *, is_exact: bool) -> Entry:
    fleet, products = case["ev_fleets"][name], case.get("reserve_products", {}).values()
    holds_reserve = any(name in product.get("providers", ()) for product in products)
    horizon = int(case["time_periods"]), period_hours(case)
    pool = pool_of(sessions, *horizon, is_exact=is_exact, holds_reserve=holds_reserve)
    if not is_exact and "discharge_kw" in fleet["sessions"]:
        pool.setdefault("inflow", 0)  # so that one program serves it with and without V2G
    if "vehicles" in fleet:
        pool["vehicles"] = (
            fleet["vehicles"] * len(sessions.first) / len(fleet["sessions"]["arrival"])
        )
    return {key: fleet[key] for key in ("bus", "discharge_cost") if key in fleet} | pool


def _traits(sessions: Sessions) -> Table:
    """[n, 5] in periods: all that tells apart two sessions of one fleet, other than their size."""
    arrival = sessions.first + sessions.lead
    relative = np.divide([sessions.energy, sessions.depth, sessions.drain], sessions.gain)
    return np.column_stack([arrival, arrival + sessions.stay, *relative])


def _kinds(sessions: Sessions, most: int) -> list[Table] | None:
    """The rows of each exact group, or None if there are more than so many."""
    traits = np.column_stack([sessions.fleet, _traits(sessions).round(9)])
    if len(np.unique(traits[:, 1])) > most:  # far quicker than whole rows
        return None
    kinds, labels = np.unique(traits, axis=0, return_inverse=True)
    if len(kinds) > most:
        return None
    order, ends = np.argsort(labels.ravel(), kind="stable"), np.bincount(labels.ravel()).cumsum()
    return np.split(order, ends[:-1])


def _similar(sessions: Sessions) -> list[Table]:
    """Cut the most varied group at the mean of its most varied trait, again and again."""
    traits = _traits(sessions) * [1, 1, CHARGING_WEIGHT, DEPTH_WEIGHT, DEPTH_WEIGHT]
    traits[:, 3] = traits[:, 3].clip(0, DEPTH_WEIGHT * sessions.stay / 2)  # no more can be used
    order, queue = itertools.count(), list[tuple[float, int, Table, Table]]()

    def add(rows: Table) -> None:
        own, weights = traits[rows], sessions.gain[rows]
        offsets = own - weights @ own / weights.sum()
        spread = weights @ offsets**2
        heapq.heappush(queue, (-spread.max(), next(order), rows, offsets[:, spread.argmax()] > 0))

    for number in range(fleets := sessions.fleet[-1] + 1):
        add(np.flatnonzero(sessions.fleet == number))
    while len(queue) < max(GROUPS, GROUPS_PER_FLEET * fleets) and np.ptp(1 * queue[0][3]):
        *_, rows, is_above = heapq.heappop(queue)
        add(rows[is_above])
        add(rows[~is_above])
    return [rows for *_, rows, _ in queue]
