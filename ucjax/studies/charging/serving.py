"""From a solution for groups to a commitment and a dispatch that serve every session.

Groups can do a little more than their sessions, so the split may miss what they were asked. If the
commitment cannot bear that, the miss is added to the load, and the groups are committed for again.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.formats.vehicles.sessions import session_fleets
from ucjax.model.coupling.products import counted_in
from ucjax.model.request import WarmStart
from ucjax.model.settings import SplitSettings
from ucjax.model.solution import Solution
from ucjax.model.tolerances import SOLVER_SUM_TOLERANCE
from ucjax.results.gaps import gap_between
from ucjax.runtime import host_loop
from ucjax.runtime.job import Options
from ucjax.studies.charging.splitting import (
    Request,
    Totals,
    by_fleet,
    following_groups,
    held_by_fleet,
    nearest_levels,
    reserve_kinds,
    room_asked,
    totals_of,
)
from ucjax.studies.charging.strategies import with_load

SETTINGS = SplitSettings()
OPENING_ROUNDS = 2  # of a search: the given commitment, and the dive's


class Service(NamedTuple):
    solution: Solution  # of the grouped case's shape; its rows for the groups mean nothing
    levels: Table  # [n, W] of the sessions
    totals: Totals
    held: Table  # [Q, F, T] by the fleets of sessions


class Server(NamedTuple):
    case: Document
    grouping: Grouping
    options: Options
    watcher: host_loop.Watcher
    monitoring_room: int

    def serve(self, first: Solution) -> Service | None:
        """None if no schedule was found. The bounds of a new solution are not the case's."""
        case, grouping = self.case, self.grouping
        levels, request = following_groups(grouping, first), self._request(grouping.case, first)
        if grouping.is_exact:
            totals = totals_of(case, grouping.sessions, levels)
            errors = (totals.net - request.load, request.held - _backed(case, request.held, totals))
            if max(np.abs(x).sum(-2).max(initial=0) for x in errors) <= SOLVER_SUM_TOLERANCE / 2:
                return Service(first, levels, totals, request.held)

        assert first.dual_bound is not None
        gap = float(first.cost - first.dual_bound)
        near = float(first.cost) + SETTINGS.near_share * gap
        rounds = max(SETTINGS.repair_share * int(first.history.rounds), SETTINGS.least_repair)
        found = list[Service]()
        for corrections in range(SETTINGS.most_corrections + 1):
            levels = nearest_levels(case, grouping, request, levels, SETTINGS)
            totals = totals_of(case, grouping.sessions, levels)
            service = Service(request.solution, levels, totals, _backed(case, request.held, totals))
            tried, goes_on = self._with_fixed_load(service, _Limits(first, OPENING_ROUNDS, near))
            if math.isfinite(tried.solution.cost):
                found.append(tried)
                is_kept = np.array_equal(tried.solution.on, request.solution.on)
                allowed = gap * (SETTINGS.kept_share if is_kept else SETTINGS.near_share)
                if tried.solution.cost - request.solution.cost <= allowed or not goes_on:
                    break
            if corrections == SETTINGS.most_corrections:
                break
            if (corrected := self._corrected(service, _Limits(first, rounds, near))) is None:
                break
            request = corrected
        if not found:
            tried, _ = self._with_fixed_load(service, _Limits(first, rounds, near))
            found += [tried] * math.isfinite(tried.solution.cost)
        return min(found, key=lambda x: float(x.solution.cost), default=None)

    def _request(self, document: Document, solution: Solution, more: Table | float = 0) -> Request:
        load = by_fleet(self.grouping, solution.charge - solution.discharge) + more
        return Request(document, solution, load, held_by_fleet(self.grouping, solution))

    def _with_fixed_load(self, service: Service, limits: "_Limits") -> tuple[Service, bool]:
        prices = [x.get("discharge_cost", 0) for x in session_fleets(self.case).values()]
        paid = period_hours(self.case) * float((prices @ service.totals.discharge).sum())
        fixed = _with_fixed_charging(self.grouping, service.totals, service.held)
        solution, goes_on = self._searched(fixed, service.solution, limits, paid)
        history = dataclasses.replace(solution.history, costs=solution.history.costs + paid)
        solution = dataclasses.replace(solution, cost=solution.cost + paid, history=history)
        return service._replace(solution=solution), goes_on

    def _corrected(self, service: Service, limits: "_Limits") -> Request | None:
        """The groups stay flexible, and what the sessions could not do is asked of the others."""
        grouping, planned = self.grouping, self._request(self.case, service.solution)
        miss, firsts = service.totals.net - planned.load, (x[0] for x in grouping.parts.values())
        document = with_load(grouping.case, dict(zip(firsts, miss, strict=True)))
        document = _requiring_less(document, service.held - planned.held)
        solution, _ = self._searched(document, service.solution, limits)
        return self._request(document, solution, miss) if math.isfinite(solution.cost) else None

    def _searched(
        self, document: Document, start: Solution, limits: "_Limits", paid: float = 0
    ) -> tuple[Solution, bool]:
        """Also whether the clock and the user let the work go on."""
        built = build_case(document).replace(monitoring_room=self.monitoring_room)
        watcher = _Watcher(self.watcher, limits, paid)
        options = self.options._replace(polishes=False)
        return host_loop.solve(built, options, WarmStart(on=start.on), watcher), watcher.may_go_on


