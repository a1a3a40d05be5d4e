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


def has_schedule(result: Document) -> bool:
    return result.get("status") not in ("infeasible", "no_schedule")


def read_result(path: Path, case: Document) -> Document:
    """Read a result, and make sure that it speaks of this case's assets and periods."""
    result = read_json(path)
    validate(CheckedResult, result, path, int(case["time_periods"]))
    if has_schedule(result):
        problems = []
        for group in ("thermal_generators", "renewable_generators", "ev_fleets"):
            wanted, given = case.get(group, {}), result.get(group, {})
            problems += [f"{group} > {name}: is missing" for name in wanted if name not in given]
            problems += [
                f"{group} > {name}: is not in the case" for name in given if name not in wanted
            ]
        problems += [
            f"budgets > {name}: is not in the case"
            for name in result.get("budgets", ())
            if name not in case.get("budgets", ())
        ]
        refuse(path, problems)
    return result
