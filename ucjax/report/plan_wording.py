"""Sentences and cells about a plan, which the terminal and the page share."""

import reprlib

from ucjax.formats.json_file import Document
from ucjax.model.tolerances import COST_TOLERANCE
from ucjax.report.wording import Rows, number

STRATEGIES = {
    "plan": "this plan",
    "mean_forecast": "the mean forecast's plan",
    "foresight": "perfect foresight",
}
SAVINGS = {
    "value_of_stochastic_solution": "by this plan",
    "value_of_perfect_information": "more, by foresight",
}
MOST_NAMED = 5  # units of the hedge
CLEAR_ERRORS = 2  # standard errors from 0, beyond which a saving is called clear


def risk_line(plan: Document) -> str:
    weight, level = plan["cvar_weight"], plan["cvar_level"]
    return (
        f"{1 - weight:g} x expected cost + {weight:g} x CVaR, the mean cost of the dearest "
        f"{100 * (1 - level):g}%; the bound and the gap are on this"
    )


def strategies_of(comparison: Document) -> dict[str, Document]:
    """By their names in a text, and always in the same order."""
    found = comparison["strategies"]
    return {text: found[name] for name, text in STRATEGIES.items() if name in found}


def strategy_rows(comparison: Document) -> Rows:
    entries = strategies_of(comparison)
    has_cvar = any("cvar" in x for x in entries.values())
    header = ["", "mean cost", "standard error", *["CVaR"] * has_cvar]
    return [[*header, "chance of shortfall", "unserved MWh"]] + [
        [
            name,
            number(x["cost"]["mean"]) if "cost" in x else "not comparable",
            number(x.get("cost", {}).get("standard_error")),
            *[number(x.get("cvar"))] * has_cvar,
            number(x.get("shortfall_chance"), ".1%"),
            number(x.get("unserved_energy")),
        ]
        for name, x in entries.items()
    ]


def is_clear(comparison: Document, saving: str) -> bool:
    """Costs that differ only by rounding have no error to speak of, and no saving either."""
    costs = [abs(x["cost"]["mean"]) for x in comparison["strategies"].values() if "cost" in x]
    mean, error = (comparison[saving][key] for key in ("mean", "standard_error"))
    return bool(abs(mean) > max(CLEAR_ERRORS * error, COST_TOLERANCE * max(costs, default=0)))


def verdicts(plan: Document) -> list[str]:
    comparison = plan["comparison"]
    lines = [
        f"{name.capitalize()} {x['message']}, so its cost is not comparable."
        for name, x in strategies_of(comparison).items()
        if "message" in x
    ]
    lines.append(worth_line(comparison))
    if "cvar_weight" in plan:
        lines.append("This plan also weighs CVaR, for which it may give up some mean cost.")
    if value := comparison.get("value_of_perfect_information"):
        lines.append(f"Perfect foresight would save {_estimate(value)} against this plan.")
    if bound := comparison["strategies"].get("foresight", {}).get("lower_bound"):
        lines.append(f"On these scenarios no mean cost can be under {number(bound['mean'])}.")
    return lines


def hedge_line(comparison: Document) -> str:
    if not (units := comparison["hedge"].values()):
        return "The plan commits just as the mean forecast's does."
    added, removed = (sum(x[key] for x in units) for key in ("hours_added", "hours_removed"))
    line = (
        f"Against the mean forecast's plan, it adds {added:,g} unit-hour{'s' * (added != 1)} and "
        f"removes {removed:,g}."
    )
    ranked = sorted(comparison["hedge"].items(), key=lambda item: -item[1]["hours_added"])
    most = [
        f"{reprlib.repr(name)} ({x['hours_added']:,g} h)"
        for name, x in ranked[:MOST_NAMED]
        if x["hours_added"]
    ]
    return line + f" It adds most to {', '.join(most)}." * bool(most)


def worth_line(comparison: Document) -> str:
    if (saving := comparison.get(key := "value_of_stochastic_solution")) is None:
        return "No saving over the mean forecast's plan can be given."
    amount = _estimate(saving | {"mean": abs(saving["mean"])})
    fact = f"saves {amount} against" if saving["mean"] >= 0 else f"costs {amount} more than"
    fact = f"This plan {fact} the mean forecast's"
    if not is_clear(comparison, key):
        return f"{fact}. That is not clear of two standard errors, so it may be a tie."
    verdict = "it was worth it" if saving["mean"] > 0 else "in mean cost it was not worth it"
    return f"{fact}. That is clear of two standard errors: {verdict}."


def _estimate(value: Document) -> str:
    return f"{number(value['mean'])} (standard error {number(value['standard_error'])})"
