"""The device that does the work."""

import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from ucjax.model.errors import InputError

_INSTALL = {"gpu": 'pip install ".[cuda]"', "tpu": 'pip install "jax[tpu]"'}
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_FRACTIONS = ("XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")


def share_accelerators() -> None:
    """Before JAX starts, which by default reserves three quarters of every card at once."""
    if not has_own_share() and not os.environ.get("XLA_PYTHON_CLIENT_ALLOCATOR"):
        os.environ.setdefault(_PREALLOCATE, "false")


def has_own_share() -> bool:
    """Whether the user has said how much of a card this process gets."""
    return any(map(os.environ.get, _FRACTIONS))


def default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]  # a device, the name of a platform, or None
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def device_of(array: Any) -> jax.Device:
    """Where JAX would compute on it."""
    if _is_committed(array):
        return min(array.devices(), key=lambda device: device.id)
    return default_device()


def devices_for(array: Any) -> list[jax.Device]:
    """All there are, unless the array or the caller has chosen one."""
    chosen = jax.config.values["jax_default_device"]
    if isinstance(chosen, jax.Device) or _is_committed(array):
        return [device_of(array)]
    return jax.devices(chosen)


def least_of_all(number: int, devices: Sequence[jax.Device]) -> int:
    """Among the processes of these devices, which must all ask, and may have unlike cards."""
    if len({device.process_index for device in devices}) == 1:
        return number
    from jax.experimental import multihost_utils

    return int(multihost_utils.process_allgather(np.int32(number)).min())


def _is_committed(array: Any) -> bool:
    return not isinstance(array, Tracer) and getattr(array, "committed", False)


def devices_of(kind: str) -> list[jax.Device]:
    """Those that `--device` names."""
    try:
        return jax.devices(None if kind == "auto" else kind)
    except RuntimeError as error:
        if kind not in _INSTALL:
            raise InputError(f"--device {kind}: JAX cannot start: {error}") from None
        raise InputError(
            f"--device {kind}: JAX finds no {kind.upper()} here. On a machine with one, run "
            f"{_INSTALL[kind]} in the ucjax checkout; or use --device cpu"
        ) from None
