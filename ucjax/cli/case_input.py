"""The case that a command works on: CASE, with what the flags add to it."""

import argparse
import dataclasses

from ucjax.cli.flags import FLEET_FLAGS, SESSION_ROLES, SHORTFALL_FLAGS
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document
from ucjax.formats.read_options import ReadOptions
from ucjax.model.errors import InputError
from ucjax.proof.effort import check_size


def read_options(options: argparse.Namespace) -> ReadOptions:
    names = (field.name for field in dataclasses.fields(ReadOptions))
    return ReadOptions(**{name: getattr(options, name) for name in names})


def case_of(options: argparse.Namespace) -> Document:
    case = read_case(options.case, read_options(options))
    if prices := _given(options, {row: f"{row}_price" for row in SHORTFALL_FLAGS}):
        case = case | {"shortfall_prices": case.get("shortfall_prices", {}) | prices}
    if "sessions" in options:
        case = _with_fleet(case, options)
    if isinstance(getattr(options, "prove", None), float):
        check_size(case, f"--prove: {options.case}")
    return case


def _given(options: argparse.Namespace, flags: dict[str, str]) -> Document:
    return {key: x for key, flag in flags.items() if (x := getattr(options, flag)) is not None}


def _with_fleet(case: Document, options: argparse.Namespace) -> Document:
    from ucjax.formats.session_log import read_sessions
    from ucjax.studies.charging.fleets import with_sessions, with_vehicles

    description = _given(options, {key: key for key in FLEET_FLAGS})
    columns = _given(options, {role: f"{role}_column" for role in SESSION_ROLES})
    if options.sessions is not None:
        how = _given(options, {key: key for key in ("decimal", "dates", "encoding", "timezone")})
        log = read_sessions(options.sessions, columns=columns, **how)
        return with_sessions(case, options.name, log, description)
    if columns or options.timezone:
        raise InputError("the flags for a log's columns and time zone need --sessions")
    if description or options.command == "fleet":
        return with_vehicles(case, options.name, description)
    return case
