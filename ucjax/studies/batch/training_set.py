"""A batch as named arrays, as tidy frames, and as a file for training."""

import dataclasses
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.output_file import write_bytes
from ucjax.model.case import Names
from ucjax.model.errors import InputError, require
from ucjax.model.fields import declarations
from ucjax.model.status import Status

# For each axis of assets: the column that names its rows, and the field of `Names` that has them.
_LABELS = {
    "N": ("unit", "thermal"),
    "R": ("plant", "renewables"),
    "F": ("fleet", "fleets"),
    "B": ("budget", "budgets"),
    "Q": ("product", "reserve_products"),
    "Z": ("bus", "buses"),
    "L": ("line", "lines"),
    "X": ("link", "links"),
}
# The frames, by the axes that each has after that of the scenarios.
_FRAMES = {
    "": "scenarios",
    "T": "system",
    "NT": "units",
    "RT": "renewables",
    "FT": "fleets",
    "B": "budgets",
    "QT": "reserve_products",
    "QNT": "thermal_held",
    "QRT": "renewable_held",
    "QFT": "fleet_held",
    "ZT": "buses",
    "LT": "lines",
    "XT": "links",
}


class Column(NamedTuple):
    name: str  # as "prices_marginal" for `prices.marginal`
    values: NDArray[Any]  # [scenarios, ...]
    axes: str | None  # after the first; None if they are not those of a case


def columns_of(outcomes: Any, prefix: str = "") -> Iterator[Column]:
    kind: Any = type(outcomes)
    declared = declarations(kind)
    for name, value in vars(outcomes).items():
        if dataclasses.is_dataclass(value):
            yield from columns_of(value, f"{prefix}{name}_")
        elif isinstance(value, np.ndarray) and value.size:
            axes = declared[name].axes if name in declared else "" if value.ndim == 1 else None
            yield Column(prefix + name, value, axes)


def frames_of(columns: list[Column], names: Names) -> dict[str, Any]:
    require("pandas", "pandas", "frames")
    import pandas as pd

    frames = {}
    for axes, title in _FRAMES.items():
        if not (own := [x for x in columns if x.axes == axes]):
            continue
        shape = own[0].values.shape
        own += [x for x in columns if x.axes in ("N", "F") and f"{x.axes}T" == axes]
        keys = {"scenario": np.arange(shape[0])}
        keys |= dict(_key(axis, n, names) for axis, n in zip(axes, shape[1:], strict=True))
        index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
        values = {x.name: np.broadcast_to(x.values.T, shape[::-1]).T for x in own}
        frames[title] = pd.DataFrame({k: x.ravel() for k, x in values.items()}, index).reset_index()
    table = frames["scenarios"]
    table["status"] = [Status(code).name.lower() for code in table["status"]]
    return frames


def _key(axis: str, length: int, names: Names) -> tuple[str, Any]:
    if axis == "T":
        return "period", np.arange(1, length + 1)
    column, group = _LABELS[axis]
    labels = getattr(names, group)
    return column, list(labels) if len(labels) == length else np.arange(length)


def save_columns(path: Path, columns: list[Column], names: Names) -> None:
    writers = {".npz": _as_npz, ".parquet": _as_parquet}
    if (writer := writers.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: expected a name that ends in .npz or .parquet")
    labels = {group: list(x) for group, x in vars(names).items() if x}
    writer(content := io.BytesIO(), columns, labels)
    write_bytes(path, content.getvalue())


def _as_npz(file: io.BytesIO, columns: list[Column], labels: dict[str, list[str]]) -> None:
    arrays: dict[str, Any] = {x.name: x.values for x in columns}
    arrays |= {f"names_{group}": np.array(x) for group, x in labels.items()}
    np.savez_compressed(file, **arrays)


def _as_parquet(file: io.BytesIO, columns: list[Column], labels: dict[str, list[str]]) -> None:
    """A row for each scenario, whose cells hold lists where an array has more axes."""
    require("pyarrow", "parquet", "Parquet")
    import pyarrow as pa
    import pyarrow.parquet

    def nested(values: NDArray[Any]) -> Any:
        cells = pa.array(values.ravel())
        for length in reversed(values.shape[1:]):
            cells = pa.FixedSizeListArray.from_arrays(cells, length)
        return cells

    table = pa.table({x.name: nested(x.values) for x in columns})
    pyarrow.parquet.write_table(table.replace_schema_metadata({"names": json.dumps(labels)}), file)
