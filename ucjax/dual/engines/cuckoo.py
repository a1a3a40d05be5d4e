"""The paper's cuckoo search (equations 19 to 27). It sees dual values, and never a gradient."""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.engines.population import Judge, Population, keep_better, leader, population_rule
from ucjax.numerics.draws import levy_step

# The paper gives neither value. The rate is the usual one; larger flights gave weaker bounds.
ALPHA = 0.1
DISCOVERY_RATE = 0.25


def generation(nests: Population, judge: Judge, key: Array) -> Population:
    """One Levy flight and one discovery; after each, a nest keeps the better egg."""
    shape, dtype = nests.points.shape, nests.points.dtype
    normal_key, uniform_key, order_key = jax.random.split(key, 3)
    normals = jax.random.normal(normal_key, (2, *shape), dtype)
    flight_share, discovery_share, chance = jax.random.uniform(uniform_key, (3, *shape), dtype)

    distance = levy_step(*normals) * (nests.points - leader(nests))  # equation 21
    nests = keep_better(nests, judge(nests.points + ALPHA * flight_share * distance))  # 20

    orders = jnp.argsort(jax.random.uniform(order_key, (2, shape[0])))
    difference = nests.points[orders[0]] - nests.points[orders[1]]  # equation 27
    found = jnp.where(chance < DISCOVERY_RATE, discovery_share * difference, 0)
    return keep_better(nests, judge(nests.points + found))  # equation 26


RULE = population_rule(lambda nests, judge, turn: generation(nests, judge, turn.key))
