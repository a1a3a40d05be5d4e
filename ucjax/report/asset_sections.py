"""The sections of a result's page on fleets, stores, flexible demand, fuels and reserves."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, series_of
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report import asset_wording
from ucjax.report.page import COLOURS, GREY, INK, RED, chart, label, paragraphs, section, table
from ucjax.report.timeline import Timeline

MOST_PRODUCTS = len(COLOURS)  # that get a chart each; the table has them all


def storage_sections(result: Document, time: Timeline) -> Iterator[str]:
    fleets, stores = asset_wording.fleets_and_stores(result)
    for title, kind, assets in (("Fleets", "fleets", fleets), ("Storage", "stores", stores)):
        if assets:
            yield _storage_section(title, kind, assets, time)


def _storage_section(title: str, kind: str, assets: Document, time: Timeline) -> str:
    charge, discharge, energy, spill = (
        series_of(list(assets.values()), key, time.periods)
        for key in ("charge", "discharge", "energy", "spill")
    )
    parts = _largest(list(assets), charge + discharge, kind)
    flows = [time.steps(name, (discharge - charge)[rows].sum(0)) for name, rows in parts]
    ends = time.at(np.arange(1, time.periods + 1))
    levels = [
        go.Scatter(name=name, x=ends, y=energy[rows].sum(0), mode="lines") for name, rows in parts
    ]
    caption = (
        "Power to the grid, so charging is negative; then the energy stored at each period's end."
    )
    if spill.max() > SYSTEM_TOLERANCE:
        flows.append(time.steps("inflow spilled", spill.sum(0), GREY, line={"dash": "dot"}))
        caption += f" {time.hours * spill.sum():,.1f} MWh of inflow is spilled."
    return section(
        title,
        caption,
        chart(flows, time.title, "MW", 260),
        chart(levels, time.title, "MWh", 260, xaxis_range=[time.at(0), time.at(time.periods)]),
    )


def _largest(names: list[str], sizes: Table, kind: str) -> list[tuple[str, list[int]]]:
    """A label and its rows for each colour. The last may stand for all the rest."""
    order = np.argsort(-sizes.sum(1), kind="stable").tolist()
    parts = [(label(names[i]), [i]) for i in order]
    if len(parts) > len(COLOURS):
        rest = order[len(COLOURS) - 1 :]
        parts[len(COLOURS) - 1 :] = [(f"{len(rest):,} other {kind}", rest)]
    return parts


def demand_section(result: Document, time: Timeline) -> Iterator[str]:
    if demands := result.get("flexible_demand"):
        served = series_of(list(demands.values()), "served", time.periods)
        parts = _largest(list(demands), served, "demands")
        traces = [time.steps(name, served[rows].sum(0)) for name, rows in parts]
        caption = "What is served of each price-sensitive demand. Its worth is taken off the cost."
        yield section("Flexible demand", caption, chart(traces, time.title, "MW", 260))


def fuels_section(result: Document, _time: Timeline) -> Iterator[str]:
    if result.get("fuels"):
        caption = "Over the whole horizon. A fuel's cost is all that its assets cost."
        yield section("Fuels", caption, table(asset_wording.fuel_rows(result)))


def products_section(result: Document, time: Timeline) -> Iterator[str]:
    if not (products := result.get("reserve_products")):
        return
    shown = list(products.items())[:MOST_PRODUCTS]
    charts = [_holdings_chart(name, product, time) for name, product in shown]
    prices = [
        time.steps(f"{label(name)}, {rule}", product[key], colour, line={"dash": dash})
        for (name, product), colour in zip(shown, COLOURS, strict=False)
        for key, rule, dash in (
            ("price", "marginal", "solid"),
            ("convex_hull_price", "convex hull", "dot"),
        )
        if key in product
    ]
    yield section(
        "Reserve products",
        "Means over the periods; then who holds each product, and what a MW held earns in an hour.",
        table(asset_wording.product_rows(result)),
        paragraphs(asset_wording.nesting_lines(result)),
        *charts,
        chart(prices, time.title, "per MW and hour", 260) if prices else "",
    )


def _holdings_chart(name: str, product: Document, time: Timeline) -> str:
    held = product.get("held", {})
    amounts = np.reshape(list(held.values()), (-1, time.periods))
    traces = [
        time.area(holder, amounts[rows].sum(0), colour)
        for (holder, rows), colour in zip(
            _largest(list(held), amounts, "assets"), COLOURS, strict=False
        )
    ]
    if max(product.get("shortfall", [0])) > SYSTEM_TOLERANCE:
        traces.append(time.area("short", product["shortfall"], RED))
    if "requirement" in product:
        traces.append(time.steps("required", product["requirement"], INK, line={"dash": "dash"}))
    return chart(traces, time.title, f"{label(name)}, MW", 240)
