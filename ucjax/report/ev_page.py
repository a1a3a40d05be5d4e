"""The page of an EV study."""

from collections.abc import Iterator

from ucjax.formats.json_file import Document
from ucjax.model.options import STRATEGIES
from ucjax.report import charts, wording
from ucjax.report.charts import Estimate, Trace, estimates_chart, series_chart
from ucjax.report.overview import introduction
from ucjax.report.page import Tile, notes, paragraphs, section, table, tiles
from ucjax.report.refusal_page import capacity
from ucjax.report.session_section import sessions_section
from ucjax.report.timeline import Timeline

_COLOURS = dict(zip(STRATEGIES, ("#8A93A3", charts.ROSE, charts.TEAL, charts.INDIGO), strict=True))
_HEADLINES = {
    ("on_arrival", "smart"): "Against charging on arrival, smart charging",
    ("smart", "v2g"): "Against smart charging, V2G",
}


def ev_study_parts(study: Document) -> Iterator[str]:
    solved = {name: x for name, x in study["strategies"].items() if "cost" in x}
    failed = {name: x for name, x in study["strategies"].items() if name not in solved}
    time = _timeline(study)
    vehicles = f"{study['vehicles']:,.0f} vehicles" if "vehicles" in study else ""
    horizon = time.horizon if time.periods else f"{study['hours']:g} hours"
    yield introduction(study, "EV study", vehicles, horizon)
    yield paragraphs(wording.failures(study), "alert")
    if "on_arrival" in failed and "smart" in solved:
        yield paragraphs(["With smart charging, the same vehicles can be served."], "finding")
    yield tiles(_tiles(study))
    for name, entry in solved.items():
        lines = wording.shortfall_lines(result := entry.get("result", {}))
        if penalty := wording.penalty_of(result):
            lines.append(f"{wording.number(penalty)} of its cost is the penalty for shortfalls")
        yield paragraphs([f"With {STRATEGIES[name]}: {line}" for line in lines], "alert")
    yield notes(study)
    for name, entry in failed.items():
        if (result := entry.get("result", {})).keys() & {"reasons", "outlook"}:
            reasons = paragraphs(wording.reason_lines(result))
            yield section(f"No schedule with {STRATEGIES[name]}", "", reasons, capacity(result))
    yield section("Strategies", "", table(wording.strategy_rows(study)))
    if study["differences"]:
        yield _savings(study)
    if solved:
        yield from _loads(solved, time)
        name, entry = list(solved.items())[-1]
        yield from sessions_section(entry.get("result", {}), time, f"With {STRATEGIES[name]}: ")


def _timeline(study: Document) -> Timeline:
    """The strategies' own results have the start time."""
    entries = study["strategies"].values()
    for entry in entries:
        if (time := Timeline.of(entry.get("result", {}))).periods:
            return time
    periods = max((len(entry.get("total_load", ())) for entry in entries), default=0)
    return Timeline({"period_minutes": 60 * study["hours"] / max(periods, 1)}, periods)


def _tiles(study: Document) -> Iterator[Tile]:
    for name, entry in study["strategies"].items():
        if "cost" in entry:
            peak = f"cost, with a peak of {wording.amount(entry['peak'])} MW"
            yield Tile(STRATEGIES[name], wording.number(entry["cost"]), peak)
        else:
            verdict = "proven infeasible" if entry["status"] == "infeasible" else "none was found"
            yield Tile(STRATEGIES[name], "no schedule", verdict)


def _finding(difference: Document) -> str:
    saving, per_vehicle = difference["saving"], difference.get("saving_per_vehicle")
    text = f"{_HEADLINES[difference['from'], difference['to']]} "
    text += f"saves {wording.saving(saving)}" if saving >= 0 else f"adds {wording.saving(-saving)}"
    if per_vehicle:
        text += f", or {wording.amount(abs(per_vehicle))} per vehicle"
    if difference["saving_least"] == difference["saving_most"]:
        return f"{text}."
    if difference["beyond_gaps"]:
        return f"{text}. That is beyond the gaps of the two schedules."
    return f"{text}. That is within the gaps of the two schedules, so the true difference may be 0."


def _savings(study: Document) -> str:
    # The cost of having EVs at all would dwarf the rest.
    changes = [x for x in study["differences"] if x["from"] != "no_evs"]
    ends = {"saving": "saving", "at least": "saving_least", "at most": "saving_most"}
    estimates = [
        Estimate(
            f"from {STRATEGIES[x['from']]} to {STRATEGIES[x['to']]}",
            x["saving"],
            x["saving_least"],
            x["saving_most"],
            charts.TEAL if x["beyond_gaps"] else charts.GREY,
            {label: wording.number(x[key]) for label, key in ends.items()},
        )
        for x in changes
    ]
    remarks = wording.study_remarks(study)
    remarks[-1] += " Whiskers show that range, and grey bars include 0 in it." * bool(changes)
    return section(
        "Savings",
        "",
        paragraphs([_finding(x) for x in changes if (x["from"], x["to"]) in _HEADLINES], "finding"),
        estimates_chart("Each saving and its proven range", estimates) if changes else "",
        paragraphs(remarks),
        table(wording.difference_rows(study)),
        table(wording.saving_source_rows(study)),
    )


def _loads(solved: Document, time: Timeline) -> Iterator[str]:
    def drawn(title: str, unit: str, series: Document) -> str:
        traces = [Trace(STRATEGIES[name], x, _COLOURS[name]) for name, x in series.items() if x]
        return series_chart(title, unit, traces, time, 280) if traces else ""

    loads = {name: x["total_load"] for name, x in solved.items()}
    caption = "Demand with losses, plus the vehicles' net charging."
    yield section("Load", caption, drawn("Load", "MW", loads))
    if powers := {name: x["ev_power"] for name, x in solved.items() if name != "no_evs"}:
        caption = "Negative while they feed the grid."
        yield section("Vehicles", caption, drawn("Net charging", "MW", powers))
    prices = {
        name: x.get("result", {}).get("prices", {}).get("marginal") for name, x in solved.items()
    }
    if chart := drawn("Marginal price", "per MWh", prices):
        yield section("Prices", "What one more MWh would cost under each strategy.", chart)
