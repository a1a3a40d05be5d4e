"""Why there is no schedule. None of this needs a solve."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import unit
from milp import Model
from random_cases import operator_case

from ucjax.formats.case_schema import check_case
from ucjax.results.reasons.nearest_miss import stuck_units
from ucjax.results.reasons.proven import proven_reasons

OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 1}
CARS = {"charge_maximum": [5, 0, 0], "discharge_maximum": 0, "energy_maximum": 50, "energy_t0": 10}
SLOW = {"ramp_up_limit": 20, "ramp_down_limit": 20}


def case(demand, a=None, b=None, **keys):
    units = {"a": a or unit(), "b": b or unit()}
    return {"time_periods": 3, "demand": demand, "thermal_generators": units, **keys}


@pytest.mark.parametrize(
    ("document", "rule", "period", "size", "assets"),
    [
        (case([50, 230, 50]), "capacity", 2, 30, ["a", "b"]),
        (case(150, b=unit(high=[100, 100, 0])), "capacity", 3, 50, ["b"]),
        (case(190, reserves=[0, 25, 0]), "reserve", 2, 15, ["a", "b"]),
        (case([50, 50, 4], a=unit(must_run=1)), "minimum_output", 3, 6, ["a"]),
        (case([50, 120, 120], b=unit(time_down_minimum=3, **OFF)), "initial_state", 2, 20, ["b"]),
        (case([50, 3, 50], b=unit(time_up_minimum=101)), "initial_state", 2, 7, ["b"]),
        (case(50, b=unit(high=[0, 100, 100], time_up_minimum=100)), "initial_state", 1, 10, ["b"]),
        (case([50, 160, 50], b=unit(**SLOW)), "ramp", 2, 10, ["b"]),
        (case([60, 90, 90], b=unit(power_output_t0=100, **SLOW)), "ramp", 1, 20, ["b"]),
        (
            case([100, 60, 130], *2 * [unit(power_output_t0=50, must_run=1, **SLOW)]),
            "ramp",
            3,
            30,
            ["a", "b"],
        ),
        (
            case(90, b=unit(high=[100, 30, 100], power_output_t0=100, **SLOW)),
            "unit_ramp",
            1,
            30,
            ["b"],
        ),
        (case(50, b=unit(fixed_on=[0, 1, 0], time_up_minimum=2)), "unit_rules", 3, 10, ["b"]),
        (
            case(50, ev_fleets={"cars": CARS | {"driving_energy": [0, 8, 0]}}),
            "fleet_charging",
            3,
            3,
            ["cars"],
        ),
        (
            case(
                50,
                ev_fleets={
                    "cars": CARS | {"energy_maximum": [50, 6, 50], "energy_final_minimum": 0}
                },
            ),
            "fleet_overflow",
            2,
            4,
            ["cars"],
        ),
    ],
)
def test_a_reason_names_the_period_the_rule_the_size_and_the_assets(
    document, rule, period, size, assets
):
    check_case(document, "case")
    assert Model(document).solve().result is None
    (found,) = proven_reasons(document) or stuck_units(document)
    assert [found[x] for x in ("rule", "period", "size", "assets")] == [rule, period, size, assets]
    assert f"period {period}" in found["text"]
    assert repr(assets[0]) in found["text"]


def test_a_price_on_the_row_removes_the_reason():
    assert proven_reasons(case(230, reserves=5, shortfall_prices={"unserved": 1})) == []
    assert proven_reasons(case(230, shortfall_prices={"reserve": 1, "surplus": 1}))


@pytest.mark.slow
def test_no_case_with_a_schedule_gets_a_proof():
    counts = {True: 0, False: 0}
    for seed in range(250):
        document, rng = operator_case(seed, 3, 6, fleets=seed % 2), np.random.default_rng(seed)
        prices = document["shortfall_prices"].items()
        document["shortfall_prices"] = {row: x for row, x in prices if rng.uniform() < 0.2}
        document["demand"] = list(
            rng.uniform(0.5, 1.1) * rng.uniform(0.7, 1.2, 6) * document["demand"]
        )
        has_proof = bool(proven_reasons(document) or stuck_units(document))
        counts[has_proof] += 1
        if has_proof:
            assert Model(document, tangents=1).solve().result is None, seed
    assert min(counts.values()) > 50


def test_the_command_answers_without_jax(tmp_path):
    source, out = (
        Path(__file__).parent / "cases" / "demand_above_capacity.json",
        tmp_path / "r.json",
    )
    program = "import sys; from ucjax.cli.main import main; print(main(), 'jax' in sys.modules)"
    shown = subprocess.check_output(
        [sys.executable, "-c", program, "solve", source, "--out", out], text=True
    )
    assert "short by 900 MW in period 2" in shown
    assert shown.split()[-2:] == ["3", "False"]
    assert json.loads(out.read_text())["status"] == "infeasible"
