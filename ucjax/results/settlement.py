"""What each asset earns under each set of prices, and the uplift that it could claim."""

import numpy as np

from ucjax.audit.schedule import Verdict
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.results.budget_charges import budget_rates, with_rates_as_costs
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.fleet_profit import best_fleet_profit
from ucjax.results.unit_profit import best_profits

# The keys in `prices` of each rule's energy price and reserve price.
PRICING = {
    "marginal": ("marginal", "reserve"),
    "convex_hull": ("convex_hull", "convex_hull_reserve"),
}
BUDGET_PRICES = {"marginal": "price", "convex_hull": "convex_hull_price"}  # keys of a budget
LONGEST_SELF_SCHEDULE = 400  # periods; the work grows with their square


def settlement(case: Entry, prices: Entry, budgets: Entry, verdict: Verdict) -> Entry:
    """`prices` and `budgets` are those of the result."""
    settled = {}
    for rule, keys in PRICING.items():
        energy, reserve = (np.array(prices[key]) for key in keys)
        rates = budget_rates(case, budgets, BUDGET_PRICES[rule])
        settled[rule] = _settle(case, verdict, energy, reserve, rates)
    return settled


def _settle(
    case: Entry, verdict: Verdict, energy: Table, reserve: Table, rates: dict[str, float]
) -> Entry:
    hours, charged_case = period_hours(case), with_rates_as_costs(case, rates)
    # Only the reserve that is asked for is paid, in proportion to each unit's headroom.
    paid_share = np.minimum(np.divide(case.get("reserves", 0), verdict.reserve.clip(1e-9)), 1)
    groups, total = {}, dict[str, float]()
    for group, accounts in verdict.accounts.items():
        cost = np.array([x.cost for x in accounts.values()])
        earned = [x.power @ energy + x.reserve @ (paid_share * reserve) for x in accounts.values()]
        revenue = hours * np.array(earned)
        charge = np.array([rates.get(name, 0) * x.generated for name, x in accounts.items()])
        profit = revenue - cost - charge
        figures = {
            "revenue": revenue,
            "cost": cost,
            **({"budget_charge": charge} if rates else {}),
            "profit": profit,
            "make_whole": (-profit).clip(0),
        }
        if group == "ev_fleets":  # what it pays to drive is a purchase, not a loss
            drives = series_of(
                list(case.get(group, {}).values()), "driving_energy", len(energy)
            ).any(1)
            figures["make_whole"] *= ~drives
        if len(energy) <= LONGEST_SELF_SCHEDULE:
            figures["lost_opportunity"] = (
                _best(charged_case, group, energy, reserve, profit) - profit
            ).clip(0)
        total = {key: total.get(key, 0) + float(x.sum()) for key, x in figures.items()}
        rows = (np.column_stack(list(figures.values())).round(4) + 0).tolist()
        groups[group] = {
            name: dict(zip(figures, row, strict=True))
            for name, row in zip(accounts, rows, strict=True)
        }
    return {"total": {key: round(x, 4) + 0 for key, x in total.items()}, **groups}


def _best(case: Entry, group: str, energy: Table, reserve: Table, known: Table) -> Table:
    assets, periods, hours = list(case.get(group, {}).values()), len(energy), period_hours(case)
    if group == "thermal_generators":
        return best_profits(case, energy, reserve, known)[0]
    if group == "ev_fleets":
        return np.array(
            [best_fleet_profit(x, fleet_limits(x, periods, hours), energy) for x in assets]
        )
    margin = energy - series_of(assets, "cost", periods)
    low, high = (series_of(assets, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    profits: Table = hours * np.maximum(margin * low, margin * high).sum(1)
    return profits
