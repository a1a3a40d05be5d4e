"""What each asset earns under each set of prices, and the uplift that it could claim."""

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.network import NetworkState
from ucjax.audit.schedule import Verdict
from ucjax.formats.asset_groups import split_result
from ucjax.formats.result_schema import PRICE_KEYS
from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.results.buses import bus_numbers
from ucjax.results.rounding import rounded
from ucjax.results.settlement.best_profit import Prices, best_of_group
from ucjax.results.settlement.budget_charges import budget_rates, with_rates_as_costs

# The keys in `prices` of each rule's energy price and reserve price.
PRICING = {
    "marginal": ("marginal", "reserve"),
    "convex_hull": ("convex_hull", "convex_hull_reserve"),
}
LONGEST_SELF_SCHEDULE = 400  # periods; the work grows with their square


def settlement(case: Entry, result: Entry, verdict: Verdict, grouping: Grouping | None) -> Entry:
    """At the prices that `result` states. With a network, each asset gets its own bus's.

    A case with sessions needs their `grouping`.
    """
    case, settled = with_plain_costs(case), {}
    for rule, keys in PRICING.items():
        energy, reserve = (np.array(result["prices"][key]) for key in keys)
        if "buses" in case:
            energy = np.array([bus[PRICE_KEYS[rule]] for bus in result["buses"].values()])
        rates = budget_rates(case, result.get("budgets", {}), PRICE_KEYS[rule])
        products = [result["reserve_products"][x][PRICE_KEYS[rule]] for x in verdict.products]
        prices = Prices(np.atleast_2d(energy), reserve, np.reshape(products, (-1, len(reserve))))
        by_product = _product_revenues(case, verdict, prices)
        accounts = _settle(case, verdict, prices, rates, by_product, grouping)
        settled[rule] = split_result(case, accounts)
        if by_product:
            settled[rule]["reserve_products"] = {
                product: {name: rounded(x, 4) for name, x in revenues.items()}
                for product, revenues in by_product.items()
            }
        if verdict.network is not None:
            for_reserve = period_hours(case) * float(
                verdict.reserve @ _paid_per_mw(case, verdict, reserve)
            )
            for_reserve += sum(sum(revenues.values()) for revenues in by_product.values())
            settled[rule]["network"] = _network_account(case, verdict.network, energy, for_reserve)
    return settled


def _product_revenues(case: Entry, verdict: Verdict, prices: Prices) -> dict[str, dict[str, float]]:
    """By product and by asset."""
    return {
        product: {name: period_hours(case) * float(x @ price) for name, x in cover.held.items()}
        for (product, cover), price in zip(verdict.products.items(), prices.products, strict=True)
    }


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
        "reserve_payment": for_reserve,
        "congestion_rent": line_rent + link_rent,
        "link_rent": link_rent,
        "link_cost": state.link_cost,
    }
    return {key: rounded(value, 4) for key, value in figures.items()}


def _settle(
    case: Entry,
    verdict: Verdict,
    prices: Prices,
    rates: dict[str, float],
    by_product: Entry,
    grouping: Grouping | None,
) -> Entry:
    """`prices.energy` [Z, T] has one row in a case without buses."""
    hours, charged_case = period_hours(case), with_rates_as_costs(case, rates)
    periods, paid = len(prices.reserve), _paid_per_mw(case, verdict, prices.reserve)
    groups, total = {}, dict[str, float]()
    for group, accounts in verdict.accounts.items():
        cost = np.array([x.cost for x in accounts.values()])
        energy = prices.energy[bus_numbers(case, case.get(group, {}).values())]
        earned = [
            x.power @ own + x.reserve @ paid
            for x, own in zip(accounts.values(), energy, strict=True)
        ]
        for_products = [sum(x.get(name, 0) for x in by_product.values()) for name in accounts]
        revenue = hours * np.array(earned) + for_products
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
            fleets = list(case.get(group, {}).values())
            drives = series_of(fleets, "driving_energy", periods).any(1)
            drives |= np.array(["sessions" in fleet for fleet in fleets], bool)
            figures["make_whole"] *= ~drives
        if periods <= LONGEST_SELF_SCHEDULE:
            own_prices = prices._replace(energy=energy)
            best = best_of_group(charged_case, group, own_prices, profit, grouping)
            figures["lost_opportunity"] = (best - profit).clip(0)
        total = {key: total.get(key, 0) + float(x.sum()) for key, x in figures.items()}
        rows = (np.column_stack(list(figures.values())).round(4) + 0).tolist()
        groups[group] = {
            name: dict(zip(figures, row, strict=True))
            for name, row in zip(accounts, rows, strict=True)
        }
    return {"total": {key: round(x, 4) + 0 for key, x in total.items()}, **groups}
