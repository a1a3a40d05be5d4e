"""The product's MILP, with what only tests and benchmarks need: plain HiGHS, and LP prices."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ucjax.formats.series import Entry, period_hours
from ucjax.model.tolerances import ASSET_TOLERANCE
from ucjax.proof import highs
from ucjax.proof.expressible import check_expressible
from ucjax.proof.fleets import FLOWS
from ucjax.proof.formulation import Milp
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.network import Limit
from ucjax.proof.sparse import Arrays
from ucjax.proof.tangents import Tangents

__all__ = ["Entry", "Limit", "Model", "Outcome", "commitment_of"]

NUDGE = 1e-3  # MW of load, over which a slope is measured


@dataclass(frozen=True)
class Outcome:
    bound: float  # infinite if the case is infeasible
    result: Entry | None  # the best schedule, laid out as in a result file
    seconds: float


class Model(Milp):
    """`commitment` fixes each unit's on/off series, which leaves only the dispatch.

    Limits after an outage get their rows as solutions come near them.
    """

    def __init__(
        self, case: Entry, *, tangents: int = 8, commitment: dict[str, list[int]] | None = None
    ) -> None:
        check_expressible(case)
        monitoring = Monitoring(case) if "buses" in case else None
        super().__init__(case, Tangents(case).spread(tangents), monitoring=monitoring)
        for name, series in (commitment or {}).items():
            for t, terms in enumerate(self.outputs["thermal_generators", name, "on"]):
                self.model.add_row(("given", name, t), terms, series[t], series[t])

    def fix_modes(self, result: Entry) -> None:
        """Those of its fleets, so that with its commitment the LP is the result's own dispatch.

        An idle fleet without a minimum may go either way.
        """
        for name, fleet in zip(self._case.get("ev_fleets", ()), self._fleets, strict=True):
            is_used = np.array([result["ev_fleets"][name][x] for x in FLOWS]) > ASSET_TOLERANCE
            is_fixed = is_used.any(0) | fleet.minima.any(0)
            for mode, t in np.argwhere(np.broadcast_to(is_fixed, is_used.shape)):
                given = float(is_used[mode, t])
                self.model.add_row(("given", name, t), [(fleet.modes[mode][t], 1)], given, given)

    def solve(
        self,
        *,
        gap: float = 1e-6,
        time_limit: float = math.inf,
        seed: int = 0,
        good_enough: Callable[[Entry], bool] | None = None,
    ) -> Outcome:
        """Stops at the first schedule that is `good_enough`, and reports when that was found."""
        began, bound, seconds = time.perf_counter(), -math.inf, 0.0
        if self._case.get("contingencies"):
            self.relaxed()  # which finds most of the limits that matter
            seconds = time.perf_counter() - began
        while True:
            left = max(float(time_limit) - seconds, 0.0)
            options = {"mip_rel_gap": gap, "random_seed": seed, "time_limit": left}
            found = self._run(options, good_enough)
            bound, seconds = max(bound, found.bound), seconds + found.seconds
            if found.result is None or not self._passes_new_limit(found.result):
                return Outcome(bound, found.result, seconds)

    def _run(self, options: Entry, good_enough: Callable[[Entry], bool] | None) -> Outcome:
        self._add_monitored()
        arrays = self.scaled_arrays(np.abs(self.model.arrays().cost).sum())
        solver = highs.loaded(arrays, options)
        began, reached = time.perf_counter(), list[float]()

        def judge(event: Any) -> None:
            seconds = time.perf_counter() - began
            values = highs.true_values(arrays, event.data_out.mip_solution)
            if good_enough and good_enough(self.schedule(values)):
                reached.append(seconds)

        if good_enough:
            solver.cbMipImprovingSolution.subscribe(judge)
            solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(reached)))
        solver.run()
        seconds = min(reached, default=time.perf_counter() - began)
        found = highs.outcome_of(solver, arrays)
        result = None if found.values is None else self.schedule(found.values)
        return Outcome(found.bound, result, seconds)

    def _passes_new_limit(self, result: Entry) -> bool:
        return self.network is not None and self.network.monitoring.screen(result)

    def _add_monitored(self) -> None:
        if self.network is not None:
            self.network.add_monitored()

    def relaxed(self, charges: Iterable[float] | None = None) -> Any:
        """HiGHS, having solved the LP without whole numbers. A budget's use may have a charge."""
        charges = None if charges is None else list(charges)
        while True:
            self._add_monitored()
            solver = _solved_lp(self._charged_arrays(charges))
            values = np.array(solver.getSolution().col_value)
            if not _is_optimal(solver) or not self._passes_new_limit(self.schedule(values)):
                return solver

    def _charged_arrays(self, charges: list[float] | None) -> Arrays:
        arrays, budgets = self.model.arrays(), self._case.get("budgets", {}).values()
        for charge, budget in () if charges is None else zip(charges, budgets, strict=True):
            for column, weight in self.use_of(budget):
                arrays.cost[column] += charge * weight
        return arrays

    def prices(self) -> np.ndarray:
        """The duals [2, T] of balance and reserve in that LP, per MWh; at the first bus."""
        duals = np.array(self.relaxed().getSolution().row_dual)
        return duals[np.transpose(self.system_rows)] / period_hours(self._case)

    def nodal_prices(self) -> np.ndarray:
        """[Z, T] the duals of the buses' balances in the same LP, per MWh."""
        assert self.network is not None
        duals = np.array(self.relaxed().getSolution().row_dual) / period_hours(self._case)
        system = duals[[balance for balance, _ in self.system_rows]]
        return np.array([system, *(system + duals[rows] for rows in self.network.balance_rows)])

    def nodal_slopes(self, cells: Iterable[tuple[int, int]]) -> np.ndarray:
        """[2, cells] the LP's price with a little less load at each (bus, period), and with more.

        Every dual lies between the two, so it is unique where they agree. The most that a bus may
        shed stays as it is. Where the LP has no solution, the slope is infinite.
        """
        assert self.network is not None
        cells, solver = list(cells), self.relaxed()
        lp, slopes = solver.getLp(), np.empty((2, len(cells)))
        loads = np.array(lp.row_lower_)
        for i, (bus, t) in enumerate(cells):
            rows = [
                self.system_rows[t][0],
                *([self.network.balance_rows[bus - 1][t]] if bus else []),
            ]
            for side, step in enumerate((-NUDGE, NUDGE)):
                for row in rows:
                    solver.changeRowBounds(row, loads[row] + step, loads[row] + step)
                solver.run()
                price = np.array(solver.getSolution().row_dual)[rows].sum()
                slopes[side, i] = price if _is_optimal(solver) else step * math.inf
            for row in rows:
                solver.changeRowBounds(row, loads[row], loads[row])
        return slopes / period_hours(self._case)

    def limit_prices(self) -> dict[Limit, np.ndarray]:
        """[T] what one more MW of each limit saves per hour in the same LP, if it ever does."""
        assert self.network is not None
        duals = np.abs(self.relaxed().getSolution().row_dual) / period_hours(self._case)
        prices = {
            limit: np.array([duals[rows].sum() for rows in by_period])
            for limit, by_period in self.network.limit_rows.items()
        }
        return {limit: series for limit, series in prices.items() if series.any()}

    def product_prices(self) -> np.ndarray:
        """[Q, T] the dual of each reserve product's own requirement in the same LP, per MWh."""
        duals = np.array(self.relaxed().getSolution().row_dual)
        return duals[list(self.products.rows.values())] / period_hours(self._case)

    def budget_prices(self) -> np.ndarray:
        """[B] in the same LP: positive at a maximum, and negative at a minimum."""
        return -np.array(self.relaxed().getSolution().row_dual)[self.budget_rows]

    def budget_use(self, charges: Iterable[float]) -> np.ndarray | None:
        """[B] in the same LP, if each unit of use costs its budget's charge. None if infeasible."""
        solver = self.relaxed(charges)
        if not _is_optimal(solver):
            return None
        return np.array(solver.getSolution().row_value)[self.budget_rows]


def _solved_lp(arrays: Arrays) -> Any:
    solver = highs.loaded(arrays._replace(is_whole=np.zeros_like(arrays.is_whole)), {})
    solver.run()
    return solver


def _is_optimal(solver: Any) -> bool:
    return bool(solver.getModelStatus().name == "kOptimal")


def commitment_of(result: Entry) -> dict[str, list[int]]:
    return {name: unit["on"] for name, unit in result["thermal_generators"].items()}
