"""Audit a plan's scenarios a chunk at a time, and put them in its folder."""

import argparse
import reprlib
from functools import partial

import numpy as np

from ucjax.cli.progress import counting
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.series import period_hours
from ucjax.model.solution import Recourse, schedule_fields
from ucjax.model.status import Status
from ucjax.results.document import recourse_document
from ucjax.results.plan_audit import (
    PlanFault,
    check_figures,
    check_switching,
    fault_in,
    row_of,
    scenario_results,
)
from ucjax.results.plan_document import commitment_of
from ucjax.results.plan_folder import PlanFolder
from ucjax.studies.batch.outcomes import Outcomes

CHUNK_CELLS = 200_000  # units x periods x scenarios: as documents, some tens of MB


def record_plan(
    case: Document,
    scenarios: ScenarioSet,
    plan: Document,
    recourse: Recourse,
    folder: PlanFolder,
    options: argparse.Namespace,
) -> None:
    """Raises `PlanFault`, and then writes no plan.json."""
    check_switching(case, plan)
    on, used = commitment_of(plan), {"method": options.method, "seed": options.seed}
    describe = partial(recourse_document, run=used, brief=not options.schedules)
    arrays, costs = schedule_fields(recourse) | {"cost": recourse.cost}, list[float]()
    chunks = scenarios.chunks(max(CHUNK_CELLS // on.size, 1))
    folder.begin()
    quiet = options.quiet or len(chunks) == 1
    with counting(len(scenarios), 0, "scenarios validated", quiet=quiet) as bar:
        for rows in chunks:
            answers = row_of(arrays, rows)
            priced = answers | {"price": recourse.price[rows]}
            results = list(scenario_results(case, scenarios.fields_in(rows), priced, describe, on))
            for name, result in zip(scenarios.names[rows], results, strict=True):
                if not has_schedule(result):
                    raise PlanFault(f"in {reprlib.repr(name)}: {fault_in(result)}")
            costs += [result["cost"] for result in results]
            unknown = np.full(len(results), np.nan)
            outcomes = Outcomes(
                **answers,
                status=np.full(len(results), Status.FEASIBLE),
                lower_bound=unknown,
                gap=unknown,
                period_hours=period_hours(case),
            )
            folder.add(outcomes.digest(), results)
            bar.update(len(results))
    check_figures(plan, np.array(costs), scenarios.weights)
    folder.write_statistics()
    folder.write_plan(plan)
