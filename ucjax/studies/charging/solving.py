"""Solve a case with sessions: commit for their groups, split those, and serve the split."""

import dataclasses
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
from ucjax.model.coupling.products import counted_in
from ucjax.model.request import WarmStart
from ucjax.model.sessions import Sessions
from ucjax.model.settings import SplitSettings
from ucjax.model.solution import Solution
from ucjax.model.status import Status
from ucjax.model.tolerances import SOLVER_SUM_TOLERANCE
from ucjax.results.gaps import gap_between
from ucjax.results.rounding import rounded
from ucjax.runtime import host_loop
from ucjax.runtime.job import Options
from ucjax.studies.charging.splitting import (
    Totals,
    by_fleet,
    following_groups,
    held_by_fleet,
    nearest_levels,
    reserve_kinds,
    room_asked,
    totals_of,
)

SETTINGS = SplitSettings()
Prover = Callable[[Case, Document, Solution], Solution]


class Outcome(NamedTuple):
    case: Document  # that the solution is of. Without a schedule, it has the sessions' groups
    solution: Solution
    charging: Document  # by fleet of sessions, as a result states it
    searched_on: Any  # [N, T] the search's own commitment, before any proof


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

    server = _Server(case, grouping, options, watcher or host_loop.Watcher(), monitoring_room)
    best = server.serve(proven)
    if not grouping.is_exact:
        alone = best
        if not np.array_equal(searched.on, proven.on):
            alone = server.serve(searched) if math.isfinite(searched.cost) else None
        best = min(filter(None, (best, alone)), key=lambda x: float(x.solution.cost))
        search_cost = alone.solution.cost if alone else np.inf
        best = best._replace(solution=_with_bounds(best.solution, proven, search_cost, options))
    return best._replace(searched_on=searched.on)


def initial_commitment(case: Document) -> Table:
    units = list(case["thermal_generators"].values())
    return series_of(units, "unit_on_t0", int(case["time_periods"])) > 0


class _Server(NamedTuple):
    """Turns a solution for the groups into one for the sessions."""

    case: Document
    grouping: Grouping
    options: Options
    watcher: host_loop.Watcher
    monitoring_room: int

    def serve(self, solution: Solution) -> Outcome:
        case, grouping = self.case, self.grouping
        levels, held = following_groups(grouping, solution), held_by_fleet(grouping, solution)
        if not grouping.is_exact:
            levels = nearest_levels(case, grouping, solution, levels, SETTINGS)
        totals = totals_of(case, grouping.sessions, levels)
        planned = by_fleet(grouping, solution.charge - solution.discharge)
        error = np.abs(totals.charge - totals.discharge - planned).sum(0).max()
        if not grouping.is_exact or error > SOLVER_SUM_TOLERANCE / 2:
            held = _backed(case, held, totals)
            fixed = _with_fixed_charging(grouping, totals, held)
            solution = self._searched_again(fixed, solution, totals)
            if not math.isfinite(solution.cost):
                return Outcome(fixed, solution, {}, None)
        charging = _charging(case, grouping.sessions, levels)
        return Outcome(case, _by_own_fleets(case, grouping, solution, totals, held), charging, None)

    def _searched_again(self, fixed: Document, first: Solution, totals: Totals) -> Solution:
        """From the first commitment. Its bound and convex-hull prices are still the first's."""
        prices = [x.get("discharge_cost", 0) for x in session_fleets(self.case).values()]
        paid = period_hours(fixed) * float((prices @ totals.discharge).sum())
        built = build_case(fixed).replace(monitoring_room=self.monitoring_room)
        watcher = _RepairWatcher(self.watcher, first, paid)
        options = self.options._replace(polishes=False)
        second = host_loop.solve(built, options, WarmStart(on=first.on), watcher)
        history = dataclasses.replace(
            second.history, dual_values=first.history.dual_values, costs=second.history.costs + paid
        )
        second = dataclasses.replace(second, cost=second.cost + paid, history=history)
        return _with_bounds(second, first, second.cost, self.options)


