"""Measure, broadcast, pad, crop and cut the declared fields of a dataclass.

Concrete values go through NumPy, since each operation of JAX would compile a program of its own.
Traced ones go through `jax.numpy`, and keep their gradients.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from ucjax.model.case import About, Case, Names, Ramps
from ucjax.model.errors import InputError
from ucjax.model.fields import AXES, Declaration, Tree, declared_values, map_declared
from ucjax.model.traced import is_traced, numpy_for

# Repeating a unit's last cost segment or start tier changes no cost.
REPEATED_AXES = "SK"


def sizes_of(case: Case) -> dict[str, int]:
    """The length of every axis, by its letter; 0 if no field has it. The solver chooses G."""
    sizes: dict[str, int] = {}
    for value, field in declared_values(case):
        shape = _shape_of_field(value, field)
        axes = field.axes_at(len(shape))
        if len(axes) == len(shape):
            for axis, length in zip(axes, shape, strict=True):
                if sizes.get(axis, 1) == 1:  # a length of 1 may be there to be broadcast
                    sizes[axis] = length
    return {axis: sizes.get(axis, 0) for axis in AXES if axis != "G"}


def resized(tree: Tree, sizes: Mapping[str, int]) -> Tree:
    """Pad or crop every declared field, at the end of each of its axes that is in `sizes`.

    Axes are counted from the last, so a field may have batch axes before its own. One whose time
    axis is optional may not, as the two could not be told apart.
    """
    return map_declared(lambda value, field: resized_field(value, field, sizes), tree)


def resized_field(value: Any, field: Declaration, sizes: Mapping[str, int]) -> Any:
    shape = _shape(value)
    axes = field.axes_at(len(shape))
    for place, axis in zip(reversed(range(len(shape))), reversed(axes), strict=False):
        length = sizes.get(axis, shape[place])
        if length < shape[place]:
            value = _as_array(value)[(slice(None),) * place + (slice(length),)]
        elif length > shape[place]:
            fill = None if axis in REPEATED_AXES else field.padding
            value = _lengthened(_as_array(value), place, length, fill)
    return value


def in_periods(tree: Tree, periods: slice) -> Tree:
    """Cut every field that has a time axis."""
    return _along_time(lambda series: series[..., periods], tree)


def periods_from(tree: Tree, first: Any, count: int) -> Tree:
    """The same, from a period that may be traced."""
    return _along_time(lambda series: series_from(series, first, count), tree)


def series_from(series: Any, first: Any, count: int) -> Any:
    """Along the last axis. A traced cut cannot stop short, so it holds NaN beyond the end."""
    if not is_traced(first):
        return series[..., int(first) : int(first) + count]
    return jnp.take(series, first + np.arange(count), axis=-1, mode="fill")


def _along_time(cut: Callable[[Any], Any], tree: Tree) -> Tree:
    def if_it_has_time(value: Any, field: Declaration) -> Any:
        has_time = field.axes_at(len(_shape(value))).endswith("T")
        return cut(_as_array(value)) if has_time else value

    return map_declared(if_it_has_time, tree)


def in_full(case: Case, dtype: Any) -> Case:
    """Every field as an array of this type, with all its axes. Raises `InputError`.

    A field may be a list, and may lack its last axes or have a length of 1 on any. So one number
    serves for all assets and periods, and one number per asset serves for all periods.
    """
    sizes = sizes_of(case)
    try:
        return _in_full(case, sizes, dtype)
    except InputError as error:
        first_fault = error
    # The odd one out is at fault, even if it is the first and so has set the sizes.
    _in_full(case, sizes | _commonest_sizes(case), dtype)
    raise first_fault


def _in_full(case: Case, sizes: Mapping[str, int], dtype: Any) -> Case:
    return map_declared(lambda value, field: in_full_field(value, field, sizes, dtype), case)


def _commonest_sizes(case: Case) -> dict[str, int]:
    votes = defaultdict[str, Counter[int]](Counter)
    for value, field in declared_values(case):
        shape, axes = _shape(value), field.fixed_axes
        # A batch has a say through its last axes, unless the last may be that of time.
        if len(shape) == len(axes) or (len(shape) > len(axes) and axes == field.axes):
            for axis, length in zip(reversed(axes), reversed(shape), strict=False):
                votes[axis][length] += 1
    return {axis: x.most_common(1)[0][0] for axis, x in votes.items()}


def in_full_field(value: Any, field: Declaration, sizes: Mapping[str, int], dtype: Any) -> Any:
    try:
        array = _as_array(value, dtype)
    except (TypeError, ValueError, RuntimeError) as error:
        raise _no_array(field, error) from None
    axes = field.axes_at(array.ndim)
    shape = tuple(sizes[axis] for axis in axes)
    if array.shape == shape:
        return array
    given = array.shape + (1,) * (len(shape) - array.ndim)
    if len(given) > len(shape) or any(
        length not in (1, full) for length, full in zip(given, shape, strict=True)
    ):
        meaning = " by ".join(AXES[axis] for axis in axes) or "one number"
        timeless = shape[: len(field.fixed_axes)]
        raise InputError(
            f"{field.owner}.{field.name} has the shape {array.shape}; expected {shape}, {meaning}"
            + (batch_hint(array.shape, shape) or batch_hint(array.shape, timeless))
        )
    return numpy_for(array).broadcast_to(array.reshape(given), shape)


def batch_hint(shape: tuple[int, ...], expected: tuple[int, ...]) -> str:
    """For the end of a message, if the shape is that of several values."""
    is_batch = len(shape) > len(expected) and shape[len(shape) - len(expected) :] == expected
    return ". For a batch, map over its first axis with jax.vmap" * is_batch


def float_type(case: Case) -> Any:
    """That in which the case is solved."""
    maximum = case.thermal.maximum
    return jnp.result_type(jnp.float32, maximum if hasattr(maximum, "dtype") else float)


def numbers_only(case: Case) -> Case:
    """What the solver reads, in one float type. Labels would make every case compile anew."""
    unlabelled = case.replace(names=Names(), about=About(), _sparsity=None)
    needed = map_declared(lambda x, field: None if field.is_for_studies else x, unlabelled)
    if needed.reserve_products is not None and needed.thermal.ramps is None:
        # Only with ramps is a unit's reserve a variable of the dispatch, as the products need.
        none: Any = dict.fromkeys(("up", "down", "startup", "shutdown"), np.inf)
        needed = needed.replace(thermal=needed.thermal.replace(ramps=Ramps(**none)))
    return in_full(needed, float_type(case))


def _lengthened(array: Any, place: int, length: int, fill: float | None) -> Any:
    """Along one axis. Without a `fill`, the last entry is repeated."""
    numpy, own = numpy_for(array), array.shape[place]
    if fill is None:
        return numpy.take(array, np.minimum(np.arange(length), own - 1), axis=place)
    shape = (*array.shape[:place], length - own, *array.shape[place + 1 :])
    return numpy.concatenate([array, np.full(shape, fill, array.dtype)], axis=place)


def _shape_of_field(value: Any, field: Declaration) -> tuple[int, ...]:
    try:
        return _shape(value)
    except (TypeError, ValueError) as error:
        raise _no_array(field, error) from None


def _no_array(field: Declaration, error: Exception) -> InputError:
    return InputError(f"{field.owner}.{field.name}: expected an array of numbers: {error}")


def _shape(value: Any) -> tuple[int, ...]:
    shape: tuple[int, ...] = (value if hasattr(value, "shape") else _as_array(value)).shape
    return shape


def _as_array(value: Any, dtype: Any = None) -> Any:
    return numpy_for(value).asarray(value, dtype)
