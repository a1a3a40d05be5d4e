"""The document of plan.json, with a plan or with the reasons why there is none."""

import math
import reprlib
from typing import TYPE_CHECKING, Any

import numpy as np

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.formats.json_file import Document
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.series import Table, forced_out
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.status import Status
from ucjax.results.document import search_document
from ucjax.results.network_document import CROWDED
from ucjax.results.plan_audit import row_of
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.rounding import rounded

if TYPE_CHECKING:
    from ucjax.model.solution import Plan

MOST_EXPLAINED = 5  # scenarios; the others at fault are only named
MOST_NAMED = 10  # in the message
MOST_PERIODS = 8


def plan_document(
    case: Document, plan: "Plan", run: Document, cvar_weight: float, cvar_level: float
) -> Document:
    """Not yet audited. `run` holds the options that were used."""
    figures = {"cost": float(plan.cost)}
    if cvar_weight:
        figures |= {"objective": float(plan.objective), "cvar": float(plan.cvar)}
        figures |= {"cvar_weight": cvar_weight, "cvar_level": cvar_level}
    if math.isfinite(plan.lower_bound):
        figures |= {"lower_bound": float(plan.lower_bound), "gap": float(plan.gap)}
    units = case["thermal_generators"]
    on = np.asarray(plan.on, bool) & ~forced_out(list(units.values()), int(case["time_periods"]))
    rows = {
        name: {"on": rounded(row)} | ({"quick_start": 1} if unit.get("quick_start") else {})
        for (name, unit), row in zip(units.items(), on, strict=True)
    }
    status = Status(int(plan.status)).name.lower()
    return _document(_noting_room(case, plan), status, run, **figures, thermal_generators=rows)


def commitment_of(result: Document) -> Table:
    """[N, T] of a plan or of any other result."""
    return np.array([unit["on"] for unit in result["thermal_generators"].values()], bool)


def plainly_without_plan(case: Document, scenarios: ScenarioSet, run: Document) -> Document | None:
    """The document, if some scenarios are infeasible on their face. It needs no solve."""
    at_fault = {}
    for row, name in enumerate(scenarios.names):
        if reasons := proven_reasons(scenario_case(case, scenarios.fields_in(row))):
            at_fault[name] = _entry(sorted({x["period"] for x in reasons}), reasons)
    return _refusal(case, at_fault, run, is_proven=True) if at_fault else None


def without_plan(case: Document, scenarios: ScenarioSet, plan: "Plan", run: Document) -> Document:
    """Of a search that ended without a valid schedule in every scenario."""
    recourse, at_fault = vars(plan.scenarios), dict[str, Document]()
    is_proven = plan.status == Status.INFEASIBLE
    # Those that no plan can serve come first, since they are the ones to change.
    rows = np.flatnonzero(~np.isfinite(recourse["cost"])).tolist()
    for row in sorted(rows, key=lambda row: not recourse["is_infeasible"][row]):
        answer, reasons = row_of(recourse, row), []
        if len(at_fault) < MOST_EXPLAINED:
            answer |= {"status": Status.NO_SCHEDULE, "lower_bound": math.nan}
            varied = scenario_case(case, scenarios.fields_in(row))
            reasons = search_document(varied, answer, run)["reasons"]
            is_proven |= any(reason["proven"] for reason in reasons)
        periods = (np.flatnonzero(answer["violation"] > 0) + 1).tolist()
        at_fault[scenarios.names[row]] = _entry(periods, reasons)
    return _refusal(_noting_room(case, plan), at_fault, run, is_proven=bool(is_proven))


def failed_audit(case: Document, fault: str, run: Document) -> Document:
    message = f"The plan failed validation, which is a fault in ucjax: {fault}."
    return _document(case, "no_schedule", run, message=message)


def _entry(periods: list[int], reasons: list[Document]) -> Document:
    return {"periods": periods, "reasons": reasons}


def _refusal(
    case: Document, at_fault: dict[str, Document], run: Document, *, is_proven: bool
) -> Document:
    sentences = [
        "It is proven that no plan serves every scenario."
        if is_proven
        else "No plan was found that serves every scenario, and nothing is proven. Another seed or "
        "more rounds may find one."
    ]
    if at_fault:
        named = [_with_periods(name, x["periods"]) for name, x in at_fault.items()][:MOST_NAMED]
        more = len(at_fault) - len(named)
        sentences.append(f"At fault: {', '.join(named)}{f' and {more:,} more' * (more > 0)}.")
    sentences += [
        f"In {reprlib.repr(name)}: {entry['reasons'][0]['text']}"
        for name, entry in list(at_fault.items())[:MOST_EXPLAINED]
        if entry["reasons"]
    ]
    status = "infeasible" if is_proven else "no_schedule"
    return _document(case, status, run, message="\n".join(sentences), at_fault=at_fault)


def _with_periods(name: str, periods: list[int]) -> str:
    listed = ", ".join(map(str, periods[:MOST_PERIODS])) + ", ..." * (len(periods) > MOST_PERIODS)
    return reprlib.repr(name) + f" (period{'s' * (len(periods) > 1)} {listed})" * bool(periods)


def _noting_room(case: Document, plan: "Plan") -> Document:
    return case | {"notes": [*case.get("notes", ()), CROWDED]} if plan.is_crowded else case


def _document(case: Document, status: str, run: Document, **entries: Any) -> Document:
    return {
        "kind": "plan",
        "format_version": FORMAT_VERSION,
        "status": status,
        **entries,
        "solver": {"version": ucjax.__version__, **run},
        "notes": list(case.get("notes", ())),
        # So that a report needs no case.
        **{
            key: case[key] for key in ("description", "period_minutes", "start_time") if key in case
        },
    }
