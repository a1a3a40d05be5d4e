"""`ucjax.prove`."""

import logging
import math
from typing import Any

import jax
import numpy as np

from ucjax.audit.network import unpaid_excess
from ucjax.audit.schedule import audit
from ucjax.certify.given_choices import bound_at
from ucjax.formats.case_document import case_document
from ucjax.formats.series import Entry
from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.fields import declared_values
from ucjax.model.options import DEFAULT_GAP
from ucjax.model.shapes import in_full, resized, sizes_of
from ucjax.model.solution import Solution
from ucjax.model.status import ProofEnd, Status
from ucjax.model.tolerances import COST_TOLERANCE
from ucjax.model.traced import is_traced
from ucjax.proof.dispatcher import Dispatcher, is_valid
from ucjax.proof.effort import Effort, Watcher, check_size
from ucjax.proof.expressible import check_expressible
from ucjax.proof.finish import solution_of, with_findings
from ucjax.proof.formulation import Choices
from ucjax.proof.refinement import Refinement
from ucjax.results.document import Answer, answer_of, schedule_document, search_figures
from ucjax.results.gaps import gap_between
from ucjax.results.proof_record import doubts, proof_record
from ucjax.runtime.devices import device_of
from ucjax.runtime.job import checked, checked_multipliers
from ucjax.runtime.library import call
from ucjax.runtime.padding import padded
from ucjax.runtime.tracing import is_tracing

LOG = logging.getLogger("ucjax")
FLOAT32_SLACK = 1e-4  # relative, by which a float32 solution's figures may be off


def prove(
    case: Case, solution: Solution, *, time_limit: float | None = None, gap: float = DEFAULT_GAP
) -> Solution:
    """Raise a solution's bound, improve its schedule or prove that there is none, with HiGHS.

    It runs on the host and in float64, so it cannot be traced and has no gradients. The solution
    that it returns has the float type of the one given.

    Args:
        case: the problem.
        solution: what `solve` or `prove` returned for that case.
        time_limit: in seconds. By default the work is limited instead, so that a call repeats.
        gap: the proof stops once (cost - bound) / bound is at most this.
    """
    if is_tracing() or is_traced((case, solution)):
        raise InputError(
            "ucjax.prove runs HiGHS on the host, so it cannot be traced; call it outside jax.jit, "
            "jax.vmap and jax.grad"
        )
    effort = Effort(
        _amount("gap", gap), None if time_limit is None else _amount("time_limit", time_limit)
    )
    _check_shapes(case, solution)
    is_double = solution.power.dtype.itemsize == 8
    with jax.enable_x64(True), jax.default_device(device_of(case.demand)):
        answer = _proved(in_full(case, float), _as_double(solution), effort, is_double)
    for doubt in doubts(proof_record(answer["proof"])) if answer["proof"] else ():
        LOG.warning(doubt)
    return _like(solution, solution_of(answer))


def _proved(case: Case, solution: Solution, effort: Effort, is_double: bool) -> Answer:
    _check_finite(case)
    document, answer = case_document(case), answer_of(solution)
    check_size(document, "case")
    check_expressible(document)
    slack = COST_TOLERANCE if is_double else FLOAT32_SLACK
    cost, bound = float(solution.cost), float(solution.lower_bound)
    if math.isfinite(cost):
        _check_schedule(document, answer, slack, is_double)
    dual_bound = _checked_dual_bound(case, solution, slack)
    if gap_between(cost, bound) <= effort.gap:
        return answer | {"status": np.int32(Status.OPTIMAL)}

    dispatcher = Dispatcher(case, document)
    best = answer if is_valid(document, answer) else None
    if best is None and math.isfinite(cost):  # float32 is too coarse for the validator
        flows = np.stack([answer["charge"], answer["discharge"]], 1)
        least = np.stack([case.fleets.charge_minimum, case.fleets.discharge_minimum], 1)
        modes = (flows > flows[:, ::-1]) & (flows > least / 2)
        best = dispatcher.valid_schedule(Choices(answer["on"], modes))
    # A claim of infeasibility is tested like any other, since it may be another case's.
    known = dual_bound if bound == math.inf else bound
    findings = Refinement(document, best, known, dispatcher, effort, Watcher()).run()
    if findings.best is not None and findings.best["cost"] < bound - slack * max(abs(known), 1):
        raise _of_another_case(f"a schedule costs {findings.best['cost']:.9g}, under its bound")
    if findings.best is None and (bound == math.inf or math.isfinite(cost)):
        # Neither a proof by the search nor a schedule that is valid in float32 is overturned.
        is_refuted = findings.ended == ProofEnd.INFEASIBLE and math.isfinite(cost)
        findings = findings._replace(bound=bound)
        if is_refuted:
            findings = findings._replace(ended=ProofEnd.STALLED, discarded=findings.discarded + 1)
    return with_findings(answer, findings, effort.gap, is_new=findings.best is not answer)


