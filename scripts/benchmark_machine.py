"""What the machine and the process cost: start-up, cores, and the dual step's limit."""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from timed_command import logged_command, timed_process

REPEATS = 7


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        with open(bad := f"{cache}/bad.json", "w") as file:
            file.write('{"time_periods": 1, "reserve": 5}')
        ucjax = [sys.executable, "-m", "ucjax"]
        commands = {
            "import jax": [sys.executable, "-c", "import jax"],
            "ucjax --help": [*ucjax, "--help"],
            "refusing a case": [*ucjax, "solve", bad],
            "the paper's day, cache warm": [*ucjax, "solve", "paper", "--no-prove"],
        }
        cold = logged_command("solve", "paper", "--no-prove", cache=cache)[0]
        print(f"the paper's day, cache empty: {cold.seconds:.1f} s")
        runs = [
            [timed_process(x, UCJAX_CACHE_DIR=cache)[0].seconds for x in commands.values()]
            for _ in range(REPEATS)
        ]
    medians = [statistics.median(seconds) for seconds in zip(*runs, strict=True)]
    for name, seconds in zip(commands, medians, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / medians[0]:.2f} times importing JAX")


def cores(arguments: list[str]) -> None:
    """A `ucjax` command with an empty cache, on two cores and then on one. Linux only."""
    seconds = []
    for chosen in (sorted(os.sched_getaffinity(0))[:count] for count in (2, 1)):
        os.sched_setaffinity(0, chosen)
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(logged_command(*arguments, "--out", f"{folder}/out")[0].seconds)
    print(
        f"two cores {seconds[0]:.1f} s, one {seconds[1]:.1f} s: {seconds[1] / seconds[0]:.2f} times"
    )


def dual_step(name: str) -> None:
    """One solve of all subproblems, in float32, beside what the machine can move and compute."""
    import jax
    import jax.numpy as jnp

    import ucjax
    from ucjax.dual.lagrangian import solve_subproblems
    from ucjax.dual.merit_order import merit_order
    from ucjax.model.problem import prepare

    def seconds(function: Callable[..., Any], *arguments: Any) -> float:
        def once() -> float:
            began = time.perf_counter()
            jax.block_until_ready(function(*arguments))
            return time.perf_counter() - began

        return min(once() for _ in range(30))

    problem = jax.jit(prepare)(ucjax.load(name))
    prices = jax.jit(merit_order)(problem)[0]
    step = seconds(relax := jax.jit(solve_subproblems), problem, prices)
    (segments, _, units), periods = problem.units.width.shape, len(problem.load)
    arrays = jax.tree.leaves((problem, prices, relax(problem, prices)))
    # Estimated: five passes over the cost curve per cell, and two operations per earlier end.
    moved, operations = (
        sum(x.nbytes for x in arrays),
        periods * units * (40 * segments + 2 * periods + 100),
    )
    long, square = jnp.ones(2**24), jnp.ones((1024, 1024))
    bandwidth = 4 * long.size / seconds(jax.jit(jnp.sum), long)
    peak = 2 * 1024**3 / seconds(jax.jit(jnp.matmul), square, square)
    print(f"a step takes {1e3 * step:.2f} ms")
    for amount, most, what in ((moved, bandwidth, "bytes"), (operations, peak, "operations")):
        share = amount / step / most
        print(f"{amount / 1e6:.1f} million {what}: {share:.0%} of {most / 1e9:.1f} billion/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("start_up", "cores", "dual_step"))
    parser.add_argument("rest", nargs=argparse.REMAINDER, help="a ucjax command; or a case")
    options = parser.parse_args()
    if options.what == "start_up":
        start_up()
    elif options.what == "cores":
        cores(options.rest)
    else:
        dual_step(*options.rest)


if __name__ == "__main__":
    main()
