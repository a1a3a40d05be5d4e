"""Call a JAX function on tensors, and hand its vector-Jacobian product to PyTorch.

Values are copied through the host. That costs little beside a solve, and neither library can then
change what the other holds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import torch

from ucjax.model.errors import InputError


def call_with_tensors(function: Callable[..., Any], given: Any, *, batched: bool) -> Any:
    """`given` holds the arguments and the keywords."""
    leaves, structure = jax.tree.flatten(given)
    places = [i for i, leaf in enumerate(leaves) if isinstance(leaf, torch.Tensor)]
    tensors, returned = [leaves[i] for i in places], []
    if batched and (len(rows := {x.shape[:1] for x in tensors}) != 1 or () in rows):
        shapes = ", ".join(str(tuple(x.shape)) for x in tensors) or "none"
        raise InputError(f"a batch needs tensors with first axes of one length; got {shapes}")

    def of_arrays(*arrays: Any) -> Any:
        arguments, keywords = jax.tree.unflatten(structure, _with(leaves, places, arrays))
        return function(*arguments, **keywords)

    def flat(*arrays: Any) -> list[Any]:
        outputs, shape = jax.tree.flatten((jax.vmap(of_arrays) if batched else of_arrays)(*arrays))
        returned.append(shape)
        return outputs

    varied = [i for i, x in enumerate(tensors) if x.requires_grad and torch.is_grad_enabled()]
    outputs = _Bridge.apply(flat, varied, *tensors)
    return jax.tree.unflatten(returned[0], outputs)


class _Bridge(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, flat: Callable[..., Any], varied: list[int], *tensors: Any) -> Any:
        arrays = [_array(x) for x in tensors]
        if varied:
            outputs, context.pull_back = jax.vjp(
                lambda *values: flat(*_with(arrays, varied, values)), *(arrays[i] for i in varied)
            )
        else:
            outputs = flat(*arrays)
        context.varied, context.devices = varied, [x.device for x in tensors]
        device = next(iter(context.devices), None)
        results = [_tensor(x, device) for x in outputs]
        context.has_slope = [x.is_floating_point() for x in results]
        context.mark_non_differentiable(*(x for x in results if not x.is_floating_point()))
        return tuple(results)

    @staticmethod
    def backward(context: Any, *weights: Any) -> Any:
        if torch.is_grad_enabled():  # PyTorch would take the missing terms for 0
            raise InputError("torch_layer has no second derivatives, so create_graph must be False")
        cotangents = [
            _array(x) if has_slope else np.zeros(x.shape, jax.dtypes.float0)
            for x, has_slope in zip(weights, context.has_slope, strict=True)
        ]
        slopes = zip(context.varied, context.pull_back(cotangents), strict=True)
        gradients = [_tensor(x, context.devices[i]) for i, x in slopes]
        return None, None, *_with([None] * len(context.devices), context.varied, gradients)


def _with(values: Sequence[Any], places: Sequence[int], others: Sequence[Any]) -> list[Any]:
    changes = dict(zip(places, others, strict=True))
    return [changes.get(i, value) for i, value in enumerate(values)]


def _array(tensor: Any) -> Any:
    if tensor.dtype == torch.float64 and jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "JAX would cut a float64 tensor to float32; pass float32, or call "
            'jax.config.update("jax_enable_x64", True) before loading the case'
        )
    is_half = tensor.dtype in (torch.float16, torch.bfloat16)
    return jax.device_put((tensor.float() if is_half else tensor).numpy(force=True).copy())


def _tensor(array: Any, device: Any) -> Any:
    return torch.from_numpy(np.array(array)).to(device)
