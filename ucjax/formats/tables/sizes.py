"""Columns of the units table that are relative to a unit's size, or that count alike units."""

import dataclasses

from ucjax.formats.case_schema import size_fault
from ucjax.formats.findings import UNREADABLE, Findings
from ucjax.formats.tables.assets import Asset

# Each times the maximum in the unit's row is the other.
_RELATIVE = {
    "minimum_share": "power_output_minimum",
    "ramp_share": "ramp",
    "ramp_up_share": "ramp_up_limit",
    "ramp_down_share": "ramp_down_limit",
    "startup_cost_per_mw": "startup_cost",
    "startup_fuel_per_mw": "startup_fuel",
}


def scale_by_maximum(unit: Asset, findings: Findings) -> None:
    maximum = unit.values.get("power_output_maximum")
    for relative in [term for term in _RELATIVE if term in unit.values]:
        term, share, place = _RELATIVE[relative], unit.values.pop(relative), unit.places[relative]
        if term in unit.values:
            findings.problem(place.text, f"the row gives {term} too; keep one")
        elif maximum is None:
            findings.problem(place.text, "needs power_output_maximum in the same row")
        is_known = maximum is not None and UNREADABLE not in (share, maximum)
        unit.values[term], unit.places[term] = share * maximum if is_known else UNREADABLE, place


def one_by_one(rows: dict[str, Asset], findings: Findings) -> dict[str, Asset]:
    """A row with a `count` of 3 becomes NAME_1 to NAME_3."""
    counts = {name: _count(row, findings) for name, row in rows.items()}
    if fault := size_fault(sum(counts.values()), 1):
        findings.problem(findings.source, f"count: {fault}")
        findings.stop_if_any()
    if absent := [name for name, count in counts.items() if not count]:
        findings.note(f"These units have a count of 0, and were left out: {', '.join(absent)}.")
    units = {}
    for name, row in rows.items():
        for own in (
            [name] if counts[name] == 1 else (f"{name}_{k + 1}" for k in range(counts[name]))
        ):
            if own != name and counts.get(own) == 1:
                findings.problem(row.place, f"its count makes a second unit {own!r}; rename one")
            units[own] = dataclasses.replace(row, values=dict(row.values), places=dict(row.places))
    if not units:
        findings.problem(findings.source, "every unit has a count of 0")
    return units


def _count(row: Asset, findings: Findings) -> int:
    count = row.values.pop("count", 1)
    if isinstance(count, int) and count >= 0:
        return count
    if count is not UNREADABLE:
        findings.problem(row.places["count"].text, f"expected a whole number from 0, got {count}")
    return 1
