"""Cuckoo search over commitments, judged by the market.

Each nest holds a commitment. A Levy flight lays a new one, and discovery (equation 26) borrows
from another nest. After either, a nest keeps the better of old and new, stretch by stretch of time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.rules import Rules
from ucjax.numerics.arrays import choose, previous
from ucjax.search.flight import Luck, draw_luck, fly
from ucjax.search.surrogate import Market
from ucjax.search.switching import estimate, offers
from ucjax.subproblems.unit_dp import switching_costs

DISCOVERY_RATE = 0.25  # the usual value
SHORTFALL_PRICE = 1000  # in typical prices: validity comes before any saving


class Nest(NamedTuple):
    on: Array  # [T, M]
    running_cost: Array  # [T]
    start_cost: Array  # [T]
    shortfall: Array  # [T]


def breed(
    market: Market,
    starts: Array,
    doubt: Array,
    price_scale: Array,
    key: Array,
    *,
    generations: int,
    explore: bool,
) -> Array:
    """The best commitment [T, M] found from `starts` [nests, T, M], or else the first of them.

    Without `explore`, kicks serve only to cure a shortfall, and the rest is plain descent.
    """
    table, rules = offers(market), market.bidders.units.rules
    count, shortfall_price = len(starts), SHORTFALL_PRICE * price_scale

    def rate(on: Array) -> Nest:
        running_cost, shortfall = estimate(market, table, on, shortfall_price)
        return Nest(on, running_cost, switching_costs(rules, on).sum(1), shortfall)

    def lay(nest: Nest, luck: Luck, repairs: Array) -> Nest:
        is_short = nest.shortfall.sum() > 0
        luck = luck._replace(kicks=jnp.where(jnp.where(is_short, ~repairs, explore), luck.kicks, 0))
        egg = rate(fly(market, table, nest.on, doubt, price_scale, luck))
        return _better_of(rules, shortfall_price, nest, egg)

    def generation(
        state: tuple[Nest, Nest], luck: tuple[Luck, Array]
    ) -> tuple[tuple[Nest, Nest], None]:
        (nests, best), (flights, (partner, chance)) = state, luck
        nests = jax.vmap(lay)(nests, flights, jnp.arange(count) % 2 == 0)
        partners = jax.tree.map(lambda x: x[(partner * count).astype(jnp.int32)], nests)
        mixed = jax.vmap(lambda a, b: _better_of(rules, shortfall_price, a, b))(nests, partners)
        losses = jax.vmap(lambda nest: _loss(shortfall_price, best, nest).sum())(mixed)
        leader = jax.tree.map(lambda x: x[jnp.argmin(losses)], mixed)
        nests = jax.vmap(choose)(chance < DISCOVERY_RATE, mixed, nests)
        return (nests, choose(losses.min() < 0, leader, best)), None

    flight_key, discovery_key = jax.random.split(key)
    luck = (
        draw_luck(flight_key, (generations, count), starts.shape[-1]),
        jax.random.uniform(discovery_key, (generations, 2, count), jnp.float32),
    )
    nests = jax.vmap(rate)(starts)
    (_, best), _ = lax.scan(generation, (nests, jax.tree.map(lambda x: x[0], nests)), luck)
    return best.on


def _loss(shortfall_price: Array, old: Nest, new: Nest) -> Array:
    """By period. Like is taken from like first, so that float32 keeps small differences."""
    running, starts, shortfall = (b - a for a, b in zip(old[1:], new[1:], strict=True))
    return running + starts + shortfall_price * shortfall


def _better_of(rules: Rules, shortfall_price: Array, old: Nest, new: Nest) -> Nest:
    """Stretches in which two commitments differ are nearly independent: take the better of each."""
    differs = (old.on != new.on).any(1)
    differs = differs | previous(differs, False)  # a start may move to the period after
    stretch = jnp.cumsum(differs & ~previous(differs, False))
    loss = _loss(shortfall_price, old, new)
    take = differs & (jnp.where(stretch[:, None] == stretch, loss, 0).sum(1) < 0)
    on = jnp.where(take[:, None], new.on, old.on)
    child = Nest(
        on=on,
        running_cost=jnp.where(take, new.running_cost, old.running_cost),
        start_cost=switching_costs(rules, on).sum(1),  # bars a child that breaks a minimum time
        shortfall=jnp.where(take, new.shortfall, old.shortfall),
    )
    child_loss = _loss(shortfall_price, old, child).sum()
    winner = choose(loss.sum() < child_loss, new, child)
    return choose(jnp.minimum(loss.sum(), child_loss) <= 0, winner, old)
