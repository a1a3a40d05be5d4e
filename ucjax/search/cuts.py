"""The surrogate cost with coupling rows beyond balance and reserve (docs/formulation.md, S2).

Any prices for those rows give a surrogate that understates the cost: a cut. The estimate is the
greatest of K cuts. Without such rows there is one cut, which has no axis of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.settings import SearchSettings
from ucjax.numerics.draws import normal_pair
from ucjax.search.surrogate import Surrogate
from ucjax.search.switching import Offers, Rater, offers_of


class Cuts(NamedTuple):
    offers: Rater  # with a first axis K, if K is over 1
    constants: Array  # [K] that each cut's costs leave out, beside the first's

    def one(self, number: Array | int) -> Rater:
        if len(self.constants) == 1:
            return self.offers
        offers: Rater = jax.tree.map(lambda x: x[number], self.offers)
        return offers

    def estimate(self, on: Array, penalty: Array) -> tuple[Array, Array]:
        """Each period's running cost [K, T], and its shortfall [T]."""
        if len(self.constants) == 1:
            cost, shortfall = self.offers.estimate(on, penalty)
            return cost[None], shortfall
        costs, shortfalls = jax.vmap(lambda x: x.estimate(on, penalty))(self.offers)
        return costs, shortfalls[0]


def cuts_at(prices: Array, build: Callable[[Array], tuple[Surrogate, Array]]) -> Cuts:
    """`prices` are [K, rows]; or [K, J, rows], where each period takes the greatest of the J."""

    def cut(prices: Array) -> tuple[Offers, Array]:
        if prices.ndim == 1:
            surrogate, constant = build(prices)
            return offers_of(surrogate), constant
        offers, constants = jax.vmap(cut)(prices)
        return offers._replace(levels=(constants - constants[0]).astype(jnp.float32)), constants[0]

    if len(prices) == 1:
        return Cuts(cut(prices[0])[0], jnp.zeros(1, jnp.float32))
    offers, constants = jax.vmap(cut)(prices)
    return Cuts(offers, (constants - constants[0]).sum(1).astype(jnp.float32))


def cut_prices(
    box: tuple[Array, Array],
    known: Array,
    relaxed: Array,
    price_scale: Array,
    draws: Array,
    settings: SearchSettings,
) -> Array:
    """[K, rows]: the `known` prices of some dispatches, none, and pairs of random ones.

    The first known prices are the reference's. The pairs lie on either side of those, or of the
    relaxation's where the reference's say nothing: where a row is slack, or its price is the
    penalty's. `draws` are [2, pairs, rows].
    """
    if not known.size:
        return known[:1]
    most = settings.most_cut_price * price_scale
    known = known * jnp.minimum(most / jnp.abs(known).max(1, keepdims=True), 1)
    centre = known[-1]
    for better in (relaxed, known[0]):
        size = jnp.abs(better) / price_scale
        is_telling = (size > settings.least_cut_price) & (size < settings.most_cut_price / 2)
        centre = jnp.where(is_telling, better, centre)
    spread = jnp.array(settings.cut_spreads, known.dtype)[:, None] * normal_pair(*draws)[0]
    random = centre * jnp.exp(jnp.concatenate([spread, -spread]))
    prices = jnp.concatenate([known, jnp.zeros_like(known[:1]), random])
    return jnp.clip(jnp.clip(prices, -most, most), *box)
