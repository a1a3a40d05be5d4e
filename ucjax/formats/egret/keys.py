"""The keys that Egret's unit commitment reads, with their types and its defaults."""

import re
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, WrapValidator, create_model

from ucjax.formats.case_schema import MOST_CURVE_POINTS, MOST_PERIODS, Flag, Positive, Share
from ucjax.formats.egret.services import SERVICES
from ucjax.formats.validation import Amount, AmountSeries, Number, Series, or_one_number

_Flags = Annotated[list[Flag], WrapValidator(or_one_number)]
_Some = Field(min_length=1, max_length=MOST_CURVE_POINTS)
_Points = Annotated[list[tuple[Amount, Number]], _Some]
_Tiers = Annotated[
    list[tuple[Amount, Amount]],
    _Some,
    BeforeValidator(lambda x: x if isinstance(x, list) else [(0, x)]),  # one cost for every start
]
_Name = Annotated[str, BeforeValidator(lambda x: str(x) if type(x) is int else x)]


def _by_kind(curve: Any) -> Any:
    if not isinstance(curve, dict):
        return curve
    kind = curve.get("cost_curve_type", curve.get("fuel_curve_type", "piecewise"))
    if kind not in ("piecewise", "polynomial"):
        raise ValueError(f"expected a piecewise or a polynomial curve, got {kind!r}")
    return {kind: curve.get("values")}


class Curve(BaseModel):
    piecewise: _Points = []
    polynomial: dict[Literal["0", "1", "2"], Number] = {}


_Curves = Annotated[list[Annotated[Curve, BeforeValidator(_by_kind)]], WrapValidator(or_one_number)]


class Shares(BaseModel):
    data_type: Literal["load_distribution_factor"]
    values: dict[str, Number]


def _shares(bus: Any) -> Any:
    is_one = not isinstance(bus, dict)
    return {"data_type": "load_distribution_factor", "values": {str(bus): 1}} if is_one else bus


