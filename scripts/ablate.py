"""Switch off each heuristic of the solver in turn, and show what that does to the cost.

Every solve gets the same few rounds, even if it then has no schedule. It is compared with the solve
of the same case and seed that has every heuristic on.
"""

import argparse
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from mixed_cases import mixed_case
from nasty_cases import nasty_case
from random_cases import budget_case, operator_case, random_case
from session_cases import with_random_sessions

import ucjax
from ucjax import solver
from ucjax.formats.build_case import build_case
from ucjax.formats.case_source import read_case
from ucjax.formats.vehicles.grouping import grouped
from ucjax.model.problem import prepare
from ucjax.model.request import Request, WarmStart
from ucjax.model.settings import Settings
from ucjax.runtime.job import Job, Options, job_for
from ucjax.runtime.programs import Optimisation, compiler_options, known_options

RTS_DAYS = "01-27 02-09 03-05 04-03 05-05 06-09 07-06 08-12 09-20 10-27 11-25 12-23"
CA_DAYS = "2014-09-01_reserves_3 2014-12-01_reserves_5 2015-03-01_reserves_3 2015-06-01_reserves_3"
WINDY_DAYS = "04-01 07-01 10-01"


class Family(NamedTuple):
    cases: Callable[[], list[ucjax.Case]]
    seeds: int
    rounds: int


def varied_days(count: int) -> list[ucjax.Case]:
    case, rng = ucjax.load("kazarlis10"), np.random.default_rng(0)
    return [
        case.replace(demand=np.asarray(case.demand) * rng.uniform(0.85, 1, 24))
        for _ in range(count)
    ]


def nasty_with_ramps(family: str, seeds: int) -> list[ucjax.Case]:
    cases = (build_case(nasty_case(family, seed, (6, 12))) for seed in range(seeds))
    return [x for x in cases if x.thermal.ramps is not None and x.shortfall_prices.unserved is None]


def with_groups_of_sessions(seed: int) -> ucjax.Case:
    case = with_random_sessions(read_case("kazarlis10"), seed, 5_000, v2g_share=1)
    return build_case(grouped(case).case)


FAMILIES = {
    "batch": Family(lambda: varied_days(200), 2, 3),
    "kazarlis": Family(lambda: [ucjax.load("kazarlis100")], 30, 20),
    "random": Family(
        lambda: [build_case(random_case(seed, 12, ramps=True)) for seed in range(100)], 1, 20
    ),
    "operator": Family(
        lambda: [build_case(operator_case(seed, 7, 12)) for seed in range(100)], 2, 30
    ),
    "budgets": Family(lambda: [build_case(budget_case(seed, 8, 12)) for seed in range(60)], 2, 30),
    "nasty": Family(lambda: nasty_with_ramps("high_minimums", 60), 1, 60),
    "fleets": Family(lambda: nasty_with_ramps("fleet_minimums", 60), 1, 60),
    "sessions": Family(lambda: list(map(with_groups_of_sessions, range(8))), 1, 120),
    "products": Family(lambda: [build_case(mixed_case(x, full=True)) for x in range(16)], 1, 20),
    "rts_gmlc": Family(
        lambda: [ucjax.load(f"pglib:rts_gmlc/2020-{day}") for day in RTS_DAYS.split()], 4, 8
    ),
    "ca": Family(lambda: [ucjax.load(f"pglib:ca/{day}") for day in CA_DAYS.split()], 2, 7),
    "ferc": Family(
        lambda: [ucjax.load(f"pglib:ferc/2015-{day}_hw") for day in WINDY_DAYS.split()], 1, 4
    ),
}
# The values that switch a heuristic off. Those of the search are traced, and share one program.
IN_THE_SEARCH: dict[str, dict[str, Any]] = {
    "noise on costs": {"cost_noise": 0.0},
    "perturbations": {"explore": False},
    "sampling by fractionality": {"least_weight": 1e3},
    "disagreement": {"disagreement_weight": 0.0},
    "short flights": {"short_flight_share": 0.0},
    "helpers": {"helper_weight": 0.0},
    "a mild first penalty": {"mild_penalty": 30.0},
    "excursions": {"longest_excursion": 0},
    "stretched ramps": {"most_ramp_stretch": 0.0},
    "ramp price adders": {"most_ramp_adder": 0.0},
}
COMPILED_APART: dict[str, tuple[str, dict[str, Any]]] = {
    "caps near starts and stops": ("search", {"ramp_memory": 0}),
    "the dive's proximal term": ("ascent", {"proximal_weight": (1e-12, 1e-12)}),
    "the dive's reserve margin": ("ascent", {"dive_margin": 0.0}),
    "its margin on reserve products": ("ascent", {"dive_product_margin": 0.0}),
    "the cap on many fleets' reach": ("search", {"most_fleet_shift": None}),
    "neighbours beside many fleets": ("search", {"neighbour_share": 0.0}),
}
ON_SMALL_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "sweeps": ("sweep", {"first_stall": 10**6}),
    "kicks": ("sweep", {"kick_share": 0.0}),
    "blame": ("sweep", {"blaming_share": 0.0}),
    "leeway": ("sweep", {"hopeful_share": 0.0}),
    "strata of energy": ("sweep", {"strata": 1}),
    "untried neighbours": ("search", {"neighbours": 0}),
    "inherited modes": ("search", {"inheriting_share": 0.0}),
    "branching on modes": ("dispatch", {"branching_passes": (0, 0)}),
}


