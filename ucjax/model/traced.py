"""What is known of values that JAX may be tracing."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def values_of(tree: Any) -> Any:
    """Its arrays, if they are known: constants, and all that is only being differentiated."""
    values = jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, Tracer) else x, tree)
    return None if is_traced(values) else values


def numpy_for(*values: Any) -> Any:
    """NumPy for concrete values, since each operation of JAX would compile a program."""
    return jnp if is_traced(values) else np
