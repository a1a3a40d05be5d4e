"""Random numbers. Each call of JAX's generator compiles to a loop, so they are drawn in bulk."""

import itertools
import math

import jax
import jax.numpy as jnp
from jax import Array

MARGIN = 1e-6  # keeps a draw off 0 and 1, where its logarithms would be infinite

LEVY_BETA = 1.5  # the usual choice within the paper's range (its equation 25)
# Mantegna's scale (the paper's equation 23); the other one is 1 (equation 24).
LEVY_SIGMA = (
    math.gamma(1 + LEVY_BETA)
    * math.sin(math.pi * LEVY_BETA / 2)
    / (math.gamma((1 + LEVY_BETA) / 2) * LEVY_BETA * 2 ** ((LEVY_BETA - 1) / 2))
) ** (1 / LEVY_BETA)


def key_of(seed: Array | int, stream: Array | int) -> Array:
    """Each pair of numbers is a key of its own, so no key has to be split or folded."""
    words = jnp.stack([jnp.asarray(x).astype(jnp.uint32) for x in (seed, stream)])
    key: Array = jax.random.wrap_key_data(words, impl="threefry2x32")
    return key


def uniform_draws(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """An array of float32 draws between 0 and 1 for each shape."""
    *cuts, count = itertools.accumulate(map(math.prod, shapes))
    draws = jax.random.uniform(key, (count,), jnp.float32, MARGIN, 1 - MARGIN)
    return [x.reshape(shape) for x, shape in zip(jnp.split(draws, cuts), shapes, strict=True)]


def normal_pair(uniform: Array, other_uniform: Array) -> tuple[Array, Array]:
    """Two independent standard normal draws, by the Box-Muller transform."""
    radius, angle = jnp.sqrt(-2 * jnp.log(uniform)), 2 * math.pi * other_uniform
    return radius * jnp.cos(angle), radius * jnp.sin(angle)


def levy_step(normal: Array, other_normal: Array) -> Array:
    """The paper's equation 22 with its scale, from two standard normal draws."""
    return LEVY_SIGMA * normal / jnp.maximum(jnp.abs(other_normal), MARGIN) ** (1 / LEVY_BETA)
