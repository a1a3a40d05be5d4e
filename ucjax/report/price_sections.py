"""The sections of a result's page on budgets, prices, settlement, reserve and convergence."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.report import charts, wording
from ucjax.report.charts import Point, Trace, even_steps, point_chart, series_chart
from ucjax.report.page import paragraphs, section, table
from ucjax.report.tidy import GROUPS
from ucjax.report.timeline import Timeline

MOST_UPLIFTS = 8
MOST_POINTS = 300  # of a curve
MOST_MARKED = 50
_PRICES = (
    Trace("energy, marginal", "marginal", charts.INDIGO),
    Trace("energy, convex hull", "convex_hull", charts.ROSE),
    Trace("reserve, marginal", "reserve", charts.INDIGO, "dotted"),
    Trace("reserve, convex hull", "convex_hull_reserve", charts.ROSE, "dotted"),
)


def budgets_section(result: Document, _time: Timeline) -> Iterator[str]:
    if result.get("budgets"):
        caption = (
            "Use is over the whole horizon, in each budget's own unit. A price is the charge on "
            "one more unit of use: positive at a maximum, and negative at a minimum."
        )
        yield section("Budgets", caption, table(wording.budget_rows(result)))


def _has_reserve(result: Document) -> bool:
    return any(result.get("system", {}).get("reserve_required", [True]))


def prices_section(result: Document, time: Timeline) -> Iterator[str]:
    prices = result.get("prices", {})
    wanted = [x for x in _PRICES if _has_reserve(result) or "reserve" not in x.values]
    if traces := [x._replace(values=prices[x.values]) for x in wanted if x.values in prices]:
        caption = (
            "Marginal prices hold the commitment fixed. Convex-hull prices come from the "
            "search for the bound, and are approximate where units have ramp limits."
        )
        caption += " Energy prices are means over the buses, by load." * ("buses" in result)
        digits = wording.price_digits(result)
        drawn = series_chart("Prices", "per MWh", traces, time, digits=digits)
        yield section("Prices", caption, drawn)


def settlement_section(result: Document, _time: Timeline) -> Iterator[str]:
    if not (result.get("prices") and result.get("settlement") and "system" in result):
        return
    caption = (
        "Totals over all assets. A make-whole payment covers an asset's loss at the prices, and "
        "its lost opportunity is what it would gain by choosing its own schedule."
    )
    if any("budget_charge" in x["total"] for x in result["settlement"].values()):
        caption += " Profit is after the charge for the use of budgets."
    uplifts = table(_uplifts(result))
    remark = paragraphs(["These assets have the most of both."] * bool(uplifts))
    yield section("Settlement", caption, table(wording.price_rows(result)), remark, uplifts)


def _uplifts(result: Document) -> wording.Rows:
    settlement, keys = result["settlement"], ("make_whole", "lost_opportunity")
    accounts: dict[tuple[str, str], list[float | None]] = {}
    for groups in settlement.values():
        for group in GROUPS:
            for name, account in groups.get(group, {}).items():
                accounts.setdefault((group, name), []).extend(map(account.get, keys))
    sizes = {asset: round(sum(filter(None, own)), 2) for asset, own in accounts.items()}
    ranked = sorted(filter(sizes.__getitem__, sizes), key=lambda asset: -sizes[asset])
    header = [f"{wording.MONEY[key]}, {wording.PRICINGS[x]}" for x in settlement for key in keys]
    rows = ([x[1], *map(wording.number, accounts[x])] for x in ranked[:MOST_UPLIFTS])
    return [["asset", *header], *rows]


def reserve_section(result: Document, time: Timeline) -> Iterator[str]:
    if (system := result.get("system")) and _has_reserve(result):
        traces = [
            Trace("held", system["reserve_held"], "#A1D4CC", "area"),
            Trace("required", system["reserve_required"], charts.INK, "dashed"),
        ]
        margin = np.subtract(system["reserve_held"], system["reserve_required"])
        when = time.listed([int(margin.argmin()) + 1])
        caption = f"The least margin is {margin.min():z,.1f} MW, in {when}."
        yield section("Reserve", caption, series_chart("Spinning reserve", "MW", traces, time, 220))


def convergence_section(result: Document, time: Timeline) -> Iterator[str]:
    proof, history = paragraphs(wording.proof_sentences(result)), result.get("history", {})
    if windows := result.get("windows"):
        gaps = np.zeros(time.periods)
        for window in windows:
            gaps[window["first_period"] - 1 :] = window["gap"]
        traces = [Trace("gap of the window", gaps, charts.CYAN, "area")]
        caption = "Each window's own gap. The stitched schedule has no bound."
        yield section("Convergence", caption, series_chart("Gap", "%", traces, time, 200))
    elif {"cost", "lower_bound"} <= result.keys() and history and all(history.values()):
        size = max(abs(result["cost"]), 1e-6)
        dual, costs = (np.array(history[key], float) for key in ("dual_values", "costs"))
        rising = (result["cost"] - np.fmax.accumulate(dual)) / size
        falling = (costs - result.get("dual_bound", result["lower_bound"])) / size
        caption = "How the bound rose, and how the cost then fell."
        caption += " The charts show the search alone, before the proof." * ("proof" in result)
        curves = (
            _curve("The bound, under the final cost", "step", "of the price search", rising),
            _curve("The cost, over the dual bound", "round", "of the schedule search", falling),
        )
        yield section("Convergence", caption, proof, *curves)
    elif proof:
        yield section("Convergence", "", proof)


def _curve(title: str, step: str, search: str, shares: Table) -> str:
    known = [(i + 1, round(x, 7)) for i, x in enumerate(shares.tolist()) if np.isfinite(x)]
    if len(known) < 2:
        return ""
    known = [known[i] for i in even_steps(len(known), MOST_POINTS)]
    steps, values = zip(*known, strict=True)
    mode = "lines+markers" if len(known) < MOST_MARKED else "lines"
    trace = {"x": steps, "y": values, "mode": mode, "line": {"color": charts.INDIGO}}
    points = [
        Point(x, y, f"{step.capitalize()} {x}", {"of the cost": f"{y:.3%}"}) for x, y in known
    ]
    layout: Document = {
        "xaxis": {"title": {"text": f"{step} {search}", "standoff": 4}, "showgrid": False},
        "yaxis": {"tickformat": ",.4~%", "rangemode": "tozero"},
    }
    layout["xaxis"] |= {"dtick": 1} if len(shares) < 10 else {}
    return point_chart(title, [trace], points, layout, height=190)
