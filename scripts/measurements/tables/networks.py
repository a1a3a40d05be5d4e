"""Published grids with N-1 security, RTS-GMLC and SciGrid, and races on the first."""

import logging
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import benchmark_network
from timed_command import timed_command

from measurements import solves
from measurements.races import lead_of, race_table, span_of
from measurements.table import Figures, Results, Row, Table
from measurements.wording import aim, at_most, grid, paragraphs, percent, sentences, span

# The best of three Gurobi runs by the authors of UnitCommitment.jl.
PUBLISHED_COST = {
    "case1354pegase-2017-02-01": 19112529.57,
    "case1354pegase-2017-08-01": 26172640.74,
    "case1888rte-2017-02-01": 26398412.55,
    "case1888rte-2017-08-01": 30113676.05,
    "case2383wp-2017-02-01": None,
    "case2848rte-2017-02-01": 27554651.36,
    "case3375wp-2017-02-01": 17616645.69,
    "case3375wp-2017-08-01": 22196930.88,
    "case6468rte-2017-02-01": 66465555.88,
}
LARGEST = "case6468rte-2017-02-01"
# From 220 s of HiGHS. The ending n1 has every single outage, and n0 none.
RTS_GMLC_COST = {
    "rts_2020-01-27_n1": 1553255.08,
    "rts_2020-04-03_n0": 2054301.46,
    "rts_2020-07-06_n1": 3745787.49,
    "rts_2020-11-25_n0": 1083550.49,
}
RACED, PATIENCE = ("case1888rte-2017-02-01", "case3375wp-2017-02-01"), 10
GAP_AIM, RTS_GMLC_AIM = 0.003, 0.01  # the second is above the best known cost
TIME_AIM = 2  # times that without the network
HUGE, HUGE_MEGABYTES = "case9241pegase-2017-02-01", 8192


def with_and_without_network(path: Path) -> Figures:
    row = solves.solved(path)
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--no-prove", "--out", Path(folder, "result.json"), "--ignore-network")
        return row | {"pooled_seconds": timed_command("solve", path, *flags).seconds}


def grids(results: Results) -> str:
    ratios = {
        name: x["seconds"] / x["pooled_seconds"] for name, x in results.items() if name != LARGEST
    }
    lines = (
        [
            name,
            *solves.cells(row, PUBLISHED_COST[name]),
            *(
                [f"{row['pooled_seconds']:.1f}", f"{ratios[name]:.2f}"]
                if name in ratios
                else ["not run", ""]
            ),
        ]
        for name, row in results.items()
    )
    wide = [f"{name} has {percent(x['gap'])}" for name, x in results.items() if x["gap"] > GAP_AIM]
    slow = [f"{name} has {ratio:.2f}" for name, ratio in ratios.items() if ratio > TIME_AIM]
    return paragraphs(
        grid(("Case", *solves.HEADINGS, "Pooled, s", "Ratio"), lines),
        sentences(aim(f"a gap of {GAP_AIM:.1%}", wide), aim("at most twice the pooled time", slow)),
    )


def grids_headline(results: Results) -> str:
    rows = [row for row in results.values() if row["valid"]]
    count = f"{len(rows)}" if len(rows) == len(results) else f"{len(rows)} of {len(results)}"
    return (
        f"{count} days on grids of 1,354 to 6,468 buses with N-1 security get a valid schedule "
        f"within {at_most(max(x['gap'] for x in rows))} of its bound in "
        f"{span(x['seconds'] for x in rows)} s, compilation included."
    )


def huge_grid(results: Results) -> str:
    (row,) = results.values()
    misses = ["it has no valid schedule"] * (not row["valid"])
    misses += [f"it takes {row['megabytes']:,.0f} MB"] * (row["megabytes"] > HUGE_MEGABYTES)
    return paragraphs(
        grid(("Case", *solves.HEADINGS), [[HUGE, *solves.cells(row, None)]]),
        aim(f"a valid schedule in {HUGE_MEGABYTES // 1024} GB", misses),
    )


def rts_gmlc(results: Results) -> str:
    excess = {name: row["cost"] / RTS_GMLC_COST[name] - 1 for name, row in results.items()}
    misses = [f"{name} has {percent(x)}" for name, x in excess.items() if x > RTS_GMLC_AIM]
    lines = ([name, *solves.cells(row, RTS_GMLC_COST[name], 2)] for name, row in results.items())
    return paragraphs(
        grid(("Case", *solves.HEADINGS), lines),
        sentences(
            f"The median is {percent(statistics.median(excess.values()), 2)} above the best known.",
            aim(f"at most {RTS_GMLC_AIM:.0%}", misses),
        ),
    )


def beside_pypsa(path: Path) -> Figures:
    """PyPSA's time is from reading the file, and leaves out its import."""
    row = solves.solved(path)

    import pypsa
    from pypsa_cases import pypsa_optimum

    logging.disable(logging.WARNING)
    began = time.perf_counter()
    cost = pypsa_optimum(pypsa.Network(path))
    return row | {"peer_cost": cost, "peer_seconds": time.perf_counter() - began}


def scigrid(results: Results) -> str:
    (row,) = results.values()
    lines = [
        [side, f"{row[f'{key}cost']:,.2f}", f"{row[f'{key}seconds']:.1f}"]
        for side, key in (("ucjax", ""), ("PyPSA with HiGHS", "peer_"))
    ]
    return paragraphs(
        grid(("Solver", "Cost", "Seconds"), lines),
        "**PyPSA wins on this linear programme.**" * (row["peer_seconds"] < row["seconds"]),
    )


def races(results: Results) -> str:
    return race_table(results, f"{PATIENCE} times", dict.fromkeys(results, PATIENCE))


def races_headline(results: Results) -> str:
    leads = span_of([lead_of(row) for row in results.values()])
    return f"On the {len(results)} that were raced, HiGHS needs {leads} times as long."


def _grid_row(name: str) -> Row:
    measure, seconds = (solves.solved, 60) if name == LARGEST else (with_and_without_network, 36)
    return Row(measure, seconds, (f"{name}.json.gz",))


GRIDS = Table(
    "grids",
    {name: _grid_row(name) for name in PUBLISHED_COST},
    {"grids": grids, "grids_headline": grids_headline},
)
HUGE_GRID = Table(
    "huge_grid", {HUGE: Row(solves.solved, 480, (f"{HUGE}.json.gz",))}, {"huge_grid": huge_grid}
)
RTS_GMLC = Table(
    "rts_gmlc_grid",
    {name: Row(solves.solved, 38, (f"{name}.json",)) for name in RTS_GMLC_COST},
    {"rts_gmlc_grid": rts_gmlc},
)
SCIGRID = Table(
    "scigrid", {"scigrid-de": Row(beside_pypsa, 55, ("scigrid-de.nc",))}, {"scigrid": scigrid}
)
RACES = Table(
    "grid_races",
    {
        name: Row(partial(benchmark_network.race, patience=PATIENCE), 250, (f"{name}.json.gz",))
        for name in RACED
    },
    {"grid_races": races, "grid_races_headline": races_headline},
)
