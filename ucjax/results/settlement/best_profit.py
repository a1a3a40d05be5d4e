"""The most that each asset of a group could earn, if it chose its own schedule and reserves."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.formats.vehicles.grouping import Grouping
from ucjax.formats.vehicles.parts import with_parts
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.product_table import product_table
from ucjax.results.settlement.fleet_profit import best_fleet_profit
from ucjax.results.settlement.unit_profit import best_profits


class Prices(NamedTuple):
    energy: Table  # a row for each bus, or for each asset
    reserve: Table  # [T]
    products: Table  # [Q, T]


def best_of_group(
    case: Entry, group: str, prices: Prices, known: Table, grouping: Grouping | None = None
) -> Table:
    """`known` is a profit that each asset can reach. `prices.energy` has a row for each."""
    if group == "thermal_generators":
        return best_profits(case, prices.energy, prices.reserve, known, prices.products)[0]
    if group == "ev_fleets":
        # A store that keeps its limits only within the tolerances has no better schedule.
        best = _of_fleets(case, prices) if grouping is None else _of_groups(case, grouping, prices)
        return np.fmax(known, best)
    return _of_plants(case, prices)


def _of_plants(case: Entry, prices: Prices) -> Table:
    """The profit is linear in the output, so one end of its range is best."""
    plants, periods = list(case.get("renewable_generators", {}).values()), len(prices.reserve)
    products = product_table(case, "renewable_generators")
    offered = (products.most > 0)[..., None] * prices.products
    up, down = (offered[:, way].max(1, initial=0) for way in (products.is_up, ~products.is_up))
    margin = prices.energy - series_of(plants, "cost", periods)
    low, high = (series_of(plants, f"power_output_{x}", periods) for x in ("minimum", "maximum"))
    best = np.maximum(margin * low + up * (high - low), margin * high + down * (high - low))
    profits: Table = period_hours(case) * best.sum(1)
    return profits


def _of_groups(case: Entry, grouping: Grouping, prices: Prices) -> list[float]:
    """Sessions count as the solver groups them, which is a little hopeful unless that is exact."""
    fleets, groups, parts = case["ev_fleets"], grouping.case["ev_fleets"], dict[str, Entry]()
    for name, own in grouping.parts.items():
        charged = {"discharge_cost": fleets[name].get("discharge_cost", 0)}  # for budgets too
        parts[name] = {part: groups[part] | charged for part in own}
    owners = [i for i, name in enumerate(fleets) for _ in parts.get(name, [name])]
    profits = _of_fleets(with_parts(case, parts), prices._replace(energy=prices.energy[owners]))
    return list(np.bincount(owners, profits))


def _of_fleets(case: Entry, prices: Prices) -> list[float]:
    hours, products, profits = period_hours(case), product_table(case, "ev_fleets"), []
    for i, fleet in enumerate(case.get("ev_fleets", {}).values()):
        limits, own = fleet_limits(fleet, len(prices.reserve), hours), products.only(np.array([i]))
        if fleet.get("cyclic") or limits.inflow.any() or (limits.kept < 1).any() or own.most.any():
            from ucjax.results.settlement.store_profit import (
                best_store_profit,  # SciPy's is slow to import
            )

            profits.append(best_store_profit(fleet, hours, prices.energy[i], own, prices.products))
        else:
            profits.append(best_fleet_profit(fleet, limits, prices.energy[i]))
    return profits
