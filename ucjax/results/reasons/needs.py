"""The ranges in which the assets' output must lie, at each bus and in all."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, series_of
from ucjax.results.buses import bus_loads, bus_numbers


class LinkTable(NamedTuple):
    from_bus: Table  # [X]
    to_bus: Table  # [X]
    efficiency: Table  # [X]
    flows: Table  # [2, X, T] the least and the most

    def gains(self, is_inside: Table) -> Table:
        """[2, X, T] the least and the most that each link adds to a set of buses."""
        share = self.efficiency * is_inside[self.to_bus] - is_inside[self.from_bus]
        return np.sort(share[:, None] * self.flows, axis=0)


def link_table(case: Entry) -> LinkTable:
    links, periods = list(case.get("links", {}).values()), int(case["time_periods"])
    return LinkTable(
        from_bus=bus_numbers(case, links, "from_bus"),
        to_bus=bus_numbers(case, links, "to_bus"),
        efficiency=np.array([link.get("efficiency", 1) for link in links], float),
        flows=np.array([series_of(links, end, periods) for end in ("minimum", "maximum")]),
    )


def bus_needs(case: Entry) -> Table:
    """[2, Z, T] the least and the most that each bus takes, given the priced shortfalls."""
    load, soft = bus_loads(case), case.get("shortfall_prices", {})
    least = load - load.clip(min=0) * ("unserved" in soft)
    return np.array([least, load + (np.inf if "surplus" in soft else 0)])


def system_needs(case: Entry) -> Table:
    """[2, T] the same for all buses together. A link loses power, or gains it if it runs back."""
    needs = bus_needs(case)
    gains = link_table(case).gains(np.ones(needs.shape[1]))
    total: Table = needs.sum(1) - gains.sum(1)[::-1]
    return total
