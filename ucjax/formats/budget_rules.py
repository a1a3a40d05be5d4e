"""The rules between a budget's keys, and between a budget and the assets that it names."""

from collections.abc import Iterator

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.json_file import Document
from ucjax.formats.validation import MOST_LISTED, Problem, suggestion

MOST_BUDGETS = 64
_MOST_SEARCHES = 2_000_000  # comparisons of two names, in the search for those that were meant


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
    unsound = {problem.location for problem in known}
    if unsound.isdisjoint((group,) for group in FILE_GROUPS):
        problems += _name_problems(case, budgets)
    return problems


def count_fault(budgets: int) -> str | None:
    if budgets > MOST_BUDGETS:
        return f"{budgets:,} budgets is over the limit of {MOST_BUDGETS}"
    return None


def _limit_faults(budget: Document) -> Iterator[str]:
    low, high = budget.get("minimum"), budget.get("maximum")
    if "minimum" not in budget and "maximum" not in budget:
        yield "needs a maximum, a minimum or both"
    elif isinstance(low, int | float) and isinstance(high, int | float) and low > high:
        yield f"minimum {low} is above maximum {high}"


def _name_problems(case: Document, budgets: Document) -> list[Problem]:
    groups_of: dict[str, list[str]] = {}
    for group in FILE_GROUPS:
        for asset in case.get(group, ()):
            groups_of.setdefault(asset, []).append(group)
    most_suggestions = min(MOST_LISTED, _MOST_SEARCHES // max(len(groups_of), 1))

    problems: list[Problem] = []
    for name, budget in budgets.items():
        weights = budget.get("per_mwh")
        for asset in weights if isinstance(weights, dict) else ():
            groups = groups_of.get(asset, [])
            if len(groups) == 1:
                continue
            if groups:
                cause = f"names an asset in each of {' and '.join(groups)}; rename one of them"
            else:
                cause = "no unit, plant or fleet has this name"
                if isinstance(asset, str) and len(problems) < most_suggestions:
                    cause += suggestion(asset, groups_of)
            problems.append(Problem(("budgets", name, "per_mwh", asset), cause))
    return problems
