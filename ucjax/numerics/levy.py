"""Levy-distributed steps, which both cuckoo searches take."""

import math

import jax.numpy as jnp
from jax import Array

BETA = 1.5  # the usual choice within the paper's range (equation 25)
# Mantegna's scale (equation 23); the other one is 1 (equation 24).
SIGMA = (
    math.gamma(1 + BETA)
    * math.sin(math.pi * BETA / 2)
    / (math.gamma((1 + BETA) / 2) * BETA * 2 ** ((BETA - 1) / 2))
) ** (1 / BETA)


def levy_step(normal: Array, other_normal: Array) -> Array:
    """Equation 22 with its scale, from two standard normal draws."""
    return SIGMA * normal / jnp.maximum(jnp.abs(other_normal), 1e-6) ** (1 / BETA)
