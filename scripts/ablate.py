"""Switch off each heuristic of the search in turn, and show what that does to the cost.

Every solve gets the same number of rounds. The first row only changes the seed: it shows the noise.
"""

import argparse
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from random_cases import random_case

import ucjax
from ucjax.compiling import quick_options
from ucjax.formats.build_case import build_case

ROUNDS = 30
DAYS = ("01-27", "02-09", "03-05", "04-03", "07-06", "11-25")
WITHOUT: dict[str, tuple[str, Any]] = {
    "the dive": ("dual.ascent.DIVE_PULL", (1e-12, 1e-12)),
    "its reserve margin": ("dual.ascent.DIVE_MARGIN", 0),
    "sampling by doubt": ("primal.search.DOUBT_FLOOR", 1e3),
    "abandoned nests": ("primal.search.ABANDONED_SHARE", 0),
    "kicks": ("primal.flight._kicks", lambda on, *_: 0 * on.astype("float32")),
    "noise on costs": ("primal.flight.NOISE", 0),
    "a mild first penalty": ("primal.flight.MILD_PENALTY", 30),
    "discovery": ("primal.nests.DISCOVERY_RATE", 0),
    "stretched ramps": ("primal.search.MOST_STRETCH", 0),
    "ramp prices in the market": ("primal.bidders.MOST_PREMIUM", 0),
    "caps near starts and stops": ("primal.replies.RAMP_MEMORY", 0),
    "excursions": ("primal.search.LONGEST_EXCURSION", 0),
}


def costs(cases: list[ucjax.Case], seeds: int) -> Any:
    """[seeds, cases], compiled anew so that a changed constant takes effect."""
    jax.clear_caches()
    solve = jax.jit(
        lambda case, seed: ucjax.solve(case, rounds=ROUNDS, seed=seed).cost,
        compiler_options=quick_options(cases[0], jax.default_backend()),
    )
    return np.array([[solve(case, seed) for case in cases] for seed in range(seeds)])


def show(name: str, changed: Any, usual: Any) -> None:
    both = np.isfinite(changed) & np.isfinite(usual)
    excess = changed[both] / usual[both] - 1
    lost = (np.isfinite(usual) & ~both).sum()
    print(f"| {name} | {excess.mean():+.3%} | {excess.max():+.2%} | {lost} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", choices=("random", "rts_gmlc"))
    jax.config.update("jax_enable_x64", True)
    if parser.parse_args().cases == "random":
        cases = [build_case(random_case(i, 15, 24, ramps=True, fleets=1)) for i in range(32)]
    else:
        cases = [ucjax.load(f"pglib:rts_gmlc/2020-{day}") for day in DAYS]
    print("| Without | Cost: mean | worst | Schedules lost |\n|---|---|---|---|")
    usual, reseeded = costs(cases, 2)
    show("nothing; another seed", reseeded, usual)
    for name, (target, value) in WITHOUT.items():
        with patch(f"ucjax.{target}", value):
            show(name, costs(cases, 1)[0], usual)


if __name__ == "__main__":
    main()
