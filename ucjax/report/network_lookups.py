"""The lookups of a network's buses, and of its lines, links and interfaces."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import UNLIMITED, Table, one_series
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report import charts
from ucjax.report import network_wording as words
from ucjax.report.asset_lookup import PRICE_PANEL
from ucjax.report.charts import Trace
from ucjax.report.lookup import Column, Panel, Row, lookup
from ucjax.report.page import section
from ucjax.report.timeline import Timeline

_BUS_COLUMNS = (
    Column("bus", "text"),
    *(Column(f"{x} price") for x in ("mean", "lowest", "highest")),
    *(Column(f"{x} MWh") for x in ("load", "supply", "unserved", "surplus")),
    Column("lines", "count"),
    Column("assets", "text", in_table=False),
)
_BUS_POWER = (
    Trace("supply of its assets", "supply", charts.CYAN, "area"),
    Trace("unserved load", "unserved", charts.RED),
    Trace("surplus", "surplus", charts.AMBER),
    Trace("load", "load", charts.INK),
)
_BRANCH_COLUMNS = (
    Column("name", "text"),
    Column("kind", "text"),
    Column("from", "text", leads_to="buses"),
    Column("to", "text", leads_to="buses"),
    Column("limit MW"),
    Column("largest flow MW"),
    Column("loading", "share"),
    Column("after a loss", "share"),
    Column("worst line to lose", "text", in_table=False, leads_to="branches"),
    Column("overload MW"),
    Column("congested periods", "count"),
    Column("top price"),
)
_BRANCH_PANELS = (
    Panel(
        "Flow",
        "MW",
        [
            Trace("limits", "high", charts.RANGE, "band", low="low"),
            Trace("minimum", "floor", charts.INK, "dashed"),
            Trace("maximum", "cap", charts.INK, "dashed"),
            Trace("flow", "flow", charts.INDIGO),
            Trace("overload", "overload", charts.RED),
        ],
    ),
    Panel(
        "Prices",
        "per MWh",
        [
            Trace("price where it starts", "at start", charts.TEAL),
            Trace("price where it ends", "at end", charts.ROSE),
            Trace("price of its limit", "price", charts.INK, "dotted"),
        ],
    ),
)
_SUPPLIES = {"power": 1, "discharge": 1, "charge": -1, "served": -1}


def buses_section(result: Document, time: Timeline) -> Iterator[str]:
    if not (buses := result.get("buses")):
        return
    assets, supply = defaultdict(list), defaultdict[str, Table](lambda: np.zeros(time.periods))
    for group, facts in result.get("assets", {}).items():
        for name, entry in result.get(group, {}).items():
            if bus := facts.get(name, {}).get("bus"):
                assets[bus].append(name)
                supply[bus] += sum(x * np.array(entry.get(key, 0)) for key, x in _SUPPLIES.items())
    ends = Counter(
        x.get(end) for x in result.get("lines", {}).values() for end in ("from_bus", "to_bus")
    )
    rows = []
    for name, bus in buses.items():
        series = {"load": bus.get("load"), "supply": supply.get(name)}
        series |= {
            x: bus[x] for x in ("unserved", "surplus") if max(bus.get(x, [0])) > SYSTEM_TOLERANCE
        }
        cells = {f"{key} MWh": time.hours * sum(x) for key, x in series.items() if x is not None}
        cells |= {"bus": name, "lines": ends[name], "assets": ", ".join(assets[name]) or None}
        if price := bus.get("price"):
            cells |= {"lowest price": min(price), "highest price": max(price)}
            cells["mean price"] = sum(price) / len(price)
        series |= {"price": price, "profile": price, "hull": bus.get("convex_hull_price")}
        rows.append(Row(cells, series))
    panels = [PRICE_PANEL, Panel("Load and supply", "MW", _BUS_POWER)]
    caption = "Every bus, the dearest first. Choose one to see its prices, its load and its supply."
    table = lookup("buses", "a bus", _BUS_COLUMNS, rows, panels, time, ranked_by=["mean price"])
    yield section("Buses", caption, table)


def branches_of(result: Document) -> list[tuple[str, str, Document]]:
    """The kind, the name and the entry of each row of the lookup."""
    kinds = ("line", "link", "interface")
    return [(kind, name, x) for kind in kinds for name, x in result.get(f"{kind}s", {}).items()]


def branches_section(result: Document, time: Timeline) -> Iterator[str]:
    if not (branches := branches_of(result)):
        return
    prices, buses, rows = words.limit_prices(result, time.periods), result.get("buses", {}), []
    for kind, name, entry in branches:
        cells, series = _flow_row(kind, entry, time)
        cells |= {
            "name": name,
            "kind": kind,
            "from": entry.get("from_bus"),
            "to": entry.get("to_bus"),
        }
        for key, end in (("at start", "from"), ("at end", "to")):
            series[key] = buses.get(cells[end], {}).get("price")
        if (price := prices.get((kind, name))) is not None:
            cells |= {"congested periods": np.count_nonzero(price), "top price": price.max()}
            series["price"] = price
        rows.append(Row(cells, series))
    caption = (
        "Every line, link and interface: the congested first, and then the fullest. Loadings are "
        "the highest of the horizon. A flow is positive from the first bus to the second."
    )
    ranks = ["top price", "loading"]
    table = lookup(
        "branches",
        "a line, or those at a bus",
        _BRANCH_COLUMNS,
        rows,
        _BRANCH_PANELS,
        time,
        ranked_by=ranks,
    )
    yield section("Lines", caption, table)


def _flow_row(kind: str, entry: Document, time: Timeline) -> Row:
    cells = {
        "after a loss": entry.get("outage_loading"),
        "worst line to lose": entry.get("worst_outage"),
    }
    series = {
        "flow": entry.get("flow"),
        "overload": entry.get("overload"),
    }
    high = one_series(entry, "limit" if kind == "line" else "maximum", time.periods, UNLIMITED)
    least = 0 if kind == "link" else -UNLIMITED
    low = -high if kind == "line" else one_series(entry, "minimum", time.periods, least)
    # A limit that is lifted in some periods is drawn in the others.
    low, high = (np.where(np.abs(x) < UNLIMITED, x, np.nan) for x in (low, high))
    has_low, has_high = (not np.isnan(x).all() for x in (low, high))
    if np.isfinite([low, high]).all():
        series |= {"low": low, "high": high, "ceiling": high}
    else:
        series |= {"floor": low if has_low else None, "cap": high if has_high else None}
    if has_high:
        cells["limit MW"] = np.nanmax(high)
    if "overload" in entry:
        cells["overload MW"] = max(entry["overload"])
    if "flow" in entry:
        flow = np.array(entry["flow"])
        cells["largest flow MW"], series["profile"] = np.abs(flow).max(), np.abs(flow)
        room = np.where(flow >= 0, high, -low)
        if (has_room := room > 0).any():
            cells["loading"] = (np.abs(flow[has_room]) / room[has_room]).max()
    return Row(cells, series)
