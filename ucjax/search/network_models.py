"""A network's links, unserved load and surplus as they act in a single period, at fixed prices of
its limits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch
from ucjax.model.problem import Plants, Problem
from ucjax.search.price_grid import Anchors


class NetworkModels(NamedTuple):
    plants: Plants  # whose output is what they supply
    output: Array  # [T] of all of them in the reference
    constant: Array  # [T] the cost that they leave out


def network_models(
    problem: Problem, reference: Dispatch, plants: Plants, anchors: Anchors
) -> NetworkModels:
    """`plants` are all of the problem's, with costs net of what the limits' prices pay them.

    Relief that competes with the assets acts as more plants, and dearer relief as a shortfall. A
    link supplies next to nothing, so it answers the price of energy once, and keeps its losses.
    """
    network, supplied = problem.network, problem.balance.plants
    assert network is not None
    assert supplied is not None
    links, kept, x = network.links, network.first_overload, reference.x.plants
    price = anchors.energy[:, None]
    net_cost = (plants.cost - price * supplied)[:, links]
    flow = jnp.where(net_cost < 0, plants.maximum[:, links], plants.minimum[:, links])
    constant = (net_cost * flow + price * (supplied * x)[:, links]).sum(1)

    place, sign = jnp.arange(kept), jnp.where(supplied[:kept] < 0, -1, 1)
    least, most, cost = (sign * column[:, :kept] for column in plants)
    competes = jnp.where(
        sign > 0, cost <= anchors.highest[:, None], cost >= anchors.lowest[:, None]
    )
    is_link = (place >= links.start) & (place < links.stop)
    is_free = (place < links.start) | (~is_link & competes)
    output = jnp.where(is_link | is_free, (supplied * x)[:, :kept], 0)
    least, most = (
        jnp.where(is_free, edge, output)
        for edge in (jnp.minimum(least, most), jnp.maximum(least, most))
    )
    return NetworkModels(Plants(least, most, jnp.where(is_free, cost, 0)), output.sum(1), constant)
