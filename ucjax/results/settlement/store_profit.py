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

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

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

    def rows(*blocks: Table | float) -> sparse.csr_array:
        return sparse.hstack(
            [sparse.diags_array(np.full(periods, x, float)) for x in blocks], "csr"
        )

    inward, outward = series("charge_efficiency", 1), series("discharge_efficiency", 1)
    up, down = 1.0 * products.is_up, 1.0 * ~products.is_up
    room_rows = [
        (rows(-1, 1, 0, 0, *up), series("discharge_maximum")),
        (rows(1, -1, 0, 0, *down), series("charge_maximum")),
        (
            rows(0, 0, -1, 0, *np.outer(up * products.duration, 1 / outward)),
            -series("energy_minimum"),
        ),
        (rows(0, 0, 1, 0, *np.outer(down * products.duration, inward)), limits.most),
    ]

    balance = rows(-hours * inward, hours / outward, 1, -1, *(0 * up))
    gained, period = -limits.driving, np.arange(periods)
    carried = limits.kept.copy()
    if not store.get("cyclic"):
        gained[0] += carried[0] * store["energy_t0"]
        carried[0] = 0
    energy_before = 2 * periods + np.roll(period, 1)
    balance -= sparse.csr_array((carried, (period, energy_before)), balance.shape)

    none = np.zeros(periods)
    earned = [-price - series("charge_cost"), price - series("discharge_cost"), none, none]
    flows = [limits.most_in / hours / inward, limits.most_out / hours * outward]
    lows = np.concatenate([none, none, limits.least, np.zeros(periods * (1 + len(up)))])
    highs = np.concatenate([*flows, limits.most, limits.inflow, products.most.repeat(periods)])
    found = linprog(
        -hours * np.concatenate([*earned, *product_prices]),
        A_ub=sparse.vstack([matrix for matrix, _ in room_rows]),
        b_ub=np.concatenate([most for _, most in room_rows]),
        A_eq=balance,
        b_eq=gained,
        bounds=np.column_stack([lows, highs]),
    )
    return -float(found.fun) if found.success else np.nan
