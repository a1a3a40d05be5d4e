"""Short loops, compiled so that XLA's CPU back end runs them fast."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

# JAX 0.10 launches each operation of a loop body on its own, which makes a scan over a few
# units six times slower than it need be. Later versions merge small loops unasked.
_NEEDS_HINT = jax.__version_info__ < (0, 11)


def tight_scan(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any, *, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan`, as one CPU kernel.

    The body must hold no matrix product and no built-in reduction: XLA hands large ones to a
    library, which such a kernel cannot call.
    """
    scan = partial(lax.scan, step, reverse=reverse)
    # XLA dissolves a very short loop, and then aborts on a kernel that only forwards its inputs.
    if len(jax.tree.leaves(inputs)[0]) < 4:
        return scan(carry, inputs)
    return _as_one_kernel(scan, carry, inputs)


def computed_once(tree: Any) -> Any:
    """Store these arrays. XLA would otherwise redo their whole formula inside each user."""
    if not _NEEDS_HINT:
        return lax.optimization_barrier(tree)
    return _as_one_kernel(lambda tree: jax.tree.map(jnp.copy, tree), tree)


def _as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    def hinted(*arguments: Any) -> Any:
        outputs = jax.jit(function)(*arguments)
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

    if not _NEEDS_HINT:
        return function(*arguments)
    return lax.platform_dependent(*arguments, cpu=hinted, default=function)
