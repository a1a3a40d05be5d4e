"""The commands. JAX is imported only once the input is accepted."""

import argparse
import time

from ucjax.audit.schedule import audit
from ucjax.cli import convert
from ucjax.cli.batch import batch_summary, run_batch
from ucjax.cli.case_input import case_of, ignored_network
from ucjax.cli.flags import PRICE_FLAGS
from ucjax.cli.memory_guard import check_size_of
from ucjax.cli.outputs import check_outputs, write_views
from ucjax.cli.summary import remarks, study_summary, summary
from ucjax.cli.terminal import BROKEN_RULE, NO_SCHEDULE, OK, show
from ucjax.data import BUILT_IN
from ucjax.formats.asset_groups import split_case
from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.formats.result_schema import has_schedule, read_result, states_sessions
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.formats.vehicles.grouping import pooled, with_fleet_per_session
from ucjax.model.errors import InputError
from ucjax.report.wording import shortfall_lines
from ucjax.results.document import refusal
from ucjax.results.overloads import on_ignored_network
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.saved import read_saved
from ucjax.results.window_folder import WindowFolder
from ucjax.runtime.garbage import without_collection
from ucjax.studies.charging.strategies import check_has_vehicles
from ucjax.studies.rolling.plan import plan_windows


def _solve(options: argparse.Namespace) -> int:
    began, case = time.monotonic(), case_of(options)
    check_size_of(relaxed := pooled(case), options)
    check_outputs(options)
    if (result := _refused(relaxed, options)) is None:
        with without_collection():
            from ucjax.cli.run import run

            result = run(case, options, began)
    result = _with_ignored_network(case, result, options)
    _deliver(result, summary(options.case, case, result, time.monotonic() - began), options)
    return OK if has_schedule(result) else NO_SCHEDULE


def _roll(options: argparse.Namespace) -> int:
    if options.prove is not None:
        raise InputError(
            "--prove: roll has no proof, since the best schedules of the windows need not make the "
            "best whole; use ucjax solve --prove"
        )
    began, case = time.monotonic(), case_of(options)
    plan = plan_windows(case, options.window, options.step)
    check_size_of(case | {"time_periods": plan.periods}, options)
    check_outputs(options)
    folder = options.out and options.out.with_name(f"{options.out.name}.windows")
    if (result := _refused(case, options)) is None:
        from ucjax.cli.studies import run_roll

        result = run_roll(case, plan, folder, options)
    result = _with_ignored_network(case, result, options)
    _deliver(result, summary(options.case, case, result, time.monotonic() - began), options)
    if folder:
        WindowFolder(folder).remove()
    return OK if has_schedule(result) else NO_SCHEDULE


def _ev(options: argparse.Namespace) -> int:
    case = case_of(options)
    check_has_vehicles(case, options.case)
    check_size_of(case, options)
    check_outputs(options)

    from ucjax.cli.studies import run_ev

    study = run_ev(case, options)
    _deliver(study, study_summary(options.case, study), options)
    return OK if study["differences"] else NO_SCHEDULE


def _refused(case: Document, options: argparse.Namespace) -> Document | None:
    """The result, if the case is infeasible on its face."""
    reasons = proven_reasons(case)
    return (
        refusal(case, reasons, {"method": options.method, "seed": options.seed})
        if reasons
        else None
    )


def _with_ignored_network(
    case: Document, result: Document, options: argparse.Namespace
) -> Document:
    """A network that cannot be read is often the reason for the flag, and stops nothing."""
    try:
        if has_schedule(result) and (whole := ignored_network(options, case)) is not None:
            return result | {"ignored_network": on_ignored_network(whole, result)}
    except InputError as error:
        note = f"The flows on the ignored network were not checked: {str(error).splitlines()[0]}"
        return result | {"notes": [*result.get("notes", ()), note]}
    return result


def _deliver(document: Document, lines: list[str], options: argparse.Namespace) -> None:
    try:
        if options.out is not None:
            write_json(options.out, document)
    finally:
        show(lines)
    write_views(document, options, options.case)


def _batch(options: argparse.Namespace) -> int:
    began, case = time.monotonic(), case_of(options)
    check_size_of(case, options)
    check_outputs(options)
    folder = run_batch(case, options)
    show(
        [*remarks("note", case.get("notes", ())), *batch_summary(folder, time.monotonic() - began)]
    )
    if options.report is not None:
        write_views(read_saved(folder.path), options, options.case)
    return OK if folder.tally.with_schedule else NO_SCHEDULE


def _stochastic(options: argparse.Namespace) -> int:
    from ucjax.cli.stochastic import stochastic

    return stochastic(options)


def _fleet(options: argparse.Namespace) -> int:
    case = case_of(options)
    check_outputs(options)
    write_json(options.out, {"format_version": FORMAT_VERSION} | split_case(case))
    show([*remarks("note", case.get("notes", ())), f"wrote {options.out}"])
    return OK


def _report(options: argparse.Namespace) -> int:
    if options.report is None and options.tables is None:
        raise InputError("report: give --out OUT.html, --tables FOLDER or both")
    document = read_saved(options.result)
    check_outputs(options)
    write_views(document, options, options.result)
    return OK


def _check(options: argparse.Namespace) -> int:
    case, written = case_of(options), read_json(options.result)
    if has_schedule(written) and not states_sessions(written):
        case = with_fleet_per_session(case, options.case)
    result = read_result(options.result, case, written)
    if not has_schedule(result):
        show([f"{options.result} has the status {result['status']}, and no schedule to check"])
        return NO_SCHEDULE
    verdict = audit(case, result)
    outcome = f"{len(verdict.faults)} broken rule(s)" if verdict.faults else "valid"
    stated = shortfall_lines(
        result | {"system": {"period_minutes": case.get("period_minutes", 60)}}
    )
    if stated and verdict.faults:
        stated.append(f"A shortfall is valid only at a price: {', '.join(PRICE_FLAGS.values())}")
    show([*verdict.faults, *stated, f"{outcome}; the schedule costs {verdict.cost:,.2f}"])
    return BROKEN_RULE if verdict.faults else OK


def _cases(_options: argparse.Namespace) -> int:
    lines = [f"{'name':<19}{'units':>5}{'fleets':>8}  source"]
    for name, entry in BUILT_IN.items():
        case = entry.make()
        units, fleets = len(case["thermal_generators"]), len(case.get("ev_fleets", {}))
        lines.append(f"{name:<19}{units:>5}{fleets:>8}  {entry.source}")
    show(lines)
    return OK


COMMANDS = {
    "solve": _solve,
    "roll": _roll,
    "ev": _ev,
    "batch": _batch,
    "stochastic": _stochastic,
    "fleet": _fleet,
    "report": _report,
    "check": _check,
    "cases": _cases,
    "convert": convert.convert,
    "template": convert.write_template,
    "schema": convert.schema,
}
