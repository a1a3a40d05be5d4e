"""The case and the scenarios that `stochastic` plans for, and those that it keeps back."""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucjax.cli.batch import uncertainty_of
from ucjax.cli.case_input import case_of, fleet_description, read_options, session_log, with_flags
from ucjax.cli.memory_guard import check_size_of
from ucjax.formats.json_file import Document
from ucjax.formats.scenarios.history_file import read_history
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.formats.scenarios.scenario_set import ScenarioSet
from ucjax.formats.unitcommitment_jl.scenarios import read_scenario_files
from ucjax.formats.vehicles.log_days import AVERAGE
from ucjax.model.errors import InputError
from ucjax.runtime.limits import host_limit
from ucjax.runtime.memory import check_scenarios_fit, sizes_in
from ucjax.studies.batch.uncertainty import MEANINGS, sample_names
from ucjax.studies.stochastic.history import history_scenarios
from ucjax.studies.stochastic.reduction import reduced

_CASE_SUFFIXES = (".json", ".json.gz")


class Inputs(NamedTuple):
    case: Document
    seen: ScenarioSet  # all that the plan may know of
    planned: ScenarioSet  # those, after any reduction
    unseen: ScenarioSet | None
    notes: list[str]


def read_inputs(options: argparse.Namespace) -> Inputs:
    notes = list[str]()
    case, seen = _case_and_scenarios(options, notes)
    unseen = None
    if options.hold_out is not None:
        seen, unseen = _held_out(seen, options)
    if options.test_scenarios is not None:
        unseen = _from_file(options.test_scenarios, case, options, notes)
        _check_testable(unseen.weights, options.test_scenarios)
    planned = seen
    if options.reduce is not None:
        try:
            rows, probabilities = reduced(case, seen.fields, seen.weights, options.reduce)
        except InputError as error:
            raise InputError(f"--reduce: {error}") from None
        planned = ScenarioSet([seen.names[i] for i in rows], seen.fields_in(rows), probabilities)
        notes.append(f"The plan is for {len(planned):,} scenarios that stand for {len(seen):,}.")
    return Inputs(case, seen, planned, unseen, notes)


def _case_and_scenarios(
    options: argparse.Namespace, notes: list[str]
) -> tuple[Document, ScenarioSet]:
    files, history = options.scenarios, options.history
    if options.sessions is not None:
        return _days_of_a_log(options)
    if bool(files) == (options.sample is not None or history is not None):
        raise InputError(
            "stochastic: give one of a scenario file, --sample N, --history FORECASTS OUTCOMES, "
            "--sessions LOG.csv, or several files of UnitCommitment.jl"
        )
    if history and (given := [key for key in MEANINGS if getattr(options, key) is not None]):
        raise InputError(f"--{given[0].replace('_', '-')}: is for the sampler, not for --history")
    uncertainty = uncertainty_of(options)
    are_cases = [path.name.lower().endswith(_CASE_SUFFIXES) for path in files]
    if len(files) > 1 and not all(are_cases):
        raise InputError(
            f"{files[are_cases.index(False)]}: only files of UnitCommitment.jl (.json or .json.gz) "
            "can be joined; put all other scenarios in one file"
        )
    if any(are_cases):
        if not os.path.exists(options.case):
            raise InputError(
                f"{files[0]}: is taken for a scenario of UnitCommitment.jl, but {options.case} is "
                "no file of that package; give other scenarios as CSV or a workbook"
            )
        paths = [Path(options.case), *files]
        case, names, fields, probabilities = read_scenario_files(paths, read_options(options))
        check_size_of(case, options)
        if fleet_description(options):
            raise InputError(f"{files[0]}: no fleet can be added to scenarios of UnitCommitment.jl")
        return with_flags(case, options), ScenarioSet(names, fields, probabilities)

    case = case_of(options)
    check_size_of(case, options)
    if files:
        return case, _from_file(files[0], case, options, notes)
    if history:
        past = read_history(history[0], history[1], case, read_options(options))
        notes += past.notes
        return case, ScenarioSet(*history_scenarios(case, past, options.sample, options.seed))

    from ucjax.studies.batch.sampler import sample_document

    count = options.sample + (options.hold_out or 0)
    _check_room(case, count, "--sample")
    fields = sample_document(case, uncertainty, options.seed, range(count))
    return case, ScenarioSet(sample_names(count), fields)


def _days_of_a_log(options: argparse.Namespace) -> tuple[Document, ScenarioSet]:
    others = [key for key in ("history", *MEANINGS) if getattr(options, key) is not None]
    if options.scenarios or others:
        other = f"--{others[0].replace('_', '-')}" if others else "a scenario file"
        raise InputError(f"--sessions: its days are the scenarios, so it cannot go with {other}")

    from ucjax.studies.charging.days import with_days

    case, draw = case_of(options), options.sample and (options.sample, options.seed)
    log, day = session_log(options), options.log_day or AVERAGE
    case, scenarios = with_days(case, options.name, log, fleet_description(options), day, draw)
    check_size_of(case, options)
    _check_room(case, len(scenarios), options.sessions)
    return case, scenarios


def _from_file(
    path: Path, case: Document, options: argparse.Namespace, notes: list[str]
) -> ScenarioSet:
    with tempfile.TemporaryFile() as spool:
        file = ScenarioFile(path, case, spool, read_options(options))
        notes += file.notes
        _check_room(case, len(file.names), path)
        return ScenarioSet(file.names, file.fields(range(len(file.names))), file.probabilities)


def _held_out(whole: ScenarioSet, options: argparse.Namespace) -> tuple[ScenarioSet, ScenarioSet]:
    """The sampler's last are kept back, so that its plan is the one that it has without them."""
    count, total = options.hold_out, len(whole)
    source = f"--hold-out {count}"
    if count >= total:
        raise InputError(f"{source}: leaves none of the {total:,} scenarios for the plan")
    is_sampled = not (options.scenarios or options.history or options.sessions)
    order = (
        np.arange(total) if is_sampled else np.random.default_rng(options.seed).permutation(total)
    )
    seen, unseen = np.sort(order[:-count]), np.sort(order[-count:])
    _check_testable(whole.weights[unseen], source)
    if not whole.weights[seen].any():
        raise InputError(f"{source}: leaves the plan only scenarios with a probability of 0")
    return whole.only(seen), whole.only(unseen)


def _check_testable(weights: np.ndarray, source: object) -> None:
    # Beside a far greater weight, a small one is lost in rounding.
    if np.count_nonzero(weights > sys.float_info.epsilon**0.5 * weights.max()) < 2:
        raise InputError(
            f"{source}: a standard error needs 2 scenarios or more with a probability over 0"
        )


def _check_room(case: Document, count: int, source: object) -> None:
    """The host holds all scenarios, whichever device works on them."""
    check_scenarios_fit(sizes_in(case), count, source, host_limit())
