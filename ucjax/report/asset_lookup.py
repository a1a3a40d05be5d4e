"""The lookup of all assets: what each did and earned, and its schedule against limits and price."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import UNLIMITED, Table, one_series
from ucjax.model.tolerances import ASSET_TOLERANCE
from ucjax.report import asset_wording, charts
from ucjax.report.charts import COLOURS, Trace
from ucjax.report.lookup import Column, Panel, Row, lookup
from ucjax.report.page import section
from ucjax.report.timeline import Timeline
from ucjax.report.wording import MONEY

_KINDS = {
    "thermal_generators": "unit",
    "renewable_generators": "plant",
    "ev_fleets": "fleet",
    "storage": "store",
    "flexible_demand": "demand",
}
_AT_HULL_PRICES = ("profit", "make_whole", "lost_opportunity")
_COLUMNS = (
    Column("asset", "text"),
    Column("kind", "text"),
    Column("fuel", "text"),
    Column("bus", "text", leads_to="buses"),
    Column("runs in", "text", in_table=False),
    Column("forced out from", "text", in_table=False),
    Column("vehicles", "count", in_table=False),
    Column("output MWh"),
    Column("minimum MW", in_table=False),
    Column("maximum MW"),
    Column("hours on", "count"),
    Column("starts", "count"),
    *(Column(f"{x} MWh", in_table=False) for x in ("taken", "curtailed", "spilled")),
    Column("capacity factor", "share", in_table=False),
    Column("revenue"),
    *(Column(x, in_table=False) for x in ("cost", "of which starts and stops", "budget charge")),
    Column("profit"),
    Column("make-whole"),
    Column("lost opportunity", in_table=False),
    *(Column(f"{MONEY[x]}, convex hull", in_table=False) for x in _AT_HULL_PRICES),
)
_POWER = (
    Trace("state", "on", charts.INK, "state"),
    Trace("minimum to maximum", "high", charts.RANGE, "band", low="low"),
    Trace("output", "output", charts.INDIGO),
    Trace("to the grid", "net", charts.INDIGO),
    Trace("served", "served", charts.INDIGO),
)
_ENERGY = (
    Trace("minimum to maximum", "fullest", charts.RANGE, "band", low="emptiest"),
    Trace("stored at the period's end", "energy", charts.TEAL, "level"),
)
PRICE_PANEL = Panel(
    "Price",
    "per MWh",
    [
        Trace("marginal price", "price", charts.ROSE),
        Trace("convex-hull price", "hull", charts.INK, "dotted"),
    ],
)


def facts_of(result: Document, group: str, name: str) -> Document:
    """What the result repeats of the case. An older one repeats nothing."""
    facts: Document = result.get("assets", {}).get(group, {}).get(name, {})
    return facts


def assets_section(result: Document, time: Timeline) -> Iterator[str]:
    stores = asset_wording.fleets_and_stores(result)[1]
    rows = [
        _row(result, group, name, "store" if kind == "fleet" and name in stores else kind, time)
        for group, kind in _KINDS.items()
        for name in result.get(group, ())
    ]
    held = [
        Trace(name, f"holds {i}", COLOURS[i % len(COLOURS)])
        for i, name in enumerate(result.get("reserve_products", ()))
    ]
    panels = [
        Panel("Schedule", "MW", _POWER),
        Panel("Energy", "MWh", _ENERGY),
        Panel("Reserve held", "MW", held),
        PRICE_PANEL,
    ]
    caption = (
        "Every asset by its output, also those that never run. Choose one to see its schedule."
    )
    caption += " Money is at marginal prices." * ("settlement" in result)
    table = lookup("assets", "an asset", _COLUMNS, rows, panels, time, ranked_by=["output MWh"])
    yield section("Assets", caption, table)


def _row(result: Document, group: str, name: str, kind: str, time: Timeline) -> Row:
    entry, facts = result[group][name], facts_of(result, group, name)
    own = {"fleet": _store, "store": _store, "demand": _demand}.get(kind, _generator)
    cells, series = own(entry, facts, time)
    cells |= {"asset": name, "kind": kind} | {x: facts.get(x) for x in ("fuel", "bus", "vehicles")}
    if first := result.get("system", {}).get("forced_outages", {}).get(name):
        cells["forced out from"] = time.listed([first])
    if "bus" in facts:
        prices = result.get("buses", {}).get(facts["bus"], {})
        series |= {"price": prices.get("price"), "hull": prices.get("convex_hull_price")}
    elif "buses" not in result:  # the mean over the buses would not be this asset's price
        prices = result.get("prices", {})
        series |= {"price": prices.get("marginal"), "hull": prices.get("convex_hull")}
    for i, product in enumerate(result.get("reserve_products", {}).values()):
        series[f"holds {i}"] = product.get("held", {}).get(name)
    return Row(cells | _money(result, group, name), series)


def _money(result: Document, group: str, name: str) -> Document:
    marginal, hull = (
        result.get("settlement", {}).get(pricing, {}).get(group, {}).get(name, {})
        for pricing in ("marginal", "convex_hull")
    )
    cells = {title: marginal.get(key) for key, title in MONEY.items()}
    cells |= {f"{MONEY[key]}, convex hull": hull.get(key) for key in _AT_HULL_PRICES}
    if group == "thermal_generators" and (costs := result.get("unit_costs", {}).get(name)):
        cells["cost"] = costs["starting_cost"] + costs["running_cost"]
        cells["of which starts and stops"] = costs["starting_cost"]
    return cells


def _limits(facts: Document, low: str, high: str, time: Timeline) -> tuple[Table, Table] | None:
    if high not in facts or np.max(facts[high]) >= UNLIMITED:
        return None
    return one_series(facts, low, time.periods), one_series(facts, high, time.periods)


def _generator(entry: Document, facts: Document, time: Timeline) -> tuple[Document, Document]:
    power = np.array(entry["power"])
    cells = {"output MWh": time.hours * power.sum()}
    series = {"output": power, "profile": power, "on": entry.get("on")}
    if "on" in entry:
        cells |= running_cells(entry["on"], facts.get("unit_on_t0"), time)
    if limits := _limits(facts, "power_output_minimum", "power_output_maximum", time):
        low, high = limits
        series |= {"low": np.minimum(low, high), "high": high, "ceiling": high}
        cells["maximum MW"] = high.max()
        cells["capacity factor"] = power.mean() / high.max() if high.max() > 0 else None
        if "on" in entry:
            cells["minimum MW"] = low.min()
        else:
            cells["curtailed MWh"] = time.hours * (high - power).clip(0).sum()
    return cells, series


def running_cells(on: list[float], was_on: float | None, time: Timeline) -> Document:
    """Without the state before period 1, the starts cannot be counted."""
    periods = (np.flatnonzero(on) + 1).tolist()
    return {
        "runs in": time.listed(periods) if periods else "no period",
        "hours on": time.hours * len(periods),
        "starts": None if was_on is None else (np.diff(on, prepend=was_on) > 0).sum(),
    }


def _store(entry: Document, facts: Document, time: Timeline) -> tuple[Document, Document]:
    net = np.subtract(entry["discharge"], entry["charge"])
    flows = {"output": "discharge", "taken": "charge", "spilled": "spill"}
    cells = {f"{x} MWh": time.hours * sum(entry[key]) for x, key in flows.items() if key in entry}
    cells["hours on"] = time.hours * (np.abs(net) > ASSET_TOLERANCE).sum()
    series = {"net": net, "profile": net, "energy": entry.get("energy")}
    if limits := _limits(facts, "charge_maximum", "discharge_maximum", time):
        series |= {"low": -limits[0], "high": limits[1]}
        cells["maximum MW"] = np.max(limits)
    if "energy" in entry and (limits := _limits(facts, "energy_minimum", "energy_maximum", time)):
        series |= {"emptiest": limits[0], "fullest": limits[1]}
    return cells, series


def _demand(entry: Document, facts: Document, time: Timeline) -> tuple[Document, Document]:
    cells = {"taken MWh": time.hours * sum(entry["served"])}
    series = {"served": entry["served"], "profile": entry["served"]}
    if limits := _limits(facts, "minimum", "maximum", time):
        series |= {"low": limits[0], "high": limits[1], "ceiling": limits[1]}
        cells["maximum MW"] = limits[1].max()
    return cells, series
