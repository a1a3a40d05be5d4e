"""ucjax beside HiGHS, one after the other: speed to the same cost, and cost on random systems."""

import argparse
import statistics
import time
from typing import Any

import jax
from milp import Model
from random_cases import random_case

import ucjax
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.results.document import result_document

Entry = dict[str, Any]

# HiGHS dispatches against tangents of the cost curves, so it is allowed this much more than us.
ALLOWANCE = 1e-6
SPEED_TANGENTS = 4  # of 2, 4 and 8, HiGHS was quickest with this many


def timed_solve(document: Entry, seed: int) -> tuple[float, float]:
    """The audited cost, or infinity, and the seconds."""
    case = build_case(document)
    began = time.perf_counter()
    solution = jax.block_until_ready(ucjax.solve(case, seed=seed))
    seconds = time.perf_counter() - began
    return result_document(document, solution, {}).get("cost", float("inf")), seconds


def race(document: Entry, seed: int, time_limit: float) -> tuple[float, float, bool]:
    """Our seconds, HiGHS's seconds to a valid schedule as cheap, and whether it got there."""
    cost, seconds = timed_solve(document, seed)

    def as_cheap(result: Entry) -> bool:
        verdict = audit(document, result)
        return not verdict.faults and verdict.cost <= cost * (1 + ALLOWANCE)

    model = Model(document, tangents=SPEED_TANGENTS)
    peer = model.solve(seed=seed, time_limit=time_limit, good_enough=as_cheap)
    return seconds, peer.seconds, peer.result is not None and as_cheap(peer.result)


def speed(options: argparse.Namespace) -> None:
    print("| Case | Compiling | ucjax | HiGHS | Ratio: median | range | HiGHS got there |")
    print("|---" * 7 + "|")
    for name in options.cases:
        document = read_case(name)
        first = timed_solve(document, 0)[1]
        races = [race(document, seed, options.time_limit) for seed in range(options.seeds)]
        ours, theirs, reached = zip(*races, strict=True)
        ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
        print(
            f"| {name} | {first - ours[0]:.0f} s | {statistics.median(ours):.3f} s "
            f"| {statistics.median(theirs):.2f} s | {statistics.median(ratios):.1f} "
            f"| {min(ratios):.1f} to {max(ratios):.1f} | {sum(reached)} of {len(races)} |",
            flush=True,
        )


def random_systems(options: argparse.Namespace) -> None:
    print("| Units | Cases | Above HiGHS: median | worst | No schedule: ucjax only | HiGHS only |")
    print("|---" * 6 + "|")
    for units in options.units:
        pairs = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            document = random_case(
                seed, units, options.periods, ramps=options.ramps, fleets=options.fleets
            )
            peer = Model(document).solve(gap=1e-4, time_limit=options.time_limit).result
            pairs.append(
                (timed_solve(document, 0)[0], audit(document, peer).cost if peer else float("inf"))
            )
        excess = [a / b - 1 for a, b in pairs if max(a, b) < float("inf")] or [float("nan")]
        print(
            f"| {units} | {len(pairs)} | {statistics.median(excess):.4%} | {max(excess):.4%} "
            f"| {sum(b < a == float('inf') for a, b in pairs)} "
            f"| {sum(a < b == float('inf') for a, b in pairs)} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    racing, random = commands.add_parser("speed"), commands.add_parser("random")
    for command, function in ((racing, speed), (random, random_systems)):
        command.set_defaults(function=function)
        command.add_argument("--seeds", type=int, default=5)
        command.add_argument("--time-limit", type=float, default=60, help="of each HiGHS run")
    racing.add_argument("cases", nargs="+")
    random.add_argument("units", nargs="+", type=int)
    random.add_argument(
        "--first-seed", type=int, default=100, help="lower ones were used in tuning"
    )
    random.add_argument("--periods", type=int, default=24)
    random.add_argument("--ramps", action="store_true")
    random.add_argument("--fleets", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    options.function(options)


if __name__ == "__main__":
    main()
