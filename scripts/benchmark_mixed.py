"""Solve cases that mix reserves, storage and start costs by the search alone, beside the MILP.

Every cost is the validator's. Each case of the family `free` has a shape of its own to compile.
"""

import argparse
import json
import math
import time
from pathlib import Path

import jax
import numpy as np
from benchmark_nasty import Row, share_above
from benchmark_network import print_head, print_row
from milp import Model
from mixed_cases import mixed_case

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.results.document import result_document

FAMILIES = {
    "full": {"full": True},
    "budget": {"full": True, "budget": True},
    "network": {"full": True, "network": True},
    "free": {},
}
FIRST_SEED = 100  # lower ones were used in tuning
NEAR = 3e-3
TANGENTS = 16
FAMILY_HEADINGS = (
    *("Solved by the MILP", "No schedule", f"Within {NEAR:.1%}", "Median", "Worst"),
    *("The MILP's worst gap", "Search, s"),
)


def measure(family: str, seed: int, seconds: float) -> Row:
    document = mixed_case(seed, **FAMILIES[family])
    began = time.perf_counter()
    result = result_document(document, ucjax.solve(build_case(document)), {})
    searched = time.perf_counter() - began
    peer = Model(document, tangents=TANGENTS).solve(gap=1e-4, time_limit=seconds)
    verdict = peer.result and audit(document, peer.result)
    if verdict and verdict.faults:
        raise RuntimeError(f"HiGHS's schedule of {family} {seed} is invalid: {verdict.faults[0]}")
    return {
        "family": family,
        "seed": seed,
        "cost": result.get("cost", math.inf),  # as validated
        "search_seconds": searched,
        "milp_cost": verdict.cost if verdict else math.inf,
        "milp_bound": peer.bound,
    }


def family_row(rows: list[Row]) -> list[object]:
    solved = [row for row in rows if row["milp_cost"] < math.inf]
    excess = np.array([share_above(row["cost"], row["milp_cost"]) for row in solved])
    gaps = [share_above(row["milp_cost"], row["milp_bound"]) for row in solved]
    found = excess[np.isfinite(excess)]
    return [
        f"{len(solved)} of {len(rows)}",
        np.isinf(excess).sum(),
        (excess <= NEAR).sum(),
        *(f"{x(found):z.3%}" if len(found) else "" for x in (np.median, np.max)),
        f"{max(gaps, default=0):.3%}",
        f"{np.median([row['search_seconds'] for row in rows]):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES), help="(default: all)")
    parser.add_argument("--cases", type=int, default=12, help="of each family")
    parser.add_argument("--seconds", type=float, default=60, help="for HiGHS, on each case")
    parser.add_argument("--out", type=Path, default=Path("out/mixed.jsonl"), help="resumes")
    flags = parser.parse_args()
    if unknown := [name for name in flags.families if name not in FAMILIES]:
        parser.error(f"there is no family {unknown[0]}; choose from {', '.join(FAMILIES)}")
    jax.config.update("jax_enable_x64", True)
    flags.out.parent.mkdir(parents=True, exist_ok=True)
    flags.out.touch()
    rows = {
        (x["family"], x["seed"]): x for x in map(json.loads, flags.out.read_text().splitlines())
    }
    print_head("Family", *FAMILY_HEADINGS)
    seeds = range(FIRST_SEED, FIRST_SEED + flags.cases)
    for family in flags.families:
        for seed in seeds:
            if (family, seed) not in rows:
                rows[family, seed] = measure(family, seed, flags.seconds)
                with flags.out.open("a") as file:
                    print(json.dumps(rows[family, seed]), file=file)
        print_row(family, *family_row([rows[family, seed] for seed in seeds]))


if __name__ == "__main__":
    main()
