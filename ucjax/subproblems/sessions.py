"""The cheapest charging of each session at given prices, for many sessions at once.

The cost of reaching a level by the end of a period is convex in that level. So its inverse slope
says all: B_t(v), the level that is worth holding if a MWh in the battery is worth v. It follows

    B_t(v) = clip(B_(t-1)(v) + gain_t [v > buy_t] - drain_t [v < sell_t], least_t, most_t),

and only the values v = buy_t and v = sell_t are ever needed. Going back from the departure, a
period charges from B_(t-1)(buy_t) or discharges from B_(t-1)(sell_t), as far as its charger can.
"""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.sessions import Reach


def best_levels(reach: Reach, buy: Array, sell: Array) -> Array:
    """[n, W] from the cost of storing a MWh in each period, and what drawing one earns.

    Where that would pay for burning energy, which is not convex, a session does not discharge.
    """
    reach = reach._replace(drain=jnp.where(sell <= buy, reach.drain, 0))
    limits, buy, sell = Reach(*(x.T for x in reach)), buy.T, sell.T
    values, width = jnp.concatenate([buy, sell]), len(buy)

    def forward(held: Array, period: tuple[Array, Reach]) -> tuple[Array, tuple[Array, Array]]:
        t, (gain, drain, least, most) = period
        change = jnp.where(values > buy[t], gain, jnp.where(values < sell[t], -drain, 0))
        return jnp.clip(held + change, least, most), (held[t], held[width + t])

    def back(level: Array, period: tuple[Array, ...]) -> tuple[Array, Array]:
        charges_from, discharges_from, gain, drain = period
        wanted = jnp.clip(level, discharges_from, charges_from)
        return jnp.clip(wanted, level - gain, level + drain), level

    _, marks = lax.scan(forward, jnp.zeros_like(values), (jnp.arange(width), limits))
    _, levels = lax.scan(back, limits.most[-1], (*marks, limits.gain, limits.drain), reverse=True)
    return levels.T
