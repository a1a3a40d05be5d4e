"""Groups of flags that several commands share."""

import argparse
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ucjax.formats.read_options import CHOICES, MAX_LEFT_OUT, SWAPPED_DATES
from ucjax.model.options import (
    DEFAULT_GAP,
    FLEET_DEFAULTS,
    METHODS,
    MOST_ROUNDS,
)
from ucjax.studies.batch.uncertainty import DEFAULT, MEANINGS

MOST_SAMPLES = 10_000_000
SHORTFALL_FLAGS = {
    "unserved": "--unserved-price",
    "surplus": "--surplus-price",
    "reserve": "--reserve-shortfall-price",
}
PRICE_FLAGS = SHORTFALL_FLAGS | {"overload": "--overload-price"}
FLEET_FLAGS = {
    "vehicles": "how many",
    "battery_kwh": "of each",
    "charger_kw": "of each",
    "plugged_in": "such as 18:00-07:00, or several spells with commas",
    "daily_driving_kwh": "of each",
    "arrival_spread_hours": "standard deviation of the vehicles' arrivals",
    "driving_spread_kwh": "standard deviation of their daily driving",
    "departure_charge": "share of the battery needed on leaving",
    "minimum_charge": "share of the battery that is never used",
    "v2g_share": "share of the vehicles that may feed the grid",
    "efficiency": "of charging, and of discharging",
    "discharge_cost": "per MWh fed to the grid",
}
SESSION_ROLES = ("arrival", "departure", "duration", "kwh", "vehicle")


