"""The commands' arguments."""

import argparse
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ucjax
from ucjax.batch.uncertainty import DEFAULT, MEANINGS
from ucjax.cli import convert, reading
from ucjax.cli.case_input import FLEET_FLAGS, SESSION_ROLES, SHORTFALL_FLAGS
from ucjax.ev.daily import DEFAULTS
from ucjax.options import DEFAULT_GAP, METHODS, MOST_ROUNDS
from ucjax.studies.window_plan import DEFAULT_STEP, DEFAULT_WINDOW

MOST_SAMPLES = 10_000_000
_CASE = "a case file or folder, a name from `ucjax cases`, or pglib:FAMILY/NAME"


def parser(default_case: str | None) -> argparse.ArgumentParser:
    # No abbreviations: a later flag could make one ambiguous, and break a user's script.
    top = argparse.ArgumentParser(
        "ucjax", description="Unit commitment in JAX.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"ucjax {ucjax.__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    _add_solve(add("solve", "find a schedule and a lower bound"), default_case)
    _add_batch(add("batch", "solve many scenarios of a case; the same command resumes"))
    check = add("check", "validate a result against its case, without the solver")
    check.add_argument("case", metavar="CASE", help=_CASE)
    check.add_argument("result", type=Path, metavar="RESULT.json")
    _add_case_flags(check)
    _add_roll(add("roll", "solve a long case in overlapping windows; the same command resumes"))
    study = add("ev", "compare no EVs, charging on arrival, smart charging and V2G")
    study.add_argument("case", metavar="CASE", help=_CASE)
    study.add_argument("--out", type=Path, metavar="STUDY.json", help="write the study here")
    _add_views(study)
    _add_search(study)
    _add_fleet(study)
    fleet = add("fleet", "write a case with one more fleet, from a description or a charging log")
    fleet.add_argument("case", metavar="CASE", help=_CASE)
    fleet.add_argument("--out", type=Path, required=True, metavar="CASE.json", help="the new case")
    _add_case_flags(fleet)
    _add_fleet(fleet)
    report = add("report", "draw or tabulate a saved result, EV study or batch folder")
    report.add_argument("result", type=Path, metavar="RESULT")
    report.add_argument(
        "--out",
        "--report",
        dest="report",
        type=Path,
        metavar="OUT.html",
        help="write the page here",
    )
    report.add_argument("--tables", type=Path, metavar="FOLDER", help="write tidy CSV files here")
    convert.add_commands(add)
    add("cases", "list the built-in cases and their sources")
    return top


def _add_solve(command: argparse.ArgumentParser, default_case: str | None) -> None:
    add = command.add_argument
    add(
        "case",
        metavar="CASE",
        help=_CASE,
        nargs="?" if default_case else None,
        default=default_case,
    )
    add("--out", type=Path, metavar="RESULT.json", help="write the result here")
    add(
        "--time-limit",
        type=_number(float, 0, math.inf, "0 or more seconds"),
        default=math.inf,
        metavar="S",
        help="stop within this many seconds, or at the first valid schedule if that comes later",
    )
    _add_views(command)
    _add_search(command)


def _add_roll(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("case", metavar="CASE", help=_CASE)
    add(
        "--out",
        type=Path,
        metavar="RESULT.json",
        help="write the result here; progress is kept beside it",
    )
    hours = _number(float, 0, 1e6, "hours")
    add(
        "--window",
        type=hours,
        default=DEFAULT_WINDOW,
        metavar="H",
        help="hours solved at once (default: %(default)g)",
    )
    add(
        "--step",
        type=hours,
        default=DEFAULT_STEP,
        metavar="H",
        help="hours kept of each (default: %(default)g)",
    )
    _add_views(command)
    _add_search(command)


def _add_views(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", type=Path, metavar="OUT.html", help="also draw it on one page")
    command.add_argument("--tables", type=Path, metavar="FOLDER", help="also write tidy CSV files")


def _add_fleet(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("a fleet to add").add_argument
    add("--name", default="vehicles", help="default: %(default)s")
    for key, meaning in FLEET_FLAGS.items():
        default = f" (default: {DEFAULTS[key]:g})" if key in DEFAULTS else ""
        kind: Any = str if key == "plugged_in" else float
        add(f"--{key.replace('_', '-')}", type=kind, metavar="X", help=meaning + default)
    add(
        "--sessions", type=Path, metavar="LOG.csv", help="take plug-in times and driving from a log"
    )
    for role in SESSION_ROLES:
        add(f"--{role}-column", metavar="HEADING", help=f"the log's heading for {role}")
    add("--timezone", metavar="ZONE", help="for a log whose times state an offset from UTC")


def _add_case_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("prices per MWh that let a row be missed").add_argument
    for row, flag in SHORTFALL_FLAGS.items():
        add(
            flag,
            dest=f"{row}_price",
            type=_number(float, 0, 1e12, "a price from 0 to 1e12"),
            metavar="P",
        )
    reading.add_flags(command)


def _add_batch(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("case", metavar="CASE", help=_CASE)
    add(
        "scenarios",
        type=Path,
        nargs="?",
        metavar="SCENARIOS.csv",
        help="a row per scenario: a name, then demand per period",
    )
    add("--out", type=Path, required=True, metavar="FOLDER", help="write the tables here")
    add("--report", type=Path, metavar="OUT.html", help="also draw the distributions on one page")
    add("--schedules", action="store_true", help="also write a result file per scenario")
    add(
        "--commitment",
        type=Path,
        metavar="RESULT.json",
        help="only dispatch this result's commitment in each scenario",
    )
    add(
        "--chunk-size",
        type=_whole(1, 100_000),
        metavar="N",
        help="scenarios per step; it changes no answer (default: from the case's size)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    _add_search(command)
    add = command.add_argument_group("sampling, instead of a scenario file").add_argument
    add("--sample", type=_whole(1, MOST_SAMPLES), metavar="N", help="draw this many scenarios")
    for name, meaning in MEANINGS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=_number(float, 0, 1, "a fraction from 0 to 1"),
            metavar="X",
            help=f"{meaning} (default: {getattr(DEFAULT, name)})",
        )


def _add_search(command: argparse.ArgumentParser) -> None:
    _add_case_flags(command)
    add = command.add_argument
    add("--method", choices=METHODS, default="hybrid", help="default: %(default)s")
    add(
        "--gap",
        type=_number(float, 0, sys.float_info.max, "a fraction of 0 or more, such as 0.001"),
        default=DEFAULT_GAP,
        metavar="G",
        help="stop at this relative gap (default: %(default)s)",
    )
    add(
        "--rounds",
        type=_whole(0, MOST_ROUNDS),
        metavar="N",
        help="search for this many rounds, even if it stalls (default: chosen from the case)",
    )
    add("--seed", type=_whole(0, 2**31 - 1), default=0, metavar="N", help="default: %(default)s")
    add(
        "--device",
        choices=("auto", "cpu", "gpu", "tpu"),
        default="auto",
        help="default: JAX's choice",
    )
    add("--quiet", action="store_true", help="show no progress")


def _whole(least: int, most: int) -> Callable[[str], float]:
    return _number(int, least, most, f"a whole number from {least} to {most}")


def _number(
    kind: type[int] | type[float], least: float, most: float, expected: str
) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) <= most:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")

    return parse
