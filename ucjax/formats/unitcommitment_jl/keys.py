"""The keys of each kind of entry, with their types and UnitCommitment.jl's defaults."""

from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, create_model

from ucjax.formats.case_schema import MOST_CURVE_POINTS, Flag, ShareSeries
from ucjax.formats.findings import Findings
from ucjax.formats.json_file import Document
from ucjax.formats.validation import (
    Amount,
    AmountSeries,
    Number,
    Series,
    one_per_period,
    or_one_number,
    parsed,
)

Flags = Annotated[list[Flag], WrapValidator(or_one_number)]
_Points = Field(min_length=1, max_length=MOST_CURVE_POINTS)
_REMARK = (Any, None)  # it changes nothing in a DC model
_AT_A_BUS = {
    "Bus": (str, ...),
    "Investment cost ($)": (Series, 0),
    "Minimum reactive power (MVAr)": _REMARK,
    "Maximum reactive power (MVAr)": _REMARK,
}
_PENALTY = {"Flow limit penalty ($/MW)": (Series, 5000)}
ANGLE_KEYS = (
    *(f"{end} angle difference (rad)" for end in ("Minimum", "Maximum")),
    *(f"Angle difference {end} (rad)" for end in ("min", "max")),
)
LINE_SECTIONS = ("Transmission lines", "Branches")
NETWORK_SECTIONS = (*LINE_SECTIONS, "Contingencies", "Interfaces", "Shunt devices")
ASSET_SECTIONS = ("Generators", "Storage units", "Price-sensitive loads", "Virtual transactions")

