"""What a case file may hold. The schema only checks; `build_case` applies the defaults."""

import itertools
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from ucjax.ev.clock import daily_spells
from ucjax.formats.json_file import Document
from ucjax.formats.validation import (
    Amount,
    AmountSeries,
    Number,
    Series,
    Version,
    one_per_period,
    validate,
)

MOST_PERIODS = 110_000  # a year of five minutes, to be solved in rolling windows
MOST_ASSET_PERIODS = 10_000_000
MOST_CURVE_POINTS = 100  # and as many start-up tiers
CURVE_SLACK = 1e-7  # relative; published curves miss their ends, and convexity, by about 1e-11


def _zero_or_one(value: Any) -> int:
    if value not in (0, 1):
        raise ValueError("expected 0 or 1")
    return int(value)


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


def _fleet_in_either_form(value: Any, check: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict) and value.keys() & (
        _Vehicles.model_fields.keys() - _Fleet.model_fields
    ):
        return _Vehicles.model_validate(value, context=info.context)
    return check(value)


Flag = Annotated[int, PlainValidator(_zero_or_one)]
Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
# Stands for a key that is left out. It is never validated, so an explicit null is still refused.
ABSENT: Any = None


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Asset(_Strict):
    name: str = ABSENT


class _CurvePoint(_Strict):
    mw: Amount
    cost: Series


class _Quadratic(_Strict):
    quadratic: AmountSeries
    linear: Series
    constant: Series


class _Tier(_Strict):
    lag: Amount
    cost: Amount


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
    power_output_t0: Annotated[Amount, WrapValidator(_or_unknown)] = ABSENT
    startup: list[_Tier] = Field(ABSENT, max_length=MOST_CURVE_POINTS)
    ramp_up_limit: Amount = ABSENT
    ramp_down_limit: Amount = ABSENT
    ramp_startup_limit: Amount = ABSENT
    ramp_shutdown_limit: Amount = ABSENT
    ramps_while_running_only: Flag = ABSENT
    shutdown_cost: Amount = ABSENT
    must_run: Flag = ABSENT
    fixed_on: Annotated[list[Flag | None], WrapValidator(one_per_period)] = ABSENT

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        low, high = np.broadcast_arrays(self.power_output_minimum, self.power_output_maximum)
        is_out = high < low
        # Outages are ordinary, but limits that are the wrong way round throughout are a slip.
        if is_out.all() and (len(high) == 1 or high.any()):
            _check_order(self, "power_output")
        if (self.piecewise_production is None) == (self.quadratic_production is None):
            raise ValueError("needs exactly one of piecewise_production and quadratic_production")
        if self.piecewise_production is not None:
            self._check_curve(low[~is_out].min(initial=np.inf), high[~is_out].max(initial=0))
        self._check_initial_state(*((low[0], high[0]) if len(low) == 1 else (0, np.inf)))
        if self.fixed_on is not None:
            self._check_fixed(is_out)
        return self

    def _check_curve(self, low: float, high: float) -> None:
        mw = np.array([point.mw for point in self.piecewise_production])
        if (np.diff(mw) <= 0).any():
            raise ValueError("piecewise_production: mw must rise from each point to the next")
        if max(mw[0] - low, high - mw[-1]) > CURVE_SLACK * high:
            raise ValueError(
                f"piecewise_production covers {mw[0]:g} to {mw[-1]:g} MW, "
                f"but the unit runs from {low:g} to {high:g} MW"
            )
        costs = np.array(np.broadcast_arrays(*(point.cost for point in self.piecewise_production)))
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = np.diff(costs, axis=0) / np.diff(mw)[:, None]
            falls = slopes[1:] < slopes[:-1] - CURVE_SLACK * np.abs(slopes[:-1])
        for k, t in np.argwhere(falls)[:1]:
            place = f" in period {t + 1}" if costs.shape[1] > 1 else ""
            raise ValueError(
                f"piecewise_production is not convex{place}: at {mw[k + 1]:g} MW the cost per MWh "
                f"falls from {slopes[k, t]:.9g} to {slopes[k + 1, t]:.9g}"
            )

    def _check_initial_state(self, low: float, high: float) -> None:
        on, power = self.unit_on_t0, self.power_output_t0
        other_time = "time_down_t0" if on else "time_up_t0"
        if held := getattr(self, other_time):
            raise ValueError(f"unit_on_t0 is {on}, so {other_time} must be 0, not {held:g}")
        fits = (
            on
            if isinstance(power, str)
            else power is None or (low <= power <= high if on else not power)
        )
        if not fits:
            expected = f"from {low:g} to {high:g}" if on else "0"
            raise ValueError(
                f"unit_on_t0 is {on}, so power_output_t0 must be {expected}, not {power}"
            )

    def _check_fixed(self, is_out: np.ndarray) -> None:
        for t, (fixed, out) in enumerate(zip(self.fixed_on, itertools.cycle(is_out), strict=False)):
            if fixed == 1 and out:
                raise ValueError(
                    f"fixed_on is 1 in period {t + 1}, where the maximum is under the minimum"
                )
            if fixed == 0 and self.must_run and not out:
                raise ValueError(f"fixed_on is 0 in period {t + 1}, but must_run is 1")


