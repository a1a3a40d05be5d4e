"""Everything that a result file or an EV study may hold, for reading one back without its case."""

import csv
import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from ucjax.formats.case_schema import ABSENT, iso_time
from ucjax.formats.json_file import Document, read_json
from ucjax.formats.result_schema import (
    BudgetUse,
    BusShortfalls,
    CheckedResult,
    LinkFlow,
    StatedFlow,
    StatedProduct,
    has_schedule,
)
from ucjax.formats.validation import FORMAT_VERSION, Finite, PerPeriod, Series, Version, validate
from ucjax.model.errors import InputError
from ucjax.results.batch_folder import FUELS, MANIFEST, ROWS, STATISTICS, UNITS
from ucjax.results.plan_folder import PLAN, PLAN_MANIFEST, plan_in
from ucjax.results.plan_schema import check_plan

_FUELS_HEADER = b"fuel,figure,mean,minimum,maximum"
Strategy = Literal["no_evs", "on_arrival", "smart", "v2g"]


class _Needs(BaseModel):
    period_minutes: Annotated[Finite, Field(ge=5, le=1440)]
    start_time: Annotated[str, AfterValidator(iso_time)] = ABSENT
    load: PerPeriod
    reserve_required: PerPeriod


class _Outlook(_Needs):
    least_supply: PerPeriod
    most_supply: PerPeriod


class _System(_Needs):
    shortfall_prices: dict[str, Series] = ABSENT
    reserve_held: PerPeriod
    renewable_available: PerPeriod
    forced_outages: dict[str, Annotated[int, Field(ge=1)]] = ABSENT
    stationary_fleets: list[str] = ABSENT


class _AssetFacts(BaseModel):
    bus: str = ABSENT
    fuel: str = ABSENT
    unit_on_t0: Finite = ABSENT
    vehicles: Finite = ABSENT
    power_output_minimum: Series = ABSENT
    power_output_maximum: Series = ABSENT
    charge_maximum: Series = ABSENT
    discharge_maximum: Series = ABSENT
    energy_minimum: Series = ABSENT
    energy_maximum: Series = ABSENT
    minimum: Series = ABSENT
    maximum: Series = ABSENT


class _Product(StatedProduct):
    direction: Literal["up", "down"] = ABSENT
    requirement: PerPeriod = ABSENT
    counts_toward: list[str] = ABSENT
    price: PerPeriod = ABSENT
    convex_hull_price: PerPeriod = ABSENT


class _UnitCosts(BaseModel):
    starting_cost: Finite
    running_cost: Finite


class _Fuel(BaseModel):
    output: Finite
    cost: Finite
    used: Finite
    emissions: dict[str, Finite]


class _Account(BaseModel):
    revenue: Finite
    cost: Finite
    budget_charge: Finite = ABSENT
    profit: Finite
    make_whole: Finite
    lost_opportunity: Finite = ABSENT


class _NetworkAccount(BaseModel):
    load_payment: Finite
    surplus_payment: Finite
    reserve_payment: Finite
    congestion_rent: Finite
    link_rent: Finite
    link_cost: Finite


class _Settlement(BaseModel):
    total: _Account
    thermal_generators: dict[str, _Account]
    renewable_generators: dict[str, _Account]
    ev_fleets: dict[str, _Account]
    storage: dict[str, _Account] = ABSENT
    flexible_demand: dict[str, _Account] = ABSENT
    reserve_products: dict[str, dict[str, Finite]] = ABSENT
    network: _NetworkAccount = ABSENT


class _Budget(BudgetUse):
    minimum: Finite = ABSENT
    maximum: Finite = ABSENT
    price: Finite = ABSENT
    convex_hull_price: Finite = ABSENT


class _Bus(BusShortfalls):
    load: PerPeriod = ABSENT
    price: PerPeriod = ABSENT
    convex_hull_price: PerPeriod = ABSENT
    x: Finite = ABSENT
    y: Finite = ABSENT


class _Line(StatedFlow):
    overload: PerPeriod = ABSENT
    outage_loading: Finite = ABSENT
    worst_outage: str = ABSENT
    from_bus: str = ABSENT
    to_bus: str = ABSENT
    limit: Series = ABSENT
    emergency_limit: Series = ABSENT


