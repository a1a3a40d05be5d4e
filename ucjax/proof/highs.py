"""One run of HiGHS on a scaled MILP. `highspy` is imported only here, and only when it is used."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Table
from ucjax.model.options import HIGHS_THREAD
from ucjax.proof.sparse import Arrays

POLL_SECONDS = 0.05
GRACE_SECONDS = 0.5  # that HiGHS gets to stop in. It does not look up from a long LP

OPTIONS: dict[str, Any] = {
    "threads": 1,  # so that a run repeats exactly
    "mip_pscost_minreliable": 2,  # more strong branching costs more than the nodes that it saves
}
# These look for a first good schedule, and the search has already found one.
WITH_A_START: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
# Cuts below the first node repay their cost in a larger tree, and not in a tiny case's.
IF_TINY: dict[str, Any] = {"mip_allow_cut_separation_at_nodes": False}
# For a second opinion, which shares as little as it can with the first.
WITHOUT_PRESOLVE: dict[str, Any] = {"presolve": "off"}
STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 1e-8}


class Outcome(NamedTuple):
    """In the case's own units."""

    bound: float = -math.inf  # infinite if HiGHS finds the MILP infeasible
    cost: float = math.inf  # of `values`, in the MILP
    values: Table | None = None  # of the columns, in its best schedule
    nodes: int = 0
    is_finished: bool = False  # it reached its gap, or found no schedule possible


def loaded(arrays: Arrays, options: dict[str, Any]) -> Any:
    """A silent `highspy.Highs` that holds the MILP. It ignores an option that it does not know."""
    import highspy

    highs, lp = highspy.Highs(), highspy.HighsLp()
    for option, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(option, value)
    lp.num_col_, lp.num_row_ = len(arrays.cost), len(arrays.row_lower)
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = arrays.cost, arrays.lower, arrays.upper
    lp.row_lower_, lp.row_upper_ = arrays.row_lower, arrays.row_upper
    if arrays.is_whole.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[flag] for flag in arrays.is_whole.tolist()]
    matrix = lp.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_, matrix.index_, matrix.value_ = arrays.starts, arrays.columns, arrays.weights
    highs.passModel(lp)
    return highs


def outcome_of(highs: Any, arrays: Arrays) -> Outcome:
    """Of a run that has ended. One that ended in an error proves nothing."""
    status, info = highs.getModelStatus().name, highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    # Every column with a negative cost has limits, so the MILP is never unbounded.
    if status in ("kInfeasible", "kUnboundedOrInfeasible"):
        return Outcome(bound=math.inf, nodes=nodes, is_finished=True)
    outcome = Outcome(nodes=nodes, is_finished=status == "kOptimal")
    if info.primal_solution_status == 2:  # feasible
        outcome = outcome._replace(
            cost=arrays.cost_unit * info.objective_function_value,
            values=true_values(arrays, highs.getSolution().col_value),
        )
    if not arrays.is_whole.any():  # an LP, which has a bound only at its optimum
        return outcome._replace(bound=outcome.cost if outcome.is_finished else -math.inf)
    has_bound = status in ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt")
    if has_bound and math.isfinite(info.mip_dual_bound):
        outcome = outcome._replace(bound=arrays.cost_unit * info.mip_dual_bound)
    return outcome


def true_values(arrays: Arrays, scaled: Any) -> Table:
    values: Table = np.where(arrays.is_whole, np.round(scaled), scaled) * arrays.column_unit
    return values


def run(
    arrays: Arrays,
    options: dict[str, Any],
    start: Table | None,
    goes_on: Callable[[Outcome], bool],
) -> Outcome:
    """`start` holds a schedule's whole columns. `goes_on` is shown the best so far, now and then.

    HiGHS works in a thread of its own, so that this one can take Ctrl-C and keep to a deadline.
    """
    work, pool = _Run(arrays, OPTIONS | options), ThreadPoolExecutor(1, HIGHS_THREAD)
    pending = pool.submit(work.solve, start)
    pool.shutdown(wait=False)
    try:
        while not work.has_ended.wait(POLL_SECONDS):
            if not goes_on(work.latest):
                work.must_stop.set()
                if not work.has_ended.wait(GRACE_SECONDS):
                    return work.latest
        return pending.result()
    finally:
        work.must_stop.set()


class _Run:
    def __init__(self, arrays: Arrays, options: dict[str, Any]) -> None:
        self._arrays, self._options = arrays, options
        self.latest = Outcome()
        self.must_stop, self.has_ended = threading.Event(), threading.Event()

    def solve(self, start: Table | None) -> Outcome:
        try:
            solution = None if start is None else self._completed(start)
            options = self._options if solution is None else WITH_A_START | self._options
            highs = loaded(self._arrays, options)
            if solution is not None:
                highs.setSolution(solution)
            highs.cbMipImprovingSolution.subscribe(self._note_schedule)
            highs.cbMipInterrupt.subscribe(self._note_bound)
            if self.must_stop.is_set():
                return self.latest
            highs.run()
            return outcome_of(highs, self._arrays)
        finally:
            self.has_ended.set()

    def _completed(self, start: Table) -> Any:
        """HiGHS could do this, but might then report the bounds of the part as the whole's."""
        arrays = self._arrays
        lower, upper = (np.where(arrays.is_whole, start, x) for x in (arrays.lower, arrays.upper))
        fixed = arrays._replace(lower=lower, upper=upper, is_whole=np.zeros_like(arrays.is_whole))
        highs = loaded(fixed, OPTIONS)
        highs.run()
        return highs.getSolution() if highs.getModelStatus().name == "kOptimal" else None

    def _note_schedule(self, event: Any) -> None:
        self.latest = self.latest._replace(
            cost=self._arrays.cost_unit * event.data_out.objective_function_value,
            values=true_values(self._arrays, event.data_out.mip_solution),
        )

    def _note_bound(self, event: Any) -> None:
        if math.isfinite(bound := self._arrays.cost_unit * event.data_out.mip_dual_bound):
            self.latest = self.latest._replace(bound=bound, nodes=event.data_out.mip_node_count)
        event.interrupt(self.must_stop.is_set())
