"""The cost of one period, from what the assets would earn at G trial prices of energy."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.numerics.arrays import larger
from ucjax.numerics.loops import computed_once, tight_scan

LEAST_WIDTH = 16  # of the units, under which periods make the better last axis for vectors


class Offer(NamedTuple):
    """What some assets bring to a period. Offers add."""

    profit: Array  # [G, ...] at each trial price
    least: Array  # output
    most: Array  # output
    ceiling: Array  # output plus reserve


class Market(NamedTuple):
    """All but the thermal units."""

    prices: Array  # [G, ...] rising
    load: Array
    reserves: Array
    others: Offer  # of the plants and fleets


class Cleared(NamedTuple):
    cost: Array  # of the load that can be met
    unserved: Array  # MW
    surplus: Array
    no_reserve: Array


def clear(market: Market, base: Offer, extra: Offer, sign: Array | int = 1) -> Cleared:
    """The thermal units offer `base + sign * extra`; those broadcast, and their sum is not stored.

    Reserve caps the thermal output, so the thermal units may see a lower price m than the price l
    that the others see. By duality the cost is the maximum, over trial prices m <= l, of

        m cap - thermal profit(m) + l (load - cap) - others' profit(l).
    """
    width = jnp.broadcast_shapes(base.least.shape, extra.least.shape)[-1]
    if 1 < width < LEAST_WIDTH:
        turned = computed_once(_turned((market, base, extra, sign)))
        cleared: Cleared = _turned(_clear(*turned))
        return cleared
    return _clear(market, base, extra, sign)


def _turned(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.mT if jnp.ndim(x) > 1 else x, tree)


def _clear(market: Market, base: Offer, extra: Offer, sign: Array | int) -> Cleared:
    others = market.others
    least, most, ceiling = (a + sign * b for a, b in zip(base[1:], extra[1:], strict=True))
    unserved = jnp.maximum(market.load - others.most - most, 0)
    surplus = jnp.maximum(others.least + least - market.load, 0)
    load = market.load - unserved + surplus
    cap_with_reserve = ceiling - market.reserves
    cap = jnp.maximum(cap_with_reserve, jnp.maximum(load - others.most, least))

    def try_price(
        best: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        """Prices rise, so the best m <= l is a running maximum."""
        price, base_profit, extra_profit, others_profit = row
        thermal_cost = larger(best[0], price * cap - base_profit - sign * extra_profit)
        cost = larger(best[1], thermal_cost + price * (load - cap) - others_profit)
        return (thermal_cost, cost), None

    # Unrolled, all trial prices are one pass over memory. A single column is too small to gain.
    scan = tight_scan if load.shape[-1] == 1 else partial(lax.scan, unroll=True)
    lowest = jnp.full_like(load, -jnp.inf)
    rows = (market.prices, base.profit, extra.profit, others.profit)
    (_, cost), _ = scan(try_price, (lowest, lowest), rows)
    return Cleared(computed_once(cost), unserved, surplus, cap - cap_with_reserve)
