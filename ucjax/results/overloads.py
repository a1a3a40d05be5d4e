"""The limits that a schedule passes, and those that a pooled one would pass on its network."""

from collections.abc import Iterator

import numpy as np

from ucjax.audit.books import Series
from ucjax.audit.network import Flows, at_buses, flows_of, link_powers
from ucjax.audit.power_flow import power_flow_of
from ucjax.formats.asset_groups import merged_result
from ucjax.formats.series import Entry, one_series
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.buses import bus_loads
from ucjax.results.rounding import rounded


def has_soft_limits(case: Entry) -> bool:
    limited = (x for group in ("lines", "interfaces") for x in case.get(group, {}).values())
    is_common = "overload" in case.get("shortfall_prices", {})
    return is_common or any("overload_price" in x for x in limited)


def overloads(case: Entry, flows: Flows) -> list[Entry]:
    """Each limit at its worst, the largest excess first. A line may be listed intact and not."""
    lines, after = list(case.get("lines", ())), flows.after_outages
    found = [
        {"line": lines[i], "outage": None, **x} for i, x in _worst(flows.intact_excess, flows.limit)
    ]
    found += [
        {"line": lines[i], "outage": lines[after.outage[i]], **x}
        for i, x in _worst(after.excess, flows.emergency_limit)
    ]
    interfaces = list(case.get("interfaces", ()))
    found += [
        {"interface": interfaces[i], "outage": None, **x}
        for i, x in _worst(flows.interface_excess, None)
    ]
    return sorted(found, key=lambda x: -x["excess"])


def _worst(excess: Series, limit: Series | None) -> Iterator[tuple[int, Entry]]:
    """A line's worst period is that of its highest loading."""
    for i in np.flatnonzero((excess > SYSTEM_TOLERANCE).any(1)).tolist():
        is_over = excess[i] > SYSTEM_TOLERANCE
        share = excess[i] / (1 if limit is None else limit[i].clip(min=SYSTEM_TOLERANCE))
        t = int(np.argmax(share * is_over))
        entry = {"period": t + 1, "excess": rounded(excess[i, t], 4)}
        entry |= {} if limit is None else {"loading": rounded(1 + share[t], 4)}
        yield i, entry | {"periods_overloaded": int(is_over.sum())}


def balanced_flows(case: Entry, injection: Series) -> Flows:
    """With each island's imbalance spread over its buses by their loads."""
    grid, weight = power_flow_of(case), _weights(case)
    spread = (grid.by_island(injection) / grid.by_island(weight))[grid.island] * weight
    return flows_of(case, grid, injection - spread)


def _weights(case: Entry) -> Series:
    """Buses without any load share alike."""
    return np.abs(bus_loads(case)) + 1e-9


def on_ignored_network(case: Entry, result: Entry) -> Entry:
    """`case` has its network, and `result` has a schedule of the same assets on one bus.

    That schedule uses no link, so each runs as near to 0 as it may. What has no place, such as shed
    load, is spread over the buses by their loads; and then so is each island's own imbalance.
    """
    grid, weight = power_flow_of(case), _weights(case)
    injection = at_buses(case, _powers(case, merged_result(result))) - bus_loads(case)
    injection -= injection.sum(0) * weight / weight.sum(0)
    imbalance = grid.by_island(injection)

    buses, worst = list(case["buses"]), np.abs(imbalance).argmax(1).tolist()
    islands = [
        {"bus": buses[first], "period": t + 1, "imbalance": rounded(row[t], 4)}
        for first, row, t in zip(grid.first_buses, imbalance, worst, strict=True)
        if abs(row[t]) > SYSTEM_TOLERANCE
    ]
    return {
        "overloads": overloads(case, balanced_flows(case, injection)),
        "islands": sorted(islands, key=lambda x: -abs(x["imbalance"])),
    }


def _powers(case: Entry, result: Entry) -> Iterator[tuple[str, Series]]:
    for group in ("thermal_generators", "renewable_generators"):
        for name, asset in case.get(group, {}).items():
            yield asset["bus"], np.array(result[group][name]["power"])
    for name, fleet in case.get("ev_fleets", {}).items():
        own = result["ev_fleets"][name]
        yield fleet["bus"], np.subtract(own["discharge"], own["charge"])
    for link in case.get("links", {}).values():
        low, high = (one_series(link, x, int(case["time_periods"])) for x in ("minimum", "maximum"))
        yield from link_powers(link, np.clip(0, low, high))
