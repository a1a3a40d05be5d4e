"""The commands' arguments."""

import argparse
import math
from pathlib import Path

import ucjax
from ucjax.cli.flags import (
    MOST_SAMPLES,
    add_case_flags,
    add_fleet,
    add_proof,
    add_reading,
    add_sampler,
    add_search,
    add_time_limit,
    add_views,
    number,
    whole,
)
from ucjax.model.options import (
    DEFAULT_CVAR_LEVEL,
    DEFAULT_STEP,
    DEFAULT_WINDOW,
)

MOST_PROCESSES = 100_000
CASE_OUTPUTS = "NAME.json, NAME.xlsx, or a new folder for CSV files"
MILP_OUTPUTS = "NAME.mps, NAME.lp"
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
    _add_stochastic(add("stochastic", "find one commitment for many scenarios of a case"))
    check = add("check", "validate a result against its case, without the solver")
    check.add_argument("case", metavar="CASE", help=_CASE)
    check.add_argument("result", type=Path, metavar="RESULT.json")
    add_case_flags(check)
    _add_roll(add("roll", "solve a long case in overlapping windows; the same command resumes"))
    study = add("ev", "compare no EVs, charging on arrival, smart charging and V2G")
    study.add_argument("case", metavar="CASE", help=_CASE)
    study.add_argument("--out", type=Path, metavar="STUDY.json", help="write the study here")
    add_views(study)
    add_search(study)
    add_proof(study, "each strategy")
    add_fleet(study)
    fleet = add("fleet", "write a case with one more fleet, from a description or a charging log")
    fleet.add_argument("case", metavar="CASE", help=_CASE)
    fleet.add_argument("--out", type=Path, required=True, metavar="CASE.json", help="the new case")
    add_case_flags(fleet)
    add_fleet(fleet)
    report = add("report", "draw or tabulate a saved result, EV study, batch or plan")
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
    convert = add("convert", "write any case as ucjax's JSON, a workbook, CSV files or a MILP")
    convert.add_argument("case", metavar="CASE", help=_CASE)
    template = add("template", "write a small filled-in case to type over")
    for writer, outputs in ((convert, f"{MILP_OUTPUTS}, {CASE_OUTPUTS}"), (template, CASE_OUTPUTS)):
        writer.add_argument("--out", type=Path, required=True, metavar="PATH", help=outputs)
    add_reading(convert)
    template.add_argument("--with-network", action="store_true", help="put it on three buses")
    template.add_argument(
        "--full", action="store_true", help="add fuels, storage, flexible demand and reserves"
    )
    schema = add("schema", "show the JSON Schema of a case file or a result file")
    schema.add_argument("kind", choices=("case", "result"))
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
    add_time_limit(
        command, "stop within this many seconds, or at the first valid schedule if that comes later"
    )
    add_views(command)
    add_search(command)
    add_proof(command, "a case of any size")


def _add_roll(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("case", metavar="CASE", help=_CASE)
    add(
        "--out",
        type=Path,
        metavar="RESULT.json",
        help="write the result here; progress is kept beside it",
    )
    hours = number(float, 0, 1e6, "hours")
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
    add_views(command)
    add_search(command)
    # Only so that `roll` can say why it has no proof.
    add("--prove", help=argparse.SUPPRESS)
    add("--no-prove", action="store_true", help=argparse.SUPPRESS)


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
        type=whole(1, 100_000),
        metavar="N",
        help="scenarios per step; it changes no answer (default: from the case's size)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add_search(command)
    add_proof(command, "each scenario", by_default=False)
    add_sampler(command)


def _add_stochastic(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("case", metavar="CASE", help=_CASE)
    add(
        "scenarios",
        type=Path,
        nargs="*",
        metavar="SCENARIOS.csv",
        help="as for batch, with an optional column `probability`; or, if CASE is a file of "
        "UnitCommitment.jl, those of the other scenarios",
    )
    add("--out", type=Path, required=True, metavar="FOLDER", help="write plan.json and tables here")
    add("--report", type=Path, metavar="OUT.html", help="also draw it on one page")
    add("--schedules", action="store_true", help="also write a result file per scenario")
    add(
        "--history",
        type=Path,
        nargs=2,
        metavar=("FORECASTS", "OUTCOMES"),
        help="make the scenarios from past forecast errors; with --sample, so many of them",
    )
    count = whole(1, MOST_SAMPLES)
    add("--reduce", type=count, metavar="N", help="plan for only N scenarios, with new weights")
    add_time_limit(
        command,
        "stop the search within this many seconds, or at the first valid plan if that comes "
        "later; it is for the plan alone, and not for the comparison",
    )
    add_search(command, has_methods=False)
    # To say why it has no proof. Only a single scenario gets one, which is the default of `solve`.
    add("--prove", nargs="?", const="", help=argparse.SUPPRESS)
    add("--no-prove", action="store_true", help=argparse.SUPPRESS)
    add_sampler(command)
    add_fleet(command, by_day=True)

    add = command.add_argument_group("risk").add_argument
    add(
        "--cvar-weight",
        type=number(float, 0, 1, "a fraction from 0 to 1"),
        default=0.0,
        metavar="W",
        help="minimise (1 - W) x expected cost + W x CVaR (default: %(default)g)",
    )
    add(
        "--cvar-level",
        type=number(float, 0, math.nextafter(1, 0), "a fraction from 0 to under 1"),
        default=DEFAULT_CVAR_LEVEL,
        metavar="A",
        help="CVaR is the mean cost of the dearest 1 - A of the scenarios (default: %(default)g)",
    )

    about = "compare this plan, the mean forecast's and perfect foresight on unseen scenarios"
    group = command.add_argument_group("was it worth it?", about)
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--hold-out",
        type=whole(2, MOST_SAMPLES),
        metavar="N",
        help="keep N of the scenarios from the plan; the sampler draws N more",
    )
    add("--test-scenarios", type=Path, metavar="FILE", help="take them from a scenario file")

    about = "run the same command in each process; process 0 writes the folder"
    add = command.add_argument_group("several machines", about).add_argument
    add("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    add("--processes", type=whole(1, MOST_PROCESSES), metavar="N", help="how many there are")
    add("--process-id", type=whole(0, MOST_PROCESSES), metavar="I", help="this one's, from 0")