_REQUIREMENTS = {f"{service}_requirement": (AmountSeries, None) for service in SERVICES}
_ENDS = {"from_bus": (_Name, ...), "to_bus": (_Name, ...), "planned_outage": (_Flags, [0])}
_GENERATOR = {"generator_type": (str, ...), "bus": (_Name, ...), "fuel": (_Name, None)}
KEYS: dict[str, dict[str, Any]] = {
    "time": {
        "time_keys": (Annotated[list[Any], Field(min_length=1, max_length=MOST_PERIODS)], ...),
        "time_period_length_minutes": (Annotated[Number, Field(ge=5, le=1440)], 60),
    },
    "system": {
        "baseMVA": (Positive, 100),
        "load_mismatch_cost": (Amount, 1e6),
        "reserve_requirement": (AmountSeries, [0]),
        "reserve_shortfall_cost": (Amount, None),
        "contingency_flow_violation_cost": (Amount, None),
        **_REQUIREMENTS,
        **{service.price_key: (Amount, None) for service in SERVICES.values()},
    },
    "area": _REQUIREMENTS,
    "zone": _REQUIREMENTS,
    "bus": {},
    "load": {
        "bus": (Annotated[Shares, BeforeValidator(_shares)], ...),
        "p_load": (Series, ...),
        "p_price": (Series, None),
    },
    "shunt": {"bus": (_Name, ...), "shunt_type": (str, ...), "gs": (Number, 0)},
    "thermal": {
        **_GENERATOR,
        **dict.fromkeys(("area", "zone"), (_Name, None)),
        **dict.fromkeys(("p_min", "p_max"), (AmountSeries, ...)),
        **dict.fromkeys(("ramp_up_60min", "ramp_down_60min"), (Amount, ...)),
        **dict.fromkeys(("startup_capacity", "shutdown_capacity"), (AmountSeries, None)),
        **dict.fromkeys(("min_up_time", "min_down_time"), (Amount, 0)),
        "initial_status": (Number, ...),
        "initial_p_output": (Number, None),
        **dict.fromkeys(("initial_p_min", "initial_shutdown_capacity"), (Amount, None)),
        "fixed_commitment": (Annotated[list[Flag | None], WrapValidator(or_one_number)], [None]),
        **dict.fromkeys(("p_cost", "p_fuel"), (_Curves, None)),
        "fuel_cost": (AmountSeries, None),
        "non_fuel_no_load_cost": (Series, [0]),
        **dict.fromkeys(("startup_cost", "startup_fuel"), (_Tiers, None)),
        **dict.fromkeys(("non_fuel_startup_cost", "shutdown_cost"), (Amount, 0)),
        **dict.fromkeys(("startup_curve", "shutdown_curve"), (list[Amount], [])),
        **dict.fromkeys(("fast_start", "supplemental_start", "aux_fuel_capable"), (Flag, 0)),
        **dict.fromkeys(
            ("spinning_capacity", "supplemental_spinning_capacity"), (AmountSeries, None)
        ),
        **dict.fromkeys(
            ("non_spinning_capacity", "supplemental_non_spinning_capacity"), (AmountSeries, [0])
        ),
        **dict.fromkeys(
            ("spinning_cost", "non_spinning_cost", "supplemental_cost"), (AmountSeries, [0])
        ),
    },
    "renewable": {**_GENERATOR, **dict.fromkeys(("p_min", "p_max", "p_cost"), (Series, [0]))},
    "storage": {
        "bus": (_Name, ...),
        "energy_capacity": (Amount, ...),
        **{
            f"{end}_{mode}_rate": (Amount, 0)
            for end in ("min", "max")
            for mode in ("charge", "discharge")
        },
        **{
            f"ramp_{way}_{side}_60min": (Amount, None)
            for way in ("up", "down")
            for side in ("input", "output")
        },
        "initial_state_of_charge": (Share, 0.5),
        "minimum_state_of_charge": (Share, 0),
        **dict.fromkeys(("charge_efficiency", "retention_rate_60min"), (Share, 1)),
        **dict.fromkeys(("discharge_efficiency", "discharge_efficienty"), (Share, None)),
        "end_state_of_charge": (Share, None),
        **dict.fromkeys(("charge_cost", "discharge_cost"), (Number, 0)),
    },
    "branch": {
        **_ENDS,
        "reactance": (Number, ...),
        "branch_type": (Literal["line", "transformer"], "line"),
        "transformer_tap_ratio": (Number, 1),
        "transformer_phase_shift": (Number, 0),
        **dict.fromkeys(("rating_long_term", "rating_emergency"), (Amount, None)),
        "violation_penalty": (Number, None),
    },
    "dc_branch": {**_ENDS, "rating_long_term": (Amount, ...)},
    "interface": {
        "lines": (list[_Name], ...),
        "line_orientation": (list[Literal[-1, 0, 1]], ...),
        **dict.fromkeys(("minimum_limit", "maximum_limit", "violation_penalty"), (Number, None)),
    },
    "contingency": {
        "branch_contingency": (
            Annotated[list[_Name], BeforeValidator(lambda x: x if isinstance(x, list) else [x])],
            [],
        )
    },
}

# Keys that need no note, since they change nothing in a DC model, or count only with a feature
# that is refused by its own name.
_LABELS = "name|id|description|area|zone|owner|unit_type|failure_rate|mbase|matpower_.*|lazy"
_OF_AC = (
    "q.*|.*_q|.*_q_output|pc[12]|v[agm]|v_m(in|ax)|base_kv|reference_bus(_angle)?|bs|resistance|"
    "charging_susceptance|angle_diff_m(in|ax)|rating_(short_term|emergency)"
)
_OF_REFUSED = ".*agc.*|fixed_regulation|aux_.*|fuel_supply|future_status|initial_(dis)?charge_rate"
_OF_RESERVE = "reserve_ramping_constraints"  # the note on reserve products covers it
_RESULTS = (
    "p[fglt]|lmp|commitment|headroom|(commitment|production|operational|total)_cost|p_price|"
    ".*_(supplied|shortfall|violation|consumed|provider)|(.*reserve|.*_up|.*_down)_price|"
    "p_load_shed|payment_revenue|p_(dis)?charge|state_of_charge|monitored_branches"
)
NEEDS_NO_NOTE = re.compile("|".join((_LABELS, _OF_AC, _OF_REFUSED, _OF_RESERVE, _RESULTS)))


@cache
def model_of(kind: str) -> type[BaseModel]:
    return create_model(kind, in_service=(Flag, 1), **KEYS[kind])
