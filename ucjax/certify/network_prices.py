"""The price at every bus, and of every limit that binds."""

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.optimality import reduced_costs
from ucjax.dispatch.programme import above_minimum
from ucjax.model.network.arranged import Network
from ucjax.model.network.folding import fold_prices
from ucjax.model.network.limit_rows import NONE, limit_rows_of
from ucjax.model.problem import Prices, Problem
from ucjax.model.solution import NetworkPrices
from ucjax.subproblems.thermal import economic_output, with_ramp_prices


def network_prices(
    problem: Problem, found: Dispatch, hull: Array, is_crowded: Array
) -> NetworkPrices:
    """`problem` is the dispatch's own, and `hull` is [T, Z]."""
    network, family = problem.network, limit_rows_of(problem.coupling)
    assert network is not None
    element, outage, _ = family.monitored
    at_buses, of_folds = marginal_prices_at_buses(problem, found)
    limit_price = jnp.maximum(problem.coupling.limits(found.prices.rows), 0)
    line = jnp.where(element < network.lines, element, NONE)
    is_interface = (element >= network.lines) & (element < network.first_island)
    interface = jnp.where(is_interface, element - network.lines, NONE)
    lost = jnp.append(network.factors.outages, NONE)[outage]

    if (fold := network.fold) is not None and of_folds is not None:
        limit_price = jnp.concatenate([limit_price, of_folds], axis=1)
        line, interface = jnp.append(line, fold.line), jnp.append(interface, 0 * fold.line + NONE)
        lost = jnp.append(
            lost, jnp.where(fold.is_after_loss, network.factors.outages.max(initial=NONE), NONE)
        )
    return NetworkPrices(
        marginal=at_buses.T,
        convex_hull=hull.T,
        line=line,
        interface=interface,
        outage=lost,
        limit_price=jnp.where((line >= 0) | (interface >= 0), limit_price, 0).T,
        is_crowded=is_crowded,
    )


def marginal_prices_at_buses(problem: Problem, found: Dispatch) -> tuple[Array, Array | None]:
    """[T, Z]; and [T, N] the prices of the folded lines, if there are any."""
    network, at_buses = problem.network, problem.at_buses(found.prices.rows)
    assert network is not None
    if network.fold is None:
        return at_buses, None
    data = terms_of(problem, found)
    slope = data.cost.segments[0] + data.curvature.segments[0] * found.x.segments[0]
    earned = slope - reduced_costs(problem, data, found).segments[0]
    above = above_minimum(found.x.segments)
    of_folds = fold_prices(network, found.on, above, earned, problem.tolerance)
    return at_buses - network.fold.at_buses(of_folds), of_folds


def hull_prices_at_buses(problem: Problem, prices: Prices) -> Array:
    """[T, Z]. Behind a folded line, the price is that at which the unit just fills it."""
    network, at_buses = problem.network, problem.at_buses(prices.rows)
    assert network is not None
    if network.fold is None:
        return at_buses
    on_above, on_reserve, _ = with_ramp_prices(
        problem.units, problem.local_prices(prices.rows), prices.ramps
    )
    earned = on_above - jnp.maximum(on_reserve, 0)
    above = economic_output(problem.units, earned)
    of_folds = fold_prices(network, problem.units.rules.can_run, above, earned, problem.tolerance)
    return at_buses - network.fold.at_buses(of_folds)


def mean_over_buses(network: Network, prices: Array) -> Array:
    """[T] of prices [T, Z], weighted by load; in a period without any, by that of all."""
    load = jnp.maximum(network.load, 0)
    load = jnp.where(load.any(1, keepdims=True), load, network.centre)
    return (load * prices).sum(1) / load.sum(1)
