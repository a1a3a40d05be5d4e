"""Gradients of `redispatch` against finite differences in float64, and what they cost in time."""

import argparse
import collections
import functools
import time
from typing import Any

import jax
import numpy as np
from gradient_cases import FAMILIES, KINDS, TOLERANCES, Trial, committed
from milp import Model, commitment_of

import ucjax
from ucjax.formats.case_source import read_case

OTHER_DISPATCH = 0.1  # MW in an output that is unique, from which float32 has found another one


def check(family: str, cases: int, share: float, dtypes: list[str]) -> None:
    """Seeds count from 0, and those without a commitment are passed over."""
    entries, misses = collections.Counter[Any](), collections.defaultdict[Any, list[int]](list)
    counts, seed = collections.Counter[str](), -1
    while counts["cases"] < cases:
        if (given := committed(FAMILIES[family](seed := seed + 1))) is None:
            continue
        trial = Trial(*given, seed)
        found = {dtype: trial.gradients(dtype) for dtype in {"float64", *dtypes}}
        counts["cases"] += 1
        counts["impossible"] += not trial.is_possible
        counts["types disagree on that"] += any(x[0] != trial.is_possible for x in found.values())
        if not trial.is_possible:
            continue
        differences = list(trial.differences(found["float64"][1]["cost"], share))
        for dtype in dtypes:
            _, gradients, output = found[dtype]
            moved = np.abs((output - trial.figures["output"]) * trial.signs["output"]).max()
            row = dtype if moved <= OTHER_DISPATCH else f"{dtype} at another dispatch"
            counts[row] += 1
            for kind in KINDS:
                errors = (trial.error(kind, gradients[kind], x) for x in differences)
                for error in (x for x in errors if x is not None):
                    entries[row, kind] += 1
                    misses[row, kind] += [seed] * (error > TOLERANCES[dtype][kind])
    print(f"{family}, up to seed {seed}: {dict(counts)}")
    for key, count in sorted(entries.items()):
        print(*key, f"{len(misses[key])} of {count} missed, at seeds {sorted({*misses[key]})}")


def timing(name: str, runs: int) -> None:
    """Of the cost and of a loss on output and prices, in the whole case. They take turns."""
    case = ucjax.load(name)
    result = Model(read_case(name), tangents=3).solve(gap=0.02).result
    assert result is not None
    on = np.array(list(commitment_of(result).values()))

    def loss(case: ucjax.Case, *, is_cost: bool) -> Any:
        found = ucjax.redispatch(case, on)
        assert found.prices is not None
        return found.cost if is_cost else (found.power * found.prices.marginal)[0].sum()

    for is_cost in (True, False):
        value = functools.partial(loss, is_cost=is_cost)
        programs = [jax.jit(x).lower(case).compile() for x in (value, jax.value_and_grad(value))]
        seconds = np.zeros((runs, 2))
        for run, place in np.ndindex(seconds.shape):
            began = time.process_time()
            jax.block_until_ready(programs[place](case))
            seconds[run, place] = time.process_time() - began
        alone, both = 1000 * np.median(seconds, axis=0)
        what = "cost" if is_cost else "a unit's revenue"
        print(f"{what}: {alone:.1f} ms, and {both:.1f} with the gradient: {both / alone:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=[*FAMILIES, "time"])
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--share", type=float, default=1, help="of the fields that a case checks")
    parser.add_argument("--types", nargs="+", choices=TOLERANCES, default=list(TOLERANCES))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.family == "time":
        timing("kazarlis10_fleets", runs=21)
    else:
        check(arguments.family, arguments.cases, arguments.share, arguments.types)


if __name__ == "__main__":
    main()
