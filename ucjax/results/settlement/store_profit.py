"""The best profit of a store with inflow, losses, a cycle or reserve to sell: a linear programme.

As in `fleet_profit.py`, it has no minimum powers, and may charge and discharge at once. With h the
hours in a period, and c and d the efficiencies, it maximises the sum over periods of

    h ((price - discharge_cost) discharge - (price + charge_cost) charge + product prices . held)

where energy[t] = kept energy[t-1] + h (c charge - discharge / d) + inflow used - driving, and

    up held   <= discharge_maximum - discharge + charge
    down held <= charge_maximum - charge + discharge
    up held x duration / d   <= energy - energy_minimum
    down held x duration x c <= energy_maximum - energy.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import milp

from ucjax.formats.series import Entry, Table, one_series
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.product_table import ProductTable


def best_store_profit(
    store: Entry, hours: float, price: Table, products: ProductTable, product_prices: Table
) -> float:
    """`products` has this store's row alone. NaN if the programme was not solved.

    The columns are, each for all periods: charge, discharge, energy, the inflow that is kept, and
    what is held of each product.
    """
    periods, limits = len(price), fleet_limits(store, len(price), hours)

    def series(key: str, default: float = 0) -> Table:
        return one_series(store, key, periods, default)

    inward, outward = series("charge_efficiency", 1), series("discharge_efficiency", 1)
    up, down = 1.0 * products.is_up, 1.0 * ~products.is_up
    gained, carried = -limits.driving, limits.kept.copy()
    if not store.get("cyclic"):
        gained[0] += carried[0] * store["energy_t0"]
        carried[0] = 0

    # The balance, and then the four rooms: a coefficient for each block of columns.
    rows: list[Sequence[Table | float]] = [
        (-hours * inward, hours / outward, 1, -1, *(0 * up)),
        (-1, 1, 0, 0, *up),
        (1, -1, 0, 0, *down),
        (0, 0, -1, 0, *np.outer(up * products.duration, 1 / outward)),
        (0, 0, 1, 0, *np.outer(down * products.duration, inward)),
    ]
    rooms = [series("discharge_maximum"), series("charge_maximum"), -series("energy_minimum")]
    row_highs = np.concatenate([gained, *rooms, limits.most])
    row_lows = np.append(gained, np.full(4 * periods, -np.inf))
    matrix, period = _of_diagonals(rows, periods), np.arange(periods)
    matrix -= sparse.csc_array((carried, (period, 2 * periods + np.roll(period, 1))), matrix.shape)

    none = np.zeros(periods)
    earned = [-price - series("charge_cost"), price - series("discharge_cost"), none, none]
    flows = [limits.most_in / hours / inward, limits.most_out / hours * outward]
    lows = np.concatenate([none, none, limits.least, np.zeros(periods * (1 + len(up)))])
    highs = np.concatenate([*flows, limits.most, limits.inflow, products.most.repeat(periods)])
    found = milp(  # with no integers; `linprog` takes longer to check its input than to solve
        -hours * np.concatenate([*earned, *product_prices]),
        constraints=(matrix, row_lows, row_highs),
        bounds=(lows, highs),
        options={"presolve": False},
    )
    return -float(found.fun) if found.success else np.nan


def _of_diagonals(blocks: Sequence[Sequence[Table | float]], size: int) -> sparse.csc_array:
    """A matrix of diagonal blocks, as one call: stacking them takes longer than the solve."""
    values = np.array([[np.full(size, x, float) for x in row] for row in blocks])
    row, column, place = np.nonzero(values)
    cells = (size * row + place, size * column + place)
    shape = (size * len(blocks), size * len(blocks[0]))
    return sparse.csc_array((values[row, column, place], cells), shape)
