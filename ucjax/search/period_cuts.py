"""The prices of limits and of reserves at which the search takes cuts (docs/formulation.md, N7).

Each period has its own rows, so each keeps its own list of prices, and its cost is its own greatest
cut. Prices come and go as `cut_rows.py` lays them out, and are [..., T, W] in between.
"""

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import SHORTFALL
from ucjax.model.network.limit_rows import within_overload_price
from ucjax.model.problem import Problem
from ucjax.model.settings import SearchSettings
from ucjax.numerics.draws import normal_pair
from ucjax.search.cut_rows import by_period, cut_part, from_periods, of_the_horizon


def period_cut_prices(
    problem: Problem,
    known: Array,
    relaxed: Array,
    price_scale: Array,
    draws: Array,
    settings: SearchSettings,
) -> Array:
    """As `cut_prices`, with the relaxation's prices beside the `known` ones."""
    network, monitored, coupling = problem.network, problem.monitored, problem.coupling
    of_horizon = known[0, of_the_horizon(coupling)]
    known = _tamed(problem, by_period(coupling, known), price_scale, settings)
    relaxed = by_period(coupling, relaxed)
    is_telling = jnp.abs(known[0]) > settings.least_cut_price * price_scale
    centre = jnp.where(is_telling, known[0], relaxed + known[1:].mean(0))
    spread = jnp.array(settings.cut_spreads, known.dtype)[:, None, None]
    spread = spread * by_period(coupling, normal_pair(*draws)[0])
    random = centre * jnp.exp(jnp.concatenate([spread, -spread]))
    prices = jnp.concatenate([known, jnp.stack([relaxed, jnp.zeros_like(relaxed)]), random])
    box = (by_period(coupling, cut_part(coupling, edge)) for edge in coupling.rows.price_box())
    prices = jnp.clip(prices, *box)
    if network is not None and monitored is not None:
        limits, reserves = jnp.split(prices, [len(monitored.element)], axis=-1)
        prices = jnp.concatenate([within_overload_price(network, monitored, limits), reserves], -1)
    return from_periods(coupling, prices, of_horizon)


def with_newest(
    problem: Problem, recent: Array, newest: Array, price_scale: Array, settings: SearchSettings
) -> Array:
    """`recent` [K, rows] are newest first. A period's newest oust their like, or the oldest."""
    coupling, count = problem.coupling, len(recent)
    of_horizon = jnp.concatenate([newest[None], recent[:-1]])[:, of_the_horizon(coupling)]
    recent = by_period(coupling, recent)
    newest = _tamed(problem, by_period(coupling, newest), price_scale, settings)
    size, distance = jnp.abs(newest).sum(1), jnp.abs(recent - newest).sum(2)
    is_known = distance.min(0) < settings.least_cut_change * size
    leaves = jnp.where(is_known, distance.argmin(0), count - 1)
    moves = (jnp.arange(count)[:, None] <= leaves) & (size > settings.least_cut_price * price_scale)
    shifted = jnp.concatenate([newest[None], recent[:-1]])
    return from_periods(coupling, jnp.where(moves[..., None], shifted, recent), of_horizon)


def _tamed(problem: Problem, prices: Array, price_scale: Array, settings: SearchSettings) -> Array:
    """A broken row's price is the penalty. Scaled down, its period still makes a steep cut."""
    coupling, network = problem.coupling, problem.network
    most = settings.most_cut_price * price_scale
    stated = []
    if network is not None and (overload := network.overload_price) is not None:
        stated.append(jnp.where(jnp.isinf(overload), 0, overload).reshape(len(overload), -1))
    if coupling.has_products:
        stated.append(by_period(coupling, cut_part(coupling, coupling.rows.slack_price[SHORTFALL])))
    for price in stated:
        most = jnp.maximum(most, price.max(1, keepdims=True))
    return prices * jnp.minimum(most / jnp.abs(prices).max(-1, keepdims=True), 1)
