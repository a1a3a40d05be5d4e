"""The most that a fleet could earn at given prices, if it has no inflow, losses, cycle or reserve.

Minimum powers, and the rule against charging and discharging at once, are left out. The profit is
exact unless one of them binds, and too high if so.
"""

import numpy as np

from ucjax.formats.series import Entry, Table
from ucjax.results.fleet_limits import FleetLimits


def best_fleet_profit(fleet: Entry, limits: FleetLimits, price: Table) -> float:
    """Keep the energy that could be in store as lots, cheapest first, and commit to them late."""
    buying = (price + fleet.get("charge_cost", 0)) / fleet.get("charge_efficiency", 1)
    selling = (price - fleet.get("discharge_cost", 0)) * fleet.get("discharge_efficiency", 1)
    lots: list[list[float]] = []  # price and size
    level, profit, on_offer = fleet["energy_t0"], 0.0, 0.0
    rows = np.column_stack([buying, selling, *limits]).tolist()
    for buy, sell, most_in, most_out, least, most, driving, *_ in rows:
        # Sell all, and offer both not to sell and to buy.
        level, profit = level - most_out - driving, profit + sell * most_out
        lots = sorted(lots + [lot for lot in ([sell, most_out], [buy, most_in]) if lot[1] > 0])
        on_offer += most_in + most_out
        taken, cost = _take(lots, least - level, 0)
        level, profit = level + taken, profit - cost
        on_offer -= taken + _take(lots, level + on_offer - taken - most, -1)[0]
    return profit - sum(price * size for price, size in lots if price < 0)


def _take(lots: list[list[float]], wanted: float, end: int) -> tuple[float, float]:
    """Remove up to so much from one end of the lots. Returns the amount and its price."""
    taken = cost = 0.0
    while lots and taken < wanted:
        price, size = lots.pop(end)
        part = min(size, wanted - taken)
        taken, cost = taken + part, cost + price * part
        if part < size:
            lots.insert(end and len(lots), [price, size - part])
            break
    return taken, cost
