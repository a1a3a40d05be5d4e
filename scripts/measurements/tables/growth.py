"""How the work grows with the units, and how much of it an accelerator must do in sequence."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

from grow_case import grown

from measurements.solves import solved
from measurements.table import Figures, Results, Row, Table
from measurements.wording import aim, grid, paragraphs, percent, sentences
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import write_json

AIM = 11  # times the time, for ten times the units
SIZES = {"1,000": 1_000, "10,000": 10_000}
EQUAL_WORK = ("--rounds", "3", "--gap", "0")  # by default their count depends on the case


def measure(units: int, periods: int = 48, original: str = "pglib:ferc/2015-07-01_hw") -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        write_json(path := Path(folder, "case.json"), grown(read_case(original), units, periods, 0))
        run = partial(solved, path, cache=f"{folder}/cache")
        return {"cold": run(), "warm": run(), "equal_work": run(*EQUAL_WORK)}


def start_up() -> Figures:
    """A whole process on ten units, whose compiled search takes next to no time."""
    with tempfile.TemporaryDirectory() as cache:
        _, *warm = (solved("kazarlis10", cache=cache)["seconds"] for _ in range(4))
    return {"seconds": statistics.median(warm)}


def by_units(results: Results) -> str:
    runs = ("cold", "warm", "equal_work")
    lines = (
        [
            name,
            percent(row["cold"]["gap"]),
            f"{row['cold']['megabytes']:,.0f}",
            *(f"{row[run]['seconds']:.1f}" for run in runs),
        ]
        for name, row in results.items()
        if name in SIZES
    )
    small, large = (results[name] for name in SIZES)
    _, warm, equal = (large[run]["seconds"] / small[run]["seconds"] for run in runs)
    fixed = results["start-up"]["seconds"]
    net = (large["equal_work"]["seconds"] - fixed) / (small["equal_work"]["seconds"] - fixed)
    headings = (
        "Units",
        "Own gap",
        "Peak MB",
        "Empty cache, s",
        "Compiled, s",
        "and three rounds, s",
    )
    return paragraphs(
        grid(headings, lines),
        sentences(
            f"Once compiled, ten times the units take {warm:.1f} times as long with the default "
            f"settings, and {equal:.1f} times for three rounds.",
            f"Without the {fixed:.1f} s of start-up, three rounds take {net:.1f} times as long.",
            aim(f"{AIM} times with the defaults", [f"it has {warm:.1f}"] * (warm > AIM)),
        ),
    )


def count_loops(name: str) -> Figures:
    from count_loops import stages

    import ucjax

    return {stage: list(count) for stage, count in stages(ucjax.load(name)).items()}


def by_stage(results: Results) -> str:
    (stages,) = results.values()
    lines = ([stage, *(f"{x:,}" for x in counts)] for stage, counts in stages.items())
    return grid(("Stage", "Turns", "Tests"), lines)


TABLE = Table(
    "growth",
    {
        **{name: Row(partial(measure, x), 15 + 0.025 * x) for name, x in SIZES.items()},
        "start-up": Row(start_up, 15),
    },
    {"growth": by_units},
)
LOOPS = Table(
    "loops",
    {"ferc": Row(partial(count_loops, "pglib:ferc/2015-01-01_lw"), 15)},
    {"loops": by_stage},
)
