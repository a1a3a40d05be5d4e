"""One commitment for many scenarios of WECC-240, races on them, and a windy day."""

import math
import tempfile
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
WINDY_DAY, WINDY_GAP_AIM = "pglib:rts_gmlc/2020-11-25", 0.015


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


def hedge_wind(forecasts: Path, outcomes: Path) -> Figures:
    from benchmark_wind import MARGINS, SEEN, UNSEEN, measure, written_inputs

    solves.in_float64()
    with tempfile.TemporaryDirectory() as folder:
        study = written_inputs(WINDY_DAY, forecasts, outcomes, Path(folder), SEEN, UNSEEN, 0)
        return measure(study, list(MARGINS), None)


def windy_day(results: Results) -> str:
    from benchmark_wind import comparison

    (row,) = results.values()
    gap = row["cost"] / row["lower_bound"] - 1
    ours, theirs = (sum(map(bool, row[x]["unserved_energy"])) for x in ("plan", "rival"))
    return sentences(
        comparison(row),
        "**The tuned reserve sheds load on fewer days.**" * (theirs < ours),
        aim(f"a gap of {WINDY_GAP_AIM:.1%}", [f"it has {gap:.2%}"] * (gap > WINDY_GAP_AIM)),
    )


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
WIND = Table(
    "windy_day",
    {WINDY_DAY: Row(hedge_wind, 240, ("DAY_AHEAD_wind.csv", "REAL_TIME_wind.csv"))},
    {"windy_day": windy_day},
)
