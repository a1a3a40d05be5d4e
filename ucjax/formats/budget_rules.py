"""The rules between a budget's keys, and between a budget and the assets that it names."""

from collections.abc import Iterator

from ucjax.formats.asset_names import AssetNames, groups_are_sound
from ucjax.formats.json_file import Document
from ucjax.formats.validation import Problem

MOST_BUDGETS = 64


def budget_problems(case: Document, known: list[Problem]) -> list[Problem]:
    """`known` holds what the schema found. What it has refused is not looked at again."""
    budgets = case.get("budgets")
    if not isinstance(budgets, dict):
        return []
    if fault := count_fault(len(budgets)):
        return [Problem(("budgets",), fault)]
    budgets = {name: budget for name, budget in budgets.items() if isinstance(budget, dict)}
    problems = [
        Problem(("budgets", name), cause)
        for name, budget in budgets.items()
        for cause in _limit_faults(budget)
    ]
    if groups_are_sound(known):
        problems += _name_problems(case, budgets)
    return problems


def count_fault(budgets: int) -> str | None:
    if budgets > MOST_BUDGETS:
        return f"{budgets:,} budgets is over the limit of {MOST_BUDGETS}"
    return None


def _limit_faults(budget: Document) -> Iterator[str]:
    if len(budget.keys() & {"per_mwh", "emission", "fuel"}) > 1:
        yield "takes only one of per_mwh, emission and fuel"
    low, high = budget.get("minimum"), budget.get("maximum")
    if "minimum" not in budget and "maximum" not in budget:
        yield "needs a maximum, a minimum or both"
    elif isinstance(low, int | float) and isinstance(high, int | float) and low > high:
        yield f"minimum {low} is above maximum {high}"


def _name_problems(case: Document, budgets: Document) -> Iterator[Problem]:
    assets = AssetNames(case)
    for name, budget in budgets.items():
        weights = budget.get("per_mwh")
        for asset in weights if isinstance(weights, dict) else ():
            place = ("budgets", name, "per_mwh", asset)
            if fault := assets.fault(asset):
                yield Problem(place, fault)
            elif assets.groups_of[asset] == ["flexible_demand"]:
                yield Problem(place, "is a flexible demand, and a budget counts only generation")
