"""What a case file may hold. The schema only checks; `build_case` applies the defaults."""

import itertools
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, model_validator

from ucjax.formats.json_file import Document
from ucjax.formats.validation import Amount, AmountSeries, Number, Series, Version, validate

MOST_PERIODS = 2_000
MOST_ASSET_PERIODS = 5_000_000
MOST_CURVE_POINTS = 100  # and as many start-up tiers
CURVE_SLACK = 1e-7  # relative; published curves miss their ends, and convexity, by about 1e-11


def _zero_or_one(value: Any) -> int:
    if value not in (0, 1):
        raise ValueError("expected 0 or 1")
    return int(value)


Flag = Annotated[int, PlainValidator(_zero_or_one)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
# Stands for a key that is left out. It is never validated, so an explicit null is still refused.
ABSENT: Any = None


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Asset(_Strict):
    name: str = ABSENT


class _CurvePoint(_Strict):
    mw: Amount
    cost: Number


class _Quadratic(_Strict):
    quadratic: Amount
    linear: Number
    constant: Number


class _Tier(_Strict):
    lag: Amount
    cost: Amount


class _Unit(_Asset):
    power_output_minimum: Amount
    power_output_maximum: Amount
    piecewise_production: list[_CurvePoint] = Field(
        ABSENT, min_length=1, max_length=MOST_CURVE_POINTS
    )
    quadratic_production: _Quadratic = ABSENT
    time_up_minimum: Amount
    time_down_minimum: Amount
    unit_on_t0: Flag
    time_up_t0: Amount
    time_down_t0: Amount
    power_output_t0: Amount = ABSENT
    startup: list[_Tier] = Field(ABSENT, max_length=MOST_CURVE_POINTS)
    ramp_up_limit: Amount = ABSENT
    ramp_down_limit: Amount = ABSENT
    ramp_startup_limit: Amount = ABSENT
    ramp_shutdown_limit: Amount = ABSENT
    must_run: Flag = ABSENT

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_order(self, "power_output")
        if (self.piecewise_production is None) == (self.quadratic_production is None):
            raise ValueError("needs exactly one of piecewise_production and quadratic_production")
        if self.piecewise_production is not None:
            self._check_curve()
        self._check_initial_state()
        return self

    def _check_curve(self) -> None:
        points, low, high = (
            self.piecewise_production,
            self.power_output_minimum,
            self.power_output_maximum,
        )
        pairs = list(itertools.pairwise(points))
        if any(b.mw <= a.mw for a, b in pairs):
            raise ValueError("piecewise_production: mw must rise from each point to the next")
        if max(points[0].mw - low, high - points[-1].mw) > CURVE_SLACK * high:
            raise ValueError(
                f"piecewise_production covers {points[0].mw:g} to {points[-1].mw:g} MW, "
                f"but the unit runs from {low:g} to {high:g} MW"
            )
        slopes = [(b.cost - a.cost) / (b.mw - a.mw) for a, b in pairs]
        for point, (before, after) in zip(points[1:], itertools.pairwise(slopes), strict=False):
            if after < before - CURVE_SLACK * abs(before):
                raise ValueError(
                    f"piecewise_production is not convex: at {point.mw:g} MW the cost per MWh "
                    f"falls from {before:.9g} to {after:.9g}"
                )

    def _check_initial_state(self) -> None:
        on, power = self.unit_on_t0, self.power_output_t0
        other_time = "time_down_t0" if on else "time_up_t0"
        if held := getattr(self, other_time):
            raise ValueError(f"unit_on_t0 is {on}, so {other_time} must be 0, not {held:g}")
        low, high = on * self.power_output_minimum, on * self.power_output_maximum
        if power is not None and not low <= power <= high:
            expected = f"from {low:g} to {high:g}" if on else "0"
            raise ValueError(
                f"unit_on_t0 is {on}, so power_output_t0 must be {expected}, not {power}"
            )


class _Plant(_Asset):
    power_output_minimum: Series
    power_output_maximum: Series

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

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.energy_minimum is not None:
            _check_order(self, "energy")
        return self


class _Case(_Strict):
    format_version: Version = ABSENT
    description: str = ABSENT
    time_periods: Annotated[Number, Field(ge=1, le=MOST_PERIODS, multiple_of=1)]
    demand: Series
    reserves: AmountSeries = ABSENT
    loss_fraction: Amount = ABSENT
    thermal_generators: dict[str, _Unit] = Field(min_length=1)
    renewable_generators: dict[str, _Plant] = {}
    ev_fleets: dict[str, _Fleet] = {}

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
    schemas = (_Case, _Unit, _Plant, _Fleet, _CurvePoint, _Quadratic, _Tier)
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
