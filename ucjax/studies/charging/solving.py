"""Solve a case document. With sessions: commit for their groups, and then serve each one."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import Grouping, grouped
from ucjax.formats.vehicles.sessions import KW_PER_MW, session_fleets
from ucjax.model.case import Case
from ucjax.model.request import WarmStart
from ucjax.model.sessions import Sessions
from ucjax.model.solution import Solution
from ucjax.model.status import Status
from ucjax.results.document import result_document
from ucjax.results.gaps import gap_between
from ucjax.results.rounding import rounded
from ucjax.runtime import host_loop
from ucjax.runtime.job import Options
from ucjax.studies.charging.serving import Server, Service

Prover = Callable[[Case, Document, Solution], Solution]
NOT_SPLIT = (
    "A schedule was found for groups of similar sessions, but none that serves each session. "
    "Groups can do a little more than their vehicles, so the case may have none."
)


class Outcome(NamedTuple):
    case: Document  # that the solution is of. Without a schedule, it has the sessions' groups
    solution: Solution
    charging: Document  # by fleet of sessions, as a result states it
    searched_on: Any  # [N, T] the search's own commitment, before any proof
    grouping: Grouping | None = None  # of `case`, if that has sessions

    def result(self, run: Document) -> Document:
        return result_document(self.case, self.solution, run, self.charging, self.grouping)


def solve_document(
    case: Document,
    options: Options,
    proved: Prover,
    *,
    on: Any = None,
    watcher: host_loop.Watcher | None = None,
    monitoring_room: int = 1,
) -> Outcome:
    """A case without sessions is only searched and `proved`. `on` is a commitment to try first."""
    grouping = grouped(case) if session_fleets(case) else None
    document = case if grouping is None else grouping.case
    if on is None and grouping is not None and not grouping.is_exact:
        # So that the search after the split, which is given a commitment, shares these programs.
        on = initial_commitment(case)
    built = build_case(document).replace(monitoring_room=monitoring_room)
    searched = host_loop.solve(built, options, WarmStart(on=on), watcher)
    proven = proved(built, document, searched)
    if grouping is None or not math.isfinite(proven.cost):
        return Outcome(document, proven, {}, searched.on)

    server = Server(case, grouping, options, watcher or host_loop.Watcher(), monitoring_room)
    best = alone = server.serve(proven)
    if not (best and best.solution is proven) and not np.array_equal(searched.on, proven.on):
        alone = server.serve(searched) if math.isfinite(searched.cost) else None
        best = min(best, alone, key=_cost_of)
    if best is None:
        none: dict[str, Any] = {"status": Status.NO_SCHEDULE, "cost": np.inf, "gap": np.inf}
        noted = document | {"notes": [*document.get("notes", ()), NOT_SPLIT]}
        return Outcome(noted, dataclasses.replace(proven, **none), {}, searched.on)
    solution = _by_own_fleets(case, grouping, best)
    if best.solution is not proven:
        solution = _with_bounds(solution, proven, _cost_of(alone), options)
    charging = _charging(case, grouping.sessions, best.levels)
    return Outcome(case, solution, charging, searched.on, grouping)


def initial_commitment(case: Document) -> Table:
    units = list(case["thermal_generators"].values())
    return series_of(units, "unit_on_t0", int(case["time_periods"])) > 0


def _cost_of(service: Service | None) -> float:
    return math.inf if service is None else float(service.solution.cost)


def _with_bounds(own: Solution, relaxed: Solution, search_cost: Any, options: Options) -> Solution:
    """The groups can do all that the sessions can, so their bounds hold, at their own prices."""
    gap = gap_between(float(own.cost), float(relaxed.lower_bound))
    status = Status.OPTIMAL if gap <= np.asarray(options.gap) else Status.FEASIBLE

    def with_hull(part: str, *fields: str) -> Any:
        if (prices := getattr(own, part)) is None:
            return None
        return dataclasses.replace(
            prices, **{x: getattr(getattr(relaxed, part), x) for x in fields}
        )

    figures: dict[str, Any] = {"status": status, "gap": gap, "search_cost": search_cost}
    return dataclasses.replace(
        own,
        **figures,
        **{x: getattr(relaxed, x) for x in ("lower_bound", "dual_bound", "multipliers", "proof")},
        history=dataclasses.replace(own.history, dual_values=relaxed.history.dual_values),
        prices=with_hull("prices", "convex_hull", "convex_hull_reserve"),
        network=with_hull("network", "convex_hull"),
        budgets=with_hull("budgets", "convex_hull_price"),
        reserve_products=with_hull("reserve_products", "convex_hull_price"),
    )


def _by_own_fleets(case: Document, grouping: Grouping, service: Service) -> Solution:
    """With a row for each fleet of the case, in the place of its groups."""
    solution, _, totals, held = service
    number = {name: i for i, name in enumerate(grouping.case["ev_fleets"])}
    firsts = [number[grouping.parts.get(name, [name])[0]] for name in case["ev_fleets"]]
    has_sessions = np.array([name in grouping.parts for name in case["ev_fleets"]])

    def rows(field: str, own: Any) -> Any:
        if (values := getattr(solution, field)) is None:
            return None
        taken = np.take(values, firsts, -2)
        taken[..., has_sessions, :] = own
        return taken

    if solution.fleet_held is None and held.any():
        nothing: Any = np.zeros((len(held), *solution.charge.shape))
        solution = dataclasses.replace(solution, fleet_held=nothing)
    return dataclasses.replace(
        solution,
        **{
            field: rows(field, getattr(totals, field))
            for field in ("charge", "discharge", "energy")
        },
        spill=rows("spill", 0),
        fleet_held=rows("fleet_held", held),
    )


def _charging(case: Document, sessions: Sessions, levels: Table) -> Document:
    kw: list[list[float]] = []
    for rows, block in sessions.blocks():
        net = np.subtract(*block.flows(levels[rows])) / block.vehicles[:, None]
        is_there = np.arange(net.shape[1]) < block.length[:, None]
        values = rounded(net[is_there] * KW_PER_MW / period_hours(case))
        kw += [values[a:b] for a, b in itertools.pairwise([0, *block.length.cumsum().tolist()])]
    edges = np.searchsorted(sessions.fleet, np.arange(sessions.fleet[-1] + 2))
    return {
        name: {
            "first_period": (sessions.first[rows] + 1).tolist(),
            "vehicles": sessions.vehicles[rows].tolist(),
            "kw": kw[rows],
        }
        for name, rows in zip(session_fleets(case), map(slice, edges, edges[1:]), strict=True)
    }
