"""An answer in a few lines, for its `repr`."""

import collections
import textwrap
from typing import Any

import jax
import numpy as np

from ucjax.model.status import Status

WIDTH = 96
_STATUS_NAMES = {status.value: status.name for status in Status}


def outline(answer: Any, *leading: str) -> str:
    """The values of the `leading` fields, and the names and shapes of the others."""
    figures = ", ".join(f"{name}={_figure(name, getattr(answer, name))}" for name in leading)
    others = (
        name + (str(list(value.shape)).replace(" ", "") if getattr(value, "shape", ()) else "")
        for name, value in vars(answer).items()
        if name not in leading and value is not None and getattr(value, "size", None) != 0
    )
    lines = textwrap.fill(", ".join(others), WIDTH, initial_indent="  ", subsequent_indent="  ")
    return f"{type(answer).__name__}({figures}; and\n{lines})"


def _figure(name: str, value: Any) -> str:
    """JAX also fills these classes with tracers, shapes and whatever else `tree.map` makes."""
    if isinstance(value, jax.core.Tracer) or not isinstance(value, jax.Array | np.ndarray):
        return str(value)
    values = np.asarray(value)
    if not values.size or values.dtype.kind not in "bif":
        return str(values)
    if name == "status" or values.dtype == bool:
        names = _STATUS_NAMES if name == "status" else {}
        counts = collections.Counter(str(names.get(x, x)) for x in values.ravel().tolist())
        return " + ".join(f"{n} {x}" if values.ndim else x for x, n in counts.most_common())
    digits = 3 if name == "gap" else 8
    ends = dict.fromkeys(f"{x:.{digits}g}" for x in (values.min(), values.max()))
    return " to ".join(ends)
