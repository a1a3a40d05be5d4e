"""The sections of a result's page on budgets, prices, settlement, reserve and convergence."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.report import wording
from ucjax.report.page import (
    COLOURS,
    INK,
    chart,
    section,
    table,
)
from ucjax.report.tidy import GROUPS
from ucjax.report.timeline import Timeline

MOST_UPLIFTS = 12


def budgets_section(result: Document, _time: Timeline) -> Iterator[str]:
    if result.get("budgets"):
        caption = (
            "Use is over the whole horizon, in each budget's own unit. A price is the charge on "
            "one more unit of use: positive at a maximum, and negative at a minimum."
        )
        yield section("Budgets", caption, table(wording.budget_rows(result)))


def prices_section(result: Document, time: Timeline) -> Iterator[str]:
    lines = {
        "marginal": ("energy, marginal", COLOURS[0], "solid"),
        "convex_hull": ("energy, convex hull", COLOURS[4], "solid"),
        "reserve": ("reserve, marginal", COLOURS[0], "dot"),
        "convex_hull_reserve": ("reserve, convex hull", COLOURS[4], "dot"),
    }
    prices = result.get("prices", {})
    traces = [
        time.steps(name, prices[key], colour, line={"dash": dash})
        for key, (name, colour, dash) in lines.items()
        if key in prices
    ]
    if traces:
        caption = (
            "Marginal prices hold the commitment fixed. Convex-hull prices come from the "
            "search for the bound, and are approximate where units have ramp limits."
        )
        caption += " Energy prices are means over the buses, by load." * ("buses" in result)
        yield section("Prices", caption, chart(traces, time.title, "per MWh"))
    if prices and result.get("settlement") and "system" in result:
        caption = "Totals over all assets; then the assets with the most uplift."
        if any("budget_charge" in x["total"] for x in result["settlement"].values()):
            caption += " Profit is after the charge for the use of budgets."
        yield section(
            "Settlement", caption, table(wording.price_rows(result)), table(_uplifts(result))
        )


def _uplifts(result: Document) -> wording.Rows:
    settlement = result["settlement"]
    accounts: dict[tuple[str, str], list[float | None]] = {}
    keys = ("profit", "make_whole", "lost_opportunity")
    for groups in settlement.values():
        for group in GROUPS:
            for name, account in groups.get(group, {}).items():
                accounts.setdefault((group, name), []).extend(map(account.get, keys))
    ranked = sorted(
        accounts.items(), key=lambda item: -sum(x or 0 for k, x in enumerate(item[1]) if k % 3)
    )
    header = [f"{wording.MONEY[key]}, {wording.PRICINGS[x]}" for x in settlement for key in keys]
    return [
        ["asset", *header],
        *([name, *map(wording.number, x)] for (_, name), x in ranked[:MOST_UPLIFTS]),
    ]


def reserve_section(result: Document, time: Timeline) -> Iterator[str]:
    if system := result.get("system"):
        held = time.steps("held", system["reserve_held"], COLOURS[2], fill="tozeroy")
        required = time.steps("required", system["reserve_required"], INK, line={"dash": "dash"})
        margin = np.subtract(system["reserve_held"], system["reserve_required"])
        caption = f"The least margin is {margin.min():z,.1f} MW, in period {margin.argmin() + 1}."
        yield section("Reserve", caption, chart([held, required], time.title, "MW", 260))


def convergence_section(result: Document, time: Timeline) -> Iterator[str]:
    if windows := result.get("windows"):
        gaps = go.Bar(
            name="gap", x=[x["first_period"] for x in windows], y=[x["gap"] for x in windows]
        )
        caption = "Each window's own gap. The stitched schedule has no bound."
        yield section(
            "Convergence", caption, chart([gaps], "first period", None, 260, yaxis_tickformat=".2%")
        )
    history = result.get("history", {})
    if (
        "cost" in result
        and "lower_bound" in result
        and all(history.get(x) for x in ("costs", "dual_values"))
    ):
        size = max(abs(result["cost"]), 1e-6)
        dual, costs = (np.array(history[key], float) for key in ("dual_values", "costs"))
        rising, falling = (
            (result["cost"] - np.fmax.accumulate(dual)) / size,
            (costs - result.get("dual_bound", result["lower_bound"])) / size,
        )
        charts = [
            chart(
                [
                    go.Scatter(
                        name=name,
                        x0=1,
                        y=100 * series,
                        mode="lines+markers" if len(series) < 50 else "lines",
                    )
                ],
                axis,
                "% of the cost",
                230,
                yaxis_rangemode="tozero",
            )
            for name, axis, series in (
                ("bound, under the final cost", "step of the price search", rising),
                ("cost, over the dual bound", "round of the schedule search", falling),
            )
        ]
        caption = "How the bound rose, and how the cost then fell."
        caption += " This is the search alone, before the proof." * ("proof" in result)
        yield section("Convergence", caption, *charts)
