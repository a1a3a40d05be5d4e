"""Whether a call is being traced, and what is known of its arguments."""

from typing import Any

import jax
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state

from ucjax.model.traced import values_of


def is_tracing() -> bool:
    """Also where every argument is a constant, as in a closure under `jax.jit`."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != get_opaque_trace_state())


def values_outside_jit(tree: Any) -> Any:
    """`values_of`, unless a program is being staged, of which the whole solve must be a part."""
    return None if isinstance(jax.device_put(0.0), Tracer) else values_of(tree)