class _Plant(_Asset):
    power_output_minimum: Series
    power_output_maximum: Series
    cost: Series = ABSENT

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_order(self, "power_output")
        return self


class _Fleet(_Asset):
    charge_maximum: AmountSeries
    discharge_maximum: AmountSeries
    charge_minimum: AmountSeries = ABSENT
    discharge_minimum: AmountSeries = ABSENT
    energy_maximum: AmountSeries
    energy_minimum: AmountSeries = ABSENT
    energy_t0: Amount
    energy_final_minimum: Amount = ABSENT
    driving_energy: Series = ABSENT
    charge_efficiency: Efficiency = ABSENT
    discharge_efficiency: Efficiency = ABSENT
    discharge_cost: Amount = ABSENT
    vehicles: Amount = ABSENT
    charge_on_arrival: AmountSeries = ABSENT

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.energy_minimum is not None:
            _check_order(self, "energy")
        return self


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


class _ShortfallPrices(_Strict):
    unserved: AmountSeries = ABSENT
    surplus: AmountSeries = ABSENT
    reserve: AmountSeries = ABSENT


class _Case(_Strict):
    format_version: Version = ABSENT
    description: str = ABSENT
    notes: list[str] = ABSENT
    start_time: Annotated[str, AfterValidator(iso_time)] = ABSENT
    period_minutes: Annotated[Number, Field(ge=5, le=1440)] = ABSENT
    time_periods: Annotated[Number, Field(ge=1, le=MOST_PERIODS, multiple_of=1)]
    demand: Series
    reserves: AmountSeries = ABSENT
    loss_fraction: Amount = ABSENT
    shortfall_prices: _ShortfallPrices = ABSENT
    thermal_generators: dict[str, _Unit] = Field(min_length=1)
    renewable_generators: dict[str, _Plant] = {}
    ev_fleets: dict[str, Annotated[_Fleet, WrapValidator(_fleet_in_either_form)]] = {}

    @model_validator(mode="before")
    @classmethod
    def _is_not_too_large(cls, document: Document) -> Document:
        """Before the assets are looked at, which would be slow for so many."""
        groups = (
            document.get(key) for key in ("thermal_generators", "renewable_generators", "ev_fleets")
        )
        assets, periods = (
            sum(len(x) for x in groups if isinstance(x, dict)),
            document.get("time_periods", 0),
        )
        if periods in range(MOST_PERIODS + 1) and assets * periods > MOST_ASSET_PERIODS:
            raise ValueError(
                f"{assets:,} assets x {periods:,.0f} periods is over the limit of "
                f"{MOST_ASSET_PERIODS:,}"
            )
        return document


def check_case(document: Document, source: object) -> None:
    """Raise `InputError` unless the document is a valid case."""
    periods: Any = document.get("time_periods")
    schemas = (
        _Case,
        _Unit,
        _Plant,
        _Fleet,
        _Vehicles,
        _CurvePoint,
        _Quadratic,
        _Tier,
        _ShortfallPrices,
    )
    validate(
        _Case,
        document,
        source,
        periods=int(periods) if periods in range(1, MOST_PERIODS + 1) else None,
        known_keys={key for schema in schemas for key in schema.model_fields},
    )


def _check_order(asset: BaseModel, quantity: str) -> None:
    low, high = (getattr(asset, f"{quantity}_{end}") for end in ("minimum", "maximum"))
    lows, highs = (x if isinstance(x, list) else [x] for x in (low, high))
    periods = max(len(lows), len(highs))
    pairs = zip(itertools.cycle(lows), itertools.cycle(highs), strict=False)
    for t, (a, b) in enumerate(itertools.islice(pairs, periods)):
        if a > b:
            place = f" in period {t + 1}" if periods > 1 else ""
            raise ValueError(f"{quantity}_minimum {a:g} is above {quantity}_maximum {b:g}{place}")