def _amount(name: str, value: Any) -> float:
    try:
        if (number := float(value)) >= 0:
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r}; expected a number of 0 or more")


def _of_another_case(sign: str) -> InputError:
    return InputError(f"the solution is not one of this case: {sign}")


def _check_shapes(case: Case, solution: Solution) -> None:
    for value, kind in ((case, Case), (solution, Solution)):
        if not isinstance(value, kind):
            raise InputError(f"expected a ucjax.{kind.__name__}, got {type(value).__name__}")
    sizes = sizes_of(case)
    for value, field in declared_values(solution):
        if "G" in field.axes:  # whose length is the solver's choice
            continue
        if np.shape(value) != (expected := tuple(sizes[axis] for axis in field.axes)):
            raise _of_another_case(
                f"its {field.name} has the shape {np.shape(value)}; expected {expected}"
            )
    if (solution.budgets is None) != (case.budgets is None):
        raise _of_another_case("only one of the two has budgets")
    if (solution.reserve_products is None) != (case.reserve_products is None):
        raise _of_another_case("only one of the two has reserve products")
    if (solution.network is None) != (case.buses is None):
        raise _of_another_case("only one of the two has a network")


def _check_finite(case: Case) -> None:
    """A document has no word for these, and would leave the key out."""
    for value, field in declared_values(case):
        no_limits = [x for x in (field.if_absent, field.padding) if isinstance(x, float)]
        is_no_limit = np.isin(value, no_limits)
        if not (field.is_for_studies or (np.isfinite(value) | is_no_limit).all()):
            raise InputError(
                f"the MILP cannot express this case: {field.owner}.{field.name} is not finite"
            )


def _check_schedule(document: Entry, answer: Answer, slack: float, is_double: bool) -> None:
    verdict, cost = audit(document, schedule_document(document, answer)), float(answer["cost"])
    if is_double and verdict.faults:
        raise _of_another_case(verdict.faults[0])
    if not abs(verdict.cost - cost) <= slack * max(abs(cost), 1):
        raise _of_another_case(f"it states a cost of {cost:.9g}, but costs {verdict.cost:.9g}")
    if is_double:
        return
    allowed = slack * max(np.abs(verdict.load).max(), 10)
    missed = np.abs(verdict.supply + answer["unserved"] - answer["surplus"] - verdict.load).max()
    if missed > allowed:
        raise _of_another_case(f"its supply misses the load by up to {missed:.6g}")
    unpaid = unpaid_excess(document, verdict.network.flows) if verdict.network else ()
    if (excess := np.max(sum(x.sum(0) for x in unpaid))) > allowed:
        raise _of_another_case(f"its flows pass their limits by up to {excess:.6g}")


def _checked_dual_bound(case: Case, solution: Solution, slack: float) -> float:
    """A schedule may suit two cases, and its bound only one, so that is worked out anew."""
    numbers, shape = checked(case)
    numbers = padded(numbers)
    given = checked_multipliers(solution.multipliers, shape, float)
    found = float(call(bound_at, (numbers, resized(given, sizes_of(numbers))), like=None))
    stated = search_figures(answer_of(solution))[0]
    if math.isfinite(stated) and not stated <= found + slack * max(abs(found), 1):
        raise _of_another_case(f"its prices give a bound of {found:.9g}, and not {stated:.9g}")
    return found


def _as_double(solution: Solution) -> Solution:
    def widened(x: Any) -> Any:
        x = np.asarray(x)
        return x.astype(float) if x.dtype.kind == "f" else x

    double: Solution = jax.tree.map(widened, solution)
    return double


def _like(given: Solution, proven: Solution) -> Solution:
    """In the float type of the given one, and beside it."""
    dtype = given.power.dtype
    fields = vars(jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, proven))
    is_committed = getattr(given.power, "committed", False)
    with jax.enable_x64(dtype.itemsize == 8):
        placed: Solution = jax.device_put(
            Solution(**fields | {"history": given.history}),
            device_of(given.power) if is_committed else None,
        )
    return placed
