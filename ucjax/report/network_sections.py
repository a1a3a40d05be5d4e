"""The sections of a result's page on its network. Their size hardly grows with the network's."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.formats.series import UNLIMITED, Table
from ucjax.report import network_wording as words
from ucjax.report.page import COLOURS, GREY, INK, RED, chart, label, section, table
from ucjax.report.timeline import Timeline
from ucjax.report.wording import Rows, number

MOST_ROWS = 15  # of a table
MOST_BARS = 40
MOST_LABELLED_BUSES = 30
MOST_BUSES = 200  # in the grid of prices
MOST_CELLS = 200_000  # of that grid
PRICE_SCALE = "Viridis"


def congestion_section(result: Document, _time: Timeline) -> Iterator[str]:
    if limits := words.congested(result):
        caption = (
            f"{_first(len(limits), 'limit')} with a price, the dearest first. Loadings are the "
            "highest of the horizon; after a loss they are of the emergency limit. A price is what "
            "one more MW of the limit would save in an hour."
        )
        yield section(
            "Congestion", caption, table(words.congestion_rows(result, limits[:MOST_ROWS]))
        )
    elif "congestion" in result:
        yield section("Congestion", "No limit of a line has a price.")


def ignored_network_section(result: Document, _time: Timeline) -> Iterator[str]:
    if overloads := result.get("ignored_network", {}).get("overloads"):
        caption = f"{_first(len(overloads), 'overload')}, the largest first."
        yield section("Ignored network", caption, table(words.overload_rows(overloads[:MOST_ROWS])))


def _first(count: int, noun: str) -> str:
    return f"{MOST_ROWS} of the " * (count > MOST_ROWS) + words.counted(count, noun)


def flows_section(result: Document, time: Timeline) -> Iterator[str]:
    lines = result.get("lines", {})
    shares = {name: x for name, line in lines.items() if (x := words.loading(line)) is not None}
    intact = {name: float(x.max()) for name, x in shares.items()}
    after = {name: x["outage_loading"] for name, x in lines.items() if "outage_loading" in x}
    if not (intact or after):
        return
    fullest = {x: round(max(intact.get(x, 0), after.get(x, 0)), 3) for x in intact | after}
    priced = {x.name for x in words.congested(result) if x.kind == "line"}
    ranked = sorted(fullest, key=lambda x: (-fullest[x], x not in priced))
    shown = ranked[:MOST_BARS]
    names = [label(name) for name in shown]
    bars = [
        go.Bar(name=name, y=[peaks.get(x) for x in shown], hovertext=names, marker_color=colour)
        for name, peaks, colour in (
            ("intact", intact, COLOURS[0]),
            ("after a loss", after, COLOURS[4]),
        )
        if peaks
    ]
    full = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1, "opacity": 1}
    layout: Document = {
        "yaxis_tickformat": ".0%",
        "yaxis_rangemode": "tozero",
        "shapes": [full | {"line": {"color": INK, "dash": "dash", "width": 1}}],
    }
    axis = {"tickvals": list(range(len(names))), "ticktext": names}
    charts = [chart(bars, None, "of the limit", xaxis=axis, **layout)]
    caption = (
        f"The highest loading of the {len(shown):,} fullest of {len(ranked):,} lines with a limit."
    )
    if drawn := [name for name in ranked if name in shares][: len(COLOURS)]:
        traces = [time.steps(label(name), shares[name]) for name in drawn]
        charts.append(chart(traces, time.title, "of the limit", **layout))
        caption += " Below, the first of them in each period, with the network intact."
    yield section("Flows against limits", caption, *charts)


def transfers_section(result: Document, time: Timeline) -> Iterator[str]:
    entries = [
        (kind, name, entry)
        for kind in ("link", "interface")
        for name, entry in result.get(f"{kind}s", {}).items()
        if "flow" in entry
    ]
    if not entries:
        return
    entries.sort(key=lambda x: -np.abs(x[2]["flow"]).sum())
    traces = [time.steps(label(name), x["flow"]) for _, name, x in entries[: len(COLOURS)]]
    rows: Rows = [["", "kind", "from", "to", "minimum", "least flow", "most flow", "maximum"]]
    for kind, name, x in entries[:MOST_ROWS]:
        low = np.min(x.get("minimum", 0 if kind == "link" else -UNLIMITED))
        sizes = (low, min(x["flow"]), max(x["flow"]), np.max(x.get("maximum", UNLIMITED)))
        cells = [number(mw if abs(mw) < UNLIMITED else None, ",.1f") for mw in sizes]
        rows.append([name, kind, x.get("from_bus", ""), x.get("to_bus", ""), *cells])
    caption = f"{_first(len(entries), 'flow')} in MW, by size. The limits are the horizon's widest."
    parts = chart(traces, time.title, "MW", 260), table(words.without_empty_columns(rows))
    yield section("Links and interfaces", caption, *parts)


def bus_prices_section(result: Document, time: Timeline) -> Iterator[str]:
    if (prices := words.bus_prices(result, "marginal")) is None:
        return
    lowest, low, median, high, highest = np.percentile(prices, (0, 10, 50, 90, 100), axis=0)
    band = {"fill": "tonexty", "fillcolor": "rgba(136, 204, 238, 0.45)"}
    traces = [
        time.steps("lowest", lowest, COLOURS[2]),
        time.steps("10%", low, COLOURS[1], line={"width": 0}, showlegend=False),
        time.steps("10% to 90% of buses", high, COLOURS[1], line={"width": 0}, **band),
        time.steps("median", median, INK),
        time.steps("highest", highest, COLOURS[4]),
    ]
    names, count = list(result["buses"]), np.clip(MOST_CELLS // time.periods, 2, MOST_BUSES)
    places = np.unique(np.linspace(0, len(names) - 1, count).round().astype(int))
    rows = np.argsort(-prices.mean(1), kind="stable")[places]
    caption = "The spread of marginal prices in each period; then the buses, the dearest first"
    caption += f" ({len(rows):,} of {len(names):,}, at even steps)" * (len(rows) < len(names)) + "."
    yield section(
        "Prices at buses",
        caption,
        table(words.bus_price_rows(result)),
        chart(traces, time.title, "per MWh"),
        _price_grid([label(names[i]) for i in rows], prices[rows], time),
    )


def _price_grid(names: list[str], prices: Table, time: Timeline) -> str:
    # Shortened names may coincide, and Plotly would merge their rows.
    names = [name + f" ({i + 1})" * (name in names[:i]) for i, name in enumerate(names)]
    grid = go.Heatmap(
        z=prices.astype(np.float32),
        x=time.at(np.arange(time.periods + 1)),
        y=names,
        colorscale=PRICE_SCALE,
        colorbar={"title": "per MWh", "thickness": 14},
        hovertemplate="%{y}: %{z:,.2f}<extra></extra>",
    )
    axis = {"type": "category", "autorange": "reversed", "showgrid": False, "ticks": ""}
    axis |= {"dtick": 1} if len(names) <= MOST_LABELLED_BUSES else {"showticklabels": False}
    height = int(np.clip(90 + 16 * len(names), 240, 570))
    return chart(
        [grid], time.title, None, height, yaxis=axis, hovermode="closest", showlegend=False
    )


def map_section(result: Document, _time: Timeline) -> Iterator[str]:
    buses = result.get("buses", {})
    at = {name: (bus["x"], bus["y"]) for name, bus in buses.items() if "x" in bus and "y" in bus}
    if len(at) < 2 or (prices := words.bus_prices(result, "marginal")) is None:
        return

    def strokes(name: str, entries: list[Document], **style: object) -> go.Scatter:
        ends = [(x.get("from_bus"), x.get("to_bus")) for x in entries]
        gap = (np.nan, np.nan)
        path = [(at[a], at[b], gap) for a, b in ends if a in at and b in at]
        x, y = np.array(path, np.float32).reshape(-1, 2).T
        return go.Scatter(name=name, x=x, y=y, mode="lines", line=style, hoverinfo="skip")

    lines = result.get("lines", {})
    priced = [lines.get(x.name, {}) for x in words.congested(result) if x.kind == "line"]
    x, y = np.array(list(at.values()), np.float32).T
    marker = {
        "color": prices.mean(1)[[name in at for name in buses]].astype(np.float32),
        "colorscale": PRICE_SCALE,
        "colorbar": {"title": "per MWh", "thickness": 14, "len": 0.7, "y": 0.35},
        "size": np.clip(150 / len(at) ** 0.5, 3, 12),
    }
    hover = {
        "text": list(map(label, at)),
        "hovertemplate": "%{text}: %{marker.color:,.2f}<extra></extra>",
    }
    traces = [
        strokes("lines", list(lines.values()), color=GREY, width=1),
        strokes("links", list(result.get("links", {}).values()), color=INK, width=1, dash="dot"),
        go.Scatter(
            name="buses", x=x, y=y, mode="markers", marker=marker, showlegend=False, **hover
        ),
        strokes("congested", priced, color=RED, width=3),
    ]
    axes = {"xaxis_visible": False, "yaxis_visible": False}
    drawn = chart(traces, None, None, 560, hovermode="closest", **axes)
    caption = (
        f"{len(at):,} of {len(buses):,} buses have coordinates. Colours are mean marginal prices."
    )
    yield section("Map", caption, drawn)
