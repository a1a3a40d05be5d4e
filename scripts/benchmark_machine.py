"""What the machine and the process cost: start-up, cores, and the limits of a step."""

import argparse
import dataclasses
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from timed_command import logged_command, timed_process

REPEATS = 7
NEWTON_STEPS = (2, 10)  # of two dispatches that are cut short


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


def least_seconds(function: Callable[..., Any], *arguments: Any, runs: int = 30) -> float:
    import jax

    def once() -> float:
        began = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        return time.perf_counter() - began

    return min(once() for _ in range(runs))


def machine_limits(dtype: str) -> dict[str, float]:
    """The bytes and the operations a second that XLA reaches in a long sum and a matrix product."""
    import jax
    import jax.numpy as jnp

    long, square = jnp.ones(2**24, dtype), jnp.ones((1024, 1024), dtype)
    return {
        "bandwidth": long.nbytes / least_seconds(jax.jit(jnp.sum), long),
        "peak": 2 * 1024**3 / least_seconds(jax.jit(jnp.matmul), square, square),
    }


def dual_step(name: str) -> dict[str, float]:
    """One solve of all subproblems, in float32, beside what the machine can move and compute."""
    import jax

    import ucjax
    from ucjax.dual.lagrangian import solve_subproblems
    from ucjax.dual.merit_order import merit_order
    from ucjax.model.problem import prepare
    from ucjax.model.shapes import numbers_only
    from ucjax.runtime.padding import padded

    problem = jax.jit(prepare)(padded(numbers_only(ucjax.load(name))))
    prices = jax.jit(merit_order)(problem)[0]
    seconds = least_seconds(relax := jax.jit(solve_subproblems), problem, prices)
    (segments, _, units), periods = problem.units.width.shape, len(problem.load)
    ends = problem.units.traits.cooling or periods
    return {
        "seconds": seconds,
        "bytes": sum(x.nbytes for x in jax.tree.leaves((problem, prices, relax(problem, prices)))),
        # Estimated: two passes over the cost curve per cell, and two operations per recent end.
        "operations": periods * units * (6 * segments + 2 * ends + 100),
        **machine_limits("float32"),
    }


def ascent_step(name: str) -> dict[str, float]:
    """The same as a solve runs it: the whole price search, over its steps.

    A step there also moves the prices, but does not repeat what the prices leave unchanged.
    """
    import jax

    import ucjax
    from ucjax import solver
    from ucjax.model.problem import prepare
    from ucjax.model.request import WarmStart
    from ucjax.runtime.host_loop import optimisation_for
    from ucjax.runtime.job import Options, job_for
    from ucjax.runtime.programs import compiler_options

    job = job_for(ucjax.load(name), Options(), WarmStart(), "cpu")
    init = jax.jit(lambda case: solver.init(prepare(case), job.request, job.warm, job.settings))
    options = compiler_options(optimisation_for(job), jax.devices()[0])
    seconds = least_seconds(init.lower(job.case).compile(options), job.case, runs=3)
    ascent = job.settings.ascent
    return dual_step(name) | {"seconds": seconds / (ascent.steps + ascent.dive_steps)}


def newton_step(name: str) -> dict[str, float]:
    """Likewise of the dispatch, in float64, with the units that the merit order's prices commit."""
    import jax
    import numpy as np

    import ucjax
    from ucjax.dispatch.answer import Mode
    from ucjax.dispatch.continuous import optimise
    from ucjax.dual.lagrangian import solve_subproblems
    from ucjax.dual.merit_order import merit_order
    from ucjax.model.problem import prepare
    from ucjax.model.request import WarmStart
    from ucjax.runtime.job import Options, job_for
    from ucjax.runtime.programs import Optimisation, compiler_options

    jax.config.update("jax_enable_x64", True)
    job = job_for(ucjax.load(name), Options(), WarmStart(), "cpu")
    problem = jax.jit(prepare)(job.case)
    prices, price_scale = jax.jit(merit_order)(problem)
    on = np.asarray(jax.jit(solve_subproblems)(problem, prices).on)
    modes = np.full(problem.storage.inflow.shape, Mode.OPEN, np.int32)

    def dispatch(steps: Any, *arguments: Any) -> Any:
        settings = dataclasses.replace(job.settings.dispatch, most_steps=steps)
        return optimise(*arguments, settings=settings).prices.rows  # type: ignore[misc]

    options = compiler_options(Optimisation.PLAIN, jax.devices()[0])
    seconds = seconds_a_step(dispatch, (problem, on, modes, price_scale), options)
    # Estimated, for the running units alone. A step reads and writes two slacks and two prices of
    # each segment and reserve, and one of each for three ramp rows. It spends about 100 operations
    # on either, and each unit adds a block of 2T by 2T to the Schur complement.
    variables = int((on * (1 + (np.asarray(problem.units.width) > 0).sum(0))).sum())
    rows, periods = 3 * int(on.sum()), len(on)
    return {
        "seconds": seconds,
        "bytes": 8 * 2 * (4 * variables + 2 * rows),
        "operations": 100 * (variables + rows) + 4 * periods**2 * int(on.any(0).sum()),
        **machine_limits("float64"),
    }


def seconds_a_step(dispatch: Callable[..., Any], arguments: tuple[Any, ...], options: Any) -> float:
    """Of `dispatch(most_steps, *arguments)`. A difference, which leaves out its start and end."""
    import jax
    import numpy as np

    few, many = map(np.int32, NEWTON_STEPS)
    program = jax.jit(dispatch).lower(few, *arguments).compile(options)
    if np.array_equal(program(many - 1, *arguments), program(many, *arguments)):
        raise RuntimeError(f"the dispatch ended in under {many} steps")
    short, long = (least_seconds(program, steps, *arguments, runs=7) for steps in (few, many))
    return (long - short) / int(many - few)


STEPS = {"dual_step": dual_step, "ascent_step": ascent_step, "newton_step": newton_step}


def print_step(step: dict[str, float]) -> None:
    print(f"a step takes {1e3 * step['seconds']:.2f} ms")
    for what, limit in (("bytes", "bandwidth"), ("operations", "peak")):
        amount, most = step[what], step[limit]
        share = amount / step["seconds"] / most
        print(f"{amount / 1e6:.1f} million {what}: {share:.0%} of {most / 1e9:.1f} billion/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("start_up", "cores", *STEPS))
    parser.add_argument("rest", nargs=argparse.REMAINDER, help="a ucjax command; or a case")
    options = parser.parse_args()
    if options.what == "start_up":
        start_up()
    elif options.what == "cores":
        cores(options.rest)
    else:
        print_step(STEPS[options.what](*options.rest))


if __name__ == "__main__":
    main()
