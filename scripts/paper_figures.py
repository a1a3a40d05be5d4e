"""The figures of `paper_study.py`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Runs = dict[str, dict[str, list[dict[str, Any]]]]

HOURS = np.arange(1, 25)


def draw_all(runs: Runs, folder: Path) -> None:
    for name, title, draw_day in (
        ("schedule", "Load, EVs and commitment", _schedule),
        ("csa_against_gs", "Case 1: CSA against GS; mean and range over seeds", _engines),
        ("nr_against_csa", "Case 2: dispatch by NR against dispatch by CSA", _dispatch),
    ):
        figure = Figure(figsize=(10, 6), layout="constrained")
        figure.suptitle(f"{title} (stand-in generators)")
        axes = figure.subplots(2, 2, sharex=True, sharey="row")
        for (top, bottom), (day, by_method) in zip(axes.T, runs.items(), strict=True):
            draw_day(top, bottom, by_method)
            top.set_title(day)
            top.legend(loc="upper left", fontsize="small")
            bottom.set(xlabel="hour", xticks=HOURS[::2])
        figure.savefig(folder / f"{name}.png", dpi=90)


def _band(axes: Axes, series: Any, label: str, style: str = "-") -> None:
    (line,) = axes.plot(HOURS, np.mean(series, 0), style, label=label)
    axes.fill_between(
        HOURS, np.min(series, 0), np.max(series, 0), alpha=0.25, color=line.get_color()
    )


def _schedule(top: Axes, bottom: Axes, by_method: dict[str, list[dict[str, Any]]]) -> None:
    run = by_method["csa"][0]
    top.plot(HOURS, run["load"], label="load with losses")
    if np.any(run["ev_injection"]):
        label = "EV net discharge x 10"
        top.bar(HOURS, 10 * np.array(run["ev_injection"]), color="C1", label=label)
    top.set_ylabel("MW")
    units = np.arange(1, len(run["on"]) + 1)
    bottom.pcolormesh(HOURS, units, run["on"], cmap="Blues", vmax=1.3, edgecolors="white")
    bottom.set(ylabel="stand-in unit (dark: on)", yticks=units)


def _engines(top: Axes, bottom: Axes, by_method: dict[str, list[dict[str, Any]]]) -> None:
    for (method, seeds), style in zip(by_method.items(), ("-", "--"), strict=True):
        _band(top, [run["multiplier"] for run in seeds], method.upper(), style)
        _band(bottom, [run["hourly_gap"] for run in seeds], method.upper(), style)
    top.set_ylabel("balance multiplier, $/MWh")
    bottom.set_ylabel("relative duality gap of the hour")


def _dispatch(top: Axes, bottom: Axes, by_method: dict[str, list[dict[str, Any]]]) -> None:
    newton, cuckoo = (
        np.array([run[key] for run in by_method["csa"]]) for key in ("newton_costs", "cuckoo_costs")
    )
    _band(top, newton, "NR")
    _band(top, cuckoo, "CSA", "--")
    _band(bottom, cuckoo - newton, "")
    top.set_ylabel("cost of the hour, $")
    bottom.set_ylabel("CSA less NR, $")
