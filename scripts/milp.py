"""The product's MILP, with what only tests and benchmarks need: plain HiGHS, and LP prices."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ucjax.formats.series import Entry, period_hours
from ucjax.proof import highs
from ucjax.proof.expressible import check_expressible
from ucjax.proof.formulation import Milp
from ucjax.proof.tangents import Tangents

__all__ = ["Entry", "Model", "Outcome", "commitment_of"]


@dataclass(frozen=True)
class Outcome:
    bound: float  # infinite if the case is infeasible
    result: Entry | None  # the best schedule, laid out as in a result file
    seconds: float


class Model(Milp):
    """`commitment` fixes each unit's on/off series, which leaves only the dispatch."""

    def __init__(
        self, case: Entry, *, tangents: int = 8, commitment: dict[str, list[int]] | None = None
    ) -> None:
        check_expressible(case)
        super().__init__(case, Tangents(case).spread(tangents))
        for name, series in (commitment or {}).items():
            for t, terms in enumerate(self.outputs["thermal_generators", name, "on"]):
                self.model.add_row(("given", name, t), terms, series[t], series[t])

    def solve(
        self,
        *,
        gap: float = 1e-6,
        time_limit: float = math.inf,
        seed: int = 0,
        good_enough: Callable[[Entry], bool] | None = None,
    ) -> Outcome:
        """Stops at the first schedule that is `good_enough`, and reports when that was found."""
        arrays = self.scaled_arrays(np.abs(self.model.arrays().cost).sum())
        options = {"mip_rel_gap": gap, "random_seed": seed, "time_limit": float(time_limit)}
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

    def relaxed(self, charges: Iterable[float] | None = None) -> Any:
        """HiGHS, having solved the LP without whole numbers. A budget's use may have a charge."""
        arrays, budgets = self.model.arrays(), self._case.get("budgets", {}).values()
        for charge, budget in () if charges is None else zip(charges, budgets, strict=True):
            for column, weight in self.use_of(budget):
                arrays.cost[column] += charge * weight
        solver = highs.loaded(arrays._replace(is_whole=np.zeros_like(arrays.is_whole)), {})
        solver.run()
        return solver

    def prices(self) -> np.ndarray:
        """The duals [2, T] of balance and reserve in that LP, per MWh."""
        duals = np.array(self.relaxed().getSolution().row_dual)
        return duals[np.transpose(self.system_rows)] / period_hours(self._case)

    def budget_prices(self) -> np.ndarray:
        """[B] in the same LP: positive at a maximum, and negative at a minimum."""
        return -np.array(self.relaxed().getSolution().row_dual)[self.budget_rows]

    def budget_use(self, charges: Iterable[float]) -> np.ndarray | None:
        """[B] in the same LP, if each unit of use costs its budget's charge. None if infeasible."""
        solver = self.relaxed(charges)
        if solver.getModelStatus().name != "kOptimal":
            return None
        return np.array(solver.getSolution().row_value)[self.budget_rows]


def commitment_of(result: Entry) -> dict[str, list[int]]:
    return {name: unit["on"] for name, unit in result["thermal_generators"].items()}
