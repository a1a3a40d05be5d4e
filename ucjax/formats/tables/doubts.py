"""Notes on a units table that can be read, but probably means something else."""

import re
from collections.abc import Collection

from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables.cells import Cells

_NOT_THERMAL = re.compile(r"(?<![a-z])(wind|solar|(rt)?pv|storage|battery)(?![a-z])", re.I)
_LARGE_UNIT = 20  # MW; a minimum under 1 MW is then hardly meant


def note_doubts(cells: Cells, units: Document, fuels: Collection[str]) -> None:
    """`fuels` are those of their own table, which are meant to be burnt."""
    findings = cells.findings
    kinds = (cells.columns[term] for term in ("type", "fuel") if term in cells.columns)
    words = dict.fromkeys(text_of(x) for kind in kinds for x in cells.table.column(kind.position))
    if others := [word for word in words if _NOT_THERMAL.search(word) and word not in fuels]:
        findings.note(
            f"The rows of {cells.table.sheet.name} marked {some_of(others)} are read as thermal "
            "units, which can give their maximum at any time. Plants belong in the table "
            "renewables, and stores in the table storage."
        )
    column = cells.columns.get("power_output_minimum")
    lows, highs = (_numbers(units, f"power_output_{end}") for end in ("minimum", "maximum"))
    looks_relative = max(lows) <= 1 and any(0 < x < 1 for x in lows) and max(highs) >= _LARGE_UNIT
    if column and not column.heading.unit and looks_relative:
        text = column.heading.text
        findings.note(
            f"{text} is read as MW, though no value is over 1. If it is a share of the maximum, "
            f'give --column "{text}=minimum_share".'
        )


def _numbers(units: Document, key: str) -> list[float]:
    return [x for unit in units.values() if isinstance(x := unit.get(key), int | float)] or [0]