def changed(settings: Settings, group: str, values: dict[str, Any]) -> Settings:
    part = dataclasses.replace(getattr(settings, group), **values)
    return dataclasses.replace(settings, **{group: part})


def start(case: ucjax.Case, request: Request, settings: Settings) -> Any:
    return solver.init(prepare(case), request, WarmStart(), settings)[:2]


def cost_after(started: Any, rounds: int, traced: dict[str, Any], settings: Settings) -> Any:
    (context, search), settings = started, changed(settings, "search", traced)
    search = jax.lax.fori_loop(0, rounds, lambda _, x: solver.step(context, x, settings), search)
    return search.best.cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("rows", nargs="*", help="by a word of their name (default: all)")
    parser.add_argument("--seeds", type=int, help="for each case")
    flags = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    family, device = FAMILIES[flags.family], jax.devices()[0]
    cases, seeds = family.cases(), flags.seeds or family.seeds
    options = known_options(compiler_options(Optimisation.PLAIN, device))
    jit = functools.partial(jax.jit, static_argnames="settings", compiler_options=options)
    compiled_start, compiled_rounds = jit(start), jit(cost_after)

    def job(case: int, seed: int) -> Job:
        return job_for(cases[case], Options(seed=seed), WarmStart(), device.platform)

    usual = job(0, 0).settings
    defaults = {key: getattr(usual.search, key) for row in IN_THE_SEARCH.values() for key in row}

    @functools.cache
    def started(case: int, seed: int, ascent: Any) -> Any:
        settings = dataclasses.replace(usual, ascent=ascent)
        return compiled_start(*job(case, seed)[:2], settings=settings)

    def costs(seeds: int, traced: dict[str, Any], settings: Settings) -> Any:
        """[seeds, cases], masked where there is no schedule."""
        in_rounds = dataclasses.replace(settings, ascent=usual.ascent)
        found = [
            compiled_rounds(
                started(case, seed, settings.ascent), family.rounds, defaults | traced, in_rounds
            )
            for seed in range(seeds)
            for case in range(len(cases))
        ]
        return np.ma.masked_invalid(np.reshape(found, (seeds, -1)))

    rows = {name: (traced, usual) for name, traced in IN_THE_SEARCH.items()}
    apart = COMPILED_APART | (ON_SMALL_CASES if usual.sweep else {})
    rows |= {name: ({}, changed(usual, *change)) for name, change in apart.items()}
    everything = costs(seeds, {}, usual)
    print(
        f"With everything, {np.ma.count_masked(everything)} of {everything.size} have no schedule."
    )
    print("| Without | Cost | Standard error | No schedule |\n|---|---|---|---|")
    for name, row in rows.items():
        if flags.rows and not any(word in name for word in flags.rows):
            continue
        found = costs(seeds, *row)
        excess = (found - everything) / abs(everything)
        error = excess.std() / (excess.count() - 1) ** 0.5
        lost = f"{np.ma.count_masked(found)} of {found.size}"
        print(f"| {name} | {excess.mean():+.4%} | {error:.4%} | {lost} |", flush=True)


if __name__ == "__main__":
    main()
