"""Turn a schedule into the document of a result file, checked by the independent audit.

A case is a working document. A finished result has `storage` and `flexible_demand` apart, as its
file does, so `merged_result` must come before another audit.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

import ucjax
from ucjax.audit.scenario import eased_case
from ucjax.audit.schedule import audit
from ucjax.formats.asset_groups import split_result
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import PRICE_KEYS, has_schedule
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.model.status import Status
from ucjax.results.description import described
from ucjax.results.fuels import fuel_figures
from ucjax.results.gaps import gap_between
from ucjax.results.holdings import (
    stated_holdings,
    with_eased_products,
    with_product_prices,
)
from ucjax.results.network_document import (
    BUS_SHORTFALLS,
    CROWDED,
    network_schedule,
    with_network_prices,
)
from ucjax.results.proof_record import proof_record
from ucjax.results.reasons.nearest_miss import nearest_miss, stuck_units
from ucjax.results.reasons.outlook import outlook
from ucjax.results.reasons.proven import proven_reasons
from ucjax.results.rounding import rounded

if TYPE_CHECKING:
    from ucjax.model.solution import Solution

# The fields of a `Solution`, as far as a document needs them; `prices`, `budgets`, `network`
# and `reserve_products` are dictionaries.
Answer = dict[str, Any]
FAILED_AUDIT = "The schedule failed validation, which is a fault in ucjax: "
SHORTFALL_FIELDS = {"unserved": "unserved", "surplus": "surplus", "reserve": "reserve_shortfall"}


def result_document(
    case: Document,
    solution: "Solution",
    run: Document,
    charging: Document | None = None,
    grouping: Grouping | None = None,
) -> Document:
    """`run` holds the options that were used, and `charging` the schedules of each fleet's
    sessions, which were solved in this `grouping`. A schedule that fails the audit is not
    reported."""
    answer = answer_of(solution) | {"charging": charging, "grouping": grouping}
    result = search_document(case, answer, run)
    if has_schedule(result):
        costs = np.asarray(solution.history.costs)[: int(solution.history.rounds)]
        series = {"dual_values": solution.history.dual_values, "costs": costs}
        result["history"] = {key: _finite_or_null(values) for key, values in series.items()}
    return result


def answer_of(solution: "Solution") -> Answer:
    keys = ("prices", "budgets", "network", "reserve_products")
    parts = {key: vars(solution).get(key) for key in keys}
    return vars(solution) | {key: None if x is None else vars(x) for key, x in parts.items()}


def search_figures(answer: Answer) -> tuple[float, float]:
    """The dual bound and the search's own cost. Only a proof parts them from the final ones."""
    dual_bound, cost = (answer.get(key) for key in ("dual_bound", "search_cost"))
    return (
        float(answer["lower_bound"] if dual_bound is None else dual_bound),
        float(answer.get("cost", np.inf) if cost is None else cost),
    )


def search_document(
    case: Document, answer: Answer, run: Document, *, brief: bool = False
) -> Document:
    """A `brief` one has no prices or accounts. An answer may lack a cost, or have a NaN bound."""
    status, bound = Status(int(answer["status"])), float(answer["lower_bound"])
    dual_bound, search_cost = search_figures(answer)
    proof = {"proof": proof_record(answer["proof"])} if answer.get("proof") else {}
    if status != Status.INFEASIBLE and (answer.get("network") or {}).get("is_crowded"):
        case, run = case | {"notes": [*case.get("notes", ()), CROWDED]}, run | {"is_crowded": True}
    if status in (Status.INFEASIBLE, Status.NO_SCHEDULE):
        reasons = (
            proven_reasons(case) or stuck_units(case) or nearest_miss(case, _schedule(case, answer))
        )
        result = refusal(case, reasons, run, is_proven=status == Status.INFEASIBLE, bound=bound)
        return result | ({"dual_bound": dual_bound} if "lower_bound" in result else {}) | proof
    result = {"status": status.name.lower()}
    if "cost" in answer:
        result["cost"] = float(answer["cost"])
    if np.isfinite(bound):
        result |= {"lower_bound": bound, "gap": float(answer["gap"])}
        result |= {
            "dual_bound": dual_bound,
            "duality_gap": gap_between(result["cost"], dual_bound),
            "search_cost": search_cost if np.isfinite(search_cost) else None,
        }
    result |= proof | _header(case, run)
    if case.get("shortfall_prices"):
        result["shortfalls"] = _shortfalls(answer)
    if not brief:
        result["prices"] = {key: rounded(values) for key, values in answer["prices"].items()}
    result |= _schedule(case, answer)
    if not brief and case.get("budgets") and answer.get("budgets") is not None:
        result["budgets"] = _budget_prices(case, answer["budgets"])
    if not brief and "reserve_products" in result and answer.get("reserve_products"):
        stated = result["reserve_products"]
        result["reserve_products"] = with_product_prices(stated, answer["reserve_products"])
    if not brief and "buses" in case:
        result = with_network_prices(case, result, answer["network"])
    return _audited(case, case, result, run, brief=brief, grouping=answer.get("grouping"))


def dispatch_document(
    case: Document, answer: Answer, run: Document, *, brief: bool = False
) -> Document:
    """The result at a given commitment, which has shortfalls and no bound."""
    status = Status(int(answer["status"]))
    if status == Status.NO_SCHEDULE:
        message = "No dispatch was found in which every unit and fleet keeps its own rules."
        return {"status": "no_schedule", "message": message, **_header(case, run)}
    result = {
        "status": status.name.lower(),
        "cost": float(answer["cost"]),
        **_header(case, run),
        "shortfalls": _shortfalls(answer),
        **_schedule(case, answer, may_fall_short=True),
    }
    eased = eased_case(case, result["shortfalls"], result.get("buses"))
    eased = with_eased_products(eased, result.get("reserve_products", {}))
    return _audited(case, eased, result, run, brief=brief)


