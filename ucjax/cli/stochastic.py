"""The `stochastic` command. The solver is imported only once input and folder are accepted."""

import argparse
import math
import time

from ucjax.cli.outputs import about_run, check_outputs, write_views
from ucjax.cli.stochastic_input import Inputs, read_inputs
from ucjax.cli.stochastic_prices import hard_rows, price_advice, price_notes
from ucjax.cli.stochastic_summary import HOW_TO_ASK, comparison_summary, plan_summary, wrapped
from ucjax.cli.terminal import NO_SCHEDULE, OK, printable, show, tell
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.model.errors import InputError
from ucjax.model.options import DEFAULT_CVAR_LEVEL
from ucjax.results.plan_audit import PlanFault
from ucjax.results.plan_document import (
    failed_audit,
    plainly_without_plan,
    plan_document,
    without_plan,
)
from ucjax.results.plan_folder import PlanFolder
from ucjax.results.progress_folder import fingerprint
from ucjax.results.saved import read_saved

# Beside the input, these tell one run from another. A time limit does not: a longer one may follow.
_SETTINGS = ("gap", "rounds", "seed", "schedules", "cvar_weight", "cvar_level")
_CLUSTER_FLAGS = ("coordinator", "processes", "process_id")


def stochastic(options: argparse.Namespace) -> int:
    began = time.monotonic()
    _check_flags(options)
    inputs = read_inputs(options)
    if options.process_id:
        return _help_with_the_plan(inputs, options, began)
    folder = PlanFolder(options.out, inputs.case, inputs.planned, schedules=options.schedules)
    if options.report is not None and folder.owns(options.report):
        raise InputError(f"{options.report}: is a file of the plan; choose another --report")
    check_outputs(options)
    with folder.opened(_settings(inputs, options), about_run(inputs.case, options)):
        plan = _plan_into(folder, inputs, options, began)
        show(plan_summary(options.case, inputs.case, plan, folder, time.monotonic() - began))
        try:
            if has_schedule(plan):
                show(_worth(plan, folder, inputs, options))
        finally:  # Ctrl-C costs only the comparison
            if options.report is not None:
                write_views(read_saved(folder.path), options, options.case)
    return OK if has_schedule(plan) else NO_SCHEDULE


def _check_flags(options: argparse.Namespace) -> None:
    if options.prove is not None:
        raise InputError(
            "--prove: stochastic has no proof of many scenarios; for one, use ucjax solve"
        )
    if options.method != "hybrid":
        raise InputError(f"--method {options.method}: stochastic has only the method hybrid")
    missing = [key for key in _CLUSTER_FLAGS if getattr(options, key) is None]
    if len(missing) == len(_CLUSTER_FLAGS):
        return
    if missing:
        raise InputError(
            f"--{missing[0].replace('_', '-')}: is missing; --coordinator, --processes and "
            "--process-id go together"
        )
    if options.process_id >= options.processes:
        raise InputError(
            f"--process-id: expected 0 to {options.processes - 1}, got {options.process_id}"
        )
    host, _, port = options.coordinator.rpartition(":")
    if not (host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator: expected HOST:PORT, got {options.coordinator!r}")


def _settings(inputs: Inputs, options: argparse.Namespace) -> Document:
    return {
        "case": fingerprint(inputs.case),
        "scenarios": inputs.planned.fingerprint,
        "unseen scenarios": inputs.unseen and inputs.unseen.fingerprint,
        **{key: getattr(options, key) for key in _SETTINGS},
    }


def _refusal(case: Document, inputs: Inputs, options: argparse.Namespace) -> Document | None:
    """Where load and reserve have a price, little is infeasible, and the check is not worth it."""
    if not price_notes(case, hard_rows(case, inputs.planned)):
        return None
    return plainly_without_plan(case, inputs.planned, _used(options))


def _used(options: argparse.Namespace) -> Document:
    return {"method": options.method, "seed": options.seed}


def _help_with_the_plan(inputs: Inputs, options: argparse.Namespace, began: float) -> int:
    """In a process other than 0, which has read the same input, and so refuses the same."""
    if _refusal(inputs.case, inputs, options) is None:
        from ucjax.cli.stochastic_run import find_plan

        find_plan(inputs.case, inputs.planned.fields, inputs.planned.weights, options, began)
    return OK


def _plan_into(
    folder: PlanFolder, inputs: Inputs, options: argparse.Namespace, began: float
) -> Document:
    """Returns what plan.json then holds."""
    case, scenarios = inputs.case, inputs.planned
    rows = hard_rows(case, scenarios)
    notes = [*inputs.notes, *price_notes(case, rows)]
    if options.cvar_level != DEFAULT_CVAR_LEVEL and not options.cvar_weight:
        notes.append("--cvar-level has no effect without --cvar-weight.")
    for note in notes:
        tell(f"note: {printable(note)}")
    noted = case | {"notes": [*case.get("notes", ()), *notes]}

    if (plan := _refusal(noted, inputs, options)) is None:
        from ucjax.cli.stochastic_record import record_plan
        from ucjax.cli.stochastic_run import find_plan

        answer = find_plan(case, scenarios.fields, scenarios.weights, options, began)
        assert answer is not None
        found, run = answer[0], _used(options) | answer[1]
        if math.isfinite(found.cost):
            plan = plan_document(noted, found, run, options.cvar_weight, options.cvar_level)
            try:
                record_plan(case, scenarios, plan, found.scenarios, folder, options)
            except PlanFault as fault:
                folder.write_failure(plan := failed_audit(noted, str(fault), run))
            return plan
        plan = without_plan(noted, scenarios, found, run)
    plan["message"] += price_advice(case, rows)
    folder.write_failure(plan)
    return plan


def _worth(
    plan: Document, folder: PlanFolder, inputs: Inputs, options: argparse.Namespace
) -> list[str]:
    """Add the comparison to plan.json, if one was asked for. Returns lines for the terminal."""
    if inputs.unseen is None:
        return wrapped(HOW_TO_ASK)
    if plan["solver"].get("stopped_by") == "interrupt":
        return wrapped("The comparison is left out, since Ctrl-C stopped the search.")

    from ucjax.cli.progress import counting
    from ucjax.cli.run import options_of
    from ucjax.studies.stochastic.worth import PASSES, Trial, compare

    # `--rounds` counts the plan's rounds. The plans that it is judged against get their usual ones.
    usual, trial = options_of(options)._replace(rounds=None), Trial(inputs.seen, inputs.unseen)
    count = 1 + PASSES * len(inputs.unseen)
    with counting(count, 0, "schedules compared", quiet=options.quiet) as bar:
        comparison = compare(inputs.case, plan, trial, usual, options.device, bar.update)
    folder.write_plan(plan := plan | {"comparison": comparison})
    return comparison_summary(plan)
