"""Charts as descriptions, which the scripts in `static/` draw."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.report.page import embedded
from ucjax.report.timeline import Timeline
from ucjax.report.wording import digits_for

# Told apart by most people with a colour deficiency (Paul Tol's "muted" scheme).
COLOURS = ("#332288", "#88CCEE", "#44AA99", "#DDCC77", "#CC6677", "#882255", "#999933", "#AA4499")
INDIGO, CYAN, TEAL, _, ROSE = COLOURS[:5]
GREEN, AMBER, RED, GREY, INK = "#117733", "#F2A900", "#D7191C", "#BBBBBB", "#222222"
RANGE, OFF = "rgba(120, 132, 155, 0.2)", "#F4F6F9"
LIGHT_TO_DARK = ("#B8DDF0", INDIGO)
PRICE_SCALE = ("#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725")  # Viridis

MOST_LABELLED_ROWS = 45
MOST_CELLS = 1_000_000  # of a grid; beyond it, a cell is the mean of several periods


class Trace(NamedTuple):
    """In the charts of a lookup, `values` and `low` name series of the chosen row.

    The shapes `line`, `dashed`, `dotted`, `area` and `band` are steps. A `level` holds at each
    period's end, and a `state` is on or off and is only read out.
    """

    name: str
    values: Any
    colour: str
    shape: str = "line"
    stack: str | None = None
    low: Any = None  # of a band


class Point(NamedTuple):
    """A place in a plot, and what is read out there."""

    x: float
    y: float
    heading: str
    facts: dict[str, str]


def layer(name: str, values: ArrayLike, colour: str, stack: str = "supply") -> Trace:
    return Trace(name, values, colour, "area", stack)


def key(name: str, colour: str, shape: str = "area") -> Document:
    """An entry of a legend."""
    return {"name": name, "colour": colour, "shape": shape}


def even_steps(count: int, most: int) -> list[int]:
    """Places in a list, from its first to its last."""
    return [round(x) for x in np.linspace(0, count - 1, min(count, most))]


def series_description(
    title: str, unit: str, traces: Iterable[Trace], time: Timeline, digits: int, height: int = 220
) -> Document:
    """A unit of "%" takes shares. Only prices may leave 0 off their axis."""
    return {
        "kind": "series",
        "title": title,
        "unit": "" if unit == "%" else unit,
        "percent": unit == "%",
        "from_zero": not unit.startswith("per "),
        "traces": [trace._asdict() for trace in traces],
        "time": time.description,
        "digits": digits,
        "height": height,
    }


def series_chart(
    title: str,
    unit: str,
    traces: Sequence[Trace],
    time: Timeline,
    height: int = 260,
    digits: int | None = None,
) -> str:
    digits = digits or (3 if unit == "%" else digits_for([trace.values for trace in traces]))

    def listed(values: Any) -> Any:
        return None if values is None else np.round(values, digits + 4).tolist()

    traces = [x._replace(values=listed(x.values), low=listed(x.low)) for x in traces]
    return figure(series_description(title, unit, traces, time, digits, height))


def grid_chart(
    title: str,
    shades: Table,
    lookup: str,
    rows: Sequence[int],
    time: Timeline,
    *,
    colours: Sequence[str] = LIGHT_TO_DARK,
    limits: tuple[float, float] = (0, 1),
    ends: tuple[str, str] | None = None,
    keys: Sequence[Document] = (),
) -> str:
    """`shades` has a row for each of the lookup's `rows`, with NaN for an empty cell.

    `limits` are the shades of the first and the last colour, and `ends` say what those mean.
    """
    stride = -(-shades.size // MOST_CELLS)
    firsts = np.arange(0, time.periods, stride)
    sums = np.add.reduceat(np.nan_to_num(shades), firsts, 1)
    counts = np.add.reduceat(~np.isnan(shades), firsts, 1, int)
    is_labelled = len(rows) <= MOST_LABELLED_ROWS
    return figure(
        {
            "kind": "grid",
            "title": title,
            "shades": packed(sums / np.where(counts, counts, np.nan)),
            "lookup": lookup,
            "rows": list(map(int, rows)),
            "stride": stride,
            "time": time.description,
            "colours": colours,
            "range": limits,
            "ends": ends,
            "keys": keys,
            "is_labelled": is_labelled,
            "height": 56 + (max(17 * len(rows), 40) if is_labelled else min(6 * len(rows), 480)),
        }
    )


def point_chart(
    title: str,
    traces: list[Document],
    points: Iterable[Point],
    layout: Document,
    *,
    nearest: str = "x",
    keys: Sequence[Document] = (),
    height: int = 260,
) -> str:
    """Plotly's own traces and layout, which must hold no text of the user's.

    The pointer finds the point that is `nearest` in `x`, in `y` or in `both`.
    """
    return figure(
        {
            "kind": "points",
            "title": title,
            "traces": traces,
            "layout": layout,
            "points": [x._asdict() | {"facts": list(x.facts.items())} for x in points],
            "nearest": nearest,
            "keys": keys,
            "height": height,
        }
    )


class Estimate(NamedTuple):
    label: str
    value: float
    least: float
    most: float
    colour: str
    facts: dict[str, str]


def estimates_chart(title: str, estimates: Sequence[Estimate], *, as_bars: bool = True) -> str:
    """Lying, with whiskers. A label stands above its bar, where a phone has room for it."""
    values, places = [x.value for x in estimates], list(range(len(estimates)))
    whiskers = {
        "array": [x.most - x.value for x in estimates],
        "arrayminus": [x.value - x.least for x in estimates],
        "color": INK,
        "thickness": 1.5,
    }
    marker = {"color": [x.colour for x in estimates]}
    trace: Document = {"x": values, "y": places, "error_x": whiskers}
    if as_bars:
        trace |= {"type": "bar", "orientation": "h", "width": 0.36, "marker": marker}
    else:
        trace |= {"mode": "markers", "marker": marker | {"size": 11}}
    above = {"xref": "paper", "x": 0, "xanchor": "left", "yshift": 20, "showarrow": False}
    layout = {
        "yaxis": {"visible": False, "range": [len(estimates) - 0.6, -0.7]},
        "annotations": [above | {"y": y, "text": x.label} for y, x in enumerate(estimates)],
        "margin": {"l": 16, "r": 24, "t": 4, "b": 28},
    }
    points = [Point(x.value, y, x.label, x.facts) for y, x in enumerate(estimates)]
    return point_chart(title, [trace], points, layout, nearest="y", height=40 + 54 * len(places))


def figure(description: Document) -> str:
    return f"<figure>{embedded(description)}</figure>"


def packed(table: Table) -> Document:
    """A large table in about a third of the room that JSON would take."""
    data = zlib.compress(table.astype("<f4").tobytes(), 4)
    return {"data": base64.b64encode(data).decode(), "columns": table.shape[1]}
