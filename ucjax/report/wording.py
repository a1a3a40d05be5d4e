"""Sentences and cells that the terminal and the page share."""

import math

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.proof_record import doubts

Rows = list[list[str]]  # the first is the header

PRICINGS = {"marginal": "marginal", "convex_hull": "convex hull"}
MONEY = {
    "revenue": "revenue",
    "cost": "cost",
    "budget_charge": "budget charge",
    "profit": "profit",
    "make_whole": "make-whole",
    "lost_opportunity": "lost opportunity",
}
_BUDGET_COLUMNS = {
    "used": "used",
    "minimum": "minimum",
    "maximum": "maximum",
    "price": "marginal price",
    "convex_hull_price": "convex-hull price",
}
_SHORTFALLS = {
    "unserved": "Unserved load",
    "surplus": "Surplus power",
    "reserve": "Missing reserve",
    "overload": "Flow over limits",
}
_PROOF_ENDS = {
    "work_limit": ", stopped by its work limit; --prove SECONDS goes on longer",
    "time_limit": ", stopped by the time limit",
    "interrupt": ", stopped by Ctrl-C",
    "stalled": ", could get no further",
}
MOST_PERIODS_NAMED = 8
MOST_OUTAGES_NAMED = 8


def number(value: float | None, pattern: str = ",.2f") -> str:
    """Never "-0.00"."""
    return "" if value is None else format(value, pattern.replace(",", "z,"))


def hours_of(result: Document) -> float:
    return float(result.get("system", {}).get("period_minutes", 60) / 60)


def shortfall_lines(result: Document) -> list[str]:
    stated, products = result.get("shortfalls", {}), result.get("reserve_products", {})
    rows = [(label, stated.get(row, ())) for row, label in _SHORTFALLS.items()]
    rows += [(f"Missing reserve {name}", x.get("shortfall", ())) for name, x in products.items()]
    lines = []
    for label, series in rows:
        power = np.array(series)
        if len(periods := np.flatnonzero(power > SYSTEM_TOLERANCE) + 1):
            listed = ", ".join(map(str, periods[:MOST_PERIODS_NAMED]))
            more = len(periods) - MOST_PERIODS_NAMED
            lines.append(
                f"{label}: {hours_of(result) * power.sum():,.6g} MWh, up to {power.max():,.6g} MW, "
                f"in period{'s' * (len(periods) > 1)} {listed}{f' and {more:,} more' * (more > 0)}"
            )
    return lines


def outage_lines(result: Document) -> list[str]:
    """Without them, such a unit would seem to stop against its own rules."""
    outages = sorted(result.get("system", {}).get("forced_outages", {}).items(), key=lambda x: x[1])
    named = ", ".join(f"{name} from period {first}" for name, first in outages[:MOST_OUTAGES_NAMED])
    more = len(outages) - MOST_OUTAGES_NAMED
    return [f"Forced out: {named}{f' and {more:,} more' * (more > 0)}."] * bool(outages)


def proof_lines(result: Document) -> dict[str, str]:
    """What the prices bound, what the search found alone and what a proof added, by label."""
    lines, proof = {}, result.get("proof")
    if "duality_gap" in result:
        lines["dual"] = (
            f"{number(result['dual_bound'])} from prices alone, "
            f"a duality gap of {result['duality_gap']:.3%}"
        )
    if proof is None:
        return lines
    found = result.get("search_cost")
    lines["search"] = "found no schedule alone" if found is None else f"{number(found)} alone"
    gains = []
    if "cost" in result and found is None:
        gains.append("found the schedule")
    elif "cost" in result and result["cost"] < found:
        gains.append(f"lowered the cost by {budget_number(found - result['cost'])}")
    if result.get("lower_bound", 0) > result.get("dual_bound", math.inf):
        rise = result["lower_bound"] - result["dual_bound"]
        gains.append(f"raised the bound by {budget_number(rise)}")
    if proof["ended"] == "infeasible":
        gains.append("showed that there is no schedule")
    work = f"HiGHS, {proof['nodes']:,} node{'s' * (proof['nodes'] != 1)}"
    work += _PROOF_ENDS.get(proof["ended"], "")
    lines["proof"] = "; ".join(
        [f"{' and '.join(gains) or 'added nothing'} ({work})", *doubts(proof)]
    )
    return lines


def price_rows(result: Document) -> Rows:
    """Prices are means weighted by load."""
    weights = np.abs(result["system"]["load"]) + 1e-12
    totals = {pricing: entry["total"] for pricing, entry in result["settlement"].items()}
    keys = [key for key in MONEY if key != "cost" and all(key in x for x in totals.values())]
    return [["prices", "per MWh", *(MONEY[key] for key in keys)]] + [
        [PRICINGS[pricing], number(float(np.average(result["prices"][pricing], weights=weights)))]
        + [number(total[key]) for key in keys]
        for pricing, total in totals.items()
        if pricing in result.get("prices", ())
    ]


def budget_rows(result: Document) -> Rows:
    """A column that no budget has is left out."""
    budgets = result["budgets"]
    keys = [key for key in _BUDGET_COLUMNS if any(key in x for x in budgets.values())]
    rows = [[name, *(budget_number(x.get(key)) for key in keys)] for name, x in budgets.items()]
    return [["budget", *(_BUDGET_COLUMNS[key] for key in keys)], *rows]


def budget_number(value: float | None) -> str:
    """A budget's unit is the user's, so a small value keeps three digits."""
    return number(value, ",.3g" if value and abs(value) < 1 else ",.2f")


def strategy_rows(study: Document) -> Rows:
    rows = [["strategy", "cost", "gap", "peak MW", "starts", "curtailed MWh"]]
    for name, x in study["strategies"].items():
        cells = [x["status"], "", "", "", ""]
        if "cost" in x:
            cells = [number(x["cost"]), f"{x['gap']:.3%}", number(x["peak"], ",.1f")]
            cells += [str(x["starts"]), number(x["curtailment"], ",.1f")]
        rows.append([STRATEGIES[name], *cells])
    return rows


def change_label(difference: Document) -> str:
    return f"{STRATEGIES[difference['from']]} -> {STRATEGIES[difference['to']]}"


def difference_rows(study: Document) -> Rows:
    return [["change", "saving", "per vehicle", "proven range", "beyond the gaps"]] + [
        [
            change_label(x),
            number(x["saving"], ",.0f"),
            number(x.get("saving_per_vehicle"), ",.3f"),
            f"{number(x['saving_least'], ',.0f')} to {number(x['saving_most'], ',.0f')}",
            "yes" if x["beyond_gaps"] else "no",
        ]
        for x in study["differences"]
    ]


def study_remarks(study: Document) -> list[str]:
    failed = [
        f"{STRATEGIES[k]}: {x['message']}"
        for k, x in study["strategies"].items()
        if "cost" not in x
    ]
    proofs = [
        f"{STRATEGIES[k]}: the proof {lines['proof']}."
        for k, x in study["strategies"].items()
        if "proof" in (lines := proof_lines(x.get("result", {})))
    ]
    return [
        *failed,
        *proofs,
        f"Savings are over {study['hours']:g} hours. The saving between the true optima lies in "
        "the proven range; where that includes 0, the difference may be the search's noise.",
    ]