class _RepairWatcher(host_loop.Watcher):
    """Ends the second search once it is near the first's cost, or after its share of rounds."""

    def __init__(self, outer: host_loop.Watcher, first: Solution, paid: float) -> None:
        self._outer, self._paid, self._bound = outer, paid, float(first.lower_bound)
        self._near = float(first.cost + SETTINGS.near_share * (first.cost - first.dual_bound))
        self._rounds = max(SETTINGS.repair_share * first.history.rounds, SETTINGS.least_repair)

    def searching(self) -> None:
        self._outer.searching()

    def lets_go_on(self, latest: host_loop.Round, is_last: bool) -> bool:
        cost = latest.cost + self._paid
        is_done = cost <= self._near or (math.isfinite(cost) and latest.number >= self._rounds)
        shown = host_loop.Round(latest.number, cost, self._bound, gap_between(cost, self._bound))
        may_go_on = self._outer.lets_go_on(shown, is_last or is_done)
        # Whatever stopped the first search, a split without a schedule would lose all of it.
        return not is_done and (may_go_on or (latest.number < self._rounds and math.isinf(cost)))

    def lets_prove(self) -> bool:
        return False


def _with_bounds(own: Solution, relaxed: Solution, search_cost: Any, options: Options) -> Solution:
    """The groups can do all that the sessions can, so their bounds hold, at their own prices."""
    gap, status = np.inf, Status.NO_SCHEDULE
    if math.isfinite(own.cost):
        gap = gap_between(float(own.cost), float(relaxed.lower_bound))
        status = Status.OPTIMAL if gap <= options.gap else Status.FEASIBLE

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
        prices=with_hull("prices", "convex_hull", "convex_hull_reserve"),
        network=with_hull("network", "convex_hull"),
        budgets=with_hull("budgets", "convex_hull_price"),
        reserve_products=with_hull("reserve_products", "convex_hull_price"),
    )


def _backed(case: Document, held: Table, totals: Totals) -> Table:
    """[Q, F, T] as much of what the groups held as the sessions have room for."""
    kinds = reserve_kinds(case)
    asked = room_asked(case, held, kinds)
    shares = totals.rooms / np.where(asked > totals.rooms, asked, np.inf) + (asked <= totals.rooms)
    backed = held.copy()
    for row, product in zip(backed, case.get("reserve_products", {}).values(), strict=True):
        own = [way == product.get("direction", "up") for way, _ in kinds]
        row *= shares[own].min(0, initial=1)
    return backed


def _with_fixed_charging(grouping: Grouping, totals: Totals, held: Table) -> Document:
    """Each fleet's first group must take the fleet's load, and the others do nothing. So the case
    has the shape of the grouped one. What the sessions hold is no longer required."""
    case, hours = grouping.case, period_hours(grouping.case)
    fleets = dict(case["ev_fleets"])
    for names, load in zip(grouping.parts.values(), totals.charge - totals.discharge, strict=True):
        for name in names:
            fleets[name] = {
                key: x if key in ("bus", "cyclic") else 1 if key.endswith("efficiency") else 0
                for key, x in fleets[name].items()
            }
        fleets[names[0]] |= {
            "charge_maximum": load.clip(0).tolist(),
            "discharge_maximum": (-load).clip(0).tolist(),
            "driving_energy": (hours * load).tolist(),
        }
    if not (products := case.get("reserve_products")):
        return case | {"ev_fleets": fleets}
    carriers = {names[0] for names in grouping.parts.values()}
    own = build_case(case).reserve_products
    assert own is not None
    required = series_of(list(products.values()), "requirement", totals.charge.shape[1])
    left = (required - np.asarray(counted_in(own)).T @ held.sum(1)).clip(0)
    products = {
        name: x
        | {"requirement": row.tolist()}
        | (
            {"providers": [p for p in x["providers"] if p not in carriers]}
            if "providers" in x
            else {}
        )
        for (name, x), row in zip(products.items(), left, strict=True)
    }
    return case | {"ev_fleets": fleets, "reserve_products": products}


def _by_own_fleets(
    case: Document, grouping: Grouping, solution: Solution, totals: Totals, held: Table
) -> Solution:
    """With a row for each fleet of the case, in the place of its groups."""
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
        each = rounded(net * KW_PER_MW / period_hours(case))
        kw += [row[:count] for row, count in zip(each, block.count.tolist(), strict=True)]
    edges = np.searchsorted(sessions.fleet, np.arange(sessions.fleet[-1] + 2))
    return {
        name: {
            "first_period": (sessions.first[rows] + 1).tolist(),
            "vehicles": sessions.vehicles[rows].tolist(),
            "kw": kw[rows],
        }
        for name, rows in zip(session_fleets(case), map(slice, edges, edges[1:]), strict=True)
    }
