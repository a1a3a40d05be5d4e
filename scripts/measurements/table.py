"""What a table is: rows to measure, and regions of the pages that are written from them."""

import dataclasses
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

Figures = dict[str, Any]  # of one row, as JSON can hold them
Results = dict[str, Figures]  # of the rows that did not fail, in the table's order

CORES = 2  # of the machine that the estimates are for


class Row(NamedTuple):
    # It runs in a process of its own, so it must be a module's function, or a `partial` of one.
    # The rows of a table share a cache of programs, which starts empty.
    measure: Callable[..., Figures]
    seconds: float  # an estimate
    files: tuple[str, ...] = ()  # found under --data by their names, and passed as arguments


@dataclasses.dataclass(frozen=True)
class Table:
    name: str
    rows: dict[str, Row]
    regions: dict[str, Callable[[Results], str]]  # by the name in their markers
    is_side_by_side: bool = False  # each row gets one core, for tables that are not about time
    # Whether these rows are enough to write from, before the last has been measured.
    suffices: Callable[[Collection[str]], bool] = lambda names: False
    draw: Callable[[Results, Path], None] | None = None  # into the folder of figures

    @property
    def minutes(self) -> float:
        seconds = [row.seconds for row in self.rows.values()]
        return max(sum(seconds) / (CORES if self.is_side_by_side else 1), *seconds) / 60

    @property
    def files(self) -> list[str]:
        return sorted({file for row in self.rows.values() for file in row.files})


side_by_side = partial(Table, is_side_by_side=True)
