"""Whether a call is being traced, and what is known of its arguments."""

from typing import Any

import jax
from jax import lax
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state


def is_tracing() -> bool:
    """Also where every argument is a constant, as in a closure under `jax.jit`."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != get_opaque_trace_state())


def values_of(tree: Any) -> Any:
    """Its arrays, if they are known: constants, and all that is only being differentiated."""
    values = jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, Tracer) else x, tree)
    return None if any(isinstance(x, Tracer) for x in jax.tree.leaves(values)) else values


def values_outside_jit(tree: Any) -> Any:
    """The same, unless a program is being staged, of which the whole solve must then be a part."""
    return None if isinstance(jax.device_put(0.0), Tracer) else values_of(tree)
