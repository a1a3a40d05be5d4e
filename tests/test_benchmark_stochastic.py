"""The benchmark's sums, on made-up answers of ucjax."""

import json
import math
from argparse import Namespace

import benchmark_stochastic as benchmark
import numpy as np
import pytest
from helpers import unit
from stochastic_cases import Drawn


def answer(objective, bound):
    return {"objective": objective, "bound": bound}


def test_a_family_counts_misses_and_problems_without_a_plan():
    peer = answer(100, 80)
    ours = [answer(100, 100), answer(100.2, 50.1), answer(110, 100), answer(math.inf, math.nan)]
    row = benchmark.family_row([(x, peer) for x in ours])
    assert row == [4, 0, 1, "0.200%", "10.000%", 1, "37.500%", "10.000%", "100.000%", 0]


@pytest.mark.parametrize(
    "ours", [answer(102, 101), answer(98, 90), answer(math.inf, math.inf), answer(99.2, 99.5)]
)
def test_a_bound_of_either_side_above_a_cost_is_counted(ours):
    assert benchmark.family_row([(ours, answer(100, 99))])[-1] == 1


def test_a_reference_is_worked_out_again_only_if_unsolved_and_on_request(tmp_path):
    document = {"time_periods": 1, "demand": [50], "thermal_generators": {"a": unit()}}
    low, high = (
        Drawn(document, {"demand": np.array([[40.0], [x]])}, np.array([0.5, 0.5]), 1, 0.5)
        for x in (60, 80)
    )
    options = Namespace(references=tmp_path / "out" / "known.json", improve=True, time_limit=60)
    found = [benchmark.peer_answer("x", *x, options) for x in [(0, low), (1, high), (0, high)]]
    assert [x["objective"] for x in found] == pytest.approx([600, 800, 600])

    options.references.write_text(json.dumps([{"family": "x", "seed": 0} | answer(700, 500)]))
    for improve, expected in [(False, [700, 500]), (True, [600, 600])]:
        options.improve = improve
        found = benchmark.peer_answer("x", 0, low, options)
        assert [found["objective"], found["bound"]] == pytest.approx(expected)
