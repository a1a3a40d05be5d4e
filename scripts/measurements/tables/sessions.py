"""Charging sessions: their time and memory, a race, and their savings beside a MILP and a pool."""

import math
import tempfile
from functools import partial
from pathlib import Path

from timed_command import timed_command

from measurements.races import lead_of, race_table
from measurements.solves import shared_cache
from measurements.table import Figures, Results, Row, Table
from measurements.wording import aim, at_most, grid, money, paragraphs, percent
from ucjax.formats.case_source import read_case
from ucjax.formats.json_file import Document, read_json
from ucjax.formats.vehicles.grouping import pooled

DAY, MANY = "pglib:rts_gmlc/2020-07-06", 100_000
PATIENCE = 30
POOL_AIM = 2  # times the time and the memory of one pool
STRATEGIES = {"smart": "smart charging", "v2g": "V2G"}


def _case(day: str, count: int, v2g_share: float) -> Document:
    from session_cases import with_random_sessions

    return with_random_sessions(read_case(day), 0, count, v2g_share=v2g_share)


def measure(count: int, v2g_share: float, *, is_pooled: bool = False, day: str = DAY) -> Figures:
    from benchmark_sessions import solved

    case = _case(day, count, v2g_share)
    case = pooled(case) if is_pooled else case
    with tempfile.TemporaryDirectory() as folder:
        (result, cold), (_, warm) = (
            solved(case, Path(folder), f"{folder}/cache") for _ in range(2)
        )
    quality = {key: result.get(key, math.inf) for key in ("cost", "gap")}
    return quality | cold._asdict() | {"warm_seconds": warm.seconds}


def growth(results: Results) -> str:
    lines = (
        [
            name,
            money(row["cost"]),
            percent(row["gap"]),
            *(f"{row[key]:,.0f}" for key in ("seconds", "megabytes", "warm_seconds")),
        ]
        for name, row in results.items()
    )
    ratios = {
        f"the {what}{kind}": results[f"{MANY:,}{kind}"][key] / results[f"one pool{kind}"][key]
        for kind in ("", " with V2G")
        for what, key in (("time", "seconds"), ("memory", "megabytes"))
        if {f"{MANY:,}{kind}", f"one pool{kind}"} <= results.keys()
    }
    misses = [f"{what} is {ratio:.1f} times" for what, ratio in ratios.items() if ratio > POOL_AIM]
    headings = ("Sessions", "Cost", "Own gap", "Seconds", "Peak MB", "Seconds with a warm cache")
    claim = f"at most twice the pool's time and memory, for {MANY:,} sessions from an empty cache,"
    return paragraphs(grid(headings, lines), aim(claim, misses))


def growth_headline(results: Results) -> str:
    if (row := results[f"{MANY:,}"])["cost"] == math.inf:
        return f"With {MANY:,} different charging sessions, the search found no schedule."
    return (
        f"{MANY:,} different charging sessions on a 73-unit system each get a valid schedule in "
        f"{row['seconds']:.0f} s, within {at_most(row['gap'])} of the bound."
    )


def race(count: int = MANY, day: str = DAY, patience: float = PATIENCE) -> Figures:
    import benchmark_sessions

    case = _case(day, count, 0)
    with tempfile.TemporaryDirectory() as folder:
        result, usage = benchmark_sessions.solved(case, Path(folder), "")
    if "cost" not in result:
        raise RuntimeError("ucjax found no schedule")
    peer = benchmark_sessions.race(case, result["cost"], patience * usage.seconds)
    return {"seconds": usage.seconds, "cost": result["cost"], "peer": peer}


def race_text(results: Results) -> str:
    return race_table(results, f"{PATIENCE} times", dict.fromkeys(results, PATIENCE))


def race_headline(results: Results) -> str:
    (row,) = results.values()
    return f"HiGHS needs {lead_of(row)} times as long to reach that cost."


def saving(seed: int, count: int = 300, peer_seconds: float = 30) -> Figures:
    from benchmark_sessions import savings_of

    return savings_of("kazarlis10", seed, count, peer_seconds, shared_cache())


def savings(results: Results) -> str:
    keys = ("saving", "peer_saving", "peer_gap")
    lines = (
        [name, *(money(row[x][key]) for x in STRATEGIES for key in keys)]
        for name, row in results.items()
    )
    of_peer = ("The MILP's", "Its gap")
    return grid(("Seed", "Smart charging", *of_peer, "V2G", *of_peer), lines)


def study(log: Path, *, flags: tuple[str, ...]) -> Figures:
    """The saving of each strategy over charging on arrival, with its proven range."""
    with tempfile.TemporaryDirectory() as folder:
        fleet = ("--sessions", log, "--vehicles", 50_000, "--battery-kwh", 60, "--v2g-share", 1)
        out = Path(folder, "study.json")
        timed_command("ev", "kazarlis10", *fleet, *flags, "--out", out, cache=shared_cache())
        differences = read_json(out)["differences"]
    return {
        x["to"]: [x[key] for key in ("saving", "saving_least", "saving_most")]
        for x in differences
        if x["from"] == "on_arrival"
    }


def real_log(results: Results) -> str:
    lines = []
    for key, label in STRATEGIES.items():
        (saved, least, most), (pool, _, _) = (results[x][key] for x in ("sessions", "pool"))
        figures = (f"{saved:,.0f}", f"{least:,.0f} to {most:,.0f}", f"{pool:,.0f}")
        lines.append([label, *figures, percent(pool / saved - 1 if saved else math.nan, 0)])
    headings = (
        *("Saving over charging on arrival", "Every vehicle served", "Its proven range"),
        *("The pool", "Too high by"),
    )
    return grid(headings, lines)


GROWTH = Table(
    "sessions",
    {
        "one pool": Row(partial(measure, MANY, 0, is_pooled=True), 25),
        f"{MANY:,}": Row(partial(measure, MANY, 0), 40),
        "one pool with V2G": Row(partial(measure, MANY, 1, is_pooled=True), 25),
        f"{MANY:,} with V2G": Row(partial(measure, MANY, 1), 40),
        f"{10 * MANY:,} with V2G": Row(partial(measure, 10 * MANY, 1), 170),
    },
    {"sessions": growth, "sessions_headline": growth_headline},
)
RACE = Table(
    "session_race",
    {f"{MANY:,} sessions": Row(race, 800)},
    {"session_race": race_text, "session_race_headline": race_headline},
)
SAVINGS = Table(
    "savings",
    {str(seed): Row(partial(saving, seed), 100) for seed in (100, 101, 102)},
    {"savings": savings},
    is_side_by_side=True,
)
REAL_LOG = Table(
    "real_log",
    {
        name: Row(partial(study, flags=flags), 100, ("trondheim.csv",))
        for name, flags in (("sessions", ()), ("pool", ("--pooled",)))
    },
    {"real_log": real_log},
    is_side_by_side=True,
)
