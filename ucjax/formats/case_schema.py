"""What a case file may hold. The schema only checks; `build_case` applies the defaults."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
)

from ucjax.formats.asset_names import entries_of, shared_name_problems
from ucjax.formats.budget_rules import MOST_BUDGETS, budget_problems
from ucjax.formats.case_rules import FILE_GROUPS, broken_rules
from ucjax.formats.fuel_rules import fuel_problems, fuel_size_fault
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import MOST, network_counts, network_problems, network_size_fault
from ucjax.formats.reserve_rules import MOST_PRODUCTS, product_problems
from ucjax.formats.validation import (
    Amount,
    AmountSeries,
    Finite,
    Location,
    Number,
    Problem,
    Series,
    Version,
    list_or_one_number,
    one_per_period,
    or_one_number,
    parsed,
    refuse,
)
from ucjax.formats.vehicles.clock import daily_spells
from ucjax.formats.vehicles.rules import MOST_SESSIONS, vehicle_problems

MOST_PERIODS = 110_000  # a year of five minutes, to be solved in rolling windows
MOST_ASSETS = 100_000
MOST_ASSET_PERIODS = 10_000_000
MOST_CURVE_POINTS = 100  # and as many start-up tiers
LEAST_REACTANCE = 1e-12


def _zero_or_one(value: Any) -> int:
    if value not in (0, 1):
        raise ValueError("expected 0 or 1")
    return int(value)


def _period_or_zero(value: float, info: ValidationInfo) -> float:
    periods = (info.context or {}).get("periods") or MOST_PERIODS
    if not (value.is_integer() and 0 <= value <= periods):
        raise ValueError(f"expected a whole period from 1 to {periods}, or 0 for none")
    return value


def _or_unknown(value: Any, check: Any) -> Any:
    return value if value == "unknown" else check(value)


def iso_time(text: str) -> str:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"expected a time such as 2030-01-31T06:00, got {text!r}") from None
    return text


def _plug_times(text: str) -> str:
    daily_spells(text)
    return text


def _some_weights(weights: dict[str, float]) -> dict[str, float]:
    if not weights:
        raise ValueError("is empty; give the weight of at least one unit, plant or fleet")
    return weights


def _some_lines(weights: dict[str, float]) -> dict[str, float]:
    if not weights:
        raise ValueError("is empty; give the weight of at least one line")
    return weights


def _reactance(value: float) -> float:
    if abs(value) < LEAST_REACTANCE:
        raise ValueError(
            f"must not be 0, or under {LEAST_REACTANCE:g} in size; give a small one, or join the "
            "two buses into one"
        )
    return value


def _or_all(value: Any, check: Any) -> Any:
    if value != "all" and not isinstance(value, list):
        raise ValueError('expected a list of lines, or "all"')
    return value if value == "all" else check(value)


def _describes_vehicles(fleet: Document) -> bool:
    keys = _Vehicles.model_fields.keys() - _Fleet.model_fields
    return bool(fleet.keys() & {*keys, "sessions"})


def _fleet_in_any_form(value: Any, check: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict) and "sessions" in value:
        return _SessionFleet.model_validate(value, context=info.context)
    if isinstance(value, dict) and _describes_vehicles(value):
        return _Vehicles.model_validate(value, context=info.context)
    return check(value)


Flag = Annotated[int, PlainValidator(_zero_or_one), WithJsonSchema({"enum": [0, 1, False, True]})]
PeriodOrZero = Annotated[
    Finite, AfterValidator(_period_or_zero), WithJsonSchema({"type": "integer", "minimum": 0})
]
Share = Annotated[Finite, Field(ge=0, le=1)]
Positive = Annotated[Finite, Field(gt=0, le=1e12)]
Efficiency = Annotated[Finite, Field(gt=0, le=1)]
ShareSeries = Annotated[
    list[Share], WrapValidator(or_one_number, json_schema_input_type=Share | list[Share])
]
EfficiencySeries = Annotated[
    list[Efficiency],
    WrapValidator(or_one_number, json_schema_input_type=Efficiency | list[Efficiency]),
]
AmountOrUnknown = Annotated[
    Amount, WrapValidator(_or_unknown, json_schema_input_type=Amount | Literal["unknown"])
]
# Stands for a key that is left out. It is never validated, so an explicit null is still refused.
ABSENT: Any = None


def _needs_one_of(*keys: str) -> ConfigDict:
    """For the JSON Schema. `_missing_keys` and `case_problems` do the checking."""
    return ConfigDict(json_schema_extra={"anyOf": [{"required": [key]} for key in keys]})


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Asset(_Strict):
    name: str = ABSENT
    bus: str = ABSENT


class _CurvePoint(_Strict):
    mw: Amount
    cost: Series


class _Quadratic(_Strict):
    quadratic: AmountSeries
    linear: Series
    constant: Series


class _FuelPoint(_Strict):
    mw: Amount
    fuel: Amount


class _Tier(_Strict):
    model_config = _needs_one_of("cost", "fuel")

    lag: Amount
    cost: AmountSeries = ABSENT
    fuel: Amount = ABSENT


class _Unit(_Asset):
    power_output_minimum: AmountSeries
    power_output_maximum: AmountSeries
    piecewise_production: list[_CurvePoint] = Field(
        ABSENT, min_length=1, max_length=MOST_CURVE_POINTS
    )
    quadratic_production: _Quadratic = ABSENT
    time_up_minimum: Amount
    time_down_minimum: Amount
    unit_on_t0: Flag
    time_up_t0: Amount
    time_down_t0: Amount
    power_output_t0: AmountOrUnknown = ABSENT
    startup: list[_Tier] = Field(ABSENT, max_length=MOST_CURVE_POINTS)
    ramp_up_limit: Amount = ABSENT
    ramp_down_limit: Amount = ABSENT
    ramp_startup_limit: Amount = ABSENT
    ramp_shutdown_limit: Amount = ABSENT
    ramps_while_running_only: Flag = ABSENT
    shutdown_cost: Amount = ABSENT
    must_run: Flag = ABSENT
    fixed_on: Annotated[list[Flag | None], WrapValidator(one_per_period)] = ABSENT
    outage_from: PeriodOrZero = ABSENT
    quick_start: Flag = ABSENT
    fuel: str = ABSENT
    heat_rate: Amount = ABSENT
    fuel_use: list[_FuelPoint] = Field(ABSENT, min_length=1, max_length=MOST_CURVE_POINTS)
    fuel_price_factor: Amount = ABSENT
    emissions: dict[str, Number] = ABSENT


class _Plant(_Asset):
    power_output_minimum: Series
    power_output_maximum: Series
    cost: Series = ABSENT
    fuel: str = ABSENT


class _FlexibleDemand(_Asset):
    maximum: AmountSeries
    minimum: AmountSeries = ABSENT
    price: Series


class _Store(_Asset):
    model_config = _needs_one_of("energy_t0", "cyclic")

    charge_maximum: AmountSeries
    discharge_maximum: AmountSeries
    charge_minimum: AmountSeries = ABSENT
    discharge_minimum: AmountSeries = ABSENT
    energy_maximum: AmountSeries
    energy_minimum: AmountSeries = ABSENT
    energy_t0: Amount = ABSENT
    energy_final_minimum: Amount = ABSENT
    charge_efficiency: EfficiencySeries = ABSENT
    discharge_efficiency: EfficiencySeries = ABSENT
    discharge_cost: AmountSeries = ABSENT
    charge_cost: AmountSeries = ABSENT
    standing_loss: ShareSeries = ABSENT
    inflow: AmountSeries = ABSENT
    cyclic: Flag = ABSENT
    fuel: str = ABSENT


class _Fleet(_Store):
    driving_energy: Series = ABSENT
    vehicles: Amount = ABSENT
    charge_on_arrival: AmountSeries = ABSENT
    site: str = ABSENT


class _Vehicles(_Asset):
    vehicles: Amount
    battery_kwh: Positive
    charger_kw: Positive
    plugged_in: Annotated[str, AfterValidator(_plug_times)]
    daily_driving_kwh: Amount
    departure_charge: Share = ABSENT
    minimum_charge: Share = ABSENT
    v2g_share: Share = ABSENT
    efficiency: Efficiency = ABSENT
    discharge_cost: Amount = ABSENT
    arrival_spread_hours: Annotated[Finite, Field(ge=0, le=24)] = ABSENT
    driving_spread_kwh: Amount = ABSENT
    site: str = ABSENT


def _by_session(kind: Any) -> WrapValidator:
    """A list with one for each session, or one number for all."""
    return WrapValidator(list_or_one_number, json_schema_input_type=kind | list[kind])


_Size = Annotated[Finite, Field(ge=0, le=1e12)]  # unlike `Amount`, checked without a call to Python
_Sizes = Annotated[list[_Size], _by_session(_Size)]
_Positives = Annotated[list[Positive], _by_session(Positive)]
_Shares = Annotated[list[Share], _by_session(Share)]


class _Sessions(_Strict):
    arrival: list[_Size] = Field(min_length=1, max_length=MOST_SESSIONS)
    departure: _Sizes
    kwh: _Sizes
    charger_kw: _Positives
    vehicles: _Positives = ABSENT
    discharge_kw: _Sizes = ABSENT
    battery_kwh: _Positives = ABSENT
    departure_charge: _Shares = ABSENT
    minimum_charge: _Shares = ABSENT


class _SessionFleet(_Asset):
    sessions: _Sessions
    vehicles: Amount = ABSENT
    efficiency: Efficiency = ABSENT
    discharge_cost: Amount = ABSENT
    cyclic: Flag = ABSENT
    site: str = ABSENT


_AnyFleet = Annotated[
    _Fleet,
    WrapValidator(_fleet_in_any_form, json_schema_input_type=_Fleet | _Vehicles | _SessionFleet),
]


class _Site(_Strict):
    limit: AmountSeries
    export_limit: AmountSeries = ABSENT


class _ShortfallPrices(_Strict):
    unserved: AmountSeries = ABSENT
    surplus: AmountSeries = ABSENT
    reserve: AmountSeries = ABSENT
    overload: AmountSeries = ABSENT


class _Budget(_Strict):
    model_config = _needs_one_of("per_mwh", "emission", "fuel")

    per_mwh: Annotated[dict[str, Number], AfterValidator(_some_weights)] = Field(
        ABSENT, json_schema_extra={"minProperties": 1}
    )
    emission: str = ABSENT
    fuel: str = ABSENT
    minimum: Number = ABSENT
    maximum: Number = ABSENT


class _Fuel(_Strict):
    price: AmountSeries = ABSENT
    emissions: dict[str, Amount] = ABSENT


class _ReserveProduct(_Strict):
    requirement: AmountSeries
    direction: Literal["up", "down"] = ABSENT
    providers: list[str] = ABSENT
    response_minutes: Amount = ABSENT
    duration_hours: Amount = ABSENT
    shortfall_price: AmountSeries = ABSENT
    offline: dict[str, Amount] = ABSENT
    counts_toward: list[str] = ABSENT


class _Bus(_Strict):
    demand: Series = ABSENT
    demand_share: Number = ABSENT
    x: Number = ABSENT
    y: Number = ABSENT


class _Line(_Strict):
    from_bus: str
    to_bus: str
    reactance: Annotated[Number, AfterValidator(_reactance)]
    limit: AmountSeries = ABSENT
    emergency_limit: AmountSeries = ABSENT
    phase_shift: Series = ABSENT
    overload_price: AmountSeries = ABSENT


class _Link(_Strict):
    from_bus: str
    to_bus: str
    maximum: Series
    minimum: Series = ABSENT
    efficiency: Positive = ABSENT
    cost: Series = ABSENT


class _Interface(_Strict):
    lines: Annotated[dict[str, Number], AfterValidator(_some_lines)] = Field(
        json_schema_extra={"minProperties": 1}
    )
    minimum: Series = ABSENT
    maximum: Series = ABSENT
    overload_price: AmountSeries = ABSENT


def _at_most(key: str) -> Any:
    return Field({}, json_schema_extra={"maxProperties": MOST[key]})


class CaseFile(_Strict):
    model_config = _needs_one_of("demand", "buses")

    format_version: Version = ABSENT
    description: str = ABSENT
    notes: list[str] = ABSENT
    start_time: Annotated[str, AfterValidator(iso_time)] = ABSENT
    period_minutes: Annotated[Finite, Field(ge=5, le=1440)] = ABSENT
    time_periods: Annotated[Finite, Field(ge=1, le=MOST_PERIODS, multiple_of=1)]
    demand: Series = ABSENT
    reserves: AmountSeries = ABSENT
    loss_fraction: Amount = ABSENT
    shortfall_prices: _ShortfallPrices = ABSENT
    thermal_generators: dict[str, _Unit] = Field(min_length=1)
    renewable_generators: dict[str, _Plant] = {}
    ev_fleets: dict[str, _AnyFleet] = {}
    sites: dict[str, _Site] = {}
    storage: dict[str, _Store] = {}
    flexible_demand: dict[str, _FlexibleDemand] = {}
    fuels: dict[str, _Fuel] = {}
    emission_prices: dict[str, AmountSeries] = {}
    budgets: dict[str, _Budget] = Field({}, json_schema_extra={"maxProperties": MOST_BUDGETS})
    reserve_products: dict[str, _ReserveProduct] = Field(
        {}, json_schema_extra={"maxProperties": MOST_PRODUCTS}
    )
    buses: Annotated[dict[str, _Bus], Field(min_length=1)] = _at_most("buses")
    lines: dict[str, _Line] = _at_most("lines")
    links: dict[str, _Link] = _at_most("links")
    interfaces: dict[str, _Interface] = _at_most("interfaces")
    contingencies: Annotated[
        list[str], WrapValidator(_or_all, json_schema_input_type=list[str] | Literal["all"])
    ] = ABSENT
    base_mva: Positive = ABSENT


_KNOWN_KEYS = {
    key
    for schema in (*_Strict.__subclasses__(), *_Asset.__subclasses__(), *_Store.__subclasses__())
    for key in schema.model_fields
}


def check_case(document: Document, source: object) -> None:
    """Raise `InputError` unless the document is a valid case."""
    refuse(source, list(map(str, case_problems(document))))


def case_problems(document: Document) -> list[Problem]:
    stated: Any = document.get("time_periods")
    periods = int(stated) if stated in range(1, MOST_PERIODS + 1) else None
    # Before the assets are looked at, which would be slow for so many.
    assets = sum(len(x) for key in FILE_GROUPS if isinstance(x := document.get(key), dict))
    fault = size_fault(assets, periods or 1) or fuel_size_fault(document, periods or 1)
    if fault := fault or network_size_fault(network_counts(document), periods or 1):
        return [Problem((), fault)]
    _, problems = parsed(CaseFile, document, periods, _KNOWN_KEYS)
    if not document.keys() & {"demand", "buses"}:
        problems.insert(0, Problem(("demand",), "is required"))
    problems += [Problem(place, "is required") for place in _missing_keys(document)]
    return [
        *problems,
        *(broken_rules(document, problems) if periods else []),
        *shared_name_problems(document),
        *budget_problems(document, problems),
        *product_problems(document, problems),
        *fuel_problems(document, problems),
        *network_problems(document, problems),
        *vehicle_problems(document, problems),
    ]


def _missing_keys(document: Document) -> Iterator[Location]:
    """Those that only some other key can stand in for."""
    for place, unit in entries_of(document, "thermal_generators"):
        for i, tier in enumerate(x if isinstance(x := unit.get("startup"), list) else ()):
            if isinstance(tier, dict) and not tier.keys() & {"cost", "fuel"}:
                yield (*place, "startup", i, "cost")
    for place, store in entries_of(document, "ev_fleets", "storage"):
        if not ("energy_t0" in store or store.get("cyclic") or _describes_vehicles(store)):
            yield (*place, "energy_t0")
    for place, budget in entries_of(document, "budgets"):
        if not budget.keys() & {"per_mwh", "emission", "fuel"}:
            yield (*place, "per_mwh")


def size_fault(assets: int, periods: int) -> str | None:
    if assets > MOST_ASSETS:
        return f"{assets:,} assets is over the limit of {MOST_ASSETS:,}"
    if periods > MOST_PERIODS:
        return f"{periods:,} periods is over the limit of {MOST_PERIODS:,}"
    if assets * periods > MOST_ASSET_PERIODS:
        return (
            f"{assets:,} assets x {periods:,} periods is over the limit of {MOST_ASSET_PERIODS:,}"
        )
    return None
