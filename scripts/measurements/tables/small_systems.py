"""The Kazarlis systems: their costs, the wait for a small case, and races once it is compiled."""

import fnmatch
import statistics
import sys
import tempfile
from functools import partial

from benchmark_release import LIBRARY_CALL
from best_known import BEST_COST
from timed_command import timed_command, timed_process

from measurements import solves
from measurements.races import Lead, span_of
from measurements.table import Figures, Results, Row, Table
from measurements.wording import at_most, grid, listed, paragraphs
from ucjax.formats.case_source import read_case

PEER_SECONDS = 40
WAITS = {
    "cold": "`ucjax solve kazarlis10 --no-prove`, empty cache",
    "warm": "the same, cache warm",
    "library": "a new process that calls `ucjax.solve` on it, cache warm",
    "import": "`import jax` alone",
    "help": "`ucjax --help`",
}


def costs(results: Results) -> str:
    lines = ([name, *solves.cells(row, BEST_COST[name], 4)] for name, row in results.items())
    return grid(("Case", *solves.HEADINGS), lines)


def costs_headline(results: Results) -> str:
    worst = max(x["cost"] / BEST_COST[name] - 1 for name, x in results.items() if "_" not in name)
    return f"The Kazarlis systems of 10 to 100 units end within {at_most(worst)} of the optimum."


def wait() -> Figures:
    """The library's programs are not the command's. The table's rows share them."""

    def python(*arguments: str) -> float:
        usage, status, lines = timed_process([sys.executable, *arguments])
        if status:
            raise RuntimeError("\n".join(lines))
        return usage.seconds

    with tempfile.TemporaryDirectory() as cache:
        solve = partial(timed_command, "solve", "kazarlis10", "--no-prove", cache=cache)
        seconds = {"cold": solve().seconds, "warm": solve().seconds}
    python("-c", LIBRARY_CALL)
    return seconds | {
        "library": python("-c", LIBRARY_CALL),
        "import": python("-c", "import jax"),
        "help": python("-m", "ucjax", "--help"),
    }


def waits(results: Results) -> str:
    lines = (
        [label, f"{statistics.median(row[key] for row in results.values()):.2f}"]
        for key, label in WAITS.items()
    )
    return grid((f"Whole process, median of {len(results)} runs", "Seconds"), lines)


def race(name: str, seeds: int) -> Figures:
    import benchmark_milp

    solves.in_float64()
    first = benchmark_milp.timed_solve(document := read_case(name), 0)[1]
    runs = [benchmark_milp.race(document, seed, PEER_SECONDS) for seed in range(seeds)]
    columns = zip(("seconds", "peer_seconds", "has_reached"), zip(*runs, strict=True), strict=True)
    return {"first_seconds": first, **dict(columns)}


def _leads(row: Figures) -> list[Lead]:
    runs = zip(row["seconds"], row["peer_seconds"], row["has_reached"], strict=True)
    return [Lead(theirs / ours, not has_reached) for ours, theirs, has_reached in runs]


def _median_lead(row: Figures) -> Lead:
    return sorted(leads := _leads(row))[(len(leads) - 1) // 2]


def _losses(results: Results) -> list[str]:
    """The cases on which HiGHS is done before our first solve, which compiles."""
    return [
        f"`{name}`"
        for name, row in results.items()
        if statistics.median(row["peer_seconds"]) < row["first_seconds"]
    ]


def races(results: Results) -> str:
    lines = (
        [
            name,
            f"{row['first_seconds']:.1f}",
            f"{statistics.median(row['seconds']):.3f}",
            f"{statistics.median(row['peer_seconds']):.2f}",
            _median_lead(row),
            span_of(_leads(row)),
            f"{sum(row['has_reached'])} of {len(row['seconds'])}",
        ]
        for name, row in results.items()
    )
    headings = (
        *("Case", "First solve, s", "Compiled, s", "HiGHS, s"),
        *("Ratio: median", "range", "HiGHS got there"),
    )
    lost = listed(_losses(results))
    return paragraphs(
        grid(headings, lines),
        f"**HiGHS wins on the first solve** of {lost}, for which ucjax must compile." * bool(lost),
    )


def races_headline(results: Results) -> str:
    leads, lost = span_of([_median_lead(x) for x in results.values()]), listed(_losses(results))
    return (
        f"Once ucjax has compiled, HiGHS needs {leads} times as long to reach its cost."
        + f" HiGHS wins on the first solve of {lost}." * bool(lost)
    )


KAZARLIS = Table(
    "kazarlis",
    {x: Row(partial(solves.solved, x), 10) for x in fnmatch.filter(BEST_COST, "kazarlis*")},
    {"kazarlis": costs, "kazarlis_headline": costs_headline},
)
WAITING = Table("waiting", {f"run {run}": Row(wait, 17) for run in (1, 2, 3)}, {"waiting": waits})
RACES = Table(
    "small_races",
    {
        "kazarlis10": Row(partial(race, "kazarlis10", 15), 25),
        "kazarlis100": Row(partial(race, "kazarlis100", 3), 60),
    },
    {"small_races": races, "small_races_headline": races_headline},
)
