"""Sentences and cells that the terminal and the page share."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report.timeline import Timeline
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
_PROOF_LABELS = {"dual": "Dual bound", "search": "Search", "proof": "Proof"}
_SOURCES = ("energy", "reserve", "congestion")  # of a saving
NOISE = 1e-6  # under which a value is taken for the solver's rounding
MOST_OUTAGES_NAMED = 8


def number(value: float | None, pattern: str = ",.2f") -> str:
    """Never "-0.00"."""
    return "" if value is None else format(value, pattern.replace(",", "z,"))


def digits_for(values: ArrayLike) -> int:
    """Two decimals, or enough for four significant digits if most values are under 1."""
    sizes = np.abs(np.ravel(values))
    typical = np.percentile(sizes[sizes > NOISE], 75) if (sizes > NOISE).any() else 1
    return 2 if typical >= 1 else min(3 - math.floor(math.log10(typical)), 6)


def amount(value: float) -> str:
    """In a sentence, where more digits would say nothing."""
    return number(value, ",.0f" if abs(value) >= 100 else ",.3g")


def saving(value: float) -> str:
    return number(value, ",.0f" if abs(value) >= 10 or value == 0 else ",.2f")


def price_digits(result: Document) -> int:
    """All prices of a result get the decimals that suit those of its energy."""
    prices = result.get("prices", {})
    return digits_for([x for pricing in PRICINGS for x in prices.get(pricing, ())])


def price(value: float | None, result: Document) -> str:
    return number(value, f",.{price_digits(result)}f")


def penalty_of(result: Document) -> float:
    """The part of the cost that is charged for shortfalls. An older file's settlement tells it."""
    if not shortfall_lines(result):
        return 0
    if "shortfall_cost" in result:
        return float(result["shortfall_cost"])
    if "cost" not in result or not (settled := result.get("settlement", {}).get("marginal")):
        return 0
    produced = settled["total"]["cost"] + settled.get("network", {}).get("link_cost", 0)
    return float(round(result["cost"] - produced, 2))


def hours_of(result: Document) -> float:
    return float(result.get("system", {}).get("period_minutes", 60) / 60)


def shortfall_lines(result: Document) -> list[str]:
    stated, products = result.get("shortfalls", {}), result.get("reserve_products", {})
    rows = [(label, stated.get(row, ())) for row, label in _SHORTFALLS.items()]
    rows += [(f"Missing reserve {name}", x.get("shortfall", ())) for name, x in products.items()]
    lines = []
    for label, series in rows:
        power = np.array(series)
        if periods := (np.flatnonzero(power > SYSTEM_TOLERANCE) + 1).tolist():
            lines.append(
                f"{label}: {hours_of(result) * power.sum():,.6g} MWh, up to {power.max():,.6g} MW, "
                f"in {Timeline.of(result).listed(periods)}"
            )
    return lines


def outage_lines(result: Document) -> list[str]:
    """Without them, such a unit would seem to stop against its own rules."""
    outages = sorted(result.get("system", {}).get("forced_outages", {}).items(), key=lambda x: x[1])
    time = Timeline.of(result)
    named = ", ".join(f"{name} from {time.listed([t])}" for name, t in outages[:MOST_OUTAGES_NAMED])
    more = len(outages) - MOST_OUTAGES_NAMED
    return [f"Forced out: {named}{f' and {more:,} more' * (more > 0)}."] * bool(outages)


def verdict(result: Document) -> str:
    """The message of a result without a schedule, less its reasons."""
    reasons = [reason["text"] for reason in result.get("reasons", ())]
    return str(result.get("message", "")).removesuffix(" ".join(["", *reasons]))


def reason_lines(result: Document) -> list[str]:
    """With dates, and with the periods that a reason only counts."""
    time, lines = Timeline.of(result), []
    for reason in result.get("reasons", ()):
        period = reason["period"]
        text = re.sub(rf"\bperiod {period}\b", time.listed([period]), reason["text"], count=1)
        if others := reason.get("other_periods"):
            text = f"{text.removesuffix('.')}: {time.listed(others).partition(' ')[2]}."
        lines.append(text)
    return lines


