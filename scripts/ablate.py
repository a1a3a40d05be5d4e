"""Switch off each heuristic of the search in turn, and show what that does to the cost.

Every solve gets the same few rounds, even if it then has no schedule. Each is compared with the
mean of its case with all heuristics on, over twice as many seeds.
"""

import argparse
import pkgutil
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import ucjax
from ucjax import solver
from ucjax.model.request import WarmStart, normalised
from ucjax.runtime.compiling import quick_options

RTS_DAYS, WINDY_DAYS = ("01-27", "02-09", "03-05", "07-06", "11-25"), ("04-01", "07-01", "10-01")
FAMILIES = {  # cases, seeds for each, and rounds
    "kazarlis": (["kazarlis100"], 8, 30),
    "rts_gmlc": ([f"pglib:rts_gmlc/2020-{day}" for day in RTS_DAYS], 4, 8),
    "ferc": ([f"pglib:ferc/2015-{day}_hw" for day in WINDY_DAYS], 1, 4),
}
# A constant, and the value that turns it off; or a function, and the same value for its result.
WITHOUT: dict[str, tuple[str, float]] = {
    "the dive's pull": ("dual.ascent._grips", 0),
    "its reserve margin": ("dual.ascent.DIVE_MARGIN", 0),
    "sampling by doubt": ("primal.search.DOUBT_FLOOR", 1e3),
    "abandoned nests": ("primal.search.ABANDONED_SHARE", 0),
    "kicks": ("primal.flight._kicks", 0),
    "noise on costs": ("primal.flight.NOISE", 0),
    "a mild first penalty": ("primal.flight.MILD_PENALTY", 30),
    "discovery": ("primal.nests.DISCOVERY_RATE", 0),
    "stretched ramps": ("primal.search.MOST_STRETCH", 0),
    "ramp prices in the market": ("primal.bidders.MOST_PREMIUM", 0),
    "caps near starts and stops": ("primal.replies._later_losses", 0),
    "excursions": ("primal.search.LONGEST_EXCURSION", 0),
}


def switched(usual: Any, neutral: float, is_off: Array) -> Any:
    if callable(usual):
        return lambda *x, **named: jnp.where(is_off, neutral, usual(*x, **named))
    return jnp.where(is_off, neutral, usual)


def cost(case: ucjax.Case, seed: Array, left_out: Array, rounds: int) -> Array:
    """The switches are traced values, so that one program serves all rows."""

    def one_round(_: Array, state: solver.State) -> solver.State:
        return solver.advance(case, state, "hybrid")

    with ExitStack() as patches:
        for row, (name, neutral) in enumerate(WITHOUT.values()):
            usual = pkgutil.resolve_name(target := f"ucjax.{name}")
            patches.enter_context(patch(target, switched(usual, neutral, left_out == row)))
        state = solver.start(case, seed, WarmStart(), "hybrid")
        end: solver.State = jax.lax.fori_loop(0, rounds, one_round, state)
    return end.search.best.cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    names, seeds, rounds = FAMILIES[parser.parse_args().family]
    jax.config.update("jax_enable_x64", True)
    cases = [normalised(ucjax.load(name)) for name in names]
    program = jax.jit(cost, compiler_options=quick_options(cases[0], jax.default_backend()))

    def costs(row: int, seeds: int) -> Any:
        found = np.array(
            [[program(case, seed, row, rounds) for case in cases] for seed in range(seeds)]
        )
        return np.ma.masked_invalid(found)

    usual = costs(-1, 2 * seeds)
    print("| Without | Cost | Standard error | No schedule |\n|---|---|---|---|")
    for row, name in enumerate(["nothing", *WITHOUT], -1):
        excess = (usual if row < 0 else costs(row, seeds)) / usual.mean(0) - 1
        mean, lost = np.ma.filled(excess.mean(), np.nan), excess.size - excess.count()
        error = np.ma.filled(excess.std() / np.sqrt(max(excess.count() - 1, 1)), np.nan)
        print(f"| {name} | {mean:+.3%} | {error:.3%} | {lost} of {excess.size} |", flush=True)


if __name__ == "__main__":
    main()
