"""The page of a stochastic commitment. A section whose data it lacks is left out."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.report import plan_wording, wording
from ucjax.report.page import COLOURS, GREY, INK, chart, label, paragraphs, section, table, tiles
from ucjax.report.schedule_page import commitment_section
from ucjax.report.study_pages import MOST_BARS, batch_parts
from ucjax.report.timeline import Timeline

_FIGURES = {
    "cost": "expected cost",
    "cvar": "CVaR",
    "objective": "objective",
    "lower_bound": "lower bound",
}
FEWEST_PLACES = 6  # for bars, so that a single one does not fill its chart
_SHADES = {"slow": 100, "quick": 20}  # of the commitment's colour scale


def plan_parts(plan: Document) -> Iterator[str]:
    yield paragraphs([plan.get("description", ""), *plan.get("notes", ())])
    facts = {"status": plan["status"]}
    if not has_schedule(plan):
        verdict, *details = plan["message"].split("\n")
        yield tiles(facts) + paragraphs([verdict], "alert") + paragraphs(details)
        return
    facts |= {text: wording.number(plan[key]) for key, text in _FIGURES.items() if key in plan}
    yield tiles(facts | ({"gap": f"{plan['gap']:.3%}"} if "gap" in plan else {}))
    if {"cvar_weight", "cvar_level"} <= plan.keys():
        yield paragraphs([f"The objective is {plan_wording.risk_line(plan)}."])
    if "comparison" in plan:
        yield _comparison(plan)
        yield from _hedge(plan["comparison"])
    yield from _commitment(plan)
    if "statistics" in plan:
        yield section("The plan's own scenarios", "Each counts by its probability.")
        yield from batch_parts(plan)


def _comparison(plan: Document) -> str:
    comparison = plan["comparison"]
    entries = plan_wording.strategies_of(comparison)
    costs = {name: x["cost"] for name, x in entries.items() if "cost" in x}
    savings = {key: text for key, text in plan_wording.SAVINGS.items() if key in comparison}
    drawn = []
    if costs:
        points = go.Scatter(mode="markers", marker_size=11, **_with_errors(costs))
        drawn.append(_lying(points, "mean cost", len(costs)))
    if savings:
        bars = go.Bar(
            orientation="h",
            width=0.5,
            marker_color=[
                COLOURS[2] if plan_wording.is_clear(comparison, key) else GREY for key in savings
            ],
            **_with_errors({text: comparison[key] for key, text in savings.items()}),
        )
        drawn.append(
            _lying(bars, "saving, from the mean forecast's plan", len(savings), xaxis_zeroline=True)
        )
    caption = f"On {comparison['scenarios']:,} scenarios that the plan has not seen."
    whiskers = (
        "Whiskers reach two standard errors, and a grey saving includes 0. A saving is measured "
        "scenario by scenario, so its error can be far smaller than those of the costs."
    )
    return section(
        "Was it worth it?",
        caption,
        paragraphs(plan_wording.verdicts(plan)),
        table(plan_wording.strategy_rows(comparison)),
        *drawn,
        paragraphs([whiskers] * bool(drawn)),
    )


def _with_errors(estimates: dict[str, Document]) -> Document:
    errors = [plan_wording.CLEAR_ERRORS * x["standard_error"] for x in estimates.values()]
    return {
        "name": "",
        "x": [x["mean"] for x in estimates.values()],
        "y": list(estimates),
        "error_x": {"array": errors, "color": INK},
    }


def _lying(trace: object, title: str, rows: int, **more: object) -> str:
    layout: Document = {
        "yaxis": {"autorange": "reversed", "showgrid": False, "automargin": True},
        "xaxis_tickformat": ",~f",
        "hovermode": "closest",
        "showlegend": False,
    }
    return chart([trace], title, None, 90 + 40 * rows, **layout | more)


def _hedge(comparison: Document) -> Iterator[str]:
    if (units := comparison.get("hedge")) is None:
        return
    names = sorted(units, key=lambda x: -units[x]["hours_added"] - units[x]["hours_removed"])
    shown = names[:MOST_BARS]
    labels = list(map(label, shown))
    traces = [
        go.Bar(
            name=key.replace("_", " "),
            y=[sign * units[name][key] for name in shown],
            hovertext=labels,
            marker_color=colour,
        )
        for key, sign, colour in (("hours_added", 1, COLOURS[0]), ("hours_removed", -1, COLOURS[4]))
    ]
    axis: Document = {"tickvals": list(range(len(shown))), "ticktext": labels}
    caption = plan_wording.hedge_line(comparison)
    caption += f" The {MOST_BARS} units that change most are drawn." * (len(names) > MOST_BARS)
    axis["range"] = [-0.6, max(len(shown), FEWEST_PLACES) - 0.4]
    drawn = chart(traces, None, "hours", barmode="relative", xaxis=axis) if shown else ""
    yield section("The hedge", caption, drawn)


def _commitment(plan: Document) -> Iterator[str]:
    units = plan["thermal_generators"]
    on = np.array([unit["on"] for unit in units.values()])
    if not (order := [i for i in np.lexsort((on.argmax(1), -on.sum(1))) if on[i].any()]):
        return
    is_quick = np.array([bool(unit.get("quick_start")) for unit in units.values()])
    shades = on * np.where(is_quick, _SHADES["quick"], _SHADES["slow"])[:, None]
    remark = (
        " A pale row is only typical: that unit is a quick start, and decides in each scenario."
    )
    yield commitment_section(
        list(units),
        order,
        shades[order],
        Timeline(plan, on.shape[1]),
        remark * bool(is_quick[order].any()),
        showscale=False,
        hovertemplate="%{y}<extra></extra>",
    )
