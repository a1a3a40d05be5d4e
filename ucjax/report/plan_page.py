"""The page of a stochastic commitment. A section whose data it lacks is left out."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.report import batch_page, charts, plan_wording, wording
from ucjax.report.asset_lookup import running_cells
from ucjax.report.charts import Estimate, estimates_chart, grid_chart, key
from ucjax.report.dispatch_sections import commitment_caption, running_order
from ucjax.report.lookup import Column, Panel, Row, lookup
from ucjax.report.network_wording import counted
from ucjax.report.overview import bound_tiles, introduction, status_tile
from ucjax.report.page import Tile, notes, paragraphs, section, table, tiles
from ucjax.report.scenario_sections import scenario_sections
from ucjax.report.timeline import Timeline

_FIGURES = {
    "cost": ("expected cost", "the mean over its scenarios"),
    "cvar": ("CVaR", "the mean over the dearest of them"),
    "objective": ("objective", "a mix of the two"),
}
_COLUMNS = (
    Column("unit", "text"),
    Column("decides", "text"),
    Column("runs in", "text", in_table=False),
    *(Column(x, "count") for x in ("hours on", "hours added", "hours removed")),
    *batch_page.SHARE_COLUMNS,
)
_STATE = Panel("Plan", "", [charts.Trace("in the plan", "profile", charts.INK, "state")])


def plan_parts(plan: Document) -> Iterator[str]:
    time, about = Timeline.of(plan), plan.get("about", {})
    count = int(plan.get("statistics", {}).get("scenarios") or 0)
    yield introduction(
        plan,
        f"Case {about['case']}" if "case" in about else "",
        f"One commitment for {counted(count, 'scenario') if count else 'many scenarios'}",
        time.horizon * bool(time.periods),
    )
    if not has_schedule(plan):
        verdict, *details = plan["message"].split("\n")
        yield tiles([status_tile(plan)]) + paragraphs([verdict], "alert") + paragraphs(details)
        yield notes(plan)
        yield from batch_page.settings_section(plan)
        return
    costs = [
        Tile(x, wording.number(plan[k]), hint) for k, (x, hint) in _FIGURES.items() if k in plan
    ]
    yield tiles([status_tile(plan), *costs, *bound_tiles(plan)])
    if {"cvar_weight", "cvar_level"} <= plan.keys():
        yield paragraphs([f"The objective is {plan_wording.risk_line(plan)}."])
    if "statistics" in plan:
        yield batch_page.alerts(plan)
    yield notes(plan)
    if "comparison" in plan:
        yield _comparison(plan)
    yield from _commitment(plan, time)
    yield _units(plan, time)
    if "statistics" in plan:
        yield from scenario_sections(plan)
    yield from batch_page.settings_section(plan)


def _comparison(plan: Document) -> str:
    comparison = plan["comparison"]
    entries = plan_wording.strategies_of(comparison).items()
    costs = [_estimate(name, x["cost"], charts.INDIGO) for name, x in entries if "cost" in x]
    savings = [
        _estimate(
            text,
            comparison[x],
            charts.TEAL if plan_wording.is_clear(comparison, x) else charts.GREY,
        )
        for x, text in plan_wording.SAVINGS.items()
        if x in comparison
    ]
    whiskers = (
        "Whiskers reach two standard errors, and a grey saving includes 0. A saving is measured "
        "scenario by scenario, so its error can be far smaller than those of the costs."
    )
    worth = plan_wording.worth_line(comparison)
    return section(
        "Was it worth it?",
        f"On {comparison['scenarios']:,} scenarios that the plan has not seen.",
        paragraphs([worth], "finding"),
        paragraphs(line for line in plan_wording.verdicts(plan) if line != worth),
        table(plan_wording.strategy_rows(comparison)),
        estimates_chart("Saving, from the mean forecast's plan", savings) if savings else "",
        estimates_chart("Mean cost", costs, as_bars=False) if costs else "",
        paragraphs([whiskers] * bool(costs or savings)),
    )


def _estimate(label: str, value: Document, colour: str) -> Estimate:
    mean, error = value["mean"], value["standard_error"]
    reach = plan_wording.CLEAR_ERRORS * error
    facts = {"mean": wording.number(mean), "standard error": wording.number(error)}
    return Estimate(label, mean, mean - reach, mean + reach, colour, facts)


def _commitment(plan: Document, time: Timeline) -> Iterator[str]:
    units = plan["thermal_generators"].values()
    on = np.array([unit["on"] for unit in units])
    if not (order := running_order(on, on)):
        return
    is_quick = np.array([bool(unit.get("quick_start")) for unit in units])
    shades = np.where(on, ~is_quick[:, None], np.nan)[order]
    caption, keys = (
        commitment_caption(len(order), len(on)),
        [key("off", charts.OFF), key("on", charts.INDIGO)],
    )
    if is_quick[order].any():
        keys.append(key("typically on", charts.LIGHT_TO_DARK[0]))
        caption += (
            " A pale row is only typical: that unit is a quick start, and decides in each scenario."
        )
    yield section(
        "Commitment", caption, grid_chart("The plan", shades, "units", order, time, keys=keys)
    )


def _units(plan: Document, time: Timeline) -> str:
    comparison, shares = plan.get("comparison", {}), batch_page.unit_shares(plan)
    rows = []
    for name, unit in plan["thermal_generators"].items():
        change = comparison.get("hedge", {}).get(name, {})
        cells = {
            "unit": name,
            "decides": "in each scenario" if unit.get("quick_start") else "ahead",
        }
        cells |= {x.replace("_", " "): hours for x, hours in change.items()}
        cells |= running_cells(unit["on"], None, time) | shares.get(name, {})
        rows.append(Row(cells, {"profile": unit["on"]}))
    ranks = ["hours added", "hours removed", "hours on"]
    drawn = lookup("units", "a unit", _COLUMNS, rows, [_STATE], time, ranked_by=ranks)
    if "hedge" in comparison:
        return section("The hedge", plan_wording.hedge_line(comparison), drawn)
    return section("Units", "Every unit, with its hours in the plan and in the scenarios.", drawn)
