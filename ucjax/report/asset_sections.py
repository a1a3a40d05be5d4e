"""The sections of a result's page on fleets, stores, flexible demand and reserve products."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, series_of
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report import asset_wording, charts
from ucjax.report.asset_wording import PRICE_HEADINGS
from ucjax.report.charts import COLOURS, Trace, layer, series_chart
from ucjax.report.lookup import Column, Panel, Row, lookup
from ucjax.report.page import paragraphs, section
from ucjax.report.timeline import Timeline

_PRODUCT_COLUMNS = (
    Column("reserve", "text"),
    Column("direction", "text"),
    *(Column(f"{x} MW") for x in ("required", "held", "short")),
    *map(Column, PRICE_HEADINGS.values()),
    Column("holders", "count"),
)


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
    flows = [Trace(name, (discharge - charge)[rows].sum(0), colour) for name, rows, colour in parts]
    levels = [Trace(name, energy[rows].sum(0), colour, "level") for name, rows, colour in parts]
    taken, fed, spilled = (time.hours * x.sum() for x in (charge, discharge, spill))
    caption = (
        f"They take {taken:,.1f} MWh, which is drawn below zero, and feed {fed:,.1f} MWh back."
    )
    if spill.max() > SYSTEM_TOLERANCE:
        flows.append(Trace("inflow spilled", spill.sum(0), charts.INK, "dotted"))
        caption += f" {spilled:,.1f} MWh of inflow is spilled."
    drawn = [series_chart("Power to the grid", "MW", flows, time, 220)]
    if all("energy" in asset for asset in assets.values()):
        drawn.append(series_chart("Stored at each period's end", "MWh", levels, time, 220))
    return section(title, caption, *drawn)


def _largest(names: list[str], sizes: Table, kind: str) -> list[tuple[str, list[int], str]]:
    """A label, its rows and its colour. The last may stand for all the rest."""
    order = np.argsort(-sizes.sum(1), kind="stable").tolist()
    parts = [(names[i], [i], colour) for i, colour in zip(order, COLOURS, strict=False)]
    if len(order) > len(COLOURS):
        rest = order[len(COLOURS) - 1 :]
        parts[-1] = (f"{len(rest):,} other {kind}", rest, charts.GREY)
    return parts


def demand_section(result: Document, time: Timeline) -> Iterator[str]:
    if demands := result.get("flexible_demand"):
        served = series_of(list(demands.values()), "served", time.periods)
        parts = _largest(list(demands), served, "demands")
        traces = [Trace(name, served[rows].sum(0), colour) for name, rows, colour in parts]
        caption = "What is served of each price-sensitive demand. Its worth is taken off the cost."
        yield section("Flexible demand", caption, series_chart("Served", "MW", traces, time, 220))


def products_section(result: Document, time: Timeline) -> Iterator[str]:
    if not (products := result.get("reserve_products")):
        return
    rows, holdings = [], list[Trace]()
    for name, product in products.items():
        held = product.get("held", {})
        amounts = np.reshape(list(held.values()), (-1, time.periods))
        row = _product_row(name, product, amounts)
        for holder, members, colour in _largest(list(held), amounts, "assets"):
            holdings.append(layer(holder, f"holder {len(holdings)}", colour))
            row.series[holdings[-1].values] = amounts[members].sum(0)
        rows.append(row)
    needs = [
        layer("short", "short", charts.RED),
        Trace("required", "required", charts.INK, "dashed"),
    ]
    prices = [
        Trace("marginal price", "price", charts.ROSE),
        Trace("convex-hull price", "convex_hull_price", charts.INK, "dotted"),
    ]
    panels = [
        Panel("Who holds it", "MW", holdings + needs),
        Panel("Price", "per MW and hour", prices),
    ]
    yield section(
        "Reserve products",
        "Means over the periods. Choose a product to see who holds it, and what that earns.",
        paragraphs(asset_wording.nesting_lines(result)),
        lookup(
            "products", "a product", _PRODUCT_COLUMNS, rows, panels, time, ranked_by=["short MW"]
        ),
    )


def _product_row(name: str, product: Document, amounts: Table) -> Row:
    """Another tool's result may lack any figure."""
    means = {"requirement": "required MW", "shortfall": "short MW", **PRICE_HEADINGS}
    cells: Document = {
        title: np.mean(product[key]) for key, title in means.items() if key in product
    }
    cells |= {"reserve": name, "direction": product.get("direction")}
    cells |= {"held MW": amounts.sum(0).mean(), "holders": len(amounts)}
    series = {key: product.get(key) for key in PRICE_HEADINGS}
    series |= {"profile": amounts.sum(0), "required": product.get("requirement")}
    if max(product.get("shortfall", [0])) > SYSTEM_TOLERANCE:
        series["short"] = product["shortfall"]
    return Row(cells, series)
