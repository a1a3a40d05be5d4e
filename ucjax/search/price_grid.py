"""The few trial prices that describe each period's supply curve best."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

GRID_SIZE = 20  # rates a switch on the Kazarlis systems to within a few dollars


def trial_prices(
    curve_at: Callable[[Array], tuple[Array, ...]], anchors: Array, unit_size: Array
) -> tuple[Array, tuple[Array, ...]]:
    """Refine the anchors [4, T] by the chord rule, most finely near the two inner ones.

    `curve_at` maps prices [T] to supply, profit and any further series. Returns the rising prices
    [G, T], and those further series at them.
    """
    row = jnp.arange(GRID_SIZE)[:, None]

    def add_point(state: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], None]:
        table, anchor_supply = state
        price, supply, profit = table[:3]
        rise, extra = jnp.diff(price, axis=0), jnp.diff(supply, axis=0)
        chord = jnp.diff(price * supply - profit, axis=0) / jnp.where(extra > 0, extra, 1)
        chord = jnp.clip(chord, price[:-1], price[1:])
        # How far the cost curve may lie above the two tangents.
        error = (chord - price[:-1]) * (price[1:] - chord) * extra / jnp.where(rise > 0, rise, 1)
        distance = jnp.maximum(
            jnp.maximum(anchor_supply[1] - supply[1:], supply[:-1] - anchor_supply[2]), 0
        )
        worst = jnp.argmax(error / (unit_size + distance) ** 2, axis=0)
        is_anchor = count < len(anchors)
        new_price = jnp.where(
            is_anchor,
            anchors.at[count].get(mode="clip"),
            jnp.take_along_axis(chord, worst[None], 0)[0],
        )
        point = jnp.stack([new_price, *curve_at(new_price)])[:, None]
        # Rows not yet used repeat the highest price, and so have no error.
        place = jnp.where(is_anchor, count, worst + 1)
        above = jnp.where(is_anchor, point, jnp.roll(table, 1, axis=1))
        table = jnp.where(row < place, table, jnp.where(row == place, point, above))
        return (table, anchor_supply.at[count].set(point[1, 0], mode="drop")), None

    series = 1 + len(jax.eval_shape(curve_at, anchors[0]))
    table = jnp.zeros((series, GRID_SIZE, anchors.shape[1]), anchors.dtype)
    (table, _), _ = lax.scan(add_point, (table, jnp.zeros_like(anchors)), jnp.arange(GRID_SIZE))
    return table[0], tuple(table[3:])
