"""Count what a solve would make an accelerator do in sequence. Nothing is run.

A turn of a loop costs a launch. A test on computed data, by a `while` or a `cond`, costs a wait.
"""

import argparse
import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

import ucjax
from ucjax import solver
from ucjax.dispatch.continuous import optimise
from ucjax.model.problem import prepare
from ucjax.model.request import WarmStart
from ucjax.runtime.job import Options, job_for


class Count(NamedTuple):
    turns: int
    tests: int


def count(jaxpr: Any, while_turns: int) -> Count:
    """Each `while` is taken to turn so many times, and each `cond` to take its longest branch."""
    return Count(*map(int, sum(_counts(jaxpr, while_turns), np.zeros(2, int))))


def _counts(jaxpr: Any, while_turns: int) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        name, given = equation.primitive.name, equation.params
        inner = [np.array(count(x, while_turns)) for x in jaxprs_in_params(given)]
        if name == "scan":
            yield given["length"] * inner[0] + (math.ceil(given["length"] / given["unroll"]), 0)
        elif name == "while":
            yield while_turns * (sum(inner) + 1) + np.array([0, 1])
        elif name == "cond" and (platforms := given.get("branches_platforms")):
            yield inner[platforms.index(None)]
        elif name == "cond":
            yield np.max(inner, axis=0) + np.array([0, 1])
        else:
            yield from inner


def stages(case: ucjax.Case) -> dict[str, Count]:
    """For a case without fleets, whose dispatch takes one pass. A sweep has all units decide."""
    job = job_for(case, Options(), WarmStart(), "gpu")
    init = jax.jit(lambda case: solver.init(prepare(case), job.request, job.warm, job.settings))
    start = init.trace(job.case)
    context, search, _ = start.out_info
    problem, best, settings = context.problem, search.best, job.settings

    def traced(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        return jax.make_jaxpr(partial(function, **static))(*arguments).jaxpr

    arguments = (problem, best.on, best.modes, context.price_scale)
    dispatch = traced(optimise, *arguments, settings=settings.dispatch)
    newton = np.subtract(count(dispatch, 1), count(dispatch, 0))
    step = traced(solver.step, context, search, settings=dataclasses.replace(settings, sweep=None))
    counts = {
        "the price search": count(start.jaxpr.jaxpr, 0),
        "a round, without its Newton steps": Count(*(count(step, 1) - newton).tolist()),
        "a Newton step of the dispatch": Count(*newton.tolist()),
    }
    if settings.sweep is not None:
        sweep = traced(solver.from_sweep, context, search, settings=settings)
        counts["a sweep"] = count(sweep, job.shape.sizes["N"])
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="one without fleets")
    for name, (turns, tests) in stages(ucjax.load(parser.parse_args().case)).items():
        print(f"| {name} | {turns:,} | {tests:,} |")


if __name__ == "__main__":
    main()
