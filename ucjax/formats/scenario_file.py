"""Read a scenario file: check all of it first, and then hand it out a chunk at a time."""

import hashlib
import itertools
import math
import reprlib
from pathlib import Path
from typing import IO

import numpy as np

from ucjax.formats.csv_file import read_rows
from ucjax.formats.json_file import Document
from ucjax.formats.scenario_columns import (
    Column,
    demand_columns,
    fields_of,
    header_columns,
    is_header,
)
from ucjax.formats.validation import MOST_LISTED, refuse
from ucjax.quantities import QUANTITIES, Fields


class ScenarioFile:
    """The numbers wait in `spool`, a scratch file: memory stays flat, and edits do no harm."""

    def __init__(self, path: Path, case: Document, spool: IO[bytes]) -> None:
        self._case, self._spool = case, spool
        rows, problems = read_rows(path), list[str]()
        self._columns = demand_columns(int(case["time_periods"]))
        if (first := next(rows, None)) and is_header(first[1]):
            self._columns = header_columns(first[1][1:], case, problems)
            refuse(path, [f"line {first[0]}: {problem}" for problem in problems])
        elif first:
            rows = itertools.chain([first], rows)

        digest = hashlib.sha256(repr([column[1:] for column in self._columns]).encode())
        lines: dict[str, int] = {}
        for line, (name, *cells) in rows:
            values, faults = self._parse(cells)
            if not name.strip():
                faults.append("has no name in its first column")
            elif lines.setdefault(name, line) != line:
                faults.append(f"has the same name as line {lines[name]}")
            problems += [f"line {line} ({reprlib.repr(name)}): {fault}" for fault in faults]
            if len(problems) > 1000 * MOST_LISTED:
                break
            spool.write(values.tobytes())
            digest.update(repr(name).encode() + values.tobytes())
        refuse(path, problems or ([] if lines and self._columns else ["holds no scenario"]))
        self.names, self.fingerprint = list(lines), digest.hexdigest()

    def fields(self, rows: range) -> Fields:
        row_bytes = 8 * len(self._columns)
        self._spool.seek(rows.start * row_bytes)
        values = np.frombuffer(self._spool.read(len(rows) * row_bytes)).reshape(len(rows), -1)
        return fields_of(values, self._columns, self._case)

    def _parse(self, cells: list[str]) -> tuple[np.ndarray, list[str]]:
        if len(cells) != len(self._columns):
            fault = f"has {len(cells)} values after its name; expected {len(self._columns)}"
            return np.empty(0), [fault]
        values = list(map(_number, cells))
        faults = [
            _fault(column, cell)
            for column, cell, value in zip(self._columns, cells, values, strict=True)
            if not QUANTITIES[column.field].allows(value)
        ]
        return np.array(values), faults


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _fault(column: Column, cell: str) -> str:
    hint = "; write decimals with a point, and no thousands separator" if "," in cell else ""
    expected = QUANTITIES[column.field].expected
    return f"{column.heading}: expected {expected}, got {reprlib.repr(cell)}{hint}"
