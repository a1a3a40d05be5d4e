"""HiGHS on our tight MILP without angles, as large grids are usually solved.

A limit on a flow, intact or after an outage, gets a row of shift factors for one period once a
solution passes it: first on the LP relaxation, and then on the MILP.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ucjax.audit.schedule import audit
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.proof import highs
from ucjax.proof.expressible import check_expressible
from ucjax.proof.formulation import Milp
from ucjax.proof.leeway import Leeway
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.power_flow import LEAST_FACTOR, Grid
from ucjax.proof.sparse import merged
from ucjax.proof.tangents import Tangents

TANGENTS = 8
PASSED = 1e-5  # MW by which a flow must pass a limit
# Lines in series pass their limits together, and a row on one often settles the rest.
MOST_NEW_ROWS = 20  # in a period and a round
NEAR = 0.98  # of a limit. In the LP's optimum, a flow past this gets its row before the MILP
# A bus may shed or spill in the MILP if the LP would do so at this share of the price.
WITHIN_REACH = 0.5


class Limit(NamedTuple):
    element: int  # a line, or after the lines an interface
    period: int
    lost: int  # a line, or -1
    sign: int  # 1 for the most flow, and -1 for the least


class Race(NamedTuple):
    cost: float  # of the best schedule that the validator passed
    seconds: float  # until that was found, or until the peer gave up on the target
    bound: float  # of the LP relaxation, or of a MILP that was not restricted
    rows: int
    runs: int  # of the MILP
    highs_seconds: float


class Peer(Milp):
    """Shedding and surplus at every bus make each row dense. So unless it `keeps_all`, the MILP
    begins with only those that the LP's prices bring within reach, and gets the others if it ends
    short of its target."""

    def __init__(self, case: Entry, *, keeps_all: bool = False, seed: int = 0) -> None:
        check_expressible(case)
        self._grid, self._keeps_all = Grid(case), keeps_all
        super().__init__(case, Tangents(case).spread(TANGENTS))
        self._arrays = self.model.arrays()
        self._whole = np.flatnonzero(self._arrays.is_whole).astype(np.int32)
        self._highs = highs.loaded(self._arrays, {"random_seed": seed})
        self._rows: set[Limit] = set()
        self._overloads: dict[tuple[int, int], int] = {}  # columns, by element and period
        self._closed = np.zeros(0, np.int32)  # columns of shedding and surplus that are held at 0
        self._deadline = self._aim = math.inf  # HiGHS stops at a schedule that costs the aim
        self._is_whole = True
        self._best, self._best_values = math.inf, np.zeros(0)
        self._highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(event.data_out.mip_primal_bound <= self._aim)
        )

    def race(self, target: float, began: float, time_limit: float, gap: float) -> Race:
        """Until a valid schedule costs at most `target`. Times are of `time.monotonic`."""
        self._deadline, self._aim, runs = began + time_limit, target, 0
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._set_whole(False)
        if (relaxed := self._secure_lp(self._deadline)) is None:
            is_infeasible = self._highs.getModelStatus().name != "kTimeLimit"
            return self._result(began, math.inf if is_infeasible else -math.inf, runs)
        bound = self._highs.getObjectiveValue()
        self._close_shortfalls()
        self._add_rows(relaxed, NEAR)
        while self._best > target and time.monotonic() < self._deadline:
            rows, is_restricted, runs = len(self._rows), bool(len(self._closed)), runs + 1
            found = self._branch()
            bound = bound if is_restricted else max(bound, found.bound)
            if found.values is not None:
                self._judge(found)
            if found.is_finished and len(self._rows) == rows and self._best > target:
                if not is_restricted:
                    break
                self._set_limits(self._closed)
                self._closed = self._closed[:0]
        return self._result(began, bound, runs)

    def _result(self, began: float, bound: float, runs: int) -> Race:
        seconds = time.monotonic() - began
        return Race(self._best, seconds, bound, len(self._rows), runs, self._highs.getRunTime())

    def _add_network(self, leeway: Leeway, monitoring: Monitoring | None) -> None:
        """One column for what each bus injects, and a balance for each island after the first."""
        grid, model, periods = self._grid, self.model, range(self.model.periods)
        self._injections = np.full(grid.load.shape, -1)
        for bus, (name, supply) in enumerate(self._supply.items()):
            if [weight for _, weight in supply[0]] == [1]:
                self._injections[bus] = [terms[0][0] for terms in supply]
            elif supply[0]:
                self._injections[bus] = model.add_series("injection", name, -math.inf, math.inf)
                for t, column in enumerate(self._injections[bus]):
                    model.add_row(("injection", name, t), merged([*supply[t], (column, -1)]), 0, 0)
        for island in range(1, len(grid.references)):
            columns, load = (x[grid.island == island] for x in (self._injections, grid.load))
            for t in periods:
                terms = [(column, 1.0) for column in columns[:, t] if column >= 0]
                model.add_row(("island", str(island), t), terms, *[load[:, t].sum()] * 2)

    def _run(self, deadline: float) -> Table | None:
        # The limit of an LP counts the time of earlier runs too, and that of a MILP does not.
        spent = 0 if self._is_whole else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + max(deadline - time.monotonic(), 0))
        self._highs.run()
        is_optimal = self._highs.getModelStatus().name == "kOptimal"
        return np.array(self._highs.getSolution().col_value) if is_optimal else None

    def _secure_lp(self, deadline: float) -> Table | None:
        while (values := self._run(deadline)) is not None and self._add_rows(values):
            pass
        return values

    def _branch(self) -> highs.Outcome:
        self._set_whole(True)
        self._highs.clearSolver()
        columns = self._highs.getNumCol()
        if len(self._best_values):  # an overload that has had no row since is 0
            start = np.pad(self._best_values, (0, columns - len(self._best_values)))
            self._highs.setSolution(columns, np.arange(columns, dtype=np.int32), start)
        self._run(self._deadline)
        is_whole = np.pad(self._arrays.is_whole, (0, columns - len(self._arrays.cost)))
        arrays = self._arrays._replace(is_whole=is_whole, column_unit=np.ones(columns))
        return highs.outcome_of(self._highs, arrays)

    def _judge(self, found: highs.Outcome) -> None:
        """A schedule that passes a limit is dispatched again, even after the deadline."""
        values, stated = found.values, found.cost
        assert values is not None
        self._keep(values)  # where overloads have a price, it is valid as it is
        if self._add_rows(values) and self._best > self._aim:
            self._set_whole(False)
            self._set_limits(self._closed)
            self._set_limits(self._whole, values[self._whole])
            if (values := self._secure_lp(math.inf)) is not None:
                stated = self._highs.getObjectiveValue()
                self._keep(values)
                self._closed = self._closed[values[self._closed] <= 0]
            self._set_limits(self._whole)
            self._set_limits(self._closed, 0)
        if values is not None and stated <= self._aim:  # tangents made it look cheap enough
            self._aim = stated - max(self._best - stated, 0) / 2 - 1e-9 * abs(stated)

    def _keep(self, values: Table) -> None:
        verdict = audit(self._case, self.schedule(values))
        if not verdict.faults and verdict.cost < self._best:
            self._best, self._best_values = verdict.cost, values

    def _close_shortfalls(self) -> None:
        if self._keeps_all:
            return
        is_one = [kind in ("unserved", "surplus") for kind, *_ in self.model.column_names]
        reduced_cost = np.array(self._highs.getSolution().col_dual)[: len(is_one)]
        is_far = reduced_cost > (1 - WITHIN_REACH) * self._arrays.cost
        self._closed = np.flatnonzero(is_far & is_one).astype(np.int32)
        self._set_limits(self._closed, 0)

    def _set_whole(self, is_whole: bool) -> None:
        self._is_whole, kinds = is_whole, np.full(len(self._whole), is_whole, np.uint8)
        self._highs.changeColsIntegrality(len(kinds), self._whole, kinds)

    def _set_limits(self, columns: Table, value: Table | float | None = None) -> None:
        """Fix them at a value, or give them back their own limits."""
        lower, upper = (x[columns] for x in (self._arrays.lower, self._arrays.upper))
        if value is not None:
            lower = upper = np.full(len(columns), value, float)
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def _add_rows(self, values: Table, share: float = 1) -> int:
        """On the flows that are furthest past that share of their limits. Returns how many."""
        grid, before = self._grid, len(self._rows)
        flow = grid.flows(self.schedule(values))
        worst = grid.worst_outages(flow, share * grid.emergency_limit)
        total = grid.interface_weights @ flow
        after_outage = np.where(worst.lost >= 0, worst.flow, 0) - share * grid.emergency_limit
        intact = np.abs(flow) - share * grid.limit
        over, under = total - grid.interface_maximum, grid.interface_minimum - total
        excess = np.vstack([np.maximum(intact, after_outage), np.maximum(over, under)])
        for cell, column in self._overloads.items():
            excess[cell] -= values[column]
        for t, excesses in enumerate(excess.T):
            passed, limit = np.flatnonzero(excesses > PASSED), len(self._rows) + MOST_NEW_ROWS
            for element in passed[np.argsort(-excesses[passed])].tolist():
                if len(self._rows) == limit:
                    break
                if (i := element - len(flow)) >= 0:
                    sign = 1 if over[i, t] > under[i, t] else -1
                    most = (grid.interface_maximum if sign > 0 else grid.interface_minimum)[i, t]
                    row = Limit(element, t, -1, sign), grid.interface_weights[i], sign * most
                else:
                    is_intact = intact[element, t] >= after_outage[element, t]
                    lost = -1 if is_intact else int(worst.lost[element, t])
                    row = self._line_row(element, t, lost, worst.factor[element, t], flow[:, t])
                self._add_row(*row, values, flow[:, t])
        return len(self._rows) - before

    def _line_row(
        self, line: int, t: int, lost: int, factor: float, flow: Table
    ) -> tuple[Limit, Table, float]:
        weights = np.zeros(len(flow))
        weights[line] = 1
        if lost >= 0:
            weights[lost] = factor
        most = (self._grid.limit if lost < 0 else self._grid.emergency_limit)[line, t]
        return Limit(line, t, lost, 1 if weights @ flow > 0 else -1), weights, most

    def _add_row(
        self, limit: Limit, weights: Table, most: float, values: Table, flow: Table
    ) -> None:
        """sign x weights @ flows <= most + overload. `flow` is that of the columns' `values`."""
        if limit in self._rows:
            return
        self._rows.add(limit)
        grid, columns = self._grid, self._injections[:, limit.period]
        factors = limit.sign * grid.shift_factors(weights)
        # An island balances, so a constant may be taken off its factors. This one clears the most.
        for island in np.unique(grid.island[(factors != 0) & (columns >= 0)]):
            is_in = grid.island == island
            factors[is_in] -= np.median(factors[is_in & (columns >= 0)])
        is_used = (columns >= 0) & (np.abs(factors) > 10 * LEAST_FACTOR)
        columns, factors = columns[is_used], factors[is_used]
        most += factors @ values[columns] - limit.sign * weights @ flow
        if (overload := self._overload(limit.element, limit.period)) is not None:
            columns, factors = np.append(columns, overload), np.append(factors, -1)
        self._highs.addRow(-math.inf, most, len(columns), columns.astype(np.int32), factors)

    def _overload(self, element: int, t: int) -> int | None:
        prices = self._case.get("shortfall_prices", {})
        if "overload" in prices and (element, t) not in self._overloads:
            price = series_of([prices], "overload", self.model.periods)[0, t]
            self._overloads[element, t] = self._highs.getNumCol()
            self._highs.addCol(period_hours(self._case) * price, 0, math.inf, 0, [], [])
        return self._overloads.get((element, t))
