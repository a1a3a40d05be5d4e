"""Turn a `Case` back into a case document: the inverse of `build_case`."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ucjax.formats.build_case import RAMP_KEYS
from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.case import Case, Thermal
from ucjax.model.errors import InputError


def case_document(case: Case) -> Document:
    case = jax.tree.map(lambda x: np.asarray(x, float), case)
    names, plants, about = case.names, case.renewables, case.about
    limits = {"power_output_minimum": plants.minimum, "power_output_maximum": plants.maximum}
    units = _labels(names.thermal, "unit", len(case.thermal.on_t0))
    document = {
        "format_version": FORMAT_VERSION,
        "description": about.description,
        "notes": list(about.notes) or None,
        "start_time": about.start_time,
        "time_periods": len(case.demand),
        **_known(
            {
                key: getattr(case, key)
                for key in ("period_minutes", "demand", "reserves", "loss_fraction")
            }
        ),
        "shortfall_prices": _known(vars(case.shortfall_prices)) or None,
        "thermal_generators": {name: _unit(name, case.thermal, i) for i, name in enumerate(units)},
        "renewable_generators": _group(names.renewables, "plant", limits | {"cost": plants.cost}),
        "ev_fleets": _group(names.fleets, "fleet", vars(case.fleets)),
    }
    return {key: value for key, value in document.items() if value is not None}


def _labels(names: tuple[str, ...], kind: str, count: int) -> list[str]:
    """`replace` may have changed the number of assets and not their names."""
    return list(names) if len(set(names)) == count else [f"{kind} {i + 1}" for i in range(count)]


def _series(values: Any) -> Any:
    """One number, if that says as much."""
    flat = np.ravel(values)
    return flat[0].item() if (flat == flat[0]).all() else flat.tolist()


def _known(fields: dict[str, Any]) -> Document:
    return {key: _series(x) for key, x in fields.items() if x is not None and np.isfinite(x).any()}


def _group(names: tuple[str, ...], kind: str, fields: dict[str, Any]) -> Document:
    labels = _labels(names, kind, len(next(iter(fields.values()))))
    return {name: _known(_row(fields, i)) for i, name in enumerate(labels)}


def _row(fields: dict[str, Any], i: int) -> dict[str, Any]:
    return {key: x[i] for key, x in fields.items() if isinstance(x, np.ndarray)}


def _unit(name: str, thermal: Thermal, i: int) -> Document:
    row, ramps = _row(vars(thermal), i), _row(vars(thermal.ramps), i) if thermal.ramps else {}
    on = int(row["on_t0"] > 0)
    tiers = dict(zip(row["startup_lags"].tolist(), row["startup_costs"].tolist(), strict=True))
    unit = {
        "power_output_minimum": _series(row["minimum"]),
        "power_output_maximum": _series(row["maximum"]),
        **_curve(name, row),
        **_known(
            {key: row.get(key) for key in ("time_up_minimum", "time_down_minimum", "shutdown_cost")}
        ),
        "unit_on_t0": on,
        "time_up_t0": on * row["time_t0"].item(),
        "time_down_t0": (1 - on) * row["time_t0"].item(),
        "power_output_t0": "unknown"
        if on and ramps.get("free_at_first")
        else on * row["power_t0"].item(),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in tiers.items()],
        "must_run": int(row["must_run"] > 0),
        **_known({key: ramps.get(field) for field, key in RAMP_KEYS.items()}),
    }
    if ramps.get("running_only"):
        unit["ramps_while_running_only"] = 1
    is_on, is_off = np.broadcast_arrays(row.get("fixed_on", 0), row.get("fixed_off", 0))
    if (is_on + is_off).any():
        unit["fixed_on"] = [
            1 if a else 0 if b else None for a, b in zip(is_on, is_off, strict=True)
        ]
    return unit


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
