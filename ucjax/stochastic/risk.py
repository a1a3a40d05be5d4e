"""The objective as a weighted sum of the scenarios' costs (docs/formulation.md, U3)."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.stochastic.study import Risk


def tail_weights(costs: Array, probabilities: Array, level: Array) -> Array:
    """[scenarios] whose sum with the costs is the CVaR: the dearest, up to a mass of 1 - level."""
    order = jnp.argsort(-lax.stop_gradient(costs))
    mass = probabilities[order] / (1 - level)
    left = 1 - (jnp.cumsum(mass) - mass)
    inside = jnp.where(mass <= left, mass, jnp.where(left > 0, left, 0))
    return jnp.zeros_like(probabilities).at[order].set(inside, unique_indices=True)


def blended(risk: Risk, mean: Array, tail: Array) -> Array:
    """Of costs, or of the weights that give them."""
    return (1 - risk.weight) * mean + risk.weight * tail


def objective_weights(risk: Risk, costs: Array, probabilities: Array) -> Array:
    return blended(risk, probabilities, tail_weights(costs, probabilities, risk.level))


def admissible_tail(tail: Array, probabilities: Array, level: Array) -> Array:
    """Weights that are nearly a tail's, within their caps and summing to 1, as a bound needs."""
    cap = probabilities / (1 - level)
    tail = jnp.clip(tail, 0, cap)
    tail /= jnp.maximum(tail.sum(), 1)
    room = cap - tail
    return tail + room * jnp.clip((1 - tail.sum()) / jnp.where(room.any(), room.sum(), 1), 0, 1)