def proof_sentences(result: Document) -> list[str]:
    return [f"{_PROOF_LABELS[key]}: {text}." for key, text in proof_lines(result).items()]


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
        gains.append(f"lowered the cost by {quantity(found - result['cost'])}")
    if result.get("lower_bound", 0) > result.get("dual_bound", math.inf):
        rise = result["lower_bound"] - result["dual_bound"]
        gains.append(f"raised the bound by {quantity(rise)}")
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
        [PRICINGS[pricing], price(np.average(result["prices"][pricing], weights=weights), result)]
        + [number(total[key]) for key in keys]
        for pricing, total in totals.items()
        if pricing in result.get("prices", ())
    ]


def budget_rows(result: Document) -> Rows:
    """A column that no budget has is left out."""
    budgets = result["budgets"]
    keys = [key for key in _BUDGET_COLUMNS if any(key in x for x in budgets.values())]
    rows = [[name, *(quantity(x.get(key)) for key in keys)] for name, x in budgets.items()]
    return [["budget", *(_BUDGET_COLUMNS[key] for key in keys)], *rows]


def quantity(value: float | None) -> str:
    """In a unit of the user's, as a budget or a fuel is, so a small value keeps three digits."""
    return number(value, ",.3g" if value and abs(value) < 1 else ",.2f")


def strategy_rows(study: Document) -> Rows:
    pollutants = _keys_under("emissions", study["strategies"].values())
    rows = [["strategy", "cost", "gap", "peak MW", "starts", "curtailed MWh", *pollutants]]
    for name, x in study["strategies"].items():
        cells = [x["status"], "", "", "", ""]
        if "cost" in x:
            cells = [number(x["cost"]), f"{x['gap']:.3%}", number(x["peak"], ",.1f")]
            cells += [str(x["starts"]), number(x["curtailment"], ",.1f")]
        emitted = [quantity(x.get("emissions", {}).get(key)) for key in pollutants]
        rows.append([STRATEGIES[name], *cells, *emitted])
    return rows


def _keys_under(key: str, entries: Iterable[Document]) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry.get(key, ())))


def change_label(difference: Document) -> str:
    return f"{STRATEGIES[difference['from']]} -> {STRATEGIES[difference['to']]}"


def difference_rows(study: Document) -> Rows:
    return [["change", "saving", "per vehicle", "proven range", "beyond the gaps"]] + [
        [
            change_label(x),
            saving(x["saving"]),
            number(x.get("saving_per_vehicle"), ",.3f"),
            f"{saving(x['saving_least'])} to {saving(x['saving_most'])}",
            "yes" if x["beyond_gaps"] else "no",
        ]
        for x in study["differences"]
    ]


def saving_source_rows(study: Document) -> Rows:
    """Where each saving arises, and what it does to emissions. No rows if that says nothing new."""
    differences = study["differences"]
    sources = [x for x in _SOURCES if x in _keys_under("saving_in", differences)]
    sources *= len(sources) > 1
    pollutants = _keys_under("emissions_change", differences)
    if not (sources or pollutants):
        return []
    header = ["change", *(f"saving in {x}" for x in sources), *(f"{x} change" for x in pollutants)]
    return [header] + [
        [
            change_label(x),
            *(saving(x.get("saving_in", {}).get(key, 0)) for key in sources),
            *(quantity(x.get("emissions_change", {}).get(key)) for key in pollutants),
        ]
        for x in differences
    ]


def failures(study: Document) -> dict[str, Document]:
    """The result of each strategy without a schedule, under the sentence that says so."""
    entries = study["strategies"].items()
    results = {STRATEGIES[name]: x.get("result", x) for name, x in entries if "cost" not in x}
    return {f"With {name} there is no schedule. {verdict(x)}": x for name, x in results.items()}


def study_remarks(study: Document) -> list[str]:
    proofs = [
        f"{STRATEGIES[k]}: the proof {lines['proof']}."
        for k, x in study["strategies"].items()
        if "proof" in (lines := proof_lines(x.get("result", {})))
    ]
    return [
        *proofs,
        f"Savings are over {study['hours']:g} hours. The saving between the true optima lies in "
        "the proven range; where that includes 0, the difference may be the search's noise.",
    ]
