"""Check a plan, and what is done under it in each scenario, with the independent audit."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import commitment_faults
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.series import Table, forced_out
from ucjax.model.quantities import Fields
from ucjax.model.tolerances import COST_TOLERANCE
from ucjax.results.document import FAILED_AUDIT, Answer
from ucjax.results.plan_figures import Values, cvar_of

Describe = Callable[[Document, Answer], Document]  # audits an answer against its case


class PlanFault(Exception):
    """The solver's answer failed the audit."""


def is_slow(case: Document) -> Table:
    """[N] whether each unit is bound by the plan."""
    return np.array([not unit.get("quick_start") for unit in case["thermal_generators"].values()])


def row_of(tree: Any, row: Any) -> Any:
    """Of each array in nested dictionaries."""
    if isinstance(tree, dict):
        return {key: row_of(value, row) for key, value in tree.items()}
    return None if tree is None else tree[row]


def scenario_results(
    case: Document, fields: Fields, answers: Answer, describe: Describe, on: Table | None = None
) -> Iterator[Document]:
    """The audited result of each row. One that departs from the plan `on` has no schedule."""
    for row in range(len(answers["cost"])):
        scenario = row_of(fields, row)
        varied = scenario_case(case, scenario)
        result = describe(varied, row_of(answers, row))
        if on is not None and has_schedule(result):
            result = _held_to(on, varied, scenario, result)
        yield result


def _held_to(on: Table, varied: Document, scenario: Fields, result: Document) -> Document:
    units = varied["thermal_generators"]
    is_out = forced_out(list(units.values()), on.shape[1])
    if "outage" in scenario:
        is_out = is_out | (scenario["outage"] > 0)[:, None]
    found = np.array([result["thermal_generators"][name]["on"] for name in units], bool)
    if not len(places := np.argwhere((found != (on & ~is_out)) & is_slow(varied)[:, None])):
        return result
    unit, period = places[0]
    fault = f"{list(units)[unit]}: departs from the plan in period {period + 1}"
    return {"status": "no_schedule", "message": f"{FAILED_AUDIT}{fault}."}


def fault_in(result: Document) -> str:
    """Of one that failed the audit."""
    return str(result["message"]).removeprefix(FAILED_AUDIT).removesuffix(".")


def check_switching(case: Document, plan: Document) -> None:
    """A quick start's row binds nobody, so its rules are checked in each scenario instead."""
    units = case["thermal_generators"]
    slow = {name: unit for name, unit in units.items() if not unit.get("quick_start")}
    if faults := commitment_faults(case | {"thermal_generators": slow}, plan):
        raise PlanFault(faults[0])


def check_figures(plan: Document, costs: Values, weights: Values) -> None:
    """`costs` are those of the audited schedules."""
    true = {"cost": float(weights @ costs)}
    objective = true["cost"]
    if share := plan.get("cvar_weight"):
        true["cvar"] = cvar_of(costs, weights, plan["cvar_level"])
        true["objective"] = objective = (1 - share) * true["cost"] + share * true["cvar"]
    allowed = COST_TOLERANCE * max(1, *map(abs, true.values()))
    for key, value in true.items():
        if not abs(plan[key] - value) <= allowed:
            raise PlanFault(f"it states a {key} of {plan[key]}, but its scenarios give {value}")
    if not plan.get("lower_bound", objective) <= objective + allowed:
        raise PlanFault(f"the lower bound {plan['lower_bound']} is above {objective}")
