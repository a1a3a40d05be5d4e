"""The page of one result. A section whose data the result lacks is left out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.series import Table, series_of
from ucjax.report import asset_wording, network_wording, wording
from ucjax.report.asset_sections import (
    demand_section,
    fuels_section,
    products_section,
    storage_sections,
)
from ucjax.report.network_sections import (
    bus_prices_section,
    congestion_section,
    flows_section,
    ignored_network_section,
    map_section,
    transfers_section,
)
from ucjax.report.page import (
    COLOURS,
    GREEN,
    GREY,
    INK,
    RED,
    chart,
    label,
    paragraphs,
    section,
    table,
    tiles,
)
from ucjax.report.price_sections import (
    budgets_section,
    convergence_section,
    prices_section,
    reserve_section,
)
from ucjax.report.timeline import Timeline

MOST_NAMED = 12  # assets that a chart tells apart
MOST_LABELLED_ROWS = 45
MOST_CELLS = 2_000_000  # of the commitment grid
_MORE_COLOURS = ("#6699CC", "#EE8866", "#661100", "#888888")
_PROOF_LABELS = {"dual": "Dual bound", "search": "Search", "proof": "Proof"}
_BANDS = {
    "always on": 1,
    "on 50% or more": 0.5,
    "on 15% to 50%": 0.15,
    "on under 15%": 0,
}


def schedule_parts(result: Document) -> Iterator[str]:
    facts = {"status": result.get("status", "not stated")}
    facts |= {
        k.replace("_", " "): wording.number(result[k])
        for k in ("cost", "lower_bound")
        if k in result
    }
    facts |= {"gap": f"{result['gap']:.3%}"} if "gap" in result else {}
    proof = paragraphs(
        [f"{_PROOF_LABELS[key]}: {text}." for key, text in wording.proof_lines(result).items()]
    )
    yield paragraphs([result.get("description", ""), *result.get("notes", ())])
    if not has_schedule(result):
        yield tiles(facts) + paragraphs([result.get("message", "")], "alert") + proof
        yield table(_reason_rows(result["reasons"])) if result.get("reasons") else ""
        return
    units = result["thermal_generators"]
    time = Timeline(result.get("system", {}), len(next(iter(units.values()))["on"]))
    yield tiles(
        facts
        | {"units": f"{len(units):,}", "periods": f"{time.periods:,} x {60 * time.hours:g} min"}
        | ({"network": ", ".join(size)} if (size := network_wording.network_size(result)) else {})
    )
    alarms = [*wording.shortfall_lines(result), *network_wording.shortfall_places(result)]
    yield paragraphs(alarms, "alert") + paragraphs(wording.outage_lines(result))
    yield paragraphs(asset_wording.cost_lines(result) + asset_wording.emission_lines(result))
    ignored = network_wording.ignored_network_lines(result)
    yield paragraphs(ignored, "alert" * any(result.get("ignored_network", {}).values())) + proof
    for draw in (
        _dispatch,
        _commitment,
        storage_sections,
        demand_section,
        fuels_section,
        budgets_section,
        ignored_network_section,
        congestion_section,
        flows_section,
        transfers_section,
        bus_prices_section,
        map_section,
        prices_section,
        reserve_section,
        products_section,
        convergence_section,
    ):
        yield from draw(result, time)


def _reason_rows(reasons: list[Document]) -> wording.Rows:
    named = [key for key in ("assets", "buses", "lines") if any(key in x for x in reasons)]
    return [["rule", "period", "size", *named, "proven"]] + [
        [
            " ".join(x[key] for key in ("rule", "budget", "product") if key in x),
            str(x["period"]),
            f"{x['size']:,.6g} {x['measure']}",
            *(", ".join(x.get(key, ())) for key in named),
            "yes" if x["proven"] else "no",
        ]
        for x in reasons
    ]


def _rows(result: Document, group: str, key: str, time: Timeline) -> Table:
    return series_of(list(result.get(group, {}).values()), key, time.periods)


def _dispatch(result: Document, time: Timeline) -> Iterator[str]:
    on, power = (_rows(result, "thermal_generators", key, time) for key in ("on", "power"))
    names, share = list(result["thermal_generators"]), on.mean(1)
    running = [i for i in np.lexsort((-power.sum(1), -share)) if share[i]]
    layers = [(label(names[i]), power[i]) for i in running]
    if len(layers) > MOST_NAMED:
        band = np.argmax(share[:, None] >= list(_BANDS.values()), axis=1)
        members = {name: (band == k) & (share > 0) for k, name in enumerate(_BANDS)}
        layers = [
            (f"{name} ({x.sum():,})", power[x].sum(0)) for name, x in members.items() if x.any()
        ]
    traces = [
        time.area(*layer, c) for layer, c in zip(layers, COLOURS + _MORE_COLOURS, strict=False)
    ]

    plants = _rows(result, "renewable_generators", "power", time)
    fleets, stores = (
        {
            key: series_of(list(x.values()), key, time.periods).sum(0)
            for key in ("charge", "discharge")
        }
        for x in asset_wording.fleets_and_stores(result)
    )
    short = {
        x: np.array(result.get("shortfalls", {}).get(x, np.zeros(time.periods)))
        for x in ("unserved", "surplus")
    }
    others = [
        ("renewables", plants.clip(0).sum(0), GREEN, "supply"),
        ("fleets discharging", fleets["discharge"], "#F2A900", "supply"),
        ("storage discharging", stores["discharge"], "#F7D070", "supply"),
        ("unserved load", short["unserved"], RED, "supply"),
        ("fleets charging", -fleets["charge"], GREY, "use"),
        ("storage charging", -stores["charge"], "#C9CDD3", "use"),
        (
            "flexible demand",
            -_rows(result, "flexible_demand", "served", time).sum(0),
            "#B39DDB",
            "use",
        ),
        ("plants drawing", plants.clip(max=0).sum(0), "#9CCFA0", "use"),
        ("surplus", -short["surplus"], "#F4A6A7", "use"),
    ]
    traces += [time.area(*layer) for layer in others if np.abs(layer[1]).max() > 1e-3]
    served = power.sum(0) + sum(layer[1] for layer in others)
    traces.append(time.steps("demand", result.get("system", {}).get("load", served), INK))
    caption = (
        "Supply is stacked above zero, and what else draws power below. Demand includes losses."
    )
    yield section("Dispatch", caption, chart(traces, time.title, "MW", 420))


def _commitment(result: Document, time: Timeline) -> Iterator[str]:
    on, power = (_rows(result, "thermal_generators", key, time) for key in ("on", "power"))
    order = [i for i in np.lexsort((-power.sum(1), on.argmax(1), -on.sum(1))) if on[i].any()]
    if not order:
        return
    # 0 is off, so a unit that runs at 0 MW shows as 1.
    loading = on[order] * (100 * power[order] / power[order].max(1, keepdims=True).clip(1e-9)).clip(
        1
    )
    yield commitment_section(
        list(result["thermal_generators"]),
        order,
        loading,
        time,
        colorbar={"title": "% of its peak", "thickness": 14, "len": 200, "lenmode": "pixels"},
        hovertemplate="%{y}: %{z}%<extra></extra>",
    )


def commitment_section(
    names: list[str],
    order: list[int],
    loading: Table,
    time: Timeline,
    remark: str = "",
    **style: Any,
) -> str:
    """`loading` has a row for each unit in `order`: 0 where it is off, and else 1 to 100."""
    firsts = np.arange(0, time.periods, -(-loading.size // MOST_CELLS))
    edges = np.append(firsts, time.periods)
    is_labelled = len(order) <= MOST_LABELLED_ROWS
    # Shortened names may coincide, and Plotly would merge their rows.
    labels = list[str]()
    for i in order:
        labels.append(label(names[i]) + f" ({i + 1})" * (label(names[i]) in labels))
    grid = go.Heatmap(
        z=np.ceil(np.add.reduceat(loading, firsts, 1) / np.diff(edges))
        .clip(0, 100)
        .astype(np.uint8),
        x=time.at(edges),
        y=labels,
        zmin=0,
        zmax=100,
        ygap=is_labelled * 1,
        colorscale=[[0, "#F3F4F6"], [0.009, "#F3F4F6"], [0.009, "#B8DDF0"], [1, COLOURS[0]]],
        **style,
    )
    axis = {"type": "category", "autorange": "reversed", "showgrid": False, "ticks": ""}
    axis |= {"showticklabels": is_labelled, "dtick": 1 if is_labelled else len(order)}
    height = int(np.clip(90 + 18 * len(order), 240, 900 if is_labelled else 640))
    caption = f"{len(order):,} of {len(names):,} units run, the longest first. Grey is off."
    caption += " Point at a row for its name, and drag to zoom." * (not is_labelled)
    layout = {"yaxis": axis, "hovermode": "closest", "showlegend": False}
    return section(
        "Commitment", caption + remark, chart([grid], time.title, None, height, **layout)
    )
