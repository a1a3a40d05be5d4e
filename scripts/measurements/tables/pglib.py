"""The cases of pglib-uc, one process each, with one cache."""

import fnmatch
import statistics
from functools import partial
from pathlib import Path

from best_known import BEST_COST, TUNED_ON

from measurements import solves
from measurements.table import Figures, Results, Row, Table
from measurements.wording import at_most, grid, paragraphs, percent, span

CASES = sorted(fnmatch.filter(BEST_COST, "pglib:*"))


def family_of(name: str) -> str:
    return name.removeprefix("pglib:").split("/")[0]


def measure(name: str) -> Figures:
    cache = Path(solves.shared_cache())
    programs = set(cache.glob("*"))
    row = solves.solved(name, cache=str(cache))
    return row | {"has_compiled": bool(set(cache.glob("*")) - programs)}


def _excess(results: Results) -> list[float]:
    return [row["cost"] / BEST_COST[name] - 1 for name, row in results.items()]


def _families(results: Results) -> dict[str, Results]:
    families = dict.fromkeys(map(family_of, results))
    return {
        x: {name: row for name, row in results.items() if family_of(name) == x} for x in families
    }


def _group_cells(results: Results) -> list[str]:
    rows, excess = results.values(), _excess(results)
    gaps, seconds = ([row[key] for row in rows] for key in ("gap", "seconds"))
    return [
        f"{sum(row['valid'] for row in rows)} of {len(rows)}",
        *(percent(x(values)) for values in (excess, gaps) for x in (statistics.median, max)),
        f"{statistics.median(seconds):.1f}",
        f"{max(seconds):.1f}",
        f"{max(row['megabytes'] for row in rows):,.0f}",
    ]


def by_family(results: Results) -> str:
    lines = []
    for family, rows in _families(results).items():
        held_out = {name: row for name, row in rows.items() if name not in TUNED_ON}
        for label, group in ((f"`{family}`", rows), ("of them held out", held_out)):
            if group:
                lines.append([label, *_group_cells(group)])
    headings = (
        *("Family", "Valid", "Above best known: median", "worst", "Own gap: median", "worst"),
        *("Seconds: median", "most", "Peak MB"),
    )
    compiled = sum(row["has_compiled"] for row in results.values())
    return paragraphs(
        grid(headings, lines), f"Of these {len(results)} runs, {compiled} had programs to compile."
    )


def by_case(results: Results) -> str:
    lines = (
        [
            name.removeprefix("pglib:"),
            *solves.cells(row, BEST_COST[name], digits=4),
            "yes" * row["has_compiled"],
        ]
        for name, row in results.items()
    )
    return grid(("Case", *solves.HEADINGS, "Compiled"), lines)


def headline(results: Results) -> str:
    valid = {name: row for name, row in results.items() if row["valid"]}
    count = f"All {len(CASES)}" if len(valid) == len(CASES) else f"{len(valid)} of {len(CASES)}"
    median = max(statistics.median(_excess(rows)) for rows in _families(results).values())
    standing = "at or under" if median <= 0 else f"within {at_most(median)} of"
    seconds = [row["seconds"] for row in valid.values()]
    return (
        f"{count} pglib-uc cases (73 to 978 units) get a valid schedule in {span(seconds)} s, "
        f"and {statistics.median(seconds):.0f} s at the median, with a cache that starts empty. "
        f"The median of each family is {standing} the best known cost, and the worst case is "
        f"within {at_most(max(_excess(valid)))} of it."
    )


TABLE = Table(
    "pglib",
    {name: Row(partial(measure, name), 10) for name in CASES},
    {"pglib": by_family, "pglib_cases": by_case, "pglib_headline": headline},
)
