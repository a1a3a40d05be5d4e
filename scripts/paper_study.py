"""Rerun the paper's two cases on its day, with and without EVs, and draw its figures.

The paper prints no generator data: every number here is for a stand-in fleet.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import ucjax
from ucjax.dual import lagrangian
from ucjax.dual.engines import cuckoo
from ucjax.dual.engines.population import SIZE, Population, leader, scatter
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted
from ucjax.formats.case_source import read_case
from ucjax.model.problem import Prices, Problem, prepare
from ucjax.results.document import result_document
from ucjax.subproblems.thermal import hourly_cost
from ucjax.subproblems.unit_dp import switching_costs

Run = dict[str, Any]

DAYS = {"without EVs": "paper_no_evs", "with EVs": "paper"}
METHODS = ("csa", "gs")
DISPATCH_GENERATIONS = 300
TABULATED = ("cost", "bound", "multiplier", "hourly_gap", "newton_costs", "cuckoo_costs", "seconds")


def hourly_costs(problem: Problem, on: Array, lift: Array) -> Array:
    """Fuel and starts [T]. The stand-in vehicles have no wear cost."""
    running = jnp.where(on, hourly_cost(problem.units, lift), 0)
    return (running + switching_costs(problem.units.rules, on)).sum(1)


@jax.jit
def dispatch_by_cuckoo(problem: Problem, on: Array, total_lift: Array, key: Array) -> Array:
    """Share each hour's thermal output [T] among the committed units by cuckoo search."""

    def one_hour(on: Array, total: Array, key: Array) -> Array:
        span = problem.units.span * on

        def judge(points: Array) -> Population:
            """Meet the balance exactly, by moving each unit in proportion to its room."""
            points = jnp.clip(points, 0, span)
            missing = total - points.sum(1, keepdims=True)
            room = jnp.where(missing > 0, span - points, points)
            points += missing * room / jnp.maximum(room.sum(1, keepdims=True), 1e-9)
            return Population(points, -(hourly_cost(problem.units, points) * on).sum(1))

        keys = jax.random.split(key, DISPATCH_GENERATIONS + 1)
        nests = judge(scatter(0 * span, span, SIZE, keys[0]))
        nests, _ = lax.scan(
            lambda x, key: (cuckoo.generation(x, judge, key), None), nests, keys[1:]
        )
        return leader(nests)

    return jax.vmap(one_hour)(on, total_lift, jax.random.split(key, len(on)))


@jax.jit
def hourly_dual_values(problem: Problem, prices: Prices) -> Array:
    on = lagrangian.solve_subproblems(problem, prices).on
    return lagrangian.value_by_period(problem, prices, on)


def run_once(name: str, method: str, seed: int) -> Run:
    case = ucjax.load(name)
    began = time.perf_counter()
    solution = jax.block_until_ready(ucjax.solve(case, method=method, seed=seed))
    seconds = time.perf_counter() - began
    problem, on = prepare(case), solution.on.T
    lift = solution.power.T - on * problem.units.minimum
    cuckoo_lift = dispatch_by_cuckoo(problem, on, lift.sum(1), jax.random.key(seed))
    newton_costs, cuckoo_costs = (hourly_costs(problem, on, x) for x in (lift, cuckoo_lift))

    cuckoo_power = (cuckoo_lift + on * problem.units.minimum).T
    by_cuckoo = ucjax.Solution(
        **vars(solution) | {"power": cuckoo_power, "cost": cuckoo_costs.sum()}
    )
    for candidate in (solution, by_cuckoo):
        if message := result_document(read_case(name), candidate, {}).get("message"):
            sys.exit(f"{name}, {method}, seed {seed}: {message}")

    prices = adopted(problem, solution.multipliers, merit_order(problem)[0])
    hourly_dual = hourly_dual_values(problem, prices)
    values = {
        "cost": solution.cost,
        "bound": hourly_dual.sum(),
        "seconds": seconds,
        "multiplier": solution.multipliers.energy,
        "hourly_gap": (newton_costs - hourly_dual) / hourly_dual,
        "newton_costs": newton_costs,
        "cuckoo_costs": cuckoo_costs,
        "load": problem.load,
        "on": solution.on,
        "ev_injection": (solution.discharge - solution.charge).sum(0),
    }
    return {key: np.asarray(value).tolist() for key, value in values.items()}


def table(runs: dict[str, dict[str, list[Run]]]) -> str:
    """Means over seeds, and extremes over seeds and hours."""
    lines = [
        "| Stand-in fleet | Engine | Cost | Bound | Gap | Multiplier | Hourly gap "
        "| Hours under 0 | CSA dispatch dearer by | Seconds |",
        "|---" * 10 + "|",
    ]
    for day, by_method in runs.items():
        for method, seeds in by_method.items():
            x = {key: np.array([run[key] for run in seeds]) for key in TABULATED}
            dearer = (x["cuckoo_costs"] - x["newton_costs"]).sum(1)
            lines.append(
                f"| {day} | {method} | {x['cost'].mean():,.2f} | {x['bound'].mean():,.2f} "
                f"| {(x['cost'] / x['bound'] - 1).mean():.2%} "
                f"| {x['multiplier'].min():.1f} to {x['multiplier'].max():.1f} "
                f"| {x['hourly_gap'].min():.3f} to {x['hourly_gap'].max():.3f} "
                f"| {(x['hourly_gap'] < -1e-4).sum(1).mean():.1f} | {dearer.mean():.2f} "
                f"| {x['seconds'].min():.2f} |"
            )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, choices=range(1, 101), default=5, metavar="N")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="FOLDER")
    options = parser.parse_args()
    try:
        from paper_figures import draw_all

        options.out.mkdir(parents=True, exist_ok=True)
    except ImportError:
        parser.error('the figures need matplotlib: pip install ".[plot]"')
    except OSError as error:
        parser.error(f"{options.out}: cannot be written: {error.strerror}")

    jax.config.update("jax_enable_x64", True)
    runs: dict[str, dict[str, list[Run]]] = {day: {} for day in DAYS}
    for day, name in DAYS.items():
        for method in METHODS:
            print(f"{day}, {method}", file=sys.stderr)
            runs[day][method] = [run_once(name, method, seed) for seed in range(options.seeds)]
    record = {"format_version": 1, "generators": "stand-in", "runs": runs}
    (options.out / "study.json").write_text(json.dumps(record), encoding="utf-8")
    draw_all(runs, options.out)
    print(table(runs), f"\nFigures and data are in {options.out}", sep="\n")


if __name__ == "__main__":
    main()