def recourse_document(
    case: Document, answer: Answer, run: Document, *, brief: bool = False
) -> Document:
    """The result of one scenario under a plan. It misses only what the case prices."""
    result = {
        "status": "feasible",
        "cost": float(answer["cost"]),
        **_header(case, run),
        **schedule_document(case, answer),
    }
    result = _audited(case, case, result, run, brief=brief)
    if brief or not has_schedule(result):
        return result
    # After the audit, which would settle accounts: one scenario of a plan has no dual prices.
    return result | {"prices": {"marginal": rounded(answer["price"])}}


def refusal(
    case: Document,
    reasons: list[Document],
    run: Document,
    *,
    is_proven: bool = False,
    bound: float = np.nan,
) -> Document:
    """The result of a case without a schedule. Any proven reason makes it infeasible."""
    is_proven = is_proven or any(reason["proven"] for reason in reasons)
    verdict = (
        "It is proven that no schedule meets every rule."
        if is_proven
        else "No valid schedule was found, and nothing is proven. Another seed may find one, and "
        "a longer proof (ucjax solve --prove SECONDS) may settle it."
    )
    return {
        "status": "infeasible" if is_proven else "no_schedule",
        "message": " ".join([verdict, *(reason["text"] for reason in reasons)]),
        "reasons": reasons,
        "outlook": outlook(case),
        **({"lower_bound": bound} if np.isfinite(bound) and not is_proven else {}),
        "search_cost": None,
        **_header(case, run),
    }


def schedule_document(case: Document, answer: Answer) -> Document:
    """As much of a result as the audit needs."""
    shortfalls = {"shortfalls": _shortfalls(answer)} if case.get("shortfall_prices") else {}
    return shortfalls | _schedule(case, answer)


def _header(case: Document, run: Document) -> Document:
    return {
        "format_version": FORMAT_VERSION,
        "solver": {"version": ucjax.__version__, **run},
        **{key: case[key] for key in ("description", "notes") if case.get(key)},
    }


def _shortfalls(answer: Answer) -> Document:
    return {key: rounded(answer[field]) for key, field in SHORTFALL_FIELDS.items()}


def _budget_prices(case: Document, budgets: Answer) -> Document:
    prices = {key: np.asarray(budgets[key]) for key in PRICE_KEYS.values()}
    return {
        name: {key: _significant(values[i]) for key, values in prices.items()}
        for i, name in enumerate(case["budgets"])
    }


def _budgets(case: Document, used: dict[str, float], prices: Document) -> Document:
    """With the limits, so that a report needs no case."""
    return {
        name: {
            "used": _significant(used[name]),
            **{limit: budget[limit] for limit in ("minimum", "maximum") if limit in budget},
            **prices.get(name, {}),
        }
        for name, budget in case["budgets"].items()
    }


def _schedule(case: Document, answer: Answer, *, may_fall_short: bool = False) -> Document:
    """Buses state the shortfalls that the case prices, or all if the schedule `may_fall_short`."""
    fields = {
        "thermal_generators": {"on": answer["on"], "power": answer["power"]},
        "renewable_generators": {"power": answer["renewable_power"]},
        "ev_fleets": {key: answer[key] for key in ("charge", "discharge", "energy")},
    }
    assets: Document = {}
    for group, series in fields.items():
        arrays = {key: np.asarray(x) for key, x in series.items()}
        assets[group] = {
            name: {key: rounded(rows[i]) for key, rows in arrays.items()}
            for i, name in enumerate(case.get(group, ()))
        }
    for i, (name, fleet) in enumerate(case.get("ev_fleets", {}).items()):
        if "inflow" in fleet and answer.get("spill") is not None:
            assets["ev_fleets"][name]["spill"] = rounded(np.asarray(answer["spill"])[i])
    for name, sessions in (answer.get("charging") or {}).items():
        assets["ev_fleets"][name]["sessions"] = sessions
    if case.get("reserve_products") and answer.get("product_shortfall") is not None:
        assets["reserve_products"] = stated_holdings(case, answer)
    if "buses" not in case:
        return assets
    shortfalls = BUS_SHORTFALLS if may_fall_short else case.get("shortfall_prices", {})
    return assets | network_schedule(case, answer, shortfalls)


def _audited(
    case: Document,
    met: Document,
    result: Document,
    run: Document,
    *,
    brief: bool,
    grouping: Grouping | None = None,
) -> Document:
    """`met` is the case that the schedule must meet."""
    verdict = audit(met, result)
    if verdict.faults:
        message = f"{FAILED_AUDIT}{verdict.faults[0]}."
        return {"status": "no_schedule", "message": message, **_header(case, run)}
    result = {"status": result["status"], "cost": verdict.cost} | result
    if case.get("budgets"):
        result["budgets"] = _budgets(case, verdict.used, result.get("budgets", {}))
    result |= fuel_figures(case, result, verdict.accounts)
    return split_result(case, result if brief else described(case, result, verdict, grouping))


def _significant(value: float) -> float:
    """A budget's unit is the user's, so no fixed number of decimals suits it."""
    return float(f"{float(value):.12g}") + 0


def _finite_or_null(values: Any) -> list[float | None]:
    return [x if np.isfinite(x) else None for x in rounded(values)]
