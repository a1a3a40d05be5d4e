"""Parse the command line and run a command. JAX is imported only once the input is accepted."""

import argparse
import io
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.interrupts import INTERRUPTED
from ucjax.cli.summary import printable, summary
from ucjax.data import BUILT_IN
from ucjax.errors import InputError
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import check_writable, write_json
from ucjax.formats.result_schema import has_schedule, read_result
from ucjax.options import DEFAULT_GAP, METHODS, MOST_ROUNDS

OK, BROKEN_RULE, BAD_INPUT, NO_SCHEDULE = 0, 1, 2, 3


def main(arguments: Sequence[str] | None = None, *, default_case: str | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # any name, on any terminal
    options = _parser(default_case).parse_args(arguments)
    try:
        status: int = options.command(options)
    except InputError as error:
        for line in str(error).split("\n"):
            print(f"ucjax: {printable(line)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("ucjax: interrupted", file=sys.stderr)
        return INTERRUPTED
    return status


def _solve(options: argparse.Namespace) -> int:
    began = time.monotonic()
    case = read_case(options.case)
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


def _check(options: argparse.Namespace) -> int:
    case = read_case(options.case)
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


def _number(kind: type[int] | type[float], most: float, expected: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if 0 <= (value := kind(text)) <= most:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")

    return parse


def _parser(default_case: str | None) -> argparse.ArgumentParser:
    # No abbreviations: a later flag could make one ambiguous, and break a user's script.
    parser = argparse.ArgumentParser(
        "ucjax", description="Unit commitment in JAX.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"ucjax {ucjax.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    case_help = "a JSON case file, a name from `ucjax cases`, or pglib:FAMILY/NAME"

    def add(
        name: str, command: Callable[[argparse.Namespace], int], text: str
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=command)
        return sub

    solve = add("solve", _solve, "find a schedule and a lower bound")
    solve.add_argument(
        "case",
        metavar="CASE",
        help=case_help,
        nargs="?" if default_case else None,
        default=default_case,
    )
    solve.add_argument("--out", type=Path, metavar="RESULT.json", help="write the result here")
    solve.add_argument("--method", choices=METHODS, default="hybrid", help="default: %(default)s")
    solve.add_argument(
        "--gap",
        type=_number(float, sys.float_info.max, "a fraction of 0 or more, such as 0.001"),
        default=DEFAULT_GAP,
        metavar="G",
        help="stop at this relative gap (default: %(default)s)",
    )
    solve.add_argument(
        "--time-limit",
        type=_number(float, math.inf, "0 or more seconds"),
        default=math.inf,
        metavar="S",
        help="stop after this many seconds, or at the first valid schedule if that comes later",
    )
    solve.add_argument(
        "--rounds",
        type=_number(int, MOST_ROUNDS, f"a whole number from 0 to {MOST_ROUNDS}"),
        metavar="N",
        help="search for this many rounds (default: until the search stalls)",
    )
    solve.add_argument(
        "--seed",
        type=_number(int, 2**31 - 1, f"a whole number from 0 to {2**31 - 1}"),
        default=0,
        metavar="N",
        help="default: %(default)s",
    )
    solve.add_argument(
        "--device",
        choices=("auto", "cpu", "gpu", "tpu"),
        default="auto",
        help="default: JAX's choice",
    )
    solve.add_argument("--quiet", action="store_true", help="show no progress")

    check = add("check", _check, "validate a result against its case, without the solver")
    check.add_argument("case", metavar="CASE", help=case_help)
    check.add_argument("result", type=Path, metavar="RESULT.json")

    add("cases", _cases, "list the built-in cases and their sources")
    return parser
