"""The device that does the work."""

from typing import Any

import jax
from jax.core import Tracer

from ucjax.model.errors import InputError

_INSTALL = {"gpu": 'pip install ".[cuda]"', "tpu": 'pip install "jax[tpu]"'}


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
