"""What a user may say about how to read a file, where the file itself cannot."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from ucjax.formats.days import Days
from ucjax.model.errors import InputError

CHOICES = {
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "quadratic": ("a", "c"),
    "contingencies": ("all", "none"),
    "initial_state": ("on", "off"),
}
# Of charging logs.
SWAPPED_DATES = ("mend", "keep")
MAX_LEFT_OUT = 0.05  # share of the rows
LOG_OPTIONS = ("timezone", "log_timezone", "swapped_dates", "max_left_out")
# These are refused unless a reader says that it honours them.
FLAGS_OF_SOME_READERS = {
    "columns": "--column",
    "ignore_columns": "--ignore-column",
    "ignore_unknown_columns": "--ignore-unknown-columns",
    "initial_state": "--initial-state",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    ignore_network: bool = False
    network: str | os.PathLike[str] | None = None  # a MATPOWER file
    contingencies: str | None = None
    may_shed: bool = False  # a flag prices unserved load, whatever the file says
    encoding: str | None = None  # of text without a byte-order mark
    decimal: str | None = None
    dates: str | None = None
    quadratic: str | None = None  # which of the columns a, b, c multiplies the output squared
    days: str | int | date | None = None  # as the user states them
    columns: Mapping[str, str] | None = None  # a table's own headings, and ours for each
    ignore_columns: Sequence[str] = ()
    ignore_unknown_columns: bool = False
    initial_state: str | None = None  # of the units that have none

    @property
    def picked_days(self) -> Days | None:
        return None if self.days is None else Days.parse(self.days)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name}: expected {' or '.join(choices)}, got {value!r}")
        if self.days is not None:
            Days.parse(self.days)
        columns, ignored = self.columns or {}, self.ignore_columns
        if not (isinstance(columns, Mapping) and _are_headings([*columns, *columns.values()])):
            raise InputError(
                f"columns: expected headings such as {{'PMax MW': 'Pmax'}}, got {columns!r}"
            )
        if not (isinstance(ignored, list | tuple) and _are_headings(ignored)):
            raise InputError(f"ignore_columns: expected a list of headings, got {ignored!r}")
        if both := [heading for heading in ignored if heading in columns]:
            raise InputError(f"the column {both[0]!r} is both mapped and ignored; keep one")
        if not isinstance(self.network, str | os.PathLike | None):
            kind = type(self.network).__name__
            raise InputError(f"network: expected the path of a MATPOWER file, got {kind}")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding: expected a name such as cp1250, got {self.encoding!r}"
            ) from None


def _are_headings(texts: Sequence[object]) -> bool:
    return all(isinstance(text, str) and text.strip() for text in texts)


DEFAULTS = ReadOptions()
