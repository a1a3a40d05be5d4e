"""One commitment for many scenarios of WECC-240, and races against the extensive form."""

import math
from pathlib import Path

import benchmark_stochastic

from measurements import solves
from measurements.races import lead_of, race_table
from measurements.table import Figures, Results, Row, Table
from measurements.wording import aim, at_most, grid, listed, paragraphs, percent, sentences

BEST_COST = {"wecc3": 64142.07, "wecc10": 61383.63, "wecc50": 60616.71, "wecc100": 60980.22}
LARGEST, FIRST = "wecc_wind1000", 100  # whose first scenarios are also timed alone
GAP_AIMS = dict.fromkeys(BEST_COST, 2e-4) | {LARGEST: 5e-4}
GROWTH_AIM = 12  # times the time, for ten times the scenarios
RACE_AIMS = {"wecc10": 5, "wecc50": 30}
PATIENCE = 30


def measure(case: Path, scenarios: Path) -> Figures:
    usage, plan = benchmark_stochastic.timed_plan(case, scenarios, [])
    return {
        **{key: plan.get(key, math.inf) for key in ("cost", "gap")},
        **usage._asdict(),
        "seconds_for_first": benchmark_stochastic.seconds_for_fewer(case, FIRST, []),
    }


def race(case: Path, _scenarios: Path, patience: float = PATIENCE) -> Figures:
    return benchmark_stochastic.race(case, patience, [])


def wecc(results: Results) -> str:
    lines = ([name, *solves.cells(row, BEST_COST.get(name), 4)] for name, row in results.items())
    wide = [
        f"{x} has {percent(row['gap'])}" for x, row in results.items() if row["gap"] > GAP_AIMS[x]
    ]
    verdicts = [
        aim(f"a gap of {GAP_AIMS['wecc3']:.2%}, or {GAP_AIMS[LARGEST]:.2%} for the last,", wide)
    ]
    if largest := results.get(LARGEST):
        ratio = largest["seconds"] / largest["seconds_for_first"]
        verdicts += [
            f"The last takes {ratio:.1f} times as long as its first {FIRST} scenarios.",
            aim(f"at most {GROWTH_AIM} times", [f"it has {ratio:.1f}"] * (ratio > GROWTH_AIM)),
        ]
    return paragraphs(grid(("Case", *solves.HEADINGS), lines), sentences(*verdicts))


def wecc_headline(results: Results) -> str:
    some, many = results["wecc100"], results[LARGEST]
    return (
        f"One commitment of 85 units for 100 scenarios comes within {at_most(some['gap'])} of its "
        f"bound in {some['seconds']:.0f} s, and for 1,000 within {at_most(many['gap'])} in "
        f"{many['seconds']:.0f} s."
    )


def races(results: Results) -> str:
    claim = listed([f"{times} times on {name}" for name, times in RACE_AIMS.items()])
    return race_table(results, claim, RACE_AIMS)


def races_headline(results: Results) -> str:
    leads = [
        f"{lead_of(row)} times as long with {name.removeprefix('wecc')} scenarios"
        for name, row in results.items()
    ]
    return f"To reach our cost, HiGHS needs {listed(leads)}."


WECC = Table(
    "wecc",
    {
        name: Row(measure, 230 if name == LARGEST else 18, (f"{name}.json", f"{name}.csv"))
        for name in GAP_AIMS
    },
    {"wecc": wecc, "wecc_headline": wecc_headline},
)
RACES = Table(
    "scenario_races",
    {
        name: Row(race, seconds, (f"{name}.json", f"{name}.csv"))
        for name, seconds in zip(RACE_AIMS, (90, 560), strict=True)
    },
    {"scenario_races": races, "scenario_races_headline": races_headline},
)
