"""Budgets that no schedule can keep, and budgets that an attempt breaks.

A minimum is a maximum on minus the use, so each limit reads `sign * (use - limit) <= 0`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucjax.audit.schedule import Verdict, budget_tolerance
from ucjax.formats.series import Entry, Table, period_hours
from ucjax.results.reasons.least_use import UseBounds
from ucjax.results.reasons.reach import UnitReach
from ucjax.results.reasons.reason import MOST_PER_RULE, reason


class _Limit(NamedTuple):
    budget: str
    key: str  # minimum or maximum
    sign: int  # -1 or 1
    value: float
    weights: dict[str, float]
    tolerance: float

    def excess(self, use: float) -> float:
        return self.sign * (use - self.value)

    def missed_by(self, use: float) -> str:
        side = "over" if self.sign > 0 else "under"
        limit = f"its {self.key} of {self.value:,.9g}"
        return f"{use:,.9g}, which is {self.excess(use):,.6g} {side} {limit}"


class _Miss(NamedTuple):
    limit: _Limit
    use: float
    assets: list[str]
    text: str


def unreachable_budgets(case: Entry, reach: UnitReach, fleet_powers: list[Table]) -> list[Entry]:
    """Each is a proof. `fleet_powers` has the least and the most [2, T] that each fleet feeds."""
    if not case.get("budgets"):
        return []
    bounds, misses = UseBounds(case, reach, fleet_powers), []
    for limit in _limits(case):
        weights = limit.sign * np.array([limit.weights.get(name, 0) for name in bounds.names])
        alone = limit.sign * bounds.least_alone(weights)
        serving = limit.sign * bounds.least_serving_the_load(weights)
        if limit.excess(serving) <= limit.tolerance:
            continue
        # The size is that of the better bound, so the cause must be the one behind it.
        if limit.excess(serving) > limit.excess(alone) + limit.tolerance:
            cause = "while supply matches the load"
        else:
            cause = "within its assets' own limits"
        text = (
            f"Budget {{budget}} cannot be kept: {cause}, its use is at "
            f"{'least' if limit.sign > 0 else 'most'} {limit.missed_by(serving)}. "
            "It counts {assets}."
        )
        heaviest = sorted(limit.weights, key=lambda name: -abs(limit.weights[name]))
        misses.append(_Miss(limit, serving, heaviest, text))
    return _largest(case, misses, proven=True)


def broken_budgets(case: Entry, verdict: Verdict, *, is_short: bool = False) -> list[Entry]:
    """Those that one attempt breaks, with the assets that count the most first.

    The solver misses the load sooner than a budget. So if the attempt `is_short`, the budgets that
    it holds at a limit are named too.
    """
    generated = {
        name: x.generated for group in verdict.accounts.values() for name, x in group.items()
    }
    misses = []
    for limit in _limits(case):
        use = verdict.used[limit.budget]
        if limit.excess(use) > limit.tolerance / 2:  # the solver keeps to half the tolerance
            state = limit.missed_by(use)
        elif is_short and limit.excess(use) > -limit.tolerance:
            state = f"at its {limit.key} of {limit.value:,.9g}"
        else:
            continue
        shares = {name: abs(x * generated[name]) for name, x in limit.weights.items()}
        text = (
            f"In the nearest attempt the use of budget {{budget}} is {state}. It counts {{assets}}."
        )
        misses.append(_Miss(limit, use, sorted(shares, key=lambda name: -shares[name]), text))
    return _largest(case, misses, proven=False)


def _limits(case: Entry) -> Iterator[_Limit]:
    horizon_hours = case["time_periods"] * period_hours(case)
    for name, budget in case.get("budgets", {}).items():
        tolerance = budget_tolerance(budget, horizon_hours)
        for key, sign in (("minimum", -1), ("maximum", 1)):
            if key in budget:
                yield _Limit(name, key, sign, budget[key], budget["per_mwh"], tolerance)


def _largest(case: Entry, misses: list[_Miss], *, proven: bool) -> list[Entry]:
    """Budgets differ in their units, so each miss is ranked by its own tolerance."""
    misses = sorted(
        misses, key=lambda miss: -miss.limit.excess(miss.use) / (miss.limit.tolerance or 1)
    )
    last_period = int(case["time_periods"]) - 1
    return [
        reason(
            "budget",
            last_period,
            max(limit.excess(use), 0),
            assets,
            text,
            measure="units of use",
            budget=limit.budget,
            proven=proven,
        )
        for limit, use, assets, text in misses[:MOST_PER_RULE]
    ]