_KEYS: dict[str, dict[str, Any]] = {
    "file": {
        **dict.fromkeys((*NETWORK_SECTIONS, *ASSET_SECTIONS, "Reserves"), (dict, {})),
        **dict.fromkeys(("Parameters", "Buses", "Generators"), (dict, ...)),
        **dict.fromkeys(("SOURCE", "LICENSE"), _REMARK),
    },
    "time": {
        **dict.fromkeys(("Time (h)", "Time horizon (h)", "Time horizon (min)"), (Amount, None)),
        "Time step (min)": (Annotated[Number, Field(ge=5, le=1440)], 60),
    },
    "parameters": {
        "Power balance penalty ($/MW)": (Series, 1000),
        "Reserve shortfall penalty ($/MW)": (Series, -1),
        **dict.fromkeys(("Version", "Base MVA", "Scenario name", "Scenario weight"), _REMARK),
        **dict.fromkeys(("Investment cost weight", "Flexiramp penalty ($/MW)"), _REMARK),
    },
    "bus": {
        "Load (MW)": (Series, ...),
        **dict.fromkeys(("Load (MVAr)", "Bus type"), _REMARK),
        **dict.fromkeys(("Minimum voltage (p.u.)", "Maximum voltage (p.u.)"), _REMARK),
    },
    "line": {
        **dict.fromkeys(("Source bus", "Target bus"), (str, ...)),
        **dict.fromkeys(("Susceptance (S)", "Reactance (p.u.)", *ANGLE_KEYS), (Number, None)),
        **dict.fromkeys(("Resistance (p.u.)", "Phase shift (rad)"), (Number, 0)),
        "Tap ratio (p.u.)": (Number, 1),
        **{
            f"{kind} flow limit ({unit})": (AmountSeries, None)
            for kind in ("Normal", "Emergency")
            for unit in ("MW", "MVA")
        },
        **_PENALTY,
        "Investment cost ($)": (Series, 0),
        **dict.fromkeys(("Maximum parallel circuits", "Max number of parallel circuits"), _REMARK),
        **dict.fromkeys(("Shunt conductance (p.u.)", "Shunt susceptance (p.u.)"), _REMARK),
        **dict.fromkeys(("Reactance (ohms)", "Transformer"), _REMARK),
    },
    "contingency": {
        f"Affected {part}": (list[str], []) for part in ("lines", "branches", "generators", "units")
    },
    "interface": {
        "Branches": (dict[str, Number], {}),
        **{f"Net flow {end} limit (MW)": (Series, None) for end in ("lower", "upper")},
        **_PENALTY,
    },
    "shunt": {
        "Bus": (str, ...),
        "Conductance (p.u.)": (Number, 0),
        "Susceptance (p.u.)": _REMARK,
        "Status": (Flags, 1),
    },
    "thermal": {
        **_AT_A_BUS,
        "Type": (str, ""),
        "Production cost curve (MW)": (Annotated[list[AmountSeries], _Points], ...),
        "Production cost curve ($)": (Annotated[list[Series], _Points], ...),
        "Startup costs ($)": (list[Amount], [0]),
        "Startup delays (h)": (list[Amount], [1]),
        "Shutdown cost ($)": (Amount, 0),
        "Minimum uptime (h)": (Amount, 1),
        "Minimum downtime (h)": (Amount, 1),
        **{
            f"{limit} limit (MW)": (Amount, None)
            for limit in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        },
        "Initial status (h)": (Number, ...),
        "Initial power (MW)": (Number, ...),
        "Must run?": (Flags, 0),
        "Commitment status": (Annotated[list[Flag | None], WrapValidator(one_per_period)], None),
        "Reserve eligibility": (list[str], []),
        "Provides spinning reserves?": (Flags, 1),
        "Maximum daily energy (MWh)": (Any, None),
        "Maximum daily starts": (Any, None),
        "Provides flexible capacity?": _REMARK,
        "Non-spinning reserve capacity (MW)": (Amount, 0),
    },
    "profiled": {
        **_AT_A_BUS,
        "Type": (str, ...),
        "Cost ($/MW)": (Series, ...),
        "Minimum power (MW)": (Series, 0),
        "Maximum power (MW)": (Series, ...),
    },
    "storage": {
        **_AT_A_BUS,
        "Minimum level (MWh)": (AmountSeries, 0),
        "Maximum level (MWh)": (AmountSeries, ...),
        "Allow simultaneous charging and discharging": (Flags, 1),
        "Charge cost ($/MW)": (Series, ...),
        "Discharge cost ($/MW)": (Series, ...),
        "Charge efficiency": (AmountSeries, 1),
        "Discharge efficiency": (AmountSeries, 1),
        "Loss factor": (ShareSeries, 0),
        "Minimum charge rate (MW)": (AmountSeries, 0),
        "Maximum charge rate (MW)": (AmountSeries, ...),
        "Minimum discharge rate (MW)": (AmountSeries, 0),
        "Maximum discharge rate (MW)": (AmountSeries, ...),
        "Initial level (MWh)": (Amount, 0),
        "Last period minimum level (MWh)": (Amount, 0),
        "Last period maximum level (MWh)": (Amount, float("inf")),
        "Apparent power limit (MVA)": _REMARK,
    },
    "load": {
        "Bus": (str, ...),
        "Revenue ($/MW)": (Series, ...),
        "Demand (MW)": (AmountSeries, ...),
    },
    "inc": {
        **dict.fromkeys(("Type", "Bus"), (str, ...)),
        "Offer price ($/MW)": (Series, ...),
        "Maximum quantity (MW)": (AmountSeries, ...),
    },
    "dec": {
        **dict.fromkeys(("Type", "Bus"), (str, ...)),
        "Bid price ($/MW)": (Series, ...),
        "Maximum quantity (MW)": (AmountSeries, ...),
    },
    "reserve": {
        "Type": (str, ...),
        "Amount (MW)": (AmountSeries, ...),
        "Shortfall penalty ($/MW)": (Series, -1),
        "Parent": (str, None),
    },
    "old reserves": dict.fromkeys(
        ("Spinning (MW)", "Up-flexiramp (MW)", "Down-flexiramp (MW)"), (AmountSeries, 0)
    ),
}
TIME_KEYS, FILE_KEYS = set(_KEYS["time"]), set(_KEYS["file"])


@cache
def _model(kind: str) -> type[BaseModel]:
    return create_model(kind, __config__=ConfigDict(extra="forbid"), **_KEYS[kind])


def entry_of(
    kind: str, given: object, where: tuple[str, ...], periods: int | None, findings: Findings
) -> Document | None:
    """With defaults filled in, or None once its problems are reported. A null is a key left out."""
    if isinstance(given, dict):
        given = {key: value for key, value in given.items() if value is not None}
    known = _KEYS[kind].keys() | (TIME_KEYS if kind == "parameters" else set())
    entry, problems = parsed(_model(kind), given, periods, known)
    for problem in problems:
        findings.problem(findings.source, problem._replace(location=where + problem.location))
    return None if entry is None else dict(vars(entry))
