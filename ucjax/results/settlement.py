"""What each asset earns under each set of prices, and the uplift that it could claim."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.network import NetworkState
from ucjax.audit.schedule import Verdict
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.results.budget_charges import budget_rates, with_rates_as_costs
from ucjax.results.buses import bus_numbers
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.fleet_profit import best_fleet_profit
from ucjax.results.network_document import BUS_PRICES
from ucjax.results.rounding import rounded
from ucjax.results.unit_profit import best_profits

# The keys in `prices` of each rule's energy price and reserve price.
PRICING = {
    "marginal": ("marginal", "reserve"),
    "convex_hull": ("convex_hull", "convex_hull_reserve"),
}
BUDGET_PRICES = {"marginal": "price", "convex_hull": "convex_hull_price"}  # keys of a budget
LONGEST_SELF_SCHEDULE = 400  # periods; the work grows with their square


def settlement(case: Entry, result: Entry, verdict: Verdict) -> Entry:
    """At the prices that `result` states. With a network, each asset gets its own bus's."""
    case, settled = with_plain_costs(case), {}
    for rule, keys in PRICING.items():
        energy, reserve = (np.array(result["prices"][key]) for key in keys)
        if "buses" in case:
            energy = np.array([bus[BUS_PRICES[rule]] for bus in result["buses"].values()])
        rates = budget_rates(case, result.get("budgets", {}), BUDGET_PRICES[rule])
        settled[rule] = _settle(case, verdict, np.atleast_2d(energy), reserve, rates)
        if verdict.network is not None:
            for_reserve = float(verdict.reserve @ _paid_per_mw(case, verdict, reserve))
            settled[rule]["network"] = _network_account(case, verdict.network, energy, for_reserve)
    return settled


def _paid_per_mw(case: Entry, verdict: Verdict, reserve: Table) -> Table:
    """Only the reserve that is asked for is paid, in proportion to each unit's headroom."""
    share = np.minimum(np.divide(case.get("reserves", 0), verdict.reserve.clip(1e-9)), 1)
    paid: Table = share * reserve
    return paid


def _network_account(case: Entry, state: NetworkState, prices: Table, for_reserve: float) -> Entry:
    """The payments add up to the assets' revenue and the congestion rent."""
    hours, lines = period_hours(case), case.get("lines", {}).values()
    starts, ends = (bus_numbers(case, lines, end) for end in ("from_bus", "to_bus"))
    line_rent = hours * ((prices[ends] - prices[starts]) * state.flows.lines).sum()
    link_rent = hours * (prices * state.link_injection).sum()
    figures = {
        "load_payment": hours * (prices * (state.load - state.unserved)).sum(),
        "surplus_payment": hours * (prices * state.surplus).sum(),
        "reserve_payment": hours * for_reserve,
        "congestion_rent": line_rent + link_rent,
        "link_rent": link_rent,
        "link_cost": state.link_cost,
    }
    return {key: rounded(value, 4) for key, value in figures.items()}


def _settle(
    case: Entry, verdict: Verdict, prices: Table, reserve: Table, rates: dict[str, float]
) -> Entry:
    """`prices` [Z, T] has one row in a case without buses."""
    hours, charged_case = period_hours(case), with_rates_as_costs(case, rates)
    periods, paid = len(reserve), _paid_per_mw(case, verdict, reserve)
    groups, total = {}, dict[str, float]()
    for group, accounts in verdict.accounts.items():
        cost = np.array([x.cost for x in accounts.values()])
        energy = prices[bus_numbers(case, case.get(group, {}).values())]
        earned = [
            x.power @ own + x.reserve @ paid
            for x, own in zip(accounts.values(), energy, strict=True)
        ]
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
            drives = series_of(list(case.get(group, {}).values()), "driving_energy", periods).any(1)
            figures["make_whole"] *= ~drives
        if periods <= LONGEST_SELF_SCHEDULE:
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
    """`energy` has a row of prices for each asset."""
    assets, periods, hours = list(case.get(group, {}).values()), len(reserve), period_hours(case)
    if group == "thermal_generators":
        return best_profits(case, energy, reserve, known)[0]
    if group == "ev_fleets":
        return np.array(
            [
                best_fleet_profit(x, fleet_limits(x, periods, hours), own)
                for x, own in zip(assets, energy, strict=True)
            ]
        )
    margin = energy - series_of(assets, "cost", periods)
    low, high = (series_of(assets, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    profits: Table = hours * np.maximum(margin * low, margin * high).sum(1)
    return profits