class _Limits(NamedTuple):
    first: Solution
    rounds: float
    near: float  # a cost that ends the search


class _Watcher(host_loop.Watcher):
    """Of a search after the first. Whatever stopped that, a search without a schedule has its
    rounds, or all would be lost."""

    def __init__(self, outer: host_loop.Watcher, limits: _Limits, paid: float) -> None:
        self._outer, self._limits, self._paid, self.may_go_on = outer, limits, paid, True

    def searching(self) -> None:
        self._outer.searching()

    def lets_go_on(self, latest: host_loop.Round, is_last: bool) -> bool:
        cost, bound = latest.cost + self._paid, float(self._limits.first.lower_bound)
        shown = host_loop.Round(latest.number, cost, bound, gap_between(cost, bound))
        self.may_go_on = self._outer.lets_go_on(shown, is_last=False)
        is_done = cost <= self._limits.near or latest.number >= self._limits.rounds
        return not is_done and (self.may_go_on or math.isinf(cost))

    def lets_prove(self) -> bool:
        return False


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
    has the shape of the grouped one."""
    case, hours = grouping.case, period_hours(grouping.case)
    fleets, carriers = dict(case["ev_fleets"]), [names[0] for names in grouping.parts.values()]
    for name in grouping.rows:
        idle = {key: float(key.endswith("efficiency")) for key in fleets[name]}
        fleets[name] = idle | {key: fleets[name][key] for key in idle.keys() & {"bus", "cyclic"}}
    for name, load in zip(carriers, totals.net, strict=True):
        fleets[name] |= {
            "charge_maximum": load.clip(0).tolist(),
            "discharge_maximum": (-load).clip(0).tolist(),
            "driving_energy": (hours * load).tolist(),
        }
    case = _requiring_less(case | {"ev_fleets": fleets}, held)
    for name, product in case.get("reserve_products", {}).items():
        if "providers" in product:
            others = [asset for asset in product["providers"] if asset not in carriers]
            case["reserve_products"][name] = product | {"providers": others}
    return case


def _requiring_less(case: Document, held: Table) -> Document:
    """By what is `held` [Q, F, T], with all that each product counts toward."""
    if not (products := case.get("reserve_products")):
        return case
    own = build_case(case).reserve_products
    assert own is not None
    required = series_of(list(products.values()), "requirement", held.shape[-1])
    left = (required - np.asarray(counted_in(own)).T @ held.sum(1)).clip(0).tolist()
    rows = zip(products.items(), left, strict=True)
    return case | {"reserve_products": {k: x | {"requirement": row} for (k, x), row in rows}}
