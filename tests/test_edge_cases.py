"""Tiny cases, each a kind of fault that has been reported against another tool."""

import csv
from pathlib import Path

import pytest
from helpers import solved

from ucjax.formats.case_source import read_case

CASES = Path(__file__).parent / "cases"
ANSWERS = dict(list(csv.reader((CASES / "answers.csv").read_text().splitlines()))[1:])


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
    assert result["prices"]["convex_hull"] == pytest.approx([20], rel=1e-4)
    keys = ("revenue", "cost", "profit", "make_whole", "lost_opportunity")
    for rule, figures in (
        ("marginal", (500, 1500, -1000, 1000, 1000)),
        ("convex_hull", (1000, 1500, -500, 500, 500)),
    ):
        account = result["settlement"][rule]["thermal_generators"]["A"]
        assert account == pytest.approx(dict(zip(keys, figures, strict=True)), abs=0.01)


def test_infeasible_case_names_the_period_and_the_size():
    assert (
        "900 MW in period 2" in solved(read_case(CASES / "demand_above_capacity.json"))["message"]
    )
