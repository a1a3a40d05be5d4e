"""The systems of PyPSA's unit commitment tutorial, rebuilt here and solved by both tools."""

import json

import pypsa
import pytest
from test_pypsa import OTHERS_WARNINGS, optimum

from ucjax.cli.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings(*OTHERS_WARNINGS)]

COAL = {"committable": True, "p_min_pu": 0.3}
GAS = {"committable": True, "p_min_pu": 0.1}
VALLEY = [3000, 800, 3000, 8000]
# The load, and what sets the coal and the gas plant apart.
EXAMPLES = {
    "minimum part load": ([4000, 6000, 5000, 800], COAL, GAS | {"p_nom": 1000}),
    "minimum up time": (
        [4000, 800, 5000, 3000],
        COAL,
        GAS | {"p_nom": 1000, "min_up_time": 3, "up_time_before": 0},
    ),
    "minimum down time": (VALLEY, COAL | {"min_down_time": 2, "down_time_before": 1}, GAS),
    "start-up and shut-down costs": (
        VALLEY,
        COAL | {"min_down_time": 2, "start_up_cost": 5000},
        GAS | {"shut_down_cost": 25},
    ),
    "ramp limits": (
        [4000, 7000, 7000, 7000, 7000, 3000],
        {"ramp_limit_up": 0.1, "ramp_limit_down": 0.2},
        {},
    ),
    "ramp limits at a start and a stop": (
        [0, 200, 7000, 7000, 7000, 2000, 0],
        COAL
        | {"p_min_pu": 0.05, "up_time_before": 0, "ramp_limit_up": 0.2, "ramp_limit_down": 0.25}
        | {"ramp_limit_start_up": 0.1, "ramp_limit_shut_down": 0.15},
        {"p_nom": 10_000},
    ),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_search_finds_pypsa_s_cost_and_the_proof_shows_it_optimal(name, tmp_path):
    load, coal, gas = EXAMPLES[name]
    network = pypsa.Network(snapshots=range(len(load)))
    network.add("Bus", "grid")
    network.add("Load", "town", bus="grid", p_set=load)
    for plant, size, price, keys in (("coal", 10_000, 20, coal), ("gas", 4000, 70, gas)):
        network.add("Generator", plant, bus="grid", marginal_cost=price, **{"p_nom": size} | keys)
    network.export_to_csv_folder(folder := tmp_path / "network")

    def solved(*flags):
        out = tmp_path / "out.json"
        assert main(["solve", str(folder), "--out", str(out), *flags]) == 0
        return json.loads(out.read_text())

    cost, alone, proven = optimum(network), solved("--no-prove"), solved()
    assert alone["cost"] == pytest.approx(cost, rel=1e-6)
    assert proven["cost"] == pytest.approx(cost, rel=1e-6)
    assert proven["status"] == "optimal"
    assert cost * (1 - 1e-4) <= proven["lower_bound"] <= cost * (1 + 1e-6)
