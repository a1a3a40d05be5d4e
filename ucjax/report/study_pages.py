"""The pages of a batch and of an EV study."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.report import wording
from ucjax.report.page import COLOURS, GREY, INK, chart, label, paragraphs, section, table, tiles
from ucjax.report.timeline import Timeline
from ucjax.results.tally import STATUSES

MOST_BINS = 50
MOST_BARS = 40  # that get a label
_SPREADS = {
    "cost": "Cost",
    "gap": "Gap",
    "unserved_energy": "Unserved load, MWh",
    "surplus_energy": "Surplus, MWh",
    "reserve_shortfall": "Missing reserve, MWh",
}
_MARKS = {
    "minimum": "least",
    "q05": "5%",
    "q50": "median",
    "mean": "mean",
    "q95": "95%",
    "maximum": "most",
    "cvar95": "CVaR 95%",
}


def batch_parts(batch: Document) -> Iterator[str]:
    figures = batch["statistics"]
    yield tiles(
        {key: f"{figures[key]:,.0f}" for key in ("scenarios", *STATUSES) if figures.get(key)}
    )
    probabilities = batch["scenarios"].get("probability")
    height = "scenarios" if probabilities is None else "probability"
    weighted = "" if probabilities is None else ", weighted by probability"
    if chance := figures.get("shortfall_chance"):
        alert = f"Load or reserve is not met in {chance:.2%} of the scenarios{weighted}."
        yield paragraphs([alert], "alert")
    for key, title in _SPREADS.items():
        column = np.array(batch["scenarios"].get(key, ()), float)
        has_value = ~np.isnan(column)
        if (values := column[has_value]).any():
            counts, edges = np.histogram(
                values,
                min(MOST_BINS, 2 * int(len(values) ** 0.5) + 1),
                range=_padded(values),
                weights=None
                if probabilities is None
                else np.array(probabilities, float)[has_value],
            )
            bars = go.Bar(name=height, x=edges[:-1], y=counts, width=np.diff(edges), offset=0)
            marks = {
                name: figure
                for x, name in _MARKS.items()
                if (figure := figures.get(f"{key}_{x}")) is not None
            }
            spread = (
                table([list(marks), list(map(wording.number, marks.values()))]) if marks else ""
            )
            layout: Document = {
                "showlegend": False,
                "xaxis_tickformat": ".2%" if key == "gap" else ",~f",
            }
            if probabilities is not None:
                layout["yaxis_tickformat"] = ".1~%"
            caption = f"Over the {len(values):,} scenarios that have a schedule{weighted}."
            yield section(title, caption, chart([bars], None, height, 260, **layout), spread)

    units = batch["units"]
    shares = {
        key: np.array(units.get(f"share_of_{key}_on", ()), float)
        for key in ("scenarios", "periods")
    }
    order = np.argsort(-shares["periods"], kind="stable")
    if np.isfinite(shares["periods"]).any():
        names = [label(units["unit"][i]) for i in order]
        traces = [
            go.Bar(
                name=f"share of {key}",
                y=x[order],
                hovertext=names,
                marker={"color": colour, "line_width": 0},
            )
            for (key, x), colour in zip(shares.items(), COLOURS[1::-1], strict=True)
        ]
        axis = (
            {"tickvals": list(range(len(names))), "ticktext": names}
            if len(names) <= MOST_BARS
            else {}
        )
        layout = {
            "barmode": "overlay",
            "bargap": 0.2 * bool(axis),
            "yaxis_tickformat": ".0%",
            "xaxis": axis,
        }
        yield section(
            "Units",
            f"How often each is on{weighted}.",
            chart(traces, None if axis else "units, ranked", None, **layout),
        )


def _padded(values: np.ndarray) -> tuple[float, float]:
    """Equal values would make bins without width."""
    margin = 1e-6 * np.abs(values).max()
    return values.min() - margin, values.max() + margin


def ev_study_parts(study: Document) -> Iterator[str]:
    facts = {"vehicles": f"{study['vehicles']:,.0f}"} if "vehicles" in study else {}
    yield paragraphs(study["notes"]) + tiles(facts | {"hours": f"{study['hours']:g}"})
    solved = {name: x for name, x in study["strategies"].items() if "cost" in x}
    for name, entry in solved.items():
        lines = wording.shortfall_lines(entry.get("result", {}))
        yield paragraphs([f"{STRATEGIES[name]}: {line}" for line in lines], "alert")
    yield section("Strategies", "", table(wording.strategy_rows(study)))

    # The cost of having EVs at all would dwarf the rest.
    changes = [x for x in study["differences"] if x["from"] != "no_evs"]
    saving, least, most = (
        np.array([x[f"saving{end}"] for x in changes]) for end in ("", "_least", "_most")
    )
    bars = go.Bar(
        name="saving",
        x=[label(wording.change_label(x).replace("charging on", "on")) for x in changes],
        y=saving,
        width=0.4,
        error_y={"array": most - saving, "arrayminus": saving - least, "color": INK},
        marker_color=[COLOURS[2] if x["beyond_gaps"] else GREY for x in changes],
    )
    drawn = chart([bars], None, "saving", showlegend=False, yaxis_zeroline=True) if changes else ""
    caption = " ".join(
        [*wording.study_remarks(study), "Whiskers show that range, and grey bars include 0 in it."]
    )
    yield section("Savings", caption, table(wording.difference_rows(study)), drawn)

    colours = dict(zip(STRATEGIES, (GREY, COLOURS[4], COLOURS[2], COLOURS[0]), strict=True))
    for key, title, caption in (
        ("total_load", "Load", "Demand with losses, plus the vehicles' net charging."),
        ("ev_power", "Vehicles", "Net charging; negative while they feed the grid."),
    ):
        if periods := max((len(x[key]) for x in solved.values()), default=0):
            time = Timeline({"period_minutes": 60 * study["hours"] / periods}, periods)
            traces = [
                time.steps(STRATEGIES[name], x[key], colours[name]) for name, x in solved.items()
            ]
            yield section(title, caption, chart(traces, time.title, "MW", 340))