class _Link(LinkFlow):
    from_bus: str = ABSENT
    to_bus: str = ABSENT
    minimum: Series = ABSENT
    maximum: Series = ABSENT


class _Interface(StatedFlow):
    overload: PerPeriod = ABSENT
    minimum: Series = ABSENT
    maximum: Series = ABSENT


class _Limit(BaseModel):
    line: str = ABSENT
    interface: str = ABSENT
    outage: str | None = ABSENT
    period: Annotated[int, Field(strict=True, ge=1)]


class _Congestion(_Limit):
    price: Finite


class _Overload(_Limit):
    excess: Finite
    loading: Finite = ABSENT
    periods_overloaded: int


class _Imbalance(BaseModel):
    bus: str
    period: int
    imbalance: Finite


class _IgnoredNetwork(BaseModel):
    overloads: list[_Overload]
    islands: list[_Imbalance]


class _Reason(BaseModel):
    rule: str
    period: int
    size: Finite
    measure: Literal["MW", "MWh", "units of use"]
    budget: str = ABSENT
    product: str = ABSENT
    assets: list[str]
    buses: list[str] = ABSENT
    lines: list[str] = ABSENT
    links: list[str] = ABSENT
    interface: str = ABSENT
    outage: str = ABSENT
    other_periods: list[int] = ABSENT
    proven: bool
    text: str


class _Window(BaseModel):
    first_period: int
    periods_kept: int
    gap: Finite
    rounds: int
    is_crowded: bool = ABSENT


class _History(BaseModel):
    dual_values: list[Finite | None]
    costs: list[Finite | None]


class _Proof(BaseModel):
    ended: Literal["gap_met", "infeasible", "work_limit", "time_limit", "interrupt", "stalled"]
    nodes: int
    discarded: int
    rejected: int


class ResultFile(CheckedResult):
    shortfall_cost: Finite = ABSENT
    gap: Finite = ABSENT
    dual_bound: Finite = ABSENT
    duality_gap: Finite = ABSENT
    search_cost: Finite | None = ABSENT
    proof: _Proof = ABSENT
    message: str = ABSENT
    description: str = ABSENT
    notes: list[str] = ABSENT
    solver: dict[str, Any] = ABSENT
    reasons: list[_Reason] = ABSENT
    outlook: _Outlook = ABSENT
    assets: dict[str, dict[str, _AssetFacts]] = ABSENT
    prices: dict[str, PerPeriod] = ABSENT
    reserve_products: dict[str, _Product] = ABSENT
    unit_costs: dict[str, _UnitCosts] = ABSENT
    fuels: dict[str, _Fuel] = ABSENT
    emissions: dict[str, Finite] = ABSENT
    budgets: dict[str, _Budget] = ABSENT
    buses: dict[str, _Bus] = ABSENT
    lines: dict[str, _Line] = ABSENT
    links: dict[str, _Link] = ABSENT
    interfaces: dict[str, _Interface] = ABSENT
    congestion: list[_Congestion] = ABSENT
    ignored_network: _IgnoredNetwork = ABSENT
    system: _System = ABSENT
    settlement: dict[Literal["marginal", "convex_hull"], _Settlement] = ABSENT
    history: _History = ABSENT
    windows: list[_Window] = ABSENT


class _Failed(BaseModel):
    status: Literal["infeasible", "no_schedule"]
    message: str


class _Solved(BaseModel):
    status: Literal["optimal", "feasible"]
    cost: Finite
    lower_bound: Finite
    gap: Finite
    dual_bound: Finite = ABSENT
    duality_gap: Finite = ABSENT
    search_cost: Finite | None = ABSENT
    peak: Finite
    starts: int
    curtailment: Finite
    emissions: dict[str, Finite] = ABSENT
    ev_power: list[Finite]
    total_load: list[Finite]


class _Difference(BaseModel):
    first: Strategy = Field(alias="from")
    to: Strategy
    saving: Finite
    saving_least: Finite
    saving_most: Finite
    beyond_gaps: bool
    saving_per_vehicle: Finite = ABSENT
    peak_change: Finite
    starts_change: int
    curtailment_change: Finite
    emissions_change: dict[str, Finite] = ABSENT
    saving_in: dict[Literal["energy", "reserve", "congestion"], Finite] = ABSENT


