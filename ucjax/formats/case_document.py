"""Turn a `Case` back into a case document: the inverse of `build_case`."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.case import Budgets, Case, Names, Thermal
from ucjax.model.errors import InputError
from ucjax.model.fields import FLAG, declarations
from ucjax.model.shapes import in_full, sizes_of

# A rolling solve knows its stored windows by a digest of the document, which depends on the order
# of the keys. So these lead a unit's entry, and the others follow as they are declared.
_LEADING_UNIT_KEYS = (
    "power_output_minimum",
    "power_output_maximum",
    "piecewise_production",
    "quadratic_production",
    "time_up_minimum",
    "time_down_minimum",
    "shutdown_cost",
    "unit_on_t0",
    "time_up_t0",
    "time_down_t0",
    "power_output_t0",
    "startup",
)


def case_document(case: Case) -> Document:
    case = in_full(case, float)
    names, about = _names(case), case.about
    document = {
        "format_version": FORMAT_VERSION,
        "description": about.description,
        "notes": list(about.notes) or None,
        "start_time": about.start_time,
        "time_periods": len(case.demand),
        "period_minutes": None,  # holds its place in that order
        **_plain_keys(case),
        "shortfall_prices": _plain_keys(case.shortfall_prices) or None,
        "thermal_generators": {
            name: _unit(name, case.thermal, i) for i, name in enumerate(names.thermal)
        },
        "renewable_generators": {
            name: _plain_keys(case.renewables, i) for i, name in enumerate(names.renewables)
        },
        "ev_fleets": {name: _plain_keys(case.fleets, i) for i, name in enumerate(names.fleets)},
        "budgets": None if case.budgets is None else _budgets(case.budgets, names),
    }
    return {key: value for key, value in document.items() if value is not None}


def _names(case: Case) -> Names:
    names, sizes = case.names, sizes_of(case)
    return Names(
        thermal=_labels(names.thermal, "unit", sizes["N"]),
        renewables=_labels(names.renewables, "plant", sizes["R"]),
        fleets=_labels(names.fleets, "fleet", sizes["F"]),
        budgets=_labels(names.budgets, "budget", sizes["B"]),
    )


def _labels(names: tuple[str, ...], kind: str, count: int) -> tuple[str, ...]:
    """`replace` may have changed the number of assets and not their names."""
    return names if len(set(names)) == count else tuple(f"{kind} {i + 1}" for i in range(count))


def _series(values: Any) -> Any:
    """One number, if that says as much."""
    flat = np.ravel(values)
    return flat[0].item() if (flat == flat[0]).all() else flat.tolist()


def _plain_keys(part: Any, row: int | None = None) -> Document:
    """Of one asset or budget, or without a `row` of the whole system."""
    kind: Any = type(part)
    entry = {}
    for name, field in declarations(kind).items():
        if not field.is_plain or (values := getattr(part, name)) is None:
            continue
        (key,), own = field.file_keys, values if row is None else values[row]
        if field.unit == FLAG:
            if own.any() or not field.is_optional:
                entry[key] = _series((own > 0).astype(int))
        elif np.isfinite(own).any():  # a file says "no limit" and "unknown" by leaving a key out
            entry[key] = _series(own)
    return entry


def _unit(name: str, thermal: Thermal, i: int) -> Document:
    row = {key: x[i] for key, x in vars(thermal).items() if isinstance(x, np.ndarray)}
    on, ramps = int(row["on_t0"] > 0), thermal.ramps
    is_unknown = ramps is not None and ramps.free_at_first is not None and ramps.free_at_first[i]
    tiers = dict(zip(row["startup_lags"].tolist(), row["startup_costs"].tolist(), strict=True))
    unit = {
        **_plain_keys(thermal, i),
        **_curve(name, row),
        "time_up_t0": on * row["time_t0"].item(),
        "time_down_t0": (1 - on) * row["time_t0"].item(),
        "power_output_t0": "unknown" if on and is_unknown else on * row["power_t0"].item(),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in tiers.items()],
        **({} if ramps is None else _plain_keys(ramps, i)),
    }
    is_on, is_off = np.broadcast_arrays(row.get("fixed_on", 0), row.get("fixed_off", 0))
    if (is_on + is_off).any():
        unit["fixed_on"] = [
            1 if a else 0 if b else None for a, b in zip(is_on, is_off, strict=True)
        ]
    return {key: unit[key] for key in _LEADING_UNIT_KEYS if key in unit} | unit


def _curve(name: str, row: dict[str, NDArray[Any]]) -> Document:
    constant, slopes, knots = row["cost_constant"], row["cost_slopes"], row["cost_knots"]
    if (slopes == slopes[0]).all():
        curve = {"quadratic": row["cost_quadratic"], "linear": slopes[0], "constant": constant}
        return {"quadratic_production": {key: _series(x) for key, x in curve.items()}}
    if row["cost_quadratic"].any():
        raise InputError(
            f"unit {name!r}: a file cannot hold a cost that is quadratic and piecewise"
        )
    low, high, ends = row["minimum"].min(), row["maximum"].max(), np.append(knots[1:], np.inf)
    return {
        "piecewise_production": [
            {"mw": mw, "cost": _series(constant + (np.clip(mw, knots, ends) - knots) @ slopes)}
            for mw in np.unique(np.clip([low, *knots, high], low, max(low, high))).tolist()
        ]
    }


def _budgets(budgets: Budgets, names: Names) -> Document:
    assets = names.thermal + names.renewables + names.fleets
    shared = {asset for asset, count in Counter(assets).items() if count > 1}
    weights = np.hstack([budgets.thermal, budgets.renewables, budgets.fleets])
    entries = {}
    for i, name in enumerate(names.budgets):
        listed = np.flatnonzero(weights[i]).tolist() or [0]  # a file needs at least one weight
        per_mwh = {assets[j]: weights[i, j].item() for j in listed}
        if ambiguous := shared & per_mwh.keys():
            raise InputError(f"budget {name!r}: more than one asset is named {min(ambiguous)!r}")
        entries[name] = {"per_mwh": per_mwh, **_plain_keys(budgets, i)}
    return entries
