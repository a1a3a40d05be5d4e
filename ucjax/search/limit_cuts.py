"""The prices of a network's limits at which the search takes cuts (docs/formulation.md, N7).

Each period has its own rows, so each keeps its own list of prices, and its cost is its own greatest
cut. Prices are [..., T, G].
"""

import jax.numpy as jnp
from jax import Array

from ucjax.model.network.limit_rows import within_overload_price
from ucjax.model.problem import Problem
from ucjax.model.settings import SearchSettings
from ucjax.numerics.draws import normal_pair


def limit_cut_prices(
    problem: Problem,
    known: Array,
    relaxed: Array,
    price_scale: Array,
    draws: Array,
    settings: SearchSettings,
) -> Array:
    """As `cut_prices`, with the relaxation's prices beside the `known` ones."""
    network, monitored, coupling = problem.network, problem.monitored, problem.coupling
    assert network is not None
    assert monitored is not None

    def by_period(rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-1], *coupling.limits(coupling.rows.target).shape)

    known, relaxed = _tamed(problem, by_period(known), price_scale, settings), by_period(relaxed)
    is_telling = jnp.abs(known[0]) > settings.least_cut_price * price_scale
    centre = jnp.where(is_telling, known[0], relaxed + known[1:].mean(0))
    spread = jnp.array(settings.cut_spreads, known.dtype)[:, None, None]
    spread = spread * by_period(normal_pair(*draws)[0])
    random = centre * jnp.exp(jnp.concatenate([spread, -spread]))
    prices = jnp.concatenate([known, jnp.stack([relaxed, jnp.zeros_like(relaxed)]), random])
    prices = jnp.clip(prices, *map(coupling.limits, coupling.rows.price_box()))
    return within_overload_price(network, monitored, prices).reshape(len(prices), -1)


def with_newest(
    problem: Problem, recent: Array, newest: Array, price_scale: Array, settings: SearchSettings
) -> Array:
    """`recent` [K, T G] are newest first. A period's newest oust their like, or the oldest."""
    periods, count = problem.coupling.periods, len(recent)
    recent = recent.reshape(count, periods, -1)
    newest = _tamed(problem, newest.reshape(periods, -1), price_scale, settings)
    size, distance = jnp.abs(newest).sum(1), jnp.abs(recent - newest).sum(2)
    is_known = distance.min(0) < settings.least_cut_change * size
    leaves = jnp.where(is_known, distance.argmin(0), count - 1)
    moves = (jnp.arange(count)[:, None] <= leaves) & (size > settings.least_cut_price * price_scale)
    shifted = jnp.concatenate([newest[None], recent[:-1]])
    return jnp.where(moves[..., None], shifted, recent).reshape(count, -1)


def _tamed(problem: Problem, prices: Array, price_scale: Array, settings: SearchSettings) -> Array:
    """A broken row's price is the penalty. Scaled down, its period still makes a steep cut."""
    assert problem.network is not None
    most = settings.most_cut_price * price_scale
    if problem.network.overload_price is not None:
        most = jnp.maximum(most, problem.network.overload_price[:, None])
    return prices * jnp.minimum(most / jnp.abs(prices).max(-1, keepdims=True), 1)
