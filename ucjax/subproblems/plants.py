"""The best reply of what has no memory: renewable plants, and priced shortfalls."""

import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import Plants, Problem


def best_output(plants: Plants, price: Array) -> tuple[Array, Array]:
    """Their joint output [T] and profit [T] at prices [T]."""
    margin = price[:, None] - plants.cost
    output = jnp.where(margin > 0, plants.maximum, plants.minimum)
    return output.sum(1), (margin * output).sum(1)


def best_waiver(problem: Problem, reserve_price: Array) -> tuple[Array, Array]:
    """The reserve [T] that is cheaper to go without, and what that saves [T]."""
    margin = reserve_price - problem.waiver_price
    waived = jnp.where(problem.reserve_is_soft & (margin > 0), problem.reserves, 0)
    return waived, margin * waived
