"""Whole solves with default settings, against known optima and against a MILP."""

import contextlib
import os

import benchmark
import pytest
from best_known import BEST_BOUND, BEST_COST
from helpers import FULL, milp_bracket, solved
from quick_compile import optimising
from random_cases import random_case

from ucjax.formats.case_source import read_case


def assert_near_best(name, result, excess):
    assert BEST_BOUND[name] * (1 - 1e-8) <= result["cost"] <= BEST_COST[name] * (1 + excess)
    assert result["lower_bound"] <= BEST_COST[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "excess"),
    [
        ("kazarlis10", 1e-8),
        ("kazarlis20", 1e-8),
        ("kazarlis100", 2e-4),
        ("kazarlis10_fleets", 1e-3),
    ],
)
@pytest.mark.usefixtures("optimised")
def test_reference_cases(name, excess):
    result = solved(read_case(name))
    assert_near_best(name, result, excess)
    assert result["gap"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "excess", "gap"),
    [
        ("pglib:rts_gmlc/2020-07-06", 3e-3, 9e-3),
        ("pglib:ca/2014-09-01_reserves_3", 3e-4, 6e-4),
        ("pglib:ferc/2015-01-01_lw", 5e-4, 6e-4),
    ],
)
def test_a_real_case_of_each_family(name, excess, gap, tmp_path):
    arguments = (name, "hybrid", tmp_path, ["--gap", str(gap / 3)], os.environ["UCJAX_CACHE_DIR"])
    row = benchmark.measure(*arguments)
    assert row["valid"]
    assert_near_best(name, row, excess)
    assert row["gap"] < gap
    assert benchmark.measure(*arguments) == row, "it was run again"
    assert "| 1 of 1 |" in benchmark.families({name: row})[-1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["csa", "gs", "nr", "gwo"])
def test_each_engine(method):
    result = solved(read_case("kazarlis10"), method=method)
    assert_near_best("kazarlis10", result, 5e-3)
    assert result["lower_bound"] >= 0.98 * BEST_COST["kazarlis10"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("shape", "excess"),
    [
        ({"units": 7, "periods": 13}, 1e-3),
        (FULL, 3e-3),
    ],
    ids=["plain", "ramps and a fleet"],
)
def test_bound_optimum_and_cost_are_in_order(seed, shape, excess):
    document = random_case(seed, **shape)
    with optimising() if shape == FULL else contextlib.nullcontext():
        result, bracket = solved(document), milp_bracket(document, tangents=16)
    assert bracket is not None, "each of these seeds has a schedule"
    assert result["lower_bound"] <= bracket[1]
    assert bracket[0] * (1 - 1e-8) <= result["cost"] <= bracket[1] * (1 + excess)
