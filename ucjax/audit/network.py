"""The rules of a network: links, shortfalls at buses, the balance of each island, and flows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ucjax.audit.books import Books, Entry, Series, bus_demands
from ucjax.audit.power_flow import AfterOutages, PowerFlow, power_flow_of
from ucjax.model.tolerances import ASSET_TOLERANCE, SYSTEM_TOLERANCE

STATED_FLOW_TOLERANCE = 10 * SYSTEM_TOLERANCE
BASE_MVA = 100


class Flows(NamedTuple):
    """In MW. An excess is 0 where the limit is kept."""

    lines: Series  # [L, T]
    limit: Series  # [L, T] infinite where there is none
    emergency_limit: Series  # [L, T]
    intact_excess: Series  # [L, T]
    after_outages: AfterOutages
    interfaces: Series  # [I, T]
    interface_excess: Series  # [I, T]

    @property
    def line_excess(self) -> Series:
        return np.maximum(self.intact_excess, self.after_outages.excess)

    @property
    def overload(self) -> Series:
        """[T] over all lines and interfaces."""
        total: Series = self.line_excess.sum(0) + self.interface_excess.sum(0)
        return total


class NetworkState(NamedTuple):
    load: Series  # [Z, T] with losses
    unserved: Series  # [Z, T] 0 unless the case prices it
    surplus: Series  # [Z, T] likewise
    link_injection: Series  # [Z, T] what the links bring, less what they take
    link_cost: float
    injection: Series  # [Z, T] into the lines
    imbalance: Series  # [islands, T] what is supplied, less what is used
    flows: Flows


def check_network(
    books: Books, case: Entry, result: Entry, supplied: Iterable[tuple[str, Series]]
) -> tuple[NetworkState, float]:
    """`supplied` has each asset's bus and power. Also returns the cost of links and shortfalls."""
    grid, prices = power_flow_of(case), case.get("shortfall_prices", {})
    load = bus_demands(case) * (1 + case.get("loss_fraction", 0))
    by_links, link_cost = _check_links(books, case, result)
    short = _check_shortfalls(books, case, result, load)
    injection = at_buses(case, supplied) + by_links + short["unserved"] - short["surplus"] - load

    imbalance, names = grid.by_island(injection), list(case["buses"])
    rule = "supply misses the load"
    if len(imbalance) == 1:
        books.limit("system", rule, np.abs(imbalance[0]), SYSTEM_TOLERANCE)
    else:
        firsts = (names[i] for i in grid.first_buses)
        books.limit_each("island of bus", firsts, rule, np.abs(imbalance), SYSTEM_TOLERANCE)

    flows = flows_of(case, grid, injection)
    _check_stated_flows(books, case, result, flows)
    cost = _check_limits(books, case, flows)
    cost += books.hours * sum(float(books.series(prices, x) @ short[x].sum(0)) for x in short)
    state = NetworkState(
        load, short["unserved"], short["surplus"], by_links, link_cost, injection, imbalance, flows
    )
    return state, link_cost + cost


def at_buses(case: Entry, powers: Iterable[tuple[str, Series]]) -> Series:
    """[Z, T] the sums of powers, each of which comes with the name of its bus."""
    place = {name: i for i, name in enumerate(case["buses"])}
    sums = np.zeros((len(place), int(case["time_periods"])))
    for bus, power in powers:
        sums[place[bus]] += power
    return sums


def link_powers(link: Entry, flow: Series) -> list[tuple[str, Series]]:
    return [(link["from_bus"], -flow), (link["to_bus"], link.get("efficiency", 1) * flow)]


def flows_of(case: Entry, grid: PowerFlow, injection: Series) -> Flows:
    books, lines = Books(injection.shape[1], 1), case.get("lines", {})
    shift = np.radians(books.table(lines.values(), "phase_shift"))
    flow = grid.flows(injection, case.get("base_mva", BASE_MVA) * grid.susceptance[:, None] * shift)
    limit = books.table(lines.values(), "limit", np.inf)
    emergency = books.table(lines.values(), "emergency_limit", np.nan)
    emergency = np.where(np.isnan(emergency), limit, emergency)

    interfaces, of_line = case.get("interfaces", {}).values(), dict(zip(lines, flow, strict=True))
    sums = np.zeros((len(interfaces), books.periods))
    for row, interface in zip(sums, interfaces, strict=True):
        row += sum(weight * of_line[name] for name, weight in interface["lines"].items())
    under = books.table(interfaces, "minimum", -np.inf) - sums
    over = sums - books.table(interfaces, "maximum", np.inf)
    return Flows(
        lines=flow,
        limit=limit,
        emergency_limit=emergency,
        intact_excess=(np.abs(flow) - limit).clip(min=0),
        after_outages=grid.after_outages(flow, emergency),
        interfaces=sums,
        interface_excess=np.maximum(under, over).clip(min=0),
    )


