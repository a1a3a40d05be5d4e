"""Add rows to a case's fleets. It can be traced, and gradients reach the old rows and the new."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ucjax.model.case import Case, Fleets
from ucjax.model.fields import Declaration, map_declared
from ucjax.model.shapes import float_type, in_full_field, resized_field, sizes_of
from ucjax.model.traced import numpy_for


def with_more_fleets(case: Case, entries: Mapping[str, Mapping[str, Any]]) -> Case:
    """Each entry has a number or a series for fields of `Fleets`; the others get their defaults.

    No budget counts the new fleets, and they provide no reserve product.
    """
    sizes, dtype = sizes_of(case), float_type(case)
    grown = sizes | {"F": sizes["F"] + len(entries)}

    def grow(value: Any, field: Declaration) -> Any:
        is_given = field.owner == Fleets.__name__ and any(field.name in x for x in entries.values())
        if "F" not in field.axes or (value is None and not is_given):
            return value
        default = field.if_absent if isinstance(field.if_absent, int | float) else field.padding
        old = in_full_field(default if value is None else value, field, sizes, dtype)
        if field.owner != Fleets.__name__:
            return resized_field(old, field, grown)
        numpy = numpy_for([old, *(x.get(field.name) for x in entries.values())])
        rows = [numpy.asarray(x.get(field.name, default), dtype) for x in entries.values()]
        return numpy.concatenate([old, *(numpy.broadcast_to(x, (1, *old.shape[1:])) for x in rows)])

    names = case.names.fleets
    if len(names) != sizes["F"]:  # `replace` changed their number
        names = tuple(f"fleet {i}" for i in range(1, sizes["F"] + 1))
    case = map_declared(grow, case, even_if_none=True)
    return case.replace(names=dataclasses.replace(case.names, fleets=(*names, *entries)))
