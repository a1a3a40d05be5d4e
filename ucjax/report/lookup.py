"""A table to search and sort, in which choosing a row shows its facts and its charts."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.report.charts import Trace, packed, series_description
from ucjax.report.page import embedded
from ucjax.report.timeline import Timeline
from ucjax.report.wording import digits_for


class Column(NamedTuple):
    title: str
    kind: str = "number"  # or `text`, `count`, `percent`, or `share`, which also gets a bar
    in_table: bool = True  # or only among the facts of the chosen row
    leads_to: str | None = None  # the lookup that has a row of this name


class Row(NamedTuple):
    """`cells` go by the columns' titles. Each of `series` is one number, or one per period.

    The series `profile` is drawn small in the table, against `ceiling` if that is there.
    """

    cells: Document
    series: Document


class Panel(NamedTuple):
    """A chart of the chosen row. It has the traces whose series the row has."""

    title: str
    unit: str
    traces: Sequence[Trace]


def lookup(
    name: str,
    noun: str,
    columns: Sequence[Column],
    rows: Sequence[Row],
    panels: Sequence[Panel] = (),
    time: Timeline | None = None,
    *,
    ranked_by: Sequence[str] = (),
) -> str:
    """The first column has the rows' names. One in which no row has a cell is left out.

    At first the rows are listed by the columns of `ranked_by`, the largest first.
    """
    ranks = [
        [np.inf if row.cells.get(x) is None else -row.cells[x] for x in ranked_by] for row in rows
    ]
    cells = {x: [row.cells.get(x.title) for row in rows] for x in columns}
    kept = [_column(x, own) for x, own in cells.items() if any(cell is not None for cell in own)]
    pool = _Pool(time.periods if time else 1)
    series = [
        {key: pool.place(x) for key, x in row.series.items() if x is not None} for row in rows
    ]

    def digits(panel: Panel) -> int:
        keys = [trace.values for trace in panel.traces if trace.shape != "state"]
        return digits_for(
            [pool.rows[i] for i in {own[k] for own in series for k in keys if k in own}]
        )

    description = {
        "id": name,
        "noun": noun,
        "columns": [column for column, _ in kept],
        "rows": list(zip(*(own for _, own in kept), strict=True)),
        "order": sorted(range(len(rows)), key=ranks.__getitem__),
        "series": series,
        "pool": packed(np.reshape(pool.rows, (-1, pool.periods))),
        "charts": [series_description(*x, time, digits(x)) for x in panels] if time else [],
        "time": time and time.description,
        "has_detail": bool(panels) or not all(column["in_table"] for column, _ in kept),
    }
    return f'<div class="lookup" data-name="{name}">{embedded(description)}</div>'


def _column(column: Column, cells: list[Any]) -> tuple[Document, list[Any]]:
    if column.kind == "text":
        return column._asdict(), cells
    values = np.array(cells, float)
    known, percent = values[~np.isnan(values)], column.kind in ("percent", "share")
    digits = {
        "count": 0 if (known == known.round()).all() else 2,
        "share": 0 if ((known == 0) | (known > 0.01)).all() else 1,
        "percent": 3,
    }.get(column.kind, digits_for(known))
    # Rounded here, since the browser rounds a tie otherwise than the terminal does.
    cells = [None if math.isnan(x) else round(x, digits + 2 * percent) for x in values.tolist()]
    return column._asdict() | {"digits": digits, "percent": percent}, cells


class _Pool:
    """Each distinct series once. Most assets share their price, and many their limits."""

    def __init__(self, periods: int) -> None:
        self.periods, self.rows, self._places = periods, list[Any](), dict[bytes, int]()

    def place(self, series: Any) -> int:
        values = np.full(self.periods, series, np.float32)
        if (place := self._places.setdefault(values.tobytes(), len(self.rows))) == len(self.rows):
            self.rows.append(values)
        return place
