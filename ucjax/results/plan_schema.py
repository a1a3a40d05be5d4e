"""What plan.json may hold, for reading it back without its case."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from ucjax.formats.case_schema import ABSENT, iso_time
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.validation import Finite, Version, refuse, validate


class _Estimate(BaseModel):
    mean: Finite
    standard_error: Finite


class _Strategy(BaseModel):
    cost: _Estimate = ABSENT
    lower_bound: _Estimate = ABSENT
    cvar: Finite = ABSENT
    shortfall_chance: Finite = ABSENT
    unserved_energy: Finite = ABSENT
    message: str = ABSENT


class _Change(BaseModel):
    hours_added: Finite
    hours_removed: Finite


class _Comparison(BaseModel):
    scenarios: int
    strategies: dict[Literal["plan", "mean_forecast", "foresight"], _Strategy]
    value_of_stochastic_solution: _Estimate = ABSENT
    value_of_perfect_information: _Estimate = ABSENT
    hedge: dict[str, _Change] = ABSENT


class _Unit(BaseModel):
    on: Annotated[list[Literal[0, 1]], Field(min_length=1)]
    quick_start: Literal[0, 1] = ABSENT


class _Header(BaseModel):
    kind: Literal["plan"]
    format_version: Version
    status: Literal["optimal", "feasible", "infeasible", "no_schedule"]
    solver: dict[str, Any] = ABSENT
    notes: list[str] = ABSENT
    description: str = ABSENT
    period_minutes: Annotated[Finite, Field(ge=5, le=1440)] = ABSENT
    start_time: Annotated[str, AfterValidator(iso_time)] = ABSENT
    lower_bound: Finite = ABSENT
    gap: Finite = ABSENT
    objective: Finite = ABSENT
    cvar: Finite = ABSENT
    cvar_weight: Finite = ABSENT
    cvar_level: Finite = ABSENT
    comparison: _Comparison = ABSENT


class _Found(_Header):
    cost: Finite
    thermal_generators: Annotated[dict[str, _Unit], Field(min_length=1)]


class _NotFound(_Header):
    message: str


def check_plan(plan: Document, path: Path) -> None:
    validate(_Found if has_schedule(plan) else _NotFound, plan, path, None)
    if has_schedule(plan) and len({len(x["on"]) for x in plan["thermal_generators"].values()}) > 1:
        refuse(path, ["thermal_generators: the `on` series differ in length"])
