"""Run a command. JAX is imported only once the input is accepted."""

import argparse
import io
import os
import sys
import time
from collections.abc import Sequence

from ucjax.audit.schedule import audit
from ucjax.cli import reading
from ucjax.cli.arguments import parser
from ucjax.cli.batch import batch_summary, run_batch
from ucjax.cli.interrupts import INTERRUPTED
from ucjax.cli.summary import printable, summary
from ucjax.data import BUILT_IN
from ucjax.errors import InputError
from ucjax.formats.json_file import write_json
from ucjax.formats.output_file import check_writable
from ucjax.formats.result_schema import has_schedule, read_result
from ucjax.memory import check_fits

OK, BROKEN_RULE, BAD_INPUT, NO_SCHEDULE = 0, 1, 2, 3


def main(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # any name, on any terminal
    options = parser(default_case).parse_args(arguments)
    commands = {"solve": _solve, "batch": _batch, "check": _check, "cases": _cases}
    try:
        if options.command in commands:
            return commands[options.command](options)
        _show(options.run(options))
        return OK
    except InputError as error:
        for line in str(error).split("\n"):
            print(f"ucjax: {printable(line)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("ucjax: interrupted", file=sys.stderr)
        return INTERRUPTED


def _solve(options: argparse.Namespace) -> int:
    began = time.monotonic()
    case = reading.read(options)
    check_fits(case, options.case)
    if options.out is not None:
        check_writable(options.out)
        if (
            options.out.exists()
            and os.path.exists(options.case)
            and options.out.samefile(options.case)
        ):
            raise InputError(f"{options.out}: is the case file; choose another name for the result")

    from ucjax.cli.run import run

    result = run(case, options, began)
    try:
        if options.out is not None:
            write_json(options.out, result)
    finally:
        _show(summary(options.case, case, result, time.monotonic() - began))
    return OK if has_schedule(result) else NO_SCHEDULE


def _batch(options: argparse.Namespace) -> int:
    began = time.monotonic()
    case = reading.read(options)
    if options.scheduler is None:
        check_fits(case, options.case)
    folder = run_batch(case, options)
    _show(batch_summary(folder, time.monotonic() - began))
    return OK if folder.tally.with_schedule else NO_SCHEDULE


def _check(options: argparse.Namespace) -> int:
    case = reading.read(options)
    result = read_result(options.result, case)
    if not has_schedule(result):
        _show([f"{options.result} has the status {result['status']}, and no schedule to check"])
        return NO_SCHEDULE
    verdict = audit(case, result)
    outcome = f"{len(verdict.faults)} broken rule(s)" if verdict.faults else "valid"
    _show([*verdict.faults, f"{outcome}; the schedule costs {verdict.cost:,.2f}"])
    return BROKEN_RULE if verdict.faults else OK


def _cases(_options: argparse.Namespace) -> int:
    lines = [f"{'name':<19}{'units':>5}{'fleets':>8}  source"]
    for name, entry in BUILT_IN.items():
        case = entry.make()
        units, fleets = len(case["thermal_generators"]), len(case.get("ev_fleets", {}))
        lines.append(f"{name:<19}{units:>5}{fleets:>8}  {entry.source}")
    _show(lines)
    return OK


def _show(lines: list[str]) -> None:
    try:
        print(*map(printable, lines), sep="\n", flush=True)
    except BrokenPipeError:  # as under `| head`; keep the exit status, and the last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
