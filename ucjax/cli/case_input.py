"""The case that a command works on: CASE, with what the flags add to it."""

import argparse
import dataclasses
import os
import stat
from typing import TYPE_CHECKING

from ucjax.cli.flags import FLEET_FLAGS, PRICE_FLAGS, SESSION_ROLES
from ucjax.formats.case_source import read_case, read_with_sessions
from ucjax.formats.findings import NETWORK_IGNORED
from ucjax.formats.json_file import Document
from ucjax.formats.read_options import LOG_OPTIONS, ReadOptions
from ucjax.formats.vehicles.grouping import with_fleet_per_session
from ucjax.model.errors import InputError
from ucjax.proof.effort import check_size

if TYPE_CHECKING:
    from ucjax.formats.logs.session_log import SessionLog

_LOG_COLUMNS = {role: f"{role}_column" for role in SESSION_ROLES}
TAKE_SESSIONS = ("solve", "ev", "fleet", "check")  # the other commands get a fleet for each


def read_options(options: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in dataclasses.fields(ReadOptions))
    given: Document = dict(vars(options))
    given["may_shed"] = given.get("unserved_price") is not None
    given["columns"] = {}
    for theirs, ours in options.columns:
        if (earlier := given["columns"].setdefault(theirs, ours)) != ours:
            raise InputError(f"--column: {theirs!r} is mapped to both {earlier!r} and {ours!r}")
    return ReadOptions(**{name: given[name] for name in names})


def case_of(options: argparse.Namespace) -> Document:
    case = with_flags(_read(options, read_options(options)), options)
    if isinstance(getattr(options, "prove", None), float):
        check_size(case, f"--prove: {options.case}")
    return case


def _read(options: argparse.Namespace, how: ReadOptions) -> Document:
    read = read_with_sessions if options.command in TAKE_SESSIONS else read_case
    return read(options.case, how)


def ignored_network(options: argparse.Namespace, pooled: Document) -> Document | None:
    """The case as it is without `--ignore-network`; None if that flag took nothing from it.

    Raises `InputError` if its network cannot be read.
    """
    notes = pooled.get("notes", [])
    if not options.ignore_network or not any(x.startswith(NETWORK_IGNORED) for x in notes):
        return None
    if os.path.exists(options.case) and stat.S_ISFIFO(os.stat(options.case).st_mode):
        raise InputError(f"{options.case}: is a pipe, which cannot be read a second time")
    options = argparse.Namespace(**vars(options) | {"ignore_network": False})
    case = _read(options, dataclasses.replace(read_options(options), may_shed=True))
    return with_flags(case, options) if "buses" in case else None


def with_flags(case: Document, options: argparse.Namespace) -> Document:
    prices = _given(options, {row: f"{row}_price" for row in PRICE_FLAGS})
    if options.ignore_network:
        prices.pop("overload", None)
    if "overload" in prices and "buses" not in case:
        raise InputError(f"{options.case}: --overload-price needs a network, and the case has none")
    if prices:
        case = case | {"shortfall_prices": case.get("shortfall_prices", {}) | prices}
    return _with_fleet(case, options) if "sessions" in options else case


def _given(options: argparse.Namespace, flags: dict[str, str]) -> Document:
    return {key: x for key, flag in flags.items() if (x := getattr(options, flag)) is not None}


def fleet_description(options: argparse.Namespace) -> Document:
    description = _given(options, {key: key for key in FLEET_FLAGS})
    if options.ignore_network:
        return description
    return description | _given(options, {"bus": "bus", "site_limit": "site_limit"})


def session_log(options: argparse.Namespace) -> "SessionLog":
    from ucjax.formats.logs.session_log import read_sessions

    how = _given(options, {key: key for key in ("decimal", "dates", "encoding", *LOG_OPTIONS)})
    return read_sessions(options.sessions, columns=_given(options, _LOG_COLUMNS), **how)


def _with_fleet(case: Document, options: argparse.Namespace) -> Document:
    """For `stochastic` a log is not added here, since its days are the scenarios."""
    description, is_stochastic = fleet_description(options), options.command == "stochastic"
    if options.sessions is None:
        if options.log_day is not None or options.pooled is not None:
            raise InputError("--log-day, --pooled and --per-vehicle need --sessions")
        if _given(options, _LOG_COLUMNS | {key: key for key in LOG_OPTIONS}):
            raise InputError("the flags for reading a charging log need --sessions")
        if not (description or options.command == "fleet"):
            return case
    elif is_stochastic:
        return case

    from ucjax.studies.charging.fleets import with_sessions, with_vehicles

    if options.sessions is None:
        case = with_vehicles(case, options.name, description)
        return with_fleet_per_session(case, options.case) if is_stochastic else case
    is_pooled = options.command == "fleet" if options.pooled is None else options.pooled
    log, day = session_log(options), _given(options, {"day": "log_day"})
    return with_sessions(case, options.name, log, description, is_pooled=is_pooled, **day)
