"""This code in turn with version 0.3.1, which git supplies; and single steps beside the machine."""

import re
import statistics
import tempfile
from functools import partial
from pathlib import Path

import benchmark_machine
from benchmark_peer import CASES
from benchmark_release import SIDES, Bench

from measurements.solves import shared_cache
from measurements.table import Figures, Results, Row, Table
from measurements.tables.pglib import family_of
from measurements.wording import aim, grid, paragraphs, percent

COMMIT, VERSION = "9529b95", "0.3.1"
AIM = 1 / 3  # of its time
STEP_CASE = "pglib:ferc/2015-01-01_lw"
# `benchmark_machine.newton_step` in that version's names. It has a dual step of its own.
NEWTON_STEP_BEFORE = """
import runpy, sys, jax, numpy as np, ucjax
from ucjax.compiling import quick_options
from ucjax.dual.lagrangian import best_reply
from ucjax.dual.merit_order import merit_order
from ucjax.model.problem import prepare
from ucjax.primal.dispatch import continuous, interior_point, modes

def dispatch(steps, problem, on, price_scale):
    interior_point.MOST_STEPS = steps
    limits = modes.flow_limits(problem.storage, np.zeros((len(on), 0), int))
    return continuous.optimise(problem, on, limits, price_scale).prices.system

jax.config.update("jax_enable_x64", True)
problem = jax.jit(prepare)(case := ucjax.load(sys.argv[1]))
prices, price_scale = jax.jit(merit_order)(problem)
arguments = (problem, jax.jit(best_reply)(problem, prices).on, price_scale)
options = quick_options(case, "cpu", searches_prices=False)
seconds = runpy.run_path(sys.argv[2])["seconds_a_step"](dispatch, arguments, options)
print(f"a step takes {1e3 * seconds} ms")
"""
ASCENT_STEP_BEFORE = """
import runpy, sys, jax, ucjax
from ucjax import solver
from ucjax.compiling import quick_options

case = ucjax.load(sys.argv[1])
start = jax.jit(lambda case: solver.start(case, 0, solver.WarmStart(None, None), "hybrid"))
program = start.lower(case).compile(quick_options(case, "cpu"))
seconds = runpy.run_path(sys.argv[2])["least_seconds"](program, case, runs=3)
budget = solver._budget(case, "hybrid")
print(f"a step takes {1e3 * seconds / (budget.ascent_steps + budget.dive_steps)} ms")
"""


def warm_day(name: str) -> Figures:
    """The days share a folder, and so each side's programs."""
    (folder := Path(shared_cache())).mkdir(exist_ok=True)
    bench = Bench(folder, COMMIT)
    runs = {side: bench.solve_warm(side, name) for side in SIDES}
    return {side: {"seconds": seconds, "cost": cost} for side, (seconds, cost) in runs.items()}


def step(kind: str, name: str = STEP_CASE) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        arguments = {
            "dual": (f"{folder}/before/scripts/benchmark_machine.py", "dual_step", name),
            "ascent": ("-c", ASCENT_STEP_BEFORE, name, benchmark_machine.__file__),
            "Newton": ("-c", NEWTON_STEP_BEFORE, name, benchmark_machine.__file__),
        }
        _, lines = Bench(Path(folder), COMMIT).python("before", *arguments[kind])
    (milliseconds,) = re.findall(r"a step takes (\S+) ms", "\n".join(lines))
    now = benchmark_machine.STEPS[f"{kind.lower()}_step"]
    return {"kind": kind, "seconds_before": float(milliseconds) / 1e3, **now(name)}


def _share(row: Figures) -> float:
    return float(row["now"]["seconds"] / row["before"]["seconds"])


def warm_days(results: Results) -> str:
    names = {name.removeprefix("pglib:"): row for name, row in results.items()}
    lines = (
        [
            name,
            *(f"{row[side]['seconds']:.1f}" for side in SIDES),
            f"{_share(row):.2f}",
            f"{row['now']['cost'] / row['before']['cost'] - 1:+z.4%}",
        ]
        for name, row in names.items()
    )
    misses = [f"{name} has {_share(row):.2f}" for name, row in names.items() if _share(row) > AIM]
    return paragraphs(
        grid(("Case", f"{VERSION}, s", "Now, s", "Share of the time", "Change in cost"), lines),
        aim("a third of the time", misses),
    )


def steps(results: Results) -> str:
    lines, misses = [], []
    for kind in dict.fromkeys(row["kind"] for row in results.values()):
        runs = [row for row in results.values() if row["kind"] == kind]
        x = {key: statistics.median(r[key] for r in runs) for key in runs[0] if key != "kind"}
        share = x["seconds"] / x["seconds_before"]
        lines.append(
            [
                kind,
                *(f"{1e3 * x[key]:.2f}" for key in ("seconds_before", "seconds")),
                f"{share:.2f}",
                f"{x['bytes'] / 1e6:.1f}",
                f"{_of_limit(x, 'bytes', 'bandwidth')} GB/s",
                f"{x['operations'] / 1e6:.0f}",
                f"{_of_limit(x, 'operations', 'peak')} billion/s",
            ]
        )
        if kind != "Newton" and share > AIM:
            misses.append(f"the {kind} step has {share:.2f}")
    headings = (
        *("Step", f"{VERSION}, ms", "Now, ms", "Share of the time", "MB to move"),
        *("Share of the bandwidth", "Million operations", "Share of the peak"),
    )
    return paragraphs(grid(headings, lines), aim("a third of the time, for the dual,", misses))


def _of_limit(row: Figures, amount: str, limit: str) -> str:
    return f"{percent(row[amount] / row['seconds'] / row[limit], 1)} of {row[limit] / 1e9:.0f}"


WARM_DAYS = Table(
    "warm_days",
    {name: Row(partial(warm_day, name), 60) for name in CASES if family_of(name) != "rts_gmlc"},
    {"warm_days": warm_days},
)
STEPS = Table(
    "steps",
    {
        **{f"dual, run {run}": Row(partial(step, "dual"), 15) for run in (1, 2, 3)},
        "ascent": Row(partial(step, "ascent"), 35),
        "Newton": Row(partial(step, "Newton"), 45),
    },
    {"steps": steps},
)
