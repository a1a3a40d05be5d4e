"""Rolling windows, convex-hull prices, published files, and the paper's own study."""

import tempfile
from functools import partial
from pathlib import Path

import benchmark_files
import benchmark_prices
import benchmark_rolling
import numpy as np

from measurements.solves import in_float64
from measurements.table import Figures, Results, Row, Table, side_by_side
from measurements.wording import grid, paragraphs

FIRST_DAYS, LENGTHS = (180, 20), (28, 365)
SHORT_SEARCH = ["--rounds", "2", "--window", "36"]
PRICED_CASES = ("kazarlis10", "random:0", "random:1", "random:2")
OR_LIBRARY = [f"{units}_0_1_w" for units in (10, 20, 50, 100, 200)]
LARGEST_FILE = "pglib:ferc/2015-09-01_hw"
PAPER_SEEDS = 5
SCHEDULE = ("load", "on", "ev_injection")  # which is drawn, and so stored, for one seed only


def week(first_day: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        return benchmark_rolling.measure_week(first_day, Path(folder), [])


def weeks(results: Results) -> str:
    lines = ([day, *benchmark_rolling.week_cells(row)] for day, row in results.items())
    return grid(("Week from day", *benchmark_rolling.WEEK_HEADINGS), lines)


def length(days: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        return benchmark_rolling.measure_length(days, Path(folder), SHORT_SEARCH)


def lengths(results: Results) -> str:
    lines = ([days, *benchmark_rolling.length_cells(row)] for days, row in results.items())
    short, long = (results[str(days)]["megabytes"] for days in LENGTHS)
    return paragraphs(
        grid(("Days", *benchmark_rolling.LENGTH_HEADINGS), lines),
        f"The case and the result add {(long - short) / np.ptp(LENGTHS):.1f} MB a day.",
    )


def hull_price(name: str) -> Figures:
    in_float64()
    return benchmark_prices.measure(name)


def hull_prices(results: Results) -> str:
    lines = ([name, *benchmark_prices.cells(row)] for name, row in results.items())
    return grid(("Case", *benchmark_prices.HEADINGS), lines)


def files(results: Results) -> str:
    lines = ([name, *benchmark_files.cells(row)] for name, row in results.items())
    return grid(("Case", *benchmark_files.HEADINGS), lines)


def paper_day(day: str) -> Figures:
    from paper_study import DAYS, METHODS, run_once

    in_float64()
    runs = {x: [run_once(DAYS[day], x, seed) for seed in range(PAPER_SEEDS)] for x in METHODS}
    for run in [run for seeds in runs.values() for run in seeds][1:]:
        for key in SCHEDULE:
            del run[key]
    return runs


def paper(results: Results) -> str:
    from paper_study import table

    return table(results)


def draw_paper(results: Results, folder: Path) -> None:
    from paper_figures import draw_all

    draw_all(results, folder)


WEEKS = side_by_side(
    "rolled_weeks",
    {str(x): Row(partial(week, x), 130) for x in FIRST_DAYS},
    {"rolled_weeks": weeks},
)
YEAR = Table(
    "rolled_year",
    {str(x): Row(partial(length, x), 25 + 0.4 * x) for x in LENGTHS},
    {"rolled_year": lengths},
)
HULL_PRICES = side_by_side(
    "hull_prices",
    {name: Row(partial(hull_price, name), 60) for name in PRICED_CASES},
    {"hull_prices": hull_prices},
)
FILES = side_by_side(
    "files",
    {
        **{name: Row(benchmark_files.measure, 60, (f"{name}.json.gz",)) for name in OR_LIBRARY},
        LARGEST_FILE: Row(partial(benchmark_files.measure, LARGEST_FILE, 0), 30),
    },
    {"files": files},
)
PAPER = side_by_side(
    "paper",
    {day: Row(partial(paper_day, day), 70) for day in ("without EVs", "with EVs")},
    {"paper": paper},
    draw=draw_paper,
)
