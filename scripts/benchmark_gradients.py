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
LONGER = 100  # times the step, at which the dispatch's own error no longer hides a cost's slope
TIMED_CASE, TIMED_RUNS = "kazarlis10_fleets", 21


def check(family: str, cases: int, share: float, dtypes: list[str]) -> dict[str, Any]:
    """Seeds count from 0, and those without a commitment are passed over.

    Returns counts of cases and, by float type and kind, the entries, the seed of each miss, how
    many of those are in an entry that breaks a tie, and how many agree with a longer step.
    """
    entries, misses = collections.Counter[Any](), collections.defaultdict[Any, list[int]](list)
    at_ties, in_noise = collections.Counter[Any](), collections.Counter[Any]()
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
                errors = ((trial.error(kind, gradients[kind], x), x) for x in differences)
                judged = [(error, x) for error, x in errors if error is not None]
                missed = [x for error, x in judged if error > TOLERANCES[dtype][kind]]
                entries[row, kind] += len(judged)
                misses[row, kind] += [seed] * len(missed)
                at_ties[row, kind] += sum(map(trial.breaks_a_tie, missed))
                if kind == "cost":
                    longer = (trial.difference(x.path, x.place, LONGER * x.step) for x in missed)
                    again = (trial.error(kind, gradients[kind], x) for x in longer)
                    in_noise[row, kind] += sum(
                        x is not None and x <= TOLERANCES[dtype][kind] for x in again
                    )
    types = collections.defaultdict[str, dict[str, Any]](dict)
    for (row, kind), count in sorted(entries.items()):
        types[row][kind] = {
            "entries": count,
            "misses": misses[row, kind],
            "at_ties": at_ties[row, kind],
            "in_noise": in_noise[row, kind],
        }
    return {"last_seed": seed, "counts": dict(counts), "types": dict(types)}


def print_check(family: str, found: dict[str, Any]) -> None:
    print(f"{family}, up to seed {found['last_seed']}: {found['counts']}")
    for row, kinds in found["types"].items():
        for kind, x in kinds.items():
            seeds = sorted({*x["misses"]})
            missed = f"{len(x['misses'])} of {x['entries']} missed, at seeds {seeds}"
            causes = f"{x['at_ties']} break a tie, and {x['in_noise']} agree with a longer step"
            print(row, kind, f"{missed}; {causes}")


def timing(name: str, runs: int) -> dict[str, list[float]]:
    """Milliseconds without and with the gradient in the whole case. They take turns."""
    case = ucjax.load(name)
    result = Model(read_case(name), tangents=3).solve(gap=0.02).result
    assert result is not None
    on = np.array(list(commitment_of(result).values()))

    def loss(case: ucjax.Case, *, is_cost: bool) -> Any:
        found = ucjax.redispatch(case, on)
        assert found.prices is not None
        return found.cost if is_cost else (found.power * found.prices.marginal)[0].sum()

    milliseconds = {}
    for is_cost in (True, False):
        value = functools.partial(loss, is_cost=is_cost)
        programs = [jax.jit(x).lower(case).compile() for x in (value, jax.value_and_grad(value))]
        seconds = np.zeros((runs, 2))
        for run, place in np.ndindex(seconds.shape):
            began = time.process_time()
            jax.block_until_ready(programs[place](case))
            seconds[run, place] = time.process_time() - began
        what = "the cost" if is_cost else "a unit's revenue"
        milliseconds[what] = (1000 * np.median(seconds, axis=0)).tolist()
    return milliseconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=[*FAMILIES, "time"])
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--share", type=float, default=1, help="of the fields that a case checks")
    parser.add_argument("--types", nargs="+", choices=TOLERANCES, default=list(TOLERANCES))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.family == "time":
        for what, (alone, both) in timing(TIMED_CASE, TIMED_RUNS).items():
            print(f"{what}: {alone:.1f} ms, and {both:.1f} with the gradient: {both / alone:.2f}")
    else:
        found = check(arguments.family, arguments.cases, arguments.share, arguments.types)
        print_check(arguments.family, found)


if __name__ == "__main__":
    main()
