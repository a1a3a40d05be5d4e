"""Whole solves with default settings, against known optima and against a MILP."""

import csv
from pathlib import Path

import jax
import pytest
from best_known import BEST_BOUND, BEST_COST
from helpers import milp_bracket, solved
from random_cases import random_case

from ucjax.formats.case_source import read_case

CASES = Path(__file__).parent / "cases"
ANSWERS = dict(list(csv.reader((CASES / "answers.csv").read_text().splitlines()))[1:])


@pytest.fixture(scope="module", autouse=True)
def _release_programs():
    yield
    jax.clear_caches()


def assert_near_best(name, result, excess):
    assert BEST_BOUND[name] * (1 - 1e-8) <= result["cost"] <= BEST_COST[name] * (1 + excess)
    assert result["lower_bound"] <= BEST_COST[name]


@pytest.mark.parametrize(
    ("name", "excess"),
    [
        ("kazarlis10", 1e-8),
        ("kazarlis20", 1e-8),
        ("kazarlis100", 2e-4),
        ("kazarlis10_fleets", 1e-3),
        ("pglib:rts_gmlc/2020-07-06", 3e-3),
        ("pglib:ca/2014-09-01_reserves_3", 1e-3),
    ],
)
def test_reference_cases(name, excess):
    result = solved(read_case(name))
    assert_near_best(name, result, excess)
    assert result["gap"] < 0.01


@pytest.mark.parametrize("method", ["csa", "gs", "nr", "gwo"])
def test_each_engine(method):
    result = solved(read_case("kazarlis10"), method=method)
    assert_near_best("kazarlis10", result, 5e-3)
    assert result["lower_bound"] >= 0.98 * BEST_COST["kazarlis10"]


@pytest.mark.parametrize("name", ANSWERS)
def test_edge_cases(name):
    result = solved(read_case(CASES / f"{name}.json"))
    if ANSWERS[name] == "infeasible":
        assert result["status"] == "infeasible"
    else:
        assert result["cost"] == pytest.approx(float(ANSWERS[name]), abs=1e-3)


def test_prices_and_bound_across_a_wide_duality_gap():
    result = solved(read_case(CASES / "wide_duality_gap.json"))
    assert result["status"] == "feasible"
    assert result["lower_bound"] == pytest.approx(1000, rel=1e-3)
    assert result["gap"] == pytest.approx(0.5, rel=1e-2)
    assert result["prices"]["marginal"] == pytest.approx([10])
    assert result["prices"]["convex_hull"] == pytest.approx([20], rel=1e-3)


def test_infeasible_case_names_the_period_and_the_size():
    assert (
        "900 MW in period 2" in solved(read_case(CASES / "demand_above_capacity.json"))["message"]
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("shape", "excess"),
    [
        ({"units": 7, "periods": 13}, 1e-3),
        ({"units": 5, "periods": 9, "ramps": True, "fleets": 1}, 3e-3),
    ],
    ids=["plain", "ramps and a fleet"],
)
def test_bound_optimum_and_cost_are_in_order(seed, shape, excess):
    document = random_case(seed, **shape)
    result, bracket = solved(document), milp_bracket(document, tangents=16)
    if bracket is None:
        assert result["status"] in ("infeasible", "no_schedule")
    else:
        assert result["lower_bound"] <= bracket[1]
        assert bracket[0] * (1 - 1e-8) <= result["cost"] <= bracket[1] * (1 + excess)