class StudyFile(BaseModel):
    kind: Literal["ev_study"]
    format_version: Version
    notes: list[str]
    hours: Finite
    vehicles: Finite = ABSENT
    differences: list[_Difference]
    strategies: dict[Strategy, Annotated[_Solved | _Failed, Field(discriminator="status")]]


class _About(BaseModel):
    case: str = ABSENT
    description: str = ABSENT
    notes: list[str] = ABSENT
    scenarios: str = ABSENT
    commitment: str = ABSENT
    shortfall_prices: dict[str, Series] = ABSENT


class _Manifest(BaseModel):
    settings: dict[str, Any]
    about: _About = ABSENT


def read_saved(path: Path) -> Document:
    """A result, an EV study, a batch's folder or a plan. All but the first say so under `kind`."""
    if path.is_dir():
        if (plan := plan_in(path)) is None:
            batch = _read_batch(path) | _read_manifest(path / MANIFEST)
            if (path / PLAN_MANIFEST).exists() and not (path / MANIFEST).exists():
                raise InputError(f"{path / PLAN}: is missing or is no plan; repeat its command")
            return batch
        check_plan(plan, path / PLAN)
        plan = _read_manifest(path / PLAN_MANIFEST) | plan
        return _read_batch(path) | plan if has_schedule(plan) else plan
    document = read_json(path)
    if document.get("kind") == "plan":
        check_plan(document, path)
        return document
    if "kind" in document:
        validate(StudyFile, document, path, None)
        return document
    try:
        periods = len(next(iter(document["thermal_generators"].values()))["on"])
    except (AttributeError, KeyError, StopIteration, TypeError):
        periods = 0
    if not has_schedule(document) and isinstance(outlook := document.get("outlook"), dict):
        periods = len(outlook["load"]) if isinstance(outlook.get("load"), list) else 0
    if has_schedule(document) and not periods:
        raise InputError(
            f"{path}: is not a result: it has no thermal_generators with an `on` series"
        )
    validate(ResultFile, document, path, periods or None)
    return document


def _read_batch(folder: Path) -> Document:
    if not (folder / STATISTICS).is_file():
        raise InputError(f"{folder}: has no {STATISTICS}; expected the folder of a finished batch")
    scenarios, units, statistics = (_read_columns(folder / x) for x in (ROWS, UNITS, STATISTICS))
    figures = dict(zip(statistics.get("statistic", ()), statistics.get("value", ()), strict=False))
    if figures.pop("format_version", None) != FORMAT_VERSION:
        raise InputError(f"{folder / STATISTICS}: is damaged, or was written by a newer ucjax")
    if not {"scenario", "cost"} <= scenarios.keys():
        raise InputError(f"{folder / ROWS}: is not as ucjax wrote it: it lacks scenario or cost")
    if (count := len(scenarios["scenario"])) != figures.get("scenarios"):
        raise InputError(
            f"{folder / ROWS}: has {count:,} rows, and {STATISTICS} counts otherwise; "
            "repeat the folder's command to write them again"
        )
    batch = {"kind": "batch", "statistics": figures, "scenarios": scenarios, "units": units}
    # A case's own table of fuels has the same name, and may lie in the folder.
    is_ours = (folder / FUELS).is_file() and (folder / FUELS).read_bytes().startswith(_FUELS_HEADER)
    return batch | ({"fuels": _read_columns(folder / FUELS)} if is_ours else {})


def _read_manifest(path: Path) -> Document:
    """How the run was made. A folder may be passed on without its progress."""
    if not path.is_file():
        return {}
    manifest = read_json(path)
    validate(_Manifest, manifest, path, None)
    return {key: manifest[key] for key in _Manifest.model_fields if key in manifest}


def _read_columns(path: Path) -> dict[str, list[Any]]:
    """Of a table as `csv_text` wrote it."""

    def value(column: str, cell: str) -> Any:
        if column in ("scenario", "status", "file", "unit", "statistic", "fuel", "figure"):
            return cell.removeprefix("'")
        return float(cell) if cell and math.isfinite(float(cell)) else None

    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        columns = zip(header, zip(*rows, strict=True), strict=True)
        return {name: [value(name, cell) for cell in cells] for name, cells in columns}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not as ucjax wrote it: {error}") from None
