"""What `ucjax check` needs of a result file. Other keys are allowed: any tool may write one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from ucjax.formats.asset_groups import merged_result, split_case
from ucjax.formats.asset_names import entries_of
from ucjax.formats.case_schema import ABSENT, MOST_PERIODS
from ucjax.formats.json_file import Document, read_json
from ucjax.formats.validation import Finite, PerPeriod, Version, refuse, validate
from ucjax.model.errors import InputError

# Under each kind of pricing, the key that holds the price of a bus, a budget or a reserve product.
PRICE_KEYS = {"marginal": "price", "convex_hull": "convex_hull_price"}


class _Plant(BaseModel):
    power: PerPeriod


class _Unit(_Plant):
    on: PerPeriod


class _Charging(BaseModel):
    """An entry for each session."""

    first_period: list[Annotated[int, Field(strict=True, ge=1, le=MOST_PERIODS)]]
    kw: list[list[Finite]]
    vehicles: list[Finite] = ABSENT

    @model_validator(mode="after")
    def _are_as_many(self) -> Self:
        if len({len(x) for x in (self.first_period, self.kw, self.vehicles) if x is not None}) > 1:
            raise ValueError("expected as many entries in first_period, kw and vehicles")
        return self


class _Fleet(BaseModel):
    charge: PerPeriod
    discharge: PerPeriod
    energy: PerPeriod = ABSENT
    spill: PerPeriod = ABSENT
    sessions: _Charging = ABSENT


class _Demand(BaseModel):
    served: PerPeriod


class StatedProduct(BaseModel):
    held: dict[str, PerPeriod] = {}
    shortfall: PerPeriod = ABSENT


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
    storage: dict[str, _Fleet] = {}
    flexible_demand: dict[str, _Demand] = {}
    reserve_products: Mapping[str, StatedProduct] = {}
    budgets: Mapping[str, BudgetUse] = {}
    buses: Mapping[str, BusShortfalls] = {}
    lines: Mapping[str, StatedFlow] = {}
    links: Mapping[str, LinkFlow] = {}
    interfaces: Mapping[str, StatedFlow] = {}


class _PlannedUnit(BaseModel):
    on: PerPeriod


class _Plan(BaseModel):
    format_version: Version = ABSENT
    thermal_generators: dict[str, _PlannedUnit] = {}


def has_schedule(result: Document) -> bool:
    return result.get("status") not in ("infeasible", "no_schedule")


def read_result(path: Path, case: Document, result: Document | None = None) -> Document:
    """The working document of a result that speaks of this case's assets and periods.

    `result` is what the file holds, if it has been read.
    """
    result = read_json(path) if result is None else result
    if _is_plan(result):
        raise InputError(
            f"{path}: is a plan, which says when units are on but not what they produce. Test it "
            "with `ucjax batch CASE SCENARIOS --commitment PLAN`. `ucjax stochastic --schedules` "
            "writes each scenario's schedule, which can be checked against that scenario's case"
        )
    return _checked_result(result, path, case)


def read_commitment(path: Path, case: Document) -> Document:
    """As `read_result`, but a plan will do, of which only the `on` series count."""
    document = read_json(path)
    if not (_is_plan(document) or states_sessions(document)):
        return _checked_result(document, path, case)
    validate(_Plan, document, path, int(case["time_periods"]))
    if has_schedule(document):
        refuse(path, _mismatches(document, case, "thermal_generators", is_required=True))
    return document


def states_sessions(result: Document) -> bool:
    """If not, a result of a case with sessions has a fleet for each."""
    return any("sessions" in fleet for _, fleet in entries_of(result, "ev_fleets"))


def _is_plan(document: Document) -> bool:
    units = document.get("thermal_generators")
    entries = list(units.values()) if isinstance(units, dict) else []
    only_on = [isinstance(x, dict) and "on" in x and "power" not in x for x in entries]
    return document.get("kind") == "plan" or (bool(entries) and all(only_on))


def _mismatches(result: Document, case: Document, group: str, *, is_required: bool) -> list[str]:
    wanted, given = case.get(group, {}), result.get(group, {})
    missing = [f"{group} > {x}: is missing" for x in wanted if is_required and x not in given]
    return missing + [f"{group} > {x}: is not in the case" for x in given if x not in wanted]


def _checked_result(result: Document, path: Path, case: Document) -> Document:
    validate(CheckedResult, result, path, int(case["time_periods"]))
    if has_schedule(result):
        # A case without buses takes the schedule of one that has them, and ignores its network.
        required = ["thermal_generators", "renewable_generators", "ev_fleets"]
        required += ["storage", "flexible_demand"]
        case, optional = split_case(case), ["budgets", "reserve_products"]
        if "buses" in case:
            required, optional = [*required, "links"], [*optional, "buses", "lines", "interfaces"]
        problems = []
        for group in required + optional:
            problems += _mismatches(result, case, group, is_required=group in required)
        refuse(path, problems)
    return merged_result(result)