def add_views(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", type=Path, metavar="OUT.html", help="also draw it on one page")
    command.add_argument("--tables", type=Path, metavar="FOLDER", help="also write tidy CSV files")


def add_fleet(command: argparse.ArgumentParser, *, by_day: bool = False) -> None:
    """`by_day` is for a command whose scenarios are the days of the log."""
    add = (group := command.add_argument_group("a fleet to add")).add_argument
    add("--name", default="vehicles", help="default: %(default)s")
    add("--bus", metavar="NAME", help="where it charges, in a case with a network")
    add("--site-limit", type=float, metavar="MW", help="of a connection that its vehicles share")
    for key, meaning in FLEET_FLAGS.items():
        default = f" (default: {FLEET_DEFAULTS[key]:g})" if key in FLEET_DEFAULTS else ""
        kind: Any = str if key == "plugged_in" else float
        add(f"--{key.replace('_', '-')}", type=kind, metavar="X", help=meaning + default)
    of_a_log = partial(add, "--sessions", type=Path, metavar="LOG.csv")
    days = partial(add, "--log-day", metavar="DAY")
    if by_day:
        of_a_log(help="make each day of a charging log a scenario; with --sample, so many of them")
        days(help="only its weekdays, its weekends, or one day of the week")
    else:
        of_a_log(help="take plug-in times and driving from a log")
        days(help="average (the default), weekdays, weekends, a day of the week, or a date")
        either = partial(group.add_mutually_exclusive_group().add_argument, dest="pooled")
        either("--pooled", action="store_true", help="make the log one battery (default of fleet)")
        either("--per-vehicle", action="store_false", help="keep each session (default of ev)")
    command.set_defaults(pooled=None)
    _add_log_reading(command)


def _add_log_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading a charging log").add_argument
    for role in SESSION_ROLES:
        add(f"--{role}-column", metavar="HEADING", help=f"the log's heading for {role}")
    add("--timezone", metavar="ZONE", help="where the vehicles charge, such as Europe/Oslo")
    add("--log-timezone", metavar="ZONE", help="of the log's times that state none, such as UTC")
    add("--swapped-dates", choices=SWAPPED_DATES, help="where the source swapped day and month")
    add(
        "--max-left-out",
        type=number(float, 0, 1, "a share from 0 to 1"),
        metavar="SHARE",
        help=f"of the rows, that may be unusable (default: {MAX_LEFT_OUT})",
    )


def add_case_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("prices per MWh that let a row be missed").add_argument
    for row, flag in PRICE_FLAGS.items():
        add(
            flag,
            dest=f"{row}_price",
            type=number(float, 0, 1e12, "a price from 0 to 1e12"),
            metavar="P",
        )
    add_reading(command)


def add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading files").add_argument
    add(
        "--days",
        metavar="FIRST[..LAST]",
        help="keep only these days: dates such as 2020-07-05..2020-07-18, or numbers from 1",
    )
    add("--ignore-network", action="store_true", help="pool all buses into one")
    add("--network", type=Path, metavar="FILE.m", help="take buses and lines from a MATPOWER file")
    add(
        "--contingencies",
        choices=CHOICES["contingencies"],
        help="the lines whose loss must be safe (default: those that the case lists)",
    )
    add(
        "--quadratic",
        choices=CHOICES["quadratic"],
        help="which of the columns a, b, c multiplies the output squared",
    )
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark, where 1.234 is ambiguous")
    add("--dates", choices=CHOICES["dates"], help="the order, where 01/02/2030 is ambiguous")
    add("--encoding", metavar="NAME", help="of text that is not Unicode (default: cp1252)")

    add = command.add_argument_group("reading tables in another layout").add_argument
    add(
        "--column",
        dest="columns",
        action="append",
        default=[],
        type=_heading_pair,
        metavar="THEIRS=OURS",
        help='what a column holds, as in "PMax MW=power_output_maximum"; may be repeated',
    )
    add(
        "--ignore-column",
        dest="ignore_columns",
        action="append",
        default=[],
        metavar="NAME",
        help="leave this column out; may be repeated",
    )
    add("--ignore-unknown-columns", action="store_true", help="leave them out, and list them")
    add(
        "--initial-state",
        choices=CHOICES["initial_state"],
        help="of the units that have none; so long that no minimum time binds",
    )


def _heading_pair(text: str) -> tuple[str, str]:
    theirs, _, ours = map(str.strip, text.rpartition("="))
    if not (theirs and ours):
        raise argparse.ArgumentTypeError(f'expected a pair such as "PMax MW=Pmax", got {text!r}')
    return theirs, ours


def add_search(command: argparse.ArgumentParser, *, has_methods: bool = True) -> None:
    """Without `has_methods`, `--method` is there only so that the command can refuse it by name."""
    add_case_flags(command)
    add = command.add_argument
    about = "default: %(default)s" if has_methods else argparse.SUPPRESS
    add("--method", choices=METHODS, default="hybrid", help=about)
    add(
        "--gap",
        type=number(float, 0, sys.float_info.max, "a fraction of 0 or more, such as 0.001"),
        default=DEFAULT_GAP,
        metavar="G",
        help="stop at this relative gap (default: %(default)s)",
    )
    add(
        "--rounds",
        type=whole(0, MOST_ROUNDS),
        metavar="N",
        help="search for this many rounds, even if it stalls (default: chosen from the case)",
    )
    add("--seed", type=whole(0, 2**31 - 1), default=0, metavar="N", help="default: %(default)s")
    add(
        "--device",
        choices=("auto", "cpu", "gpu", "tpu"),
        default="auto",
        help="default: JAX's choice",
    )
    add("--quiet", action="store_true", help="show no progress")


def add_time_limit(command: argparse.ArgumentParser, meaning: str) -> None:
    seconds = number(float, 0, math.inf, "0 or more seconds")
    command.add_argument("--time-limit", type=seconds, default=math.inf, metavar="S", help=meaning)


def add_sampler(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("sampling, instead of a scenario file").add_argument
    add("--sample", type=whole(1, MOST_SAMPLES), metavar="N", help="draw this many scenarios")
    for name, meaning in MEANINGS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=number(float, 0, 1, "a fraction from 0 to 1"),
            metavar="X",
            help=f"{meaning} (default: {getattr(DEFAULT, name)})",
        )


def add_proof(command: argparse.ArgumentParser, of: str, *, by_default: bool = True) -> None:
    """`prove` becomes True for the default proof, False for none, or a number of seconds."""
    add = command.add_mutually_exclusive_group().add_argument
    usual = "a short proof, if the case is small" if by_default else "no proof"
    add(
        "--prove",
        type=number(float, 0, sys.float_info.max, "0 or more seconds"),
        default=by_default,
        metavar="SECONDS",
        help=f"give HiGHS so long to close the gap of {of} (default: {usual})",
    )
    add(
        "--no-prove",
        dest="prove",
        action="store_false",
        default=by_default,
        help="report the search alone",
    )


def whole(least: int, most: int) -> Callable[[str], float]:
    return number(int, least, most, f"a whole number from {least} to {most}")


def number(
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
