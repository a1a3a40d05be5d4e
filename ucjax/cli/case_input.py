"""The case that a command works on: CASE, with what the flags add to it."""

import argparse

from ucjax.cli import reading
from ucjax.errors import InputError
from ucjax.formats.json_file import Document

SHORTFALL_FLAGS = {
    "unserved": "--unserved-price",
    "surplus": "--surplus-price",
    "reserve": "--reserve-shortfall-price",
}
FLEET_FLAGS = {
    "vehicles": "how many",
    "battery_kwh": "of each",
    "charger_kw": "of each",
    "plugged_in": "such as 18:00-07:00, or several spells with commas",
    "daily_driving_kwh": "of each",
    "departure_charge": "share of the battery needed on leaving",
    "minimum_charge": "share of the battery that is never used",
    "v2g_share": "share of the vehicles that may feed the grid",
    "efficiency": "of charging, and of discharging",
    "discharge_cost": "per MWh fed to the grid",
}
SESSION_ROLES = ("arrival", "departure", "kwh", "vehicle")


def case_of(options: argparse.Namespace) -> Document:
    case = reading.read(options)
    if prices := _given(options, {row: f"{row}_price" for row in SHORTFALL_FLAGS}):
        case = case | {"shortfall_prices": case.get("shortfall_prices", {}) | prices}
    return _with_fleet(case, options) if "sessions" in options else case


def _given(options: argparse.Namespace, flags: dict[str, str]) -> Document:
    return {key: x for key, flag in flags.items() if (x := getattr(options, flag)) is not None}


def _with_fleet(case: Document, options: argparse.Namespace) -> Document:
    from ucjax.ev.add import with_sessions, with_vehicles
    from ucjax.formats.session_log import read_sessions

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
