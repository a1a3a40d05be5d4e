"""Solve the scenarios that a batch's folder still lacks, and audit each one."""

import argparse
import contextlib
import logging
import operator
from collections.abc import Iterator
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
from ucjax.model.errors import InputError
from ucjax.model.quantities import Fields
from ucjax.model.scenarios import Scenarios
from ucjax.model.status import Status
from ucjax.proof.effort import Effort, Watcher, effort_for
from ucjax.results.batch_folder import SEARCH_FIGURES, BatchFolder
from ucjax.results.document import Answer, dispatch_document, search_document
from ucjax.results.tally import Digest
from ucjax.studies.batch.dask_runner import ClusterError, runner_for
from ucjax.studies.batch.engine import Answers, batch_job, joined, outcomes_of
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
    """First the chunks that have lost a result file, and then those that were never solved."""
    set_up_jax("cpu" if options.scheduler else options.device)
    make_each_core_a_device(document)
    case = build_case(document)
    fields_of = (
        source.fields
        if isinstance(source, ScenarioFile)
        else partial(sample, case, source, options.seed)
    )
    with (
        _without_dask_log() if options.scheduler else contextlib.nullcontext(),
        _saying_how_to_resume(folder),
        runner_for(options.device, options.scheduler) as runner,
    ):
        done = folder.tally.count - sum(map(len, folder.incomplete))
        with counting(count, done, "scenarios", quiet=options.quiet) as bar:
            job = batch_job(case, on, options_of(options), runner.platform())
            size = min(options.chunk_size or runner.chunk_size(job), count)
            spans = [*folder.incomplete, *_cut(range(folder.tally.count, count), size)]
            chunks = (fields_of(rows) for span in spans for rows in _cut(span, size))
            answered = runner.answers(job, size, chunks)
            for span in spans:  # an earlier run's chunk may be several of this one's
                parts = [next(answered) for _ in _cut(span, size)]
                fields, answers = map(joined, zip(*parts, strict=True))
                folder.add(*_audited(document, case, fields, answers, on, options), span.start)
                bar.update(len(span))


def _cut(rows: range, size: int) -> list[range]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]


@contextlib.contextmanager
def _saying_how_to_resume(folder: BatchFolder) -> Iterator[None]:
    try:
        yield
    except ClusterError as error:
        raise InputError(
            f"{error}\n{folder.path}: keeps the {folder.tally.count:,} finished scenarios; the "
            "same command goes on from there, also with another --scheduler or none"
        ) from None


@contextlib.contextmanager
def _without_dask_log() -> Iterator[None]:
    """Its threads log a traceback for each call that a lost scheduler leaves unanswered."""
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _audited(
    document: Document,
    case: Case,
    fields: Fields,
    answers: Answers,
    on: list[list[float]] | None,
    options: argparse.Namespace,
) -> tuple[Digest, list[Document]]:
    describe = search_document if on is None else dispatch_document
    effort = effort_for(document, options.method, options.gap, options.prove)
    used, results = options_of(options).used, []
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
    return digest, results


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
