"""The few trial prices that describe each period's supply curve best."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


class Anchors(NamedTuple):
    """The first trial prices [T], in rising order."""

    lowest: Array  # under every offer
    thermal: Array  # that the thermal units see in the reference
    energy: Array  # that the other assets see there
    highest: Array  # over every offer


def trial_prices(
    curve_at: Callable[[Array], tuple[Array, ...]],
    anchors: Anchors,
    unit_size: Array,
    count: int,
    near: Array | None = None,
) -> tuple[Array, tuple[Array, ...]]:
    """Refine the anchors by the chord rule, most finely near the two inner ones.

    Where a supply [T] is given that they should be `near`, that takes the place of those two.

    `curve_at` maps prices [T] to supply, profit and any further series. Returns the rising prices
    [count, T], and those further series at them.
    """
    curve_at = jax.jit(curve_at)  # traced once
    first_prices, row = jnp.stack(anchors), jnp.arange(count, dtype=jnp.int32)[:, None]

    def add_point(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        table, anchor_supply = state
        price, supply, profit = table[:3]
        rise, extra = price[1:] - price[:-1], supply[1:] - supply[:-1]
        cost = price * supply - profit
        chord = (cost[1:] - cost[:-1]) / jnp.where(extra > 0, extra, 1)
        chord = jnp.clip(chord, price[:-1], price[1:])
        # How far the cost curve may lie above the two tangents.
        error = (chord - price[:-1]) * (price[1:] - chord) * extra / jnp.where(rise > 0, rise, 1)
        low, high = (anchor_supply[1], anchor_supply[2]) if near is None else (near, near)
        distance = jnp.maximum(low - supply[1:], supply[:-1] - high)
        worst = lax.argmax(error / (unit_size + jnp.maximum(distance, 0)) ** 2, 0, jnp.int32)

        is_anchor = number < len(anchors)
        anchor = lax.dynamic_index_in_dim(first_prices, number, keepdims=False)
        new_price = jnp.where(is_anchor, anchor, jnp.where(row[:-1] == worst, chord, 0).sum(0))
        point = jnp.stack([new_price, *curve_at(new_price)])[:, None]
        # Rows not yet used repeat the highest price, and so have no error.
        place = jnp.where(is_anchor, number, worst + 1)
        later = jnp.where(is_anchor, point, jnp.roll(table, 1, axis=1))
        table = jnp.where(row < place, table, jnp.where(row == place, point, later))
        return (table, jnp.where(row[: len(anchors)] == number, point[1], anchor_supply)), None

    series = 1 + len(jax.eval_shape(curve_at, anchors.lowest))
    table = jnp.zeros((series, count, len(anchors.lowest)), first_prices.dtype)
    (table, _), _ = lax.scan(add_point, (table, jnp.zeros_like(first_prices)), row[:, 0])
    return table[0], tuple(table[3:])
