"""Seeded cases beside a MILP, a family a row. They are about cost, so they run side by side."""

import math
from functools import partial

import benchmark_network
import benchmark_stochastic
import nasty_cases
import network_cases
import stochastic_cases
from extensive_form import solve_extensive

from measurements.solves import in_float64
from measurements.table import Figures, Results, Row, side_by_side
from measurements.wording import at_most, grid, paragraphs

NASTY_CASES, MIXED_CASES, NETWORK_CASES, SCENARIO_CASES = 20, 6, 3, 3  # of each family
PEER_SECONDS = 12
HELD_OUT_SCENARIOS = 200  # the first such seed
MIXED_FAMILIES = {"full": "one bus", "budget": "with a carbon cap", "network": "with a network"}


def nasty_family(family: str, count: int = NASTY_CASES) -> Figures:
    from benchmark_nasty import FIRST_SEED, measure

    in_float64()
    return {"cases": [measure(family, FIRST_SEED + i, PEER_SECONDS) for i in range(count)]}


def _all_cases(results: Results) -> list[Figures]:
    return [case for row in results.values() for case in row["cases"]]


def nasty(results: Results) -> str:
    from benchmark_nasty import table

    return "\n".join(table(_all_cases(results)))


def nasty_headline(results: Results) -> str:
    from benchmark_nasty import NEAR, share_above

    feasible = [x for x in _all_cases(results) if x["best_cost"] < math.inf]
    excess = [share_above(x["cost"], x["best_cost"]) for x in feasible]
    found = [x for x in excess if x < math.inf]
    return (
        f"The search alone is within {NEAR:.1%} of the best cost on "
        f"{sum(x <= NEAR for x in found)} of {len(excess)}, and the worst is within "
        f"{at_most(max(found))}."
        + f" It finds no schedule for {len(excess) - len(found)}."
        * (len(found) < len(excess))
    )


def mixed_family(family: str, count: int = MIXED_CASES) -> Figures:
    from benchmark_mixed import FIRST_SEED, measure

    in_float64()
    return {"cases": [measure(family, FIRST_SEED + i, PEER_SECONDS) for i in range(count)]}


def mixed(results: Results) -> str:
    from benchmark_mixed import FAMILY_HEADINGS, family_row

    lines = ([MIXED_FAMILIES[name], *family_row(row["cases"])] for name, row in results.items())
    return grid(("Family", *FAMILY_HEADINGS), lines)


def network_family(family: str, count: int = NETWORK_CASES) -> Figures:
    in_float64()
    seeds = range(benchmark_network.FIRST_SEED, benchmark_network.FIRST_SEED + count)
    return {"cases": [benchmark_network.measure_random(family, x, PEER_SECONDS) for x in seeds]}


def networks(results: Results) -> str:
    lines = ([name, *benchmark_network.family_row(row["cases"])] for name, row in results.items())
    return grid(("Family", *benchmark_network.FAMILY_HEADINGS), lines)


def scenario_family(family: str, count: int = SCENARIO_CASES) -> Figures:
    """Each case is our answer and the peer's."""
    in_float64()
    cases, gap = [], benchmark_stochastic.PEER_GAP
    for seed in range(HELD_OUT_SCENARIOS, HELD_OUT_SCENARIOS + count):
        drawn = stochastic_cases.draw(family, seed)
        peer = solve_extensive(*drawn[:3], gap=gap, time_limit=PEER_SECONDS, **drawn.risk)
        ours = benchmark_stochastic.our_answer(drawn)
        cases.append([ours, {"objective": peer.objective, "bound": peer.bound}])
    return {"cases": cases}


def scenarios(results: Results) -> str:
    lines = ([x, *benchmark_stochastic.family_row(row["cases"])] for x, row in results.items())
    return grid(("Family", *benchmark_stochastic.FAMILY_HEADINGS), lines)


def pypsa_network(seed: int, *sizes: int) -> Figures:
    from benchmark_pypsa import measure

    return measure(seed, *sizes)


def pypsa(results: Results) -> str:
    from benchmark_pypsa import HEADINGS, cells

    quicker = sum(row["pypsa_seconds"] < row["seconds"] for row in results.values())
    return paragraphs(
        grid(("Seed", *HEADINGS), ([seed, *cells(row)] for seed, row in results.items())),
        f"**PyPSA is quicker** on {quicker} of {len(results)}." * bool(quicker),
    )


NASTY = side_by_side(
    "nasty",
    {x: Row(partial(nasty_family, x), 80) for x in nasty_cases.FAMILIES},
    {"nasty": nasty, "nasty_headline": nasty_headline},
)
MIXED = side_by_side(
    "mixed", {x: Row(partial(mixed_family, x), 150) for x in MIXED_FAMILIES}, {"mixed": mixed}
)
NETWORKS = side_by_side(
    "random_networks",
    {x: Row(partial(network_family, x), 70) for x in network_cases.FAMILIES},
    {"random_networks": networks},
)
SCENARIOS = side_by_side(
    "random_scenarios",
    {x: Row(partial(scenario_family, x), 65) for x in stochastic_cases.FAMILIES},
    {"random_scenarios": scenarios},
)
PYPSA = side_by_side(
    "pypsa", {str(x): Row(partial(pypsa_network, x), 70) for x in range(3)}, {"pypsa": pypsa}
)
