"""The sections of a result's page on its network as a whole: the map, congestion and prices."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.report import charts, wording
from ucjax.report import network_wording as words
from ucjax.report.charts import COLOURS, Trace, even_steps, figure, grid_chart, key, series_chart
from ucjax.report.network_lookups import branches_of
from ucjax.report.page import section, table
from ucjax.report.timeline import Timeline

MOST_ROWS = 15  # of a table
MOST_BUSES = 200  # in the grid of prices
NEARLY_FULL = 0.9  # of a line's limit
_CHEAP_TO_DEAR = ("#2166AC", charts.OFF, "#B2182B")
_STROKES = {
    "line": key("line", "#B4BCC9", "line") | {"width": 1},
    "link": key("link", charts.INK, "dotted") | {"width": 1.5},
    "full": key(f"at {NEARLY_FULL:.0%} of its limit or more", charts.AMBER, "line")
    | {"width": 2.5},
    "congested": key("congested", charts.RED, "line") | {"width": 3.5},
}


def congestion_section(result: Document, time: Timeline) -> Iterator[str]:
    if not (limits := words.congested(result)):
        if "congestion" in result:
            yield section("Congestion", "No limit of a line has a price.")
        return
    caption = (
        f"{_first(len(limits), 'limit')} with a price, the dearest first. A price is what one more "
        "MW of the limit would save in an hour. Loadings are the highest of the horizon; after a "
        "loss they are of the emergency limit."
    )
    prices = words.limit_prices(result, time.periods)
    traces = [
        Trace(x.name, prices[x.kind, x.name], colour)
        for x, colour in zip(limits, COLOURS, strict=False)
    ]
    yield section(
        "Congestion",
        caption,
        table(words.congestion_rows(result, limits[:MOST_ROWS])),
        series_chart("Prices of the dearest limits", "per MW and hour", traces, time),
    )


def ignored_network_section(result: Document, time: Timeline) -> Iterator[str]:
    if overloads := result.get("ignored_network", {}).get("overloads"):
        caption = f"{_first(len(overloads), 'overload')}, the largest first."
        rows = words.overload_rows(overloads[:MOST_ROWS], time)
        yield section("Ignored network", caption, table(rows))


def _first(count: int, noun: str) -> str:
    return f"{MOST_ROWS} of the " * (count > MOST_ROWS) + words.counted(count, noun)


def bus_prices_section(result: Document, time: Timeline) -> Iterator[str]:
    if (prices := words.bus_prices(result, "marginal")) is None:
        return
    lowest, low, median, high, highest = np.percentile(prices, (0, 10, 50, 90, 100), axis=0)
    traces = [
        Trace("10% to 90% of buses", high, "rgba(136, 204, 238, 0.5)", "band", low=low),
        Trace("highest", highest, charts.ROSE),
        Trace("lowest", lowest, charts.TEAL),
        Trace("median", median, charts.INK),
    ]
    digits = wording.price_digits(result)
    yield section(
        "Prices at buses",
        "How far the marginal prices of the buses part in each period.",
        table(words.bus_price_rows(result)),
        series_chart("Spread over the buses", "per MWh", traces, time, digits=digits),
        _price_grid(prices - median, digits, time),
    )


def _price_grid(premiums: Table, digits: int, time: Timeline) -> str:
    """Against each period's median, since the prices' own swings would hide the congestion."""
    if not (sizes := np.abs(premiums[np.abs(premiums) > 10**-digits])).size:
        return ""
    count = len(premiums)
    rows = np.argsort(-premiums.mean(1), kind="stable")[even_steps(count, MOST_BUSES)]
    title = "Each bus against the median, the dearest first"
    title += f" ({len(rows):,} of {count:,}, at even steps)" * (len(rows) < count)
    reach = float(np.percentile(sizes, 95))
    return grid_chart(
        title,
        premiums[rows],
        "buses",
        rows.tolist(),
        time,
        colours=_CHEAP_TO_DEAR,
        limits=(-reach, reach),
        ends=(f"-{reach:,.{digits}f} or less", f"+{reach:,.{digits}f} or more"),
    )


def map_section(result: Document, time: Timeline) -> Iterator[str]:
    buses = result.get("buses", {})
    placed = {
        name: {"row": row, "x": bus["x"], "y": bus["y"]}
        for row, (name, bus) in enumerate(buses.items())
        if "x" in bus and "y" in bus
    }
    if len(placed) < 2:
        return
    place, priced = {name: i for i, name in enumerate(placed)}, defaultdict(set)
    for entry in result.get("congestion", ()):
        priced["line", entry.get("line")].add(entry["period"] - 1)
    branches = [
        {"row": row, "from": place[x["from_bus"]], "to": place[x["to_bus"]]}
        | {"is_link": kind == "link", "priced": sorted(priced[kind, name])}
        for row, (kind, name, x) in enumerate(branches_of(result))
        if x.get("from_bus") in place and x.get("to_bus") in place
    ]
    description = {
        "kind": "map",
        "title": "Prices and congestion",
        "buses": list(placed.values()),
        "branches": branches,
        "strokes": _STROKES,
        "nearly_full": NEARLY_FULL,
        "colours": charts.PRICE_SCALE,
        "digits": wording.price_digits(result),
        "time": time.description,
        "height": 560,
    }
    caption = (
        "Buses have the colours of their marginal prices. Choose a bus or a line to look it up."
    )
    if len(placed) < len(buses):
        caption += f" {len(placed):,} of {len(buses):,} buses have coordinates."
    yield section("Map", caption, figure(description))
