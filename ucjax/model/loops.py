"""Short loops, compiled so that XLA's CPU back end runs them fast."""

from collections.abc import Callable
from typing import Any

import jax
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

    def scan(carry: Any, inputs: Any) -> tuple[Any, Any]:
        return lax.scan(step, carry, inputs, reverse=reverse)

    def hinted(carry: Any, inputs: Any) -> tuple[Any, Any]:
        outputs = jax.jit(scan)(carry, inputs)
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

    if not _NEEDS_HINT:
        return scan(carry, inputs)
    return lax.platform_dependent(carry, inputs, cpu=hinted, default=scan)
