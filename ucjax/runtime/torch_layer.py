"""A JAX function as a layer of PyTorch, which is imported only when one is made."""

from collections.abc import Callable
from typing import Any

from ucjax.model.errors import require


def torch_layer(function: Callable[..., Any], *, batched: bool = False) -> Callable[..., Any]:
    """`function`, for tensors and with PyTorch's gradients. Needs the `torch` extra.

    Tensors may stand anywhere in the arguments, also inside a `Case`. Every array that `function`
    returns becomes a tensor, on the device of the first. Only first derivatives in reverse mode are
    offered, and asking for another raises an error.

    Args:
        function: of JAX arrays, such as `ucjax.solve` or a loss that calls it.
        batched: map it over the first axis of each tensor. All other arguments are shared.
    """
    require("torch", "torch", "torch_layer")
    from ucjax.runtime.torch_bridge import call_with_tensors

    def layer(*arguments: Any, **keywords: Any) -> Any:
        return call_with_tensors(function, (arguments, keywords), batched=batched)

    return layer
