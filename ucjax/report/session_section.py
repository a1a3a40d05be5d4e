"""The charging sessions of a result's fleets: their count, and a sample of them."""

from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.report import charts, wording
from ucjax.report.charts import Trace, even_steps, grid_chart, key
from ucjax.report.lookup import Column, Panel, Row, lookup
from ucjax.report.network_wording import counted
from ucjax.report.page import section
from ucjax.report.timeline import Timeline

MOST_SESSIONS = 300
_FEEDING_TO_CHARGING = (charts.AMBER, "#CFD6E2", charts.INDIGO)
_COLUMNS = (
    Column("session", "text"),
    Column("plugs in", "text"),
    Column("stays hours", "count"),
    Column("charged kWh"),
    Column("fed back kWh"),
    Column("peak kW"),
    Column("vehicles", "count"),
)
_PANEL = Panel(
    "One vehicle's charging",
    "kW",
    [
        Trace("plugged in", "on", charts.INK, "state"),
        Trace("charging", "profile", charts.INDIGO, "area"),
    ],
)


def sessions_section(result: Document, time: Timeline, remark: str = "") -> Iterator[str]:
    entries = result.get("ev_fleets", {}).items()
    fleets = {
        name: {"vehicles": [1] * len(fleet["sessions"]["kw"])} | fleet["sessions"]
        for name, fleet in entries
        if "sessions" in fleet
    }
    sessions = sorted(
        (first, len(kw), name, i)
        for name, own in fleets.items()
        for i, (first, kw) in enumerate(zip(own["first_period"], own["kw"], strict=True))
    )
    if not sessions:
        return
    sample = [sessions[i] for i in even_steps(len(sessions), MOST_SESSIONS)]
    rows = [_row(name, fleets[name], i, time) for *_, name, i in sample]
    power = np.array([np.where(x.series["on"], x.series["profile"], np.nan) for x in rows])
    # A few fast chargers would leave all the others pale.
    in_use = np.abs(power[np.abs(power) > 0])
    top = float(np.percentile(in_use, 95)) if in_use.size else 1
    feeds = bool((power < -0.01 * top).any())
    grid = grid_chart(
        "Sessions by the time of plugging in",
        power,
        "sessions",
        range(len(rows)),
        time,
        colours=_FEEDING_TO_CHARGING[not feeds :],
        limits=(-top * feeds, top),
        ends=("feeding" if feeds else "waiting", f"charging at {wording.amount(top)} kW or more"),
        keys=[key("away", charts.OFF)],
    )
    caption = f"{remark}{counted(len(sessions), 'session')}."
    each = sum(sum(own["vehicles"]) for own in fleets.values()) / len(sessions)
    caption += f" On average, one stands for {wording.amount(each)} vehicles." * (each != 1)
    if len(rows) < len(sessions):
        caption += f" The page has {len(rows):,} at even steps; the result file has every one."
    table = lookup("sessions", "a session", _COLUMNS, rows, [_PANEL], time)
    yield section("Charging sessions", caption, grid, table)


def _row(fleet: str, sessions: Document, i: int, time: Timeline) -> Row:
    """A stay may wrap round the horizon's end."""
    first, kw = sessions["first_period"][i], np.array(sessions["kw"][i], float)
    periods = (first - 1 + np.arange(len(kw))) % time.periods
    cells = {
        "session": f"{fleet} {i + 1}",
        "plugs in": time.listed([first]),
        "stays hours": time.hours * len(kw),
        "charged kWh": time.hours * kw.clip(0).sum(),
        "fed back kWh": time.hours * (-kw).clip(0).sum(),
        "peak kW": np.abs(kw).max(initial=0),
        "vehicles": sessions["vehicles"][i],
    }
    is_in = np.bincount(periods, minlength=time.periods) > 0
    return Row(cells, {"on": is_in, "profile": np.bincount(periods, kw, time.periods)})
