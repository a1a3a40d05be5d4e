"""The search alone, with no proof, on small cases that are hard for it."""

import contextlib
import csv
import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import milp_bracket, solved, unit
from milp import Model, commitment_of
from nasty_cases import FAMILIES, SIZES, WITH_FLEETS, nasty_case
from quick_compile import optimising

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case

CASES = Path(__file__).parent / "cases"
ROUNDING = 3e-8  # twice the error in a cost that the dispatch accepts
with (CASES / "hard" / "reference.csv").open() as file:
    HARD = {row["case"]: row for row in csv.DictReader(file)}


def excess(cost, best):
    return (cost - best) / abs(best)


@functools.cache
def hard_result(name):
    with optimising() if name.startswith("fleet") else contextlib.nullcontext():
        return solved(json.loads((CASES / "hard" / name).read_text()))


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_a_hard_case_is_within_a_hundredth_and_never_under_its_bound(name):
    result, (best, bound) = hard_result(name), map(float, list(HARD[name].values())[1:])
    assert excess(result["cost"], best) <= 1e-2
    assert excess(result["cost"], bound) >= -ROUNDING
    assert excess(result["lower_bound"], best) <= ROUNDING


@pytest.mark.slow
def test_all_but_two_hard_cases_are_within_a_thousandth():
    costs = {name: (hard_result(name)["cost"], float(HARD[name]["best_cost"])) for name in HARD}
    assert sum(excess(*pair) > 1e-3 for pair in costs.values()) <= 2


@pytest.mark.parametrize("family", FAMILIES)
def test_nasty_cases_are_well_formed_and_follow_their_seed(family):
    documents = [nasty_case(family, seed) for seed in range(20)]
    for document in documents:
        check_case(document, family)
        assert ("ev_fleets" in document) == (family in WITH_FLEETS)
    assert {(len(x["thermal_generators"]), x["time_periods"]) for x in documents} == set(SIZES)
    assert nasty_case(family, 7) == documents[7] != documents[11]


def slice_of(family):
    """The first two cases of the shape that the hard cases with fleets have."""
    documents = (nasty_case(family, seed, (6, 12)) for seed in range(2000, 2100))
    has_shape = (
        document
        for document in documents
        if "shortfall_prices" not in document
        and "ramp_up_limit" in document["thermal_generators"]["G1"]
        and any("piecewise_production" in x for x in document["thermal_generators"].values())
    )
    return next(has_shape), next(has_shape)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_slice_of_the_nasty_cases():
    excesses = []
    for document in (document for family in FAMILIES for document in slice_of(family)):
        if (bracket := milp_bracket(document, tangents=12)) is not None:
            result = solved(document)
            assert excess(result["cost"], bracket[0]) >= -ROUNDING
            assert excess(result["lower_bound"], bracket[1]) <= ROUNDING
            excesses.append(excess(result["cost"], bracket[1]))
    assert len(excesses) >= 18
    assert max(excesses) <= 2e-2
    assert sum(x > 1e-3 for x in excesses) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_short_search_sheds_no_load_that_it_can_avoid(seed):
    case = ucjax.load(CASES / "shortfalls" / "ten_units_storage.json")
    found = ucjax.solve(case, rounds=1, seed=seed)
    assert found.unserved.sum() < 1e-3
    assert found.gap < 0.02
    assert found.history.rounds < 10


def long_ramp(periods, dear_price):
    """One more MW at the peak needs one more in each period of the slow unit's climb."""
    slow = unit(0, 10 * periods, dear_price, must_run=1, power_output_t0=0, ramp_up_limit=10)
    cheap = unit(0, 1000, 10, must_run=1, power_output_t0=500)
    demand = [500] * (periods - 1) + [1000 + 10 * (periods - 2)]
    units = {"cheap": cheap, "slow": slow}
    return {"time_periods": periods, "demand": demand, "thermal_generators": units}


@pytest.mark.slow
@pytest.mark.parametrize("dear_price", [100, 1e4, 1e5])
def test_a_price_over_the_penalty_is_paid_in_full(dear_price):
    document = long_ramp(24, dear_price)
    climb = 10 * sum(range(23))
    cost = 10 * (sum(document["demand"]) - climb) + dear_price * climb
    found = ucjax.solve(build_case(document))
    assert found.status == ucjax.Status.OPTIMAL
    assert float(found.cost) == pytest.approx(cost, rel=1e-8)
    assert found.history.rounds <= 3, "there is nothing to search"

    given = ucjax.redispatch(build_case(document), np.ones((2, 24)))
    assert float(given.unserved.sum()) == 0
    assert float(given.cost) == pytest.approx(cost, rel=1e-8)


@pytest.mark.slow
def test_a_dispatch_that_stalls_is_not_taken_for_cheaper_than_it_is():
    document = nasty_case("negative_costs", 17, (8, 12))
    assert excess(solved(document, rounds=30)["cost"], -43297.13760756) >= -ROUNDING


@pytest.mark.slow
def test_a_dispatch_that_stalls_is_not_taken_for_short():
    document = nasty_case("mixed_scales", 14, (8, 12))
    on = [*commitment_of(Model(document).solve().result).values()]
    found = ucjax.redispatch(build_case(document), np.array(on))
    assert found.is_possible
    assert (found.unserved + found.surplus + found.reserve_shortfall).max() == 0


def test_a_microgrid_does_not_miss_its_load_by_a_few_dozen_watts():
    off = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
    units = {"cheap": unit(0.01, 0.1), "dear": unit(0.01, 0.1, 30, **off)}
    document = {"time_periods": 3, "demand": [0.05, 0.10003, 0.05], "thermal_generators": units}
    result = solved(document)
    assert result["thermal_generators"]["dear"]["on"] == [0, 1, 0]
    assert result["cost"] == pytest.approx(10 * 0.19003 + 30 * 0.01)


@pytest.mark.slow
def test_the_traced_search_sweeps_too():
    name = "high_minimums_no_schedule.json"
    case = ucjax.load(CASES / "hard" / name)
    costs = jax.jit(jax.vmap(lambda seed: ucjax.solve(case, seed=seed).cost))(np.arange(2))
    np.testing.assert_allclose(costs, float(HARD[name]["best_cost"]), rtol=1e-8)
