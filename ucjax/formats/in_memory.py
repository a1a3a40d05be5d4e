"""A case in a dict, as the readers would get it from a JSON file or from a workbook."""

import math
import os
import sys
from collections.abc import Mapping
from datetime import date, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ucjax.formats.findings import Findings
from ucjax.formats.json_file import MOST_DEPTH
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.sheets.sheet import MOST_CELLS, Sheet, Value, text_of
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

NAME = "case"  # what messages call it, in the place of a file's path
_TRACED = "load the case outside jax.jit and jax.grad, and vary it with `replace`"


class InMemory:
    """Stands where a path would. Paths inside it start from the working directory."""

    def __init__(self, given: Mapping[Any, Any]) -> None:
        self.given = given

    def __fspath__(self) -> str:
        return NAME

    @property
    def holds_tables(self) -> bool:
        return any(map(_is_frame, self.given.values()))


class MemorySource(Source):
    def __init__(self, case: InMemory, options: ReadOptions, findings: Findings) -> None:
        self.path, self.options, self.findings = Path(NAME), options, findings
        self.is_folder = self.is_netcdf = False
        self.json, self.tables = None, {}
        if case.holds_tables:
            self.tables = {str(key): partial(_sheet, str(key), x) for key, x in case.given.items()}
        else:
            self.json = plain(case.given)


def plain(value: Any, place: tuple[str, ...] = ()) -> Any:
    """A copy in JSON's types. What has none stays as it is, for the check to refuse."""
    if len(place) > MOST_DEPTH:
        raise _error(place[:3], f"is nested too deeply; the limit is {MOST_DEPTH} levels")
    if type(value) in (float, int, str, bool):
        return value
    if _is_frame(value):  # a fleet's sessions are lists by key, and a curve's points are objects
        return plain(value.to_dict("list" if place[-1:] == ("sessions",) else "records"), place)
    if isinstance(value, Mapping):
        entries = {_key(key, place): x for key, x in value.items()}
        if len(entries) < len(value):
            raise _error(place, "has the same key twice, as a number and as text")
        return {key: plain(x, (*place, key)) for key, x in entries.items()}
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        return plain(_listed(value, place), place)
    if isinstance(value, list | tuple | range):
        items = [plain(x, (*place, f"item {i}")) for i, x in enumerate(value, 1)]
        # An array cannot hold the null that leaves a period free.
        return [None if _is_missing(x) else x for x in items] if "fixed_on" in place[2:] else items
    return value


def _listed(array: Any, place: tuple[str, ...]) -> Any:
    try:
        values = np.asanyarray(array)
    except (TypeError, RuntimeError):  # as JAX's tracers and PyTorch's tensors raise
        raise _error(place, f"is traced, or needs a gradient; {_TRACED}") from None
    return (values.astype("datetime64[s]") if values.dtype.kind == "M" else values).tolist()


def _key(key: object, place: tuple[str, ...]) -> str:
    """As `json.dumps` would write it."""
    if not isinstance(key, str | int | np.integer):
        raise _error(place, f"expected text or a whole number as a key, got {key!r}")
    return str(key)


def _error(place: tuple[str, ...], cause: str) -> InputError:
    return InputError(": ".join(filter(None, (NAME, " > ".join(place), cause))))


def _is_frame(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return True
    return isinstance(value, float | np.floating) and math.isnan(value)


def _sheet(name: str, table: Any) -> Sheet:
    """The header is row 0. A dict is a table of settings, and a series one of a single column."""
    pandas, place = sys.modules["pandas"], f"{NAME}: table {name!r}"
    if isinstance(table, Mapping):
        table = pandas.DataFrame(list(table.items()), columns=["setting", "value"], dtype=object)
    elif isinstance(table, pandas.Series):
        table = table.to_frame(name if table.name is None else table.name)
    elif not _is_frame(table):
        raise InputError(
            f"{place}: expected a pandas frame, as others of this case are, "
            f"got {type(table).__name__}"
        )
    if table.columns.nlevels > 1:
        raise InputError(f"{place}: has {table.columns.nlevels} rows of headings; expected one")
    if table.size > MOST_CELLS:
        raise InputError(f"{place}: has more than the limit of {MOST_CELLS:,} cells")
    index = table.index
    if any(x is not None for x in index.names) or not pandas.api.types.is_integer_dtype(index):
        names = ["" if x is None else x for x in index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    header: list[Value] = [text_of(_cell(heading)) for heading in table.columns]
    rows = (list(map(_cell, row)) for row in table.itertuples(index=False, name=None))
    return Sheet(name, place, list(enumerate([header, *rows])), row_word="row")


def _cell(value: object) -> Value:
    if _is_missing(value):
        return ""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return float(value)
    return value.isoformat() if isinstance(value, time) else str(value).strip()
