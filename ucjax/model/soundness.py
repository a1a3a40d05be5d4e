"""Numbers that mean nothing, such as a NaN cost. A known one is refused, and a traced one marks
the answer."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from ucjax.model.case import Case, ShortfallPrices
from ucjax.model.errors import InputError
from ucjax.model.fields import Declaration, Tree, declared_values
from ucjax.model.status import Status

FLAG_TOLERANCE = 1e-4  # by which another solver's 0 or 1 may be off


def check_numbers(tree: Any) -> None:
    """Raise `InputError` for the first that is known. The fields must be arrays."""
    for value, field in _solved_fields(tree):
        if (array := known(value)) is None:
            continue
        if (is_bad := ~np.isfinite(array) if _must_be_finite(field) else np.isnan(array)).any():
            place = tuple(np.argwhere(is_bad)[0].tolist())
            raise InputError(
                f"{field.owner}.{field.name}{list(place) or ''} is {array[place]}; expected a "
                + ("finite number" if _must_be_finite(field) else "number")
            )


def soundness(*trees: Any, on: Any = None) -> Array | None:
    """Whether all that `check_numbers` could not know would pass, and `on` is 0 or 1.

    None if everything is known.
    """
    unknown = [
        (x, field) for tree in trees for x, field in _solved_fields(tree) if known(x) is None
    ]
    flags = [on] if isinstance(on, Tracer) and on.dtype != bool and known(on) is None else []
    if not (unknown or flags):
        return None
    finite = [x for x, field in unknown if _must_be_finite(field)]
    is_sound: Array = _are_sound([x for x, _ in unknown], finite, flags)
    return is_sound


def marked(answer: Tree, is_sound: Array | None) -> Tree:
    """Unless `is_sound`, every float is NaN, and its status or its flag says so."""
    return answer if is_sound is None else _marked(answer, is_sound)


def is_flag(values: Any) -> Any:
    return (abs(values) <= FLAG_TOLERANCE) | (abs(values - 1) <= FLAG_TOLERANCE)


def known(value: Any) -> Any:
    """In NumPy; None under `jit` or `vmap`."""
    value = value.to_concrete_value() if isinstance(value, Tracer) else value
    return None if value is None or isinstance(value, Tracer) else np.asarray(value)


def _solved_fields(tree: Any) -> Iterator[tuple[Any, Declaration]]:
    return ((x, field) for x, field in declared_values(tree) if not field.is_for_studies)


def _must_be_finite(field: Declaration) -> bool:
    """Infinity can say that there is no limit, or that a shortfall is barred."""
    bars = field.owner == ShortfallPrices.__name__ or field.if_absent == math.inf
    return field.owner == Case.__name__ or (field.unit.startswith("cost") and not bars)


@jax.jit
def _are_sound(numbers: list[Array], finite: list[Array], flags: list[Array]) -> Array:
    tests = [*(~jnp.isnan(x) for x in numbers), *map(jnp.isfinite, finite), *map(is_flag, flags)]
    return jnp.concatenate([x.ravel() for x in tests]).all()


@jax.jit
def _marked(answer: Any, is_sound: Array) -> Any:
    def blanked(x: Array) -> Array:
        """By a factor, so that its gradient is NaN too."""
        is_float = jnp.issubdtype(x.dtype, jnp.floating)
        return x * jnp.where(is_sound, 1, jnp.nan).astype(x.dtype) if is_float else x

    answer, changes = jax.tree.map(blanked, answer), {}
    if hasattr(answer, "status"):
        changes["status"] = jnp.where(is_sound, answer.status, int(Status.INVALID))
    for flag in ("is_possible", "is_converged"):
        if hasattr(answer, flag):
            changes[flag] = getattr(answer, flag) & is_sound
    return dataclasses.replace(answer, **changes)