def overload_prices(case: Entry, group: str) -> Series:
    """A row for each of the "lines" or the "interfaces"; infinite where the limit is hard."""
    books = Books(int(case["time_periods"]), 1)
    own = books.table(case.get(group, {}).values(), "overload_price", np.inf)
    common = books.series(case.get("shortfall_prices", {}), "overload", np.inf)
    return np.where(own == np.inf, common, own)


def unpaid_excess(case: Entry, flows: Flows) -> tuple[Series, Series]:
    """[L, T] and [I, T] by how much the lines and the interfaces pass limits that are hard."""
    return (
        np.where(overload_prices(case, "lines") == np.inf, flows.line_excess, 0),
        np.where(overload_prices(case, "interfaces") == np.inf, flows.interface_excess, 0),
    )


def _check_links(books: Books, case: Entry, result: Entry) -> tuple[Series, float]:
    powers, cost = [], 0.0
    for name, link in case.get("links", {}).items():
        flow = books.series(result["links"][name], "flow")
        books.limit(f"link {name}", "is under its minimum", books.series(link, "minimum") - flow)
        books.limit(f"link {name}", "exceeds its maximum", flow - books.series(link, "maximum"))
        powers += link_powers(link, flow)
        cost += books.hours * float(books.series(link, "cost") @ flow)
    return at_buses(case, powers), cost


def _check_shortfalls(books: Books, case: Entry, result: Entry, load: Series) -> dict[str, Series]:
    """Those at the buses count, where the case prices them. Any totals must agree."""
    buses, totals = case["buses"], result.get("shortfalls", {})
    stated = [result.get("buses", {}).get(name, {}) for name in buses]
    short = {row: np.zeros_like(load) for row in ("unserved", "surplus")}
    for row in short:
        if row in case.get("shortfall_prices", {}):
            short[row] = books.table(stated, row)
            books.limit_each("bus", buses, f"states negative {row}", -short[row], ASSET_TOLERANCE)
            error = np.abs(books.series(totals, row) - short[row].sum(0)) * (row in totals)
            books.limit("system", f"misstates the sum of the buses' {row}", error, SYSTEM_TOLERANCE)
    excess = short["unserved"] - load.clip(min=0)
    books.limit_each("bus", buses, "sheds more than its load", excess, ASSET_TOLERANCE)
    return short


def _check_limits(books: Books, case: Entry, flows: Flows) -> float:
    """Returns the cost of passing those that have a price."""
    lines, after = list(case.get("lines", ())), flows.after_outages
    on_lines, on_interfaces = (overload_prices(case, x) for x in ("lines", "interfaces"))
    intact, emergency = (
        np.where(on_lines == np.inf, x, 0) for x in (flows.intact_excess, after.excess)
    )
    books.limit_each("line", lines, "exceeds its limit", intact, SYSTEM_TOLERANCE)
    for i in np.flatnonzero((emergency > SYSTEM_TOLERANCE).any(1)):
        rule = f"exceeds its emergency limit, at worst after the loss of {lines[after.outage[i]]},"
        books.limit(f"line {lines[i]}", rule, emergency[i], SYSTEM_TOLERANCE)
    names = case.get("interfaces", ())
    outside = np.where(on_interfaces == np.inf, flows.interface_excess, 0)
    books.limit_each("interface", names, "is outside its limits", outside, SYSTEM_TOLERANCE)
    paid = ((on_lines, flows.line_excess), (on_interfaces, flows.interface_excess))
    return books.hours * sum(float(price[price < np.inf] @ x[price < np.inf]) for price, x in paid)


def _check_stated_flows(books: Books, case: Entry, result: Entry, flows: Flows) -> None:
    for kind, true in (("line", flows.lines), ("interface", flows.interfaces)):
        names = case.get(f"{kind}s", ())
        stated = [result.get(f"{kind}s", {}).get(name, {}) for name in names]
        is_stated = np.array(["flow" in entry for entry in stated], bool)[:, None]
        error = np.where(is_stated, np.abs(books.table(stated, "flow") - true), 0)
        books.limit_each(kind, names, "misstates its flow", error, STATED_FLOW_TOLERANCE)
