"""A unit's state before the first period: as its row gives it, or the user's default."""

from typing import Any

from ucjax.formats.findings import UNREADABLE, Findings, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.tables.assets import Asset, Entry

STATE = ("unit_on_t0", "time_up_t0", "time_down_t0")
_WAY_ROUND = "or give --initial-state on or --initial-state off"


def initial_state(entry: Entry, binding_hours: tuple[list[Any], list[Any]]) -> Document:
    """`binding_hours` has the times that a default must outlast, when off and when on."""
    default = entry.findings.options.initial_state
    if default and _lacks_hours(entry.asset):
        is_on = entry.take("unit_on_t0") if "unit_on_t0" in entry.left else int(default == "on")
        if is_on is UNREADABLE:
            return dict.fromkeys(STATE, UNREADABLE)
        hours = max(x for x in binding_hours[is_on] if x is not UNREADABLE)
        if is_on and "power_output_t0" not in entry.left:
            return _state(hours) | {"power_output_t0": "unknown"}
        return _state(hours if is_on else -hours)
    hint = _WAY_ROUND if _lacks_hours(entry.asset) else ""
    if entry.left.keys() & set(STATE):
        if entry.left.pop("initial_status", None) is not None:
            entry.problem("has an initial status, and also unit_on_t0 or its times; keep one")
        return {key: entry.take(key, hint=hint) for key in STATE}
    hours = entry.take("initial_status", hint=hint)
    if hours == 0:
        hours = entry.problem(
            "initial status: expected the hours on (above 0) or off (below 0), got 0"
        )
    return dict.fromkeys(STATE, UNREADABLE) if hours is UNREADABLE else _state(hours)


def note_the_default(units: dict[str, Asset], findings: Findings) -> None:
    findings.honours("initial_state")
    if not (default := findings.options.initial_state):
        return
    lacking = {name: unit for name, unit in units.items() if _lacks_hours(unit)}
    if not lacking:
        findings.note("--initial-state changed nothing, since every unit has its own.")
        return
    own = ", unless unit_on_t0 says otherwise"
    own *= any("unit_on_t0" in unit.values for unit in lacking.values())
    findings.note(
        f"{len(lacking):,} unit(s) without an initial state ({some_of(list(lacking))}) are taken "
        f"to be {default}{own}, for so long that no minimum time binds. One that is on has an "
        "unknown output, and one that is off starts cold."
    )


def _lacks_hours(unit: Asset) -> bool:
    return unit.values.keys().isdisjoint(("initial_status", "time_up_t0", "time_down_t0"))


def _state(hours: float) -> Document:
    return dict(zip(STATE, (int(hours > 0), max(hours, 0), max(-hours, 0)), strict=True))
