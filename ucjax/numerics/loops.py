"""Short loops, compiled so that each back end runs them fast."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from ucjax.numerics.arrays import Tree

# JAX 0.10 launches each operation of a loop body on its own, which makes a scan over a few
# units six times slower than it need be. Later versions merge small loops unasked.
_NEEDS_HINT = jax.__version_info__ < (0, 11)
UNROLL = 8  # on an accelerator, where each turn of a loop costs a launch


def tight_scan(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any, *, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan`: one kernel on a CPU, and partly unrolled on an accelerator.

    The body must hold no matrix product and no built-in reduction: XLA hands large ones to a
    library, which such a kernel cannot call.
    """
    scan = partial(lax.scan, step, reverse=reverse)
    # XLA aborts on a kernel that ignores one of its inputs. That would come about if it dissolved
    # a very short loop, or folded a constant input into the kernel.
    if len(jax.tree.leaves(inputs)[0]) < 4:
        return scan(carry, inputs)
    on_cpu = partial(_as_one_kernel, scan) if _NEEDS_HINT else scan
    return lax.platform_dependent(carry, inputs, cpu=on_cpu, default=partial(scan, unroll=UNROLL))


def _as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    # As a jaxpr, the arrays that `function` closes over are inputs too.
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    def run(constants: list[Any], leaves: list[Any]) -> Any:
        return jax.core.eval_jaxpr(jaxpr.jaxpr, constants, *leaves)

    inputs = _opaque((jaxpr.consts, jax.tree.leaves(arguments)))
    outputs = _kept_apart(run, *inputs, xla_cpu_small_call="true")
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def where_needed(is_needed: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """A loop of at most one turn: under `vmap` a `cond` would run even if no lane needed it."""
    state = (is_needed, otherwise)
    return lax.while_loop(lambda x: x[0], lambda _: (jnp.array(False), compute()), state)[1]


def computed_once(tree: Any) -> Any:
    """Store these arrays. XLA would otherwise redo their whole formula inside each user."""
    if not _NEEDS_HINT:
        return lax.optimization_barrier(tree)
    return lax.platform_dependent(tree, cpu=_opaque, default=lambda tree: tree)


def _opaque(tree: Any) -> Any:
    """The same values, but XLA cannot see where they come from."""
    return _kept_apart(lambda tree: jax.tree.map(jnp.copy, tree), tree)


def _kept_apart(function: Callable[..., Any], *arguments: Any, **attributes: str) -> Any:
    return set_xla_metadata(jax.jit(function)(*arguments), inlineable="false", **attributes)
