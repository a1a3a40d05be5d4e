"""The device that `--device` names."""

from contextlib import AbstractContextManager

import jax

from ucjax.model.errors import InputError

_INSTALL = {"gpu": 'pip install ".[cuda]"', "tpu": 'pip install "jax[tpu]"'}


def computing_on(kind: str) -> AbstractContextManager[object]:
    """Naming the default device would keep programs compiled for it from being reused."""
    device = devices_of(kind)[0]
    return jax.default_device(None if kind == "auto" else device)


def devices_of(kind: str) -> list[jax.Device]:
    try:
        return jax.devices(None if kind == "auto" else kind)
    except RuntimeError as error:
        if kind not in _INSTALL:
            raise InputError(f"--device {kind}: JAX cannot start: {error}") from None
        raise InputError(
            f"--device {kind}: JAX finds no {kind.upper()} here. On a machine with one, run "
            f"{_INSTALL[kind]} in the ucjax checkout; or use --device cpu"
        ) from None
