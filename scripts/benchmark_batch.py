"""Batches and gradients: throughput beside HiGHS, growth with the count, and a gradient's price."""

import argparse
import csv
import multiprocessing
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from milp import Model
from timed_command import Usage, timed_command

from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.csv_file import csv_text

CASE = "kazarlis10"
PEER_GAP = 5e-4
Rows = list[dict[str, str]]


def demands(count: int) -> np.ndarray:
    """At 0.85 to 0.98 of the case's demand, with 2% of noise in each hour."""
    rng, base = np.random.default_rng(2026), np.array(read_case(CASE)["demand"])
    return base * rng.uniform(0.85, 0.98, (count, 1)) * rng.normal(1, 0.02, (count, len(base)))


def batch(case: str, table: np.ndarray | None, *flags: object) -> tuple[Usage, Rows]:
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "scenarios.csv"), Path(folder, "out")
        if table is not None:
            with file.open("w") as text:
                text.writelines(csv_text([[f"s{i}", *row.tolist()]]) for i, row in enumerate(table))
        usage = timed_command("batch", case, *[file] * (table is not None), "--out", out, *flags)
        with (out / "summary.csv").open() as text:
            return usage, list(csv.DictReader(text))


def peer(demand: np.ndarray, gap: float, tangents: int) -> tuple[float, float]:
    """A bound and a cost from HiGHS; infinite without a schedule."""
    document = read_case(CASE) | {"demand": demand.tolist()}
    outcome = Model(document, tangents=tangents).solve(gap=gap)
    return outcome.bound, audit(document, outcome.result).cost if outcome.result else np.inf


def beside_highs(count: int, peer_count: int) -> dict[str, Any]:
    """HiGHS solves the first `peer_count` scenarios, and its seconds are scaled up to all."""
    table = demands(count)
    usage, rows = batch(CASE, table)
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("fork")) as pool:
        began = time.monotonic()
        list(pool.map(partial(peer, gap=PEER_GAP, tangents=4), table[:peer_count]))
        peer_seconds = (time.monotonic() - began) * count / peer_count
        exact = pool.map(partial(peer, gap=1e-6, tangents=12), table[:peer_count])
        excess = [
            float(row["cost"] or "inf") / bound - 1
            for row, (bound, _) in zip(rows, exact, strict=False)
            if bound < np.inf
        ]
    return {
        "statuses": _counts(rows),
        **usage._asdict(),
        "peer_seconds": peer_seconds,
        "mean_excess": statistics.mean(excess),
        "worst_excess": max(excess),
    }


def throughput(options: argparse.Namespace) -> None:
    x = beside_highs(options.count, options.peer_count)
    print(
        f"{x['statuses']} in {x['seconds']:.1f} s and {x['megabytes']:,.0f} MB\n"
        f"HiGHS, scaled up from {options.peer_count}: {x['peer_seconds']:.0f} s, "
        f"{x['peer_seconds'] / x['seconds']:.1f} times as long\n"
        f"above HiGHS's bound on those: mean {x['mean_excess']:.4%}, worst {x['worst_excess']:.4%}"
    )


def growth(options: argparse.Namespace) -> None:
    flags = ("--commitment", options.commitment) if options.commitment else ()
    for count in options.counts:
        usage, rows = batch(CASE, demands(count), *flags)
        print(f"{_counts(rows)} in {usage.seconds:.1f} s and {usage.megabytes:,.0f} MB", flush=True)


def real_day(options: argparse.Namespace) -> None:
    usage, rows = batch(options.case, None, "--sample", options.count)
    gap = statistics.median(float(row["gap"] or "inf") for row in rows)
    print(f"{_counts(rows)}: {usage.seconds / len(rows):.1f} s each, median gap {gap:.3%}")
    print(f"the day by itself: {timed_command('solve', options.case).seconds:.1f} s")


def gradient(options: argparse.Namespace) -> None:
    import jax  # after any fork

    import ucjax

    jax.config.update("jax_enable_x64", True)

    def cost(case: ucjax.Case) -> jax.Array:
        return ucjax.solve(case).cost

    for name in options.cases:
        case, programs = ucjax.load(name), (jax.jit(cost), jax.jit(jax.value_and_grad(cost)))
        seconds = np.zeros((options.repeats + 1, 2))
        for repeat, which in np.ndindex(seconds.shape):
            began = time.perf_counter()
            jax.block_until_ready(programs[which](case))
            seconds[repeat, which] = time.perf_counter() - began
        value, both = np.median(seconds[1:], axis=0)
        print(f"{name}: value {value:.3f} s, with its gradient {both:.3f} s: {both / value:.2f}")


def _counts(rows: Rows) -> str:
    statuses = [row["status"] for row in rows]
    return ", ".join(f"{statuses.count(status):,} {status}" for status in sorted(set(statuses)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    add = {}
    for function in (throughput, growth, real_day, gradient):
        command = commands.add_parser(function.__name__)
        command.set_defaults(function=function)
        add[function] = command.add_argument
    add[throughput]("--count", type=int, default=1024)
    add[throughput]("--peer-count", type=int, default=64, help="of them that HiGHS solves")
    add[growth]("counts", type=int, nargs="+")
    add[growth]("--commitment", type=Path, help="a result file; then only dispatch")
    add[real_day]("case")
    add[real_day]("--count", type=int, default=32)
    add[gradient]("cases", nargs="+")
    add[gradient]("--repeats", type=int, default=9)
    options = parser.parse_args()
    options.function(options)


if __name__ == "__main__":
    main()
