"""What a unit's room above and below its output earns from the reserve products."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Table
from ucjax.results.product_table import ProductTable


class RoomWorth(NamedTuple):
    """`sum(rates * min(room, sizes))` over the last axis. Both are [N, T, Q]."""

    rates: Table
    sizes: Table  # MW; may be infinite

    def of(self, room: Table) -> Table:
        """[N, T] like `room`."""
        worth: Table = (self.rates * np.minimum(room[..., None], self.sizes)).sum(-1)
        return worth

    def at(self, units: Table, t: int) -> "RoomWorth":
        return RoomWorth(self.rates[units, t], self.sizes[units, t])


class ProductWorth(NamedTuple):
    up: RoomWorth  # beyond what the same room would earn as plain reserve
    down: RoomWorth
    while_off: Table  # [N, T]


def product_worth(products: ProductTable, prices: Table, reserve: Table) -> ProductWorth:
    """`prices` [Q, T] and `reserve` [T] are for a MW held through one period."""
    up = products.is_up[:, None]
    while_off = _best_first(prices * up, products.offline)
    return ProductWorth(
        up=_best_first((prices - reserve) * up, products.most),
        down=_best_first(prices * ~up, products.most),
        while_off=while_off.of(products.offline.max(1, keepdims=True)),
    )


def _best_first(prices: Table, most: Table) -> RoomWorth:
    """Room goes to the dearest product up to its cap, and then to the next.

    With the prices p in falling order, and S[k] the sum of the first k caps, that earns the sum
    over k of (p[k] - p[k+1]) min(room, S[k]).
    """
    order = np.argsort(-prices.T)
    falling = np.take_along_axis(prices.T, order, 1).clip(min=0)
    sizes = most[:, order].cumsum(-1)
    return RoomWorth(np.broadcast_to(-np.diff(falling, append=0), sizes.shape), sizes)
