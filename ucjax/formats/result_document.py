"""Turn a `Solution` into the document of a result file, checked by the independent audit."""

from typing import Any

import numpy as np

import ucjax
from ucjax.audit.scenario import eased_case
from ucjax.audit.schedule import audit
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.model.case import Names
from ucjax.model.solution import Solution, Status

Answer = dict[str, Any]


def result_document(case: Document, names: Names, solution: Solution, run: Document) -> Document:
    """`run` holds the options that were used. A schedule that fails the audit is not reported."""
    result = search_document(case, names, vars(solution), run)
    if has_schedule(result):
        costs = np.asarray(solution.history.costs)[: int(solution.history.rounds)]
        series = {"dual_values": solution.history.dual_values, "costs": costs}
        result["history"] = {key: _finite_or_null(values) for key, values in series.items()}
    return result


def search_document(case: Document, names: Names, answer: Answer, run: Document) -> Document:
    """`answer` holds the fields of a `Solution`, but needs no history."""
    status, bound = Status(int(answer["status"])), float(answer["lower_bound"])
    if status in (Status.INFEASIBLE, Status.NO_SCHEDULE):
        known = {"lower_bound": bound} if np.isfinite(bound) else {}
        message = _why_not(status, np.asarray(answer["violation"]))
        return {"status": status.name.lower(), "message": message, **known, **_header(run)}
    result = {
        "status": status.name.lower(),
        "cost": float(answer["cost"]),
        "lower_bound": bound,
        "gap": float(answer["gap"]),
        **_header(run),
        "prices": {key: _numbers(values) for key, values in vars(answer["prices"]).items()},
        **_schedule(names, answer),
    }
    if case.get("shortfall_prices"):
        fields = {"unserved": "unserved", "surplus": "surplus", "reserve": "reserve_shortfall"}
        result["shortfalls"] = {key: _numbers(answer[field]) for key, field in fields.items()}
    return _audited(case, result, run)


def dispatch_document(case: Document, names: Names, answer: Answer, run: Document) -> Document:
    """The result at a given commitment, which has shortfalls and no bound."""
    status = Status(int(answer["status"]))
    if status == Status.NO_SCHEDULE:
        return _no_schedule(
            "No dispatch was found in which every unit and fleet keeps its own rules.", run
        )
    fields = {"unserved": "unserved", "surplus": "surplus", "reserve": "reserve_shortfall"}
    result = {
        "status": status.name.lower(),
        "cost": float(answer["cost"]),
        **_header(run),
        "shortfalls": {key: _numbers(answer[field]) for key, field in fields.items()},
        **_schedule(names, answer),
    }
    return _audited(eased_case(case, result["shortfalls"]), result, run)


def _header(run: Document) -> Document:
    return {"format_version": FORMAT_VERSION, "solver": {"version": ucjax.__version__, **run}}


def _schedule(names: Names, answer: Answer) -> Document:
    flows = {key: answer[key] for key in ("charge", "discharge", "energy")}
    return {
        "thermal_generators": _by_name(names.thermal, on=answer["on"], power=answer["power"]),
        "renewable_generators": _by_name(names.renewables, power=answer["renewable_power"]),
        "ev_fleets": _by_name(names.fleets, **flows),
    }


def _audited(case: Document, result: Document, run: Document) -> Document:
    if faults := audit(case, result).faults:
        return _no_schedule(
            f"The schedule failed validation, which is a fault in ucjax: {faults[0]}.", run
        )
    return result


def _no_schedule(message: str, run: Document) -> Document:
    return {"status": "no_schedule", "message": message, **_header(run)}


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
