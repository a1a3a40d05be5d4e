"""Was it worth it? A plan, the mean forecast's and foresight, on scenarios that none has seen."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.series import Table
from ucjax.model.quantities import Fields
from ucjax.model.request import WarmStart
from ucjax.results.document import dispatch_document, search_document
from ucjax.results.plan_audit import scenario_results
from ucjax.results.plan_comparison import comparison, hedge, record_of
from ucjax.results.plan_document import commitment_of
from ucjax.runtime.job import Job, Options, job_for
from ucjax.studies.batch.engine import batch_job
from ucjax.studies.batch.runner import LocalRunner

PASSES = 3  # over the unseen scenarios
_OUTAGES = ("outage", "outage_from")


class Trial(NamedTuple):
    seen: ScenarioSet  # whose mean is the forecast
    unseen: ScenarioSet


def mean_forecast(scenarios: ScenarioSet) -> Fields:
    """One scenario. Its outages are 0 and not left out, so that it shares the others' program."""
    return {
        name: (name not in _OUTAGES) * np.tensordot(scenarios.weights, values, 1)[None]
        for name, values in scenarios.fields.items()
    }


def compare(
    document: Document,
    plan: Document,
    trial: Trial,
    options: Options,
    device: str,
    progress: Callable[[int], object],
) -> Document:
    """The `comparison` of this plan. `progress` is told of each schedule that has been judged."""
    case, runner, unseen = build_case(document), LocalRunner(device), trial.unseen
    platform = runner.platform()
    in_full = job_for(case, options, WarmStart(), platform)  # the search of a single solve
    size = min(runner.chunk_size(in_full), len(unseen))

    def results(job: Job, scenarios: ScenarioSet, on: Table | None = None) -> Iterator[Document]:
        describe = search_document if on is None else dispatch_document
        audited = partial(describe, run=options.used, brief=True)
        chunks = map(scenarios.fields_in, scenarios.chunks(size))
        for fields, answers in runner.answers(job, size, chunks):
            yield from scenario_results(document, fields, answers, audited, on)
            progress(len(answers["cost"]))

    (for_the_mean,) = results(in_full, ScenarioSet(["mean"], mean_forecast(trial.seen)))
    ways: dict[str, Table | None] = {"plan": commitment_of(plan)}
    if has_schedule(for_the_mean):
        ways["mean_forecast"] = commitment_of(for_the_mean)
    else:
        progress(len(unseen))
    records = {
        name: record_of(document, results(batch_job(case, on, options, platform), unseen, on))
        for name, on in (ways | {"foresight": None}).items()
    }
    compared = comparison(document, records, unseen.weights, plan.get("cvar_level"))
    if not has_schedule(for_the_mean):
        compared["strategies"]["mean_forecast"] = {"message": "has no valid commitment"}
        return compared
    return compared | {"hedge": hedge(document, commitment_of(plan), commitment_of(for_the_mean))}
