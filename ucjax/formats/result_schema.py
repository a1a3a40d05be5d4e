"""What `ucjax check` needs of a result file. Other keys are allowed: any tool may write one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ucjax.formats.case_schema import ABSENT
from ucjax.formats.json_file import Document, read_json
from ucjax.formats.validation import Finite, PerPeriod, Version, refuse, validate


class _Plant(BaseModel):
    power: PerPeriod


class _Unit(_Plant):
    on: PerPeriod


class _Fleet(BaseModel):
    charge: PerPeriod
    discharge: PerPeriod
    energy: PerPeriod = ABSENT


class _Shortfalls(BaseModel):
    unserved: PerPeriod = ABSENT
    surplus: PerPeriod = ABSENT
    reserve: PerPeriod = ABSENT
    overload: PerPeriod = ABSENT


class BusShortfalls(BaseModel):
    unserved: PerPeriod = ABSENT
    surplus: PerPeriod = ABSENT


class StatedFlow(BaseModel):
    flow: PerPeriod = ABSENT


class LinkFlow(BaseModel):
    flow: PerPeriod


class BudgetUse(BaseModel):
    used: Finite = ABSENT


class CheckedResult(BaseModel):
    format_version: Version = ABSENT
    status: Literal["optimal", "feasible", "shortfall", "infeasible", "no_schedule"] = ABSENT
    cost: Finite = ABSENT
    lower_bound: Finite = ABSENT
    shortfalls: _Shortfalls = ABSENT
    thermal_generators: dict[str, _Unit] = {}
    renewable_generators: dict[str, _Plant] = {}
    ev_fleets: dict[str, _Fleet] = {}
    budgets: Mapping[str, BudgetUse] = {}
    buses: Mapping[str, BusShortfalls] = {}
    lines: Mapping[str, StatedFlow] = {}
    links: Mapping[str, LinkFlow] = {}
    interfaces: Mapping[str, StatedFlow] = {}


def has_schedule(result: Document) -> bool:
    return result.get("status") not in ("infeasible", "no_schedule")


def read_result(path: Path, case: Document) -> Document:
    """Read a result, and make sure that it speaks of this case's assets and periods."""
    result = read_json(path)
    validate(CheckedResult, result, path, int(case["time_periods"]))
    if has_schedule(result):
        # A case without buses takes the schedule of one that has them, and ignores its network.
        required = ["thermal_generators", "renewable_generators", "ev_fleets"]
        optional = ["budgets"]
        if "buses" in case:
            required, optional = [*required, "links"], [*optional, "buses", "lines", "interfaces"]
        problems = []
        for group in required + optional:
            wanted, given = case.get(group, {}), result.get(group, {})
            if group in required:
                problems += [f"{group} > {x}: is missing" for x in wanted if x not in given]
            problems += [f"{group} > {x}: is not in the case" for x in given if x not in wanted]
        refuse(path, problems)
    return result
