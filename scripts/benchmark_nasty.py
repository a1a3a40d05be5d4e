"""Solve nasty small cases by the search alone, and then with the default proof.

The truth is the proof's own answer. Where that leaves a gap, HiGHS gets more time.
"""

import argparse
import json
import math
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from nasty_cases import FAMILIES, SIZES, nasty_case

import ucjax
from ucjax import Status
from ucjax.formats.build_case import build_case
from ucjax.results.document import result_document

Row = dict[str, Any]
FIRST_SEED = 1000  # the defaults were tuned on lower ones
SETTLED = (Status.OPTIMAL, Status.INFEASIBLE)
NEAR = 1e-3
MOST_TINY_UNITS = 8


def measure(family: str, seed: int, seconds: float) -> Row:
    document = nasty_case(family, seed)
    case, began = build_case(document), time.perf_counter()
    found = ucjax.solve(case)
    searched = time.perf_counter()
    proven = ucjax.prove(case, found)
    ended = time.perf_counter()
    truth = proven if proven.status in SETTLED else ucjax.prove(case, proven, time_limit=seconds)
    return {
        "family": family,
        "seed": seed,
        "units": len(document["thermal_generators"]),
        "cost": result_document(document, found, {}).get("cost", math.inf),  # as validated
        "dual_bound": float(found.lower_bound),
        "is_settled": proven.status in SETTLED,
        "best_cost": float(truth.cost),
        "best_bound": float(truth.lower_bound),
        "search_seconds": searched - began,
        "proof_seconds": ended - searched,
    }


def share_above(value: float, base: float) -> float:
    return (value - base) / max(abs(base), 1e-6)


def line(name: str, rows: list[Row]) -> str:
    feasible = [row for row in rows if row["best_cost"] < math.inf]
    excess = np.array([share_above(row["cost"], row["best_cost"]) for row in feasible])
    tiny = [row["is_settled"] for row in rows if row["units"] <= MOST_TINY_UNITS]
    larger = [row["is_settled"] for row in rows if row["units"] > MOST_TINY_UNITS]
    cells = [
        name,
        f"{len(feasible)} of {len(rows)}",
        np.isinf(excess).sum(),
        (excess <= NEAR).sum(),
        f"{excess[np.isfinite(excess)].max(initial=0):.2%}",
        *(f"{sum(x)} of {len(x)}" for x in (tiny, larger)),
        *(f"{np.median([row[f'{x}_seconds'] for row in rows]):.2f}" for x in ("search", "proof")),
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def table(rows: list[Row]) -> list[str]:
    feasible = [row for row in rows if row["best_cost"] < math.inf]
    short = [-share_above(row["dual_bound"], row["best_cost"]) for row in feasible]
    families = [name for name in FAMILIES if any(row["family"] == name for row in rows)]
    return [
        "| Family | Feasible | No schedule | Within 0.1% | Worst | Settled: to 8 units | 12 units "
        "| Search, s | Proof, s |",
        "|---" * 9 + "|",
        *(line(name, [row for row in rows if row["family"] == name]) for name in families),
        line("all", rows),
        "",
        "The dual bound is under the best cost by {:.1%} at the median, and by {:.1%} or more on "
        "one case in ten.".format(*np.percentile(short, [50, 90])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES, help="(default: all)")
    parser.add_argument("--cases", type=int, default=168, help="of each family")
    parser.add_argument("--seconds", type=float, default=30, help="more for HiGHS, if need be")
    parser.add_argument("--out", type=Path, default=Path("out/nasty.jsonl"), help="resumes")
    flags = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    flags.out.parent.mkdir(parents=True, exist_ok=True)
    flags.out.touch()
    rows = {
        (x["family"], x["seed"]): x for x in map(json.loads, flags.out.read_text().splitlines())
    }
    # By size, so that the programs of one shape stay in memory.
    seeds = sorted(range(FIRST_SEED, FIRST_SEED + flags.cases), key=lambda x: x % len(SIZES))
    wanted = [(family, seed) for seed in seeds for family in flags.families]
    for key in wanted:
        if key not in rows:
            rows[key] = measure(*key, flags.seconds)
            with flags.out.open("a") as file:
                print(json.dumps(rows[key]), file=file)
    print("\n".join(table([rows[key] for key in wanted])))


if __name__ == "__main__":
    main()
