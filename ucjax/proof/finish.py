"""From the search's answer to the proven one."""

import math

import numpy as np

from ucjax.formats.series import Entry
from ucjax.model.case import Case
from ucjax.model.solution import (
    BudgetUse,
    NetworkPrices,
    ProductPrices,
    Proof,
    Solution,
    SystemPrices,
)
from ucjax.model.status import Status
from ucjax.proof.dispatcher import Dispatcher, is_valid
from ucjax.proof.effort import Effort, Watcher
from ucjax.proof.expressible import check_expressible
from ucjax.proof.refinement import Findings, Refinement
from ucjax.results.document import Answer, answer_of, search_figures
from ucjax.results.gaps import gap_between

# The fields of a `Solution` that are dictionaries in an `Answer`.
_PARTS: dict[str, type] = {
    "prices": SystemPrices,
    "budgets": BudgetUse,
    "network": NetworkPrices,
    "reserve_products": ProductPrices,
}


def proved_solution(
    case: Case, document: Entry, solution: Solution, effort: Effort, watcher: Watcher
) -> Solution:
    """All is in float64 and on the host."""
    return solution_of(proved(case, document, answer_of(solution), effort, watcher))


def proved(case: Case, document: Entry, answer: Answer, effort: Effort, watcher: Watcher) -> Answer:
    check_expressible(document)
    best = answer if is_valid(document, answer) else None
    if best is None:
        answer = answer | {"cost": np.float64(math.inf), "search_cost": np.float64(math.inf)}
    bound, dispatcher = float(answer["lower_bound"]), Dispatcher(case, document)
    findings = Refinement(document, best, bound, dispatcher, effort, watcher).run()
    return with_findings(answer, findings, effort.gap, is_new=findings.best is not best)


def with_findings(answer: Answer, findings: Findings, gap: float, *, is_new: bool) -> Answer:
    """The convex-hull prices and their bound stay. The marginal prices follow a new schedule."""
    dual_bound, search_cost = search_figures(answer)
    if is_new and (new := findings.best) is not None:
        parts = {key: answer.get(key) and answer[key] | new[key] for key in _PARTS}
        answer = answer | new | parts
    cost, bound = float(answer["cost"]), findings.bound
    achieved = gap_between(cost, bound)
    if math.isfinite(cost):
        status = Status.OPTIMAL if achieved <= gap else Status.FEASIBLE
    else:
        status = Status.INFEASIBLE if bound == math.inf else Status.NO_SCHEDULE
    counts = (findings.ended, findings.nodes, findings.discarded, findings.rejected)
    return answer | {
        "status": np.int32(status),
        "lower_bound": np.float64(bound),
        "gap": np.float64(achieved),
        "dual_bound": np.float64(min(dual_bound, bound)),  # a new cost can be a hair under it
        "search_cost": np.float64(search_cost),
        "proof": Proof(*map(np.int32, counts)),
    }


def solution_of(answer: Answer) -> Solution:
    parts: Answer = {key: answer.get(key) and kind(**answer[key]) for key, kind in _PARTS.items()}
    return Solution(**answer | parts)
