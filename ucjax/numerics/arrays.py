"""Small helpers on arrays and pytrees."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")
Hold = Callable[[Array], Array]  # `lax.stop_gradient`, or nothing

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


def total(tree: object) -> Array:
    """The sum of every number in a pytree."""
    first, *rest = (leaf.sum() for leaf in jax.tree.leaves(tree))
    return sum(rest, start=first)


def summed(rows: Array | list[Array]) -> Array:
    """Along a short first axis, unrolled: XLA's CPU back end is slow to reduce one."""
    if not isinstance(rows, list) and not len(rows):
        return rows.sum(0)
    first, *rest = rows
    return sum(rest, start=first)


def of_number(choices: Array, number: Array) -> Array:
    """In each cell, the one of a few choices [K, ...] that has this number."""
    value = choices[0]
    for place, other in enumerate(choices[1:], 1):
        value = jnp.where(number == place, other, value)
    return value


def larger(a: Array, b: Array) -> Array:
    """One instruction on a CPU, where `jnp.maximum` takes several to pass on a NaN."""
    return lax.select(a > b, a, b)


def smaller(a: Array, b: Array) -> Array:
    return lax.select(a < b, a, b)


def largest_by_halves(rows: Array) -> Array:
    return _by_halves(larger, rows)


def smallest_by_halves(rows: Array) -> Array:
    return _by_halves(smaller, rows)


def _by_halves(choice: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Along the first axis. It vectorises at any optimisation level, and suits a `tight_scan`."""
    while len(rows) > 1:
        half = (len(rows) + 1) // 2
        rows = choice(rows[:half], rows[-half:])
    return rows[0]


def product(a: Array, b: Array) -> Array:
    """Of matrices, in full precision: a GPU would otherwise round float32 to ten bits."""
    return jnp.matmul(a, b, precision="highest")


def previous(series: Array, first: Array | float | bool) -> Array:
    """Each period's predecessor along the first axis."""
    head = jnp.broadcast_to(jnp.asarray(first, series.dtype), (1, *series.shape[1:]))
    return lax.concatenate([head, lax.slice_in_dim(series, 0, len(series) - 1)], 0)


def following(series: Array, last: Array | float | bool) -> Array:
    """Each period's successor along the first axis."""
    tail = jnp.broadcast_to(jnp.asarray(last, series.dtype), (1, *series.shape[1:]))
    return lax.concatenate([lax.slice_in_dim(series, 1, len(series)), tail], 0)


@jax.custom_jvp
def at_most(value: Array, most: Array) -> Array:
    """`jnp.minimum`, whose slope at a tie is all that of `value`, and not half of each."""
    return jnp.minimum(value, most)


@at_most.defjvp
def _at_most_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return at_most(*primals), jnp.where(primals[0] <= primals[1], *tangents)


@jax.custom_jvp
def at_least(value: Array, least: Array | float) -> Array:
    """`jnp.maximum`, likewise."""
    return jnp.maximum(value, least)


@at_least.defjvp
def _at_least_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    return at_least(*primals), jnp.where(primals[0] >= primals[1], *tangents)


def up_to(value: Array, most: Array) -> Array:
    """`value` clipped to the range from 0 to `most`. At either end it has the slope from above."""
    return at_most(most, at_least(value, 0.0))


def with_gradient_of(stand_in: Array, value: Array) -> Array:
    """`value`, whose derivatives are those of `stand_in`."""
    return lax.stop_gradient(value) + (stand_in - lax.stop_gradient(stand_in))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def by_envelope(function: Callable[[Any, Any], Array], least: Array, data: Any, at: Any) -> Array:
    """`least`, which is the minimum over x of `function(data, x)` and is reached `at` that x.

    By the envelope theorem its slope is that of the function, with x held still. The function is
    traced only if a slope is asked for.
    """
    return least


@by_envelope.defjvp
def _envelope_jvp(
    function: Callable[[Any, Any], Array], primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    least, data, at = primals
    _, slope = jax.jvp(lambda data: function(data, at), (data,), (tangents[1],))
    return by_envelope(function, least, data, at), slope


def rounding_error(size: Array) -> Array:
    """How far two sums of this size may differ and still count as equal."""
    return 4 * jnp.finfo(size.dtype).eps * jnp.abs(size)
