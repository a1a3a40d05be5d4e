"""Small helpers on arrays and pytrees."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Tree = TypeVar("Tree")

# The cost of a forbidden choice. Finite, so that a soft minimum of two of them is not NaN.
BARRED = 1e30


def cast(tree: Tree, dtype: Any) -> Tree:
    """Convert the floating-point leaves of a pytree."""
    return jax.tree.map(
        lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree
    )


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def previous(series: Array, first: Array | float | bool) -> Array:
    """Each period's predecessor along the first axis."""
    head = jnp.broadcast_to(jnp.asarray(first, series.dtype), series[:1].shape)
    return jnp.concatenate([head, series[:-1]])


def following(series: Array, last: Array | float | bool) -> Array:
    """Each period's successor along the first axis."""
    tail = jnp.broadcast_to(jnp.asarray(last, series.dtype), series[:1].shape)
    return jnp.concatenate([series[1:], tail])


def with_gradient_of(stand_in: Array, value: Array) -> Array:
    """`value`, whose derivatives are those of `stand_in`."""
    return jax.lax.stop_gradient(value) + (stand_in - jax.lax.stop_gradient(stand_in))


def rounding_error(size: Array) -> Array:
    """How far two sums of this size may differ and still count as equal."""
    return 4 * jnp.finfo(size.dtype).eps * jnp.abs(size)
