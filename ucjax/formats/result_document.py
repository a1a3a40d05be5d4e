"""Turn a `Solution` into the document of a result file, checked by the independent audit."""

from typing import Any

import numpy as np

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.json_file import Document
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.case import Names
from ucjax.model.solution import Solution, Status


def result_document(case: Document, names: Names, solution: Solution, run: Document) -> Document:
    """`run` holds the options that were used. A schedule that fails the audit is not reported."""
    status = Status(int(solution.status))
    header = {"format_version": FORMAT_VERSION, "solver": {"version": ucjax.__version__, **run}}

    def without_schedule(status: Status, message: str) -> Document:
        bound = float(solution.lower_bound)
        known = {"lower_bound": bound} if np.isfinite(bound) else {}
        return {"status": status.name.lower(), "message": message, **known, **header}

    if status in (Status.INFEASIBLE, Status.NO_SCHEDULE):
        return without_schedule(status, _why_not(status, np.asarray(solution.violation)))

    cost = float(solution.cost)
    rounds, prices = int(solution.history.rounds), solution.prices
    result = {
        "status": status.name.lower(),
        "cost": cost,
        "lower_bound": float(solution.lower_bound),
        "gap": float(solution.gap),
        **header,
        "prices": {
            "convex_hull": _numbers(prices.convex_hull),
            "convex_hull_reserve": _numbers(prices.convex_hull_reserve),
            "marginal": _numbers(prices.marginal),
            "reserve": _numbers(prices.reserve),
        },
        "thermal_generators": _by_name(names.thermal, on=solution.on, power=solution.power),
        "renewable_generators": _by_name(names.renewables, power=solution.renewable_power),
        "ev_fleets": _by_name(
            names.fleets,
            charge=solution.charge,
            discharge=solution.discharge,
            energy=solution.energy,
        ),
        "history": {
            "dual_values": _finite_or_null(solution.history.dual_values),
            "costs": _finite_or_null(np.asarray(solution.history.costs)[:rounds]),
        },
    }
    if faults := audit(case, result).faults:
        message = f"The schedule failed validation, which is a fault in ucjax: {faults[0]}."
        return {"status": "no_schedule", "message": message, **header}
    return result


def _why_not(status: Status, violation: np.ndarray) -> str:
    verdict = (
        "It is proven that no schedule meets every rule."
        if status == Status.INFEASIBLE
        else "No valid schedule was found, and nothing is proven. Another seed may find one."
    )
    broken = np.flatnonzero(violation > 0)
    if not len(broken):
        return f"{verdict} A unit that must run cannot be on in period 1."
    worst = sorted(broken[np.argsort(-violation[broken], kind="stable")[:5]])
    places = ", ".join(f"{violation[t]:.6g} MW in period {t + 1}" for t in worst)
    rest = f", and less in {len(broken) - len(worst)} more" if len(broken) > len(worst) else ""
    return f"{verdict} The nearest attempt misses by {places}{rest}."


def _numbers(values: Any) -> Any:
    """Eight decimals are far inside every tolerance. Adding 0 turns -0.0 into 0.0."""
    array = np.asarray(values)
    return (
        array.astype(int).tolist()
        if array.dtype == bool
        else (array.astype(float).round(8) + 0).tolist()
    )


def _finite_or_null(values: Any) -> list[float | None]:
    return [x if np.isfinite(x) else None for x in _numbers(values)]


def _by_name(names: tuple[str, ...], **fields: Any) -> Document:
    rows = {key: _numbers(values) for key, values in fields.items()}
    return {name: {key: rows[key][i] for key in rows} for i, name in enumerate(names)}
