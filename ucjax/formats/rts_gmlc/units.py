"""The thermal units of gen.csv, and their state before the first day."""

from itertools import accumulate, count, pairwise, takewhile

import numpy as np

from ucjax.formats.findings import Findings, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.folder import has_table, records_of
from ucjax.formats.rts_gmlc.records import Record
from ucjax.formats.series import Table
from ucjax.formats.source import Source

_HOT_TO_COLD = ("Hot", "Warm", "Cold")
_DIGITS = 6  # of a point's MW; a share such as 0.394736842 of 76 MW stands for 30


def unit_of(row: Record, low: float | Table, high: float | Table, findings: Findings) -> Document:
    ramp, time_down = 60 * row.number("Ramp Rate MW/Min"), row.number("Min Down Time Hr")
    least = float(np.max(low))
    unit: Document = {
        "power_output_minimum": compact(low),
        "power_output_maximum": compact(high),
        "time_up_minimum": row.number("Min Up Time Hr"),
        "time_down_minimum": time_down,
        "ramp_up_limit": ramp,
        "ramp_down_limit": ramp,
        "ramp_startup_limit": least,
        "ramp_shutdown_limit": least,
        "fuel_use": _fuel_use(row),
        "startup": _tiers(row, time_down),
    }
    if per_mwh := row.number("VOM", 0):
        points = unit["fuel_use"]
        unit["piecewise_production"] = [{"mw": x["mw"], "cost": per_mwh * x["mw"]} for x in points]
    if cost := row.number("Non Fuel Shutdown Cost $", 0):
        unit["shutdown_cost"] = cost
    findings.note(
        "As in Egret, a unit gives its minimum output in the first and the last period of a run."
    )
    return unit


def _fuel_use(row: Record) -> list[Document]:
    """In MMBtu per hour. A heat rate is in Btu/kWh, which is a thousandth of an MMBtu/MWh."""
    later = takewhile(row.has, (f"Output_pct_{k}" for k in count(1)))
    size = row.number("PMax MW")
    mw = [round(size * row.number(heading), _DIGITS) for heading in ("Output_pct_0", *later)]
    steps = [(b - a) * row.number(f"HR_incr_{k}") for k, (a, b) in enumerate(pairwise(mw), 1)]
    heats = accumulate(steps, initial=mw[0] * row.number("HR_avg_0"))
    points = dict.fromkeys(zip(mw, heats, strict=True))  # a unit of one output repeats its point
    return [{"mw": x, "fuel": heat / 1000} for x, heat in points]


def _tiers(row: Record, time_down: float) -> list[Document]:
    """No start comes before the minimum down time, so of the states reached by then the coldest
    counts."""
    heats = {}  # by lag
    for state in _HOT_TO_COLD:
        time, heat = f"Start Time {state} Hr", _heat_heading(row, state)
        if row.has(time) and row.has(heat):
            heats[max(row.number(time), time_down)] = row.number(heat)
        elif row.has(time) or row.has(heat):
            row.records.findings.note(
                f"As in Egret, a unit has no {state.lower()} start if it lacks either {time!r} or "
                f"{heat!r}. Some have only one."
            )
    cost = row.number("Non Fuel Start Cost $", 0)
    tiers = [{"lag": lag, "cost": cost, "fuel": heats[lag]} for lag in sorted(heats)]
    return [(tiers[0] if tiers else {"cost": cost}) | {"lag": time_down}, *tiers[1:]]


def _heat_heading(row: Record, state: str) -> str:
    """The data says MBTU and its README says MMBTU, for the same million Btu."""
    headings = [f"Start Heat {state} {unit}" for unit in ("MMBTU", "MBTU")]
    return next(filter(row.records.has, headings), headings[-1])


def add_initial_states(units: Document, others: set[str], source: Source) -> None:
    """Prescient's initial_status.csv has a column for each unit. Its first row has the hours on
    (above 0) or off (below 0), its second the output, and its third the reactive output."""
    findings, rows = source.findings, []
    if has_table(source, "initial_status"):
        records = records_of(source, "initial_status")
        if not 1 <= len(rows := list(records)) <= 3:
            findings.problem(records.header, f"has {len(rows)} rows under it; expected 1 to 3")
        if strays := records.headings_other_than([*units, *others]):
            findings.problem(records.header, f"gen.csv has no generator {some_of(strays)}")
    unstated = [name for name in units if not (rows and rows[0].records.has(name))]
    for name, unit in units.items():
        hours = unit["time_up_minimum"] + 1 if name in unstated else rows[0].number(name)
        if hours == 0 and name not in unstated:
            rows[0].problem(name, "expected hours on (above 0) or off (below 0), got 0")
        unit |= {
            "unit_on_t0": int(hours > 0),
            "time_up_t0": max(hours, 0),
            "time_down_t0": max(-hours, 0),
        }
        if hours > 0 and len(rows) > 1 and name not in unstated:
            unit["power_output_t0"] = rows[1].number(name)
    if unstated:
        findings.note(
            f"No initial_status.csv gives the state of {some_of(unstated)}. As in Egret, each is "
            "on at its minimum output, and free to stop."
        )
