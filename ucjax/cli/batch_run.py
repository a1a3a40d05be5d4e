"""Solve the scenarios that a batch's folder still lacks, and audit each one."""

import argparse
import contextlib
import operator
from functools import partial

import jax
import numpy as np

from ucjax.audit.scenario import scenario_case
from ucjax.cli.progress import counting
from ucjax.cli.run import make_each_core_a_device, options_of, set_up_jax
from ucjax.formats.build_case import build_case
from ucjax.formats.json_file import Document
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.model.case import Case
from ucjax.model.scenarios import Scenarios
from ucjax.model.status import Status
from ucjax.proof.effort import Effort, Watcher, effort_for
from ucjax.results.batch_folder import SEARCH_FIGURES, BatchFolder
from ucjax.results.document import Answer, dispatch_document, search_document
from ucjax.runtime.devices import devices_of
from ucjax.runtime.memory import default_chunk_size
from ucjax.studies.batch.engine import Answers, batch_job, outcomes_of
from ucjax.studies.batch.runner import Work, answer_chunks
from ucjax.studies.batch.sampler import sample
from ucjax.studies.batch.uncertainty import Uncertainty


def solve_the_rest(
    document: Document,
    source: ScenarioFile | Uncertainty,
    count: int,
    on: list[list[float]] | None,
    folder: BatchFolder,
    options: argparse.Namespace,
) -> None:
    set_up_jax()
    make_each_core_a_device(document)
    devices = devices_of("cpu" if options.scheduler else options.device)
    case = build_case(document)
    job = batch_job(case, on, options_of(options), devices[0].platform)
    size = min(options.chunk_size or default_chunk_size(case, job.shape, devices), count)

    fields_of = (
        source.fields
        if isinstance(source, ScenarioFile)
        else partial(sample, case, source, options.seed)
    )
    firsts = range(folder.tally.count, count, size)
    chunks = (fields_of(range(first, min(first + size, count))) for first in firsts)
    answered = answer_chunks(Work(job, options.device, size), chunks, options.scheduler)
    describe = search_document if on is None else dispatch_document
    used = options_of(options).used
    effort = effort_for(document, options.method, options.gap, options.prove)

    bar = counting(count, folder.tally.count, "scenarios", quiet=options.quiet)
    with bar, contextlib.closing(answered):
        for fields, answers in answered:
            results = []
            for row in range(len(answers["cost"])):
                scenario, answer = jax.tree.map(operator.itemgetter(row), (fields, answers))
                varied = scenario_case(document, scenario)
                if effort and answer["status"] in (Status.FEASIBLE, Status.NO_SCHEDULE):
                    answer = _proved(Scenarios(**scenario).apply(case), varied, answer, effort)
                    for key, column in answers.items():
                        if isinstance(column, np.ndarray):
                            column[row] = answer[key]
                results.append(describe(varied, answer, used, brief=not options.schedules))
            digest = outcomes_of(_as_reported(answers, results)).digest()
            if effort:
                digest |= {key: [x.get(key) for x in results] for key in SEARCH_FIGURES}
            folder.add(digest, results)
            bar.update(len(results))


def _proved(case: Case, document: Document, answer: Answer, effort: Effort) -> Answer:
    from ucjax.proof.finish import proved

    return proved(case, document, answer, effort, Watcher())


def _as_reported(answers: Answers, results: list[Document]) -> Answers:
    """The audit may refuse a schedule, and a reason may prove what the solver could not."""
    status = np.array([Status[result["status"].upper()] for result in results])
    blanks = {"cost": np.inf, "lower_bound": np.nan, "gap": np.inf}
    changed = status != answers["status"]
    figures = {key: np.where(changed, blank, answers[key]) for key, blank in blanks.items()}
    return answers | figures | {"status": status}
