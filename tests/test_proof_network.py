"""The MILP of a network against truth from outside it, and the proof of a case with buses."""

import copy
import csv
import dataclasses
import functools
import json
import math
import time
from pathlib import Path

import highspy
import jax
import numpy as np
import pypsa
import pytest
from brute_force_network import cheapest_on_network, hourly_cost, tiny_network
from helpers import approx, unit, with_field
from milp import Limit, Model, commitment_of
from network_cases import FAMILIES, network_case
from network_peer import Peer
from test_pypsa import OTHERS_WARNINGS

import ucjax
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.case_schema import check_case
from ucjax.formats.case_source import read_case
from ucjax.formats.series import series_of
from ucjax.model.status import ProofEnd
from ucjax.proof import highs, monitoring
from ucjax.proof.effort import Effort, Watcher, effort_for
from ucjax.proof.refinement import Refinement

CASES = Path(__file__).parent / "cases" / "network"
KNOWN = {x["case"]: x for x in csv.DictReader((CASES / "reference.csv").read_text().split())}
SEEDS, INFEASIBLE_SEEDS = range(12), {1, 2}


@functools.cache
def optimum(seed):
    return cheapest_on_network(tiny_network(seed))


@pytest.fixture
def lazily(monkeypatch):
    """Even a tiny case begins without rows for its outages."""
    monkeypatch.setattr(monitoring, "FEW_LIMITS", 0)


def assert_optimal(case, found, cost):
    assert found.bound == pytest.approx(cost, rel=1e-6)
    if cost < math.inf:
        verdict = audit(case, found.result)
        assert (verdict.faults, verdict.cost) == ([], pytest.approx(cost, rel=1e-6))


@pytest.mark.parametrize("name", KNOWN)
def test_the_milp_gives_every_reference(name):
    case, cost = read_case(CASES / name), KNOWN[name]["best_cost"].replace("infeasible", "inf")
    assert_optimal(case, Model(case).solve(), float(cost))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_that_of_brute_force(seed, monkeypatch):
    check_case(case := tiny_network(seed), seed)
    assert (optimum(seed) == math.inf) == (seed in INFEASIBLE_SEEDS)
    assert_optimal(case, Model(case).solve(gap=1e-9), optimum(seed))
    monkeypatch.setattr(monitoring, "FEW_LIMITS", 0)
    assert_optimal(case, Model(case).solve(gap=1e-9), optimum(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_peer_without_angles_reaches_the_same_optimum(seed):
    race = Peer(tiny_network(seed)).race(-math.inf, time.monotonic(), time_limit=60, gap=1e-9)
    assert [race.cost, race.bound] == pytest.approx([optimum(seed)] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", [0, 3, 5, 6])
def test_prices_are_the_slopes_of_the_brute_force_cost(seed, lazily):
    case, step = tiny_network(seed), 1e-3
    commitment = commitment_of(Model(case).solve().result)
    model, on = Model(case, commitment=commitment), [x[1] for x in commitment.values()]

    def slope(group, name, key):
        changed = copy.deepcopy(case)
        changed[group][name][key][1] += step
        return (hourly_cost(changed, on, 1) - hourly_cost(case, on, 1)) / step

    prices = model.nodal_prices()[:, 1]
    assert np.ptp(prices[:4]) > 1
    # Where a bus sheds all its load, one more MW is shed too.
    most = np.broadcast_to(case["shortfall_prices"].get("unserved", np.inf), 2)[1]
    is_loaded = np.array([bus["demand"][1] > 0 for bus in case["buses"].values()])
    expected = [slope("buses", name, "demand") / 1.02 for name in case["buses"]]
    assert np.where(is_loaded, prices.clip(max=most), prices) == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(model.nodal_slopes((bus, 1) for bus in range(7)), [prices] * 2)

    of_limits = model.limit_prices()
    for name, line in case["lines"].items():
        if "emergency_limit" in line:
            saved = sum(x[1] for key, x in of_limits.items() if key.name == name and key.outage)
            assert saved == pytest.approx(-slope("lines", name, "emergency_limit"), abs=1e-3)


def test_a_price_may_be_above_every_offer_and_need_not_be_unique():
    case = read_case(CASES / "price_above_every_offer.json")
    case["buses"]["c"]["demand"] = [180, 210]  # at first the line is just full
    model = Model(case)
    assert model.nodal_prices()[:, 1] == pytest.approx([10, 30, 50])
    assert model.limit_prices()[Limit("lines", "ac")][1] == pytest.approx(60)
    np.testing.assert_allclose(model.nodal_slopes([(2, 0), (2, 1)]), [[10, 50], [50, 50]])


@pytest.mark.slow
@pytest.mark.filterwarnings(*OTHERS_WARNINGS)
def test_costs_and_prices_are_those_of_pypsa_with_outages(lazily):
    ends, demands = ("ab", "bc", "cd", "da", "ac"), {"b": [40, 70], "c": [60, 50], "d": [20, 65]}
    lines = {x: (0.05 * (i + 1), 65 + 3 * i) for i, x in enumerate(ends)}
    offers = {"a": 10, "b": 45, "c": 30, "d": 70}
    network = pypsa.Network(snapshots=range(2))
    network.add("Bus", list(offers))
    for bus, price in offers.items():
        network.add("Generator", bus, bus=bus, p_nom=200, marginal_cost=price)
        network.add("Load", bus, bus=bus, p_set=demands.get(bus, 0))
    for name, (x, limit) in lines.items():
        network.add("Line", name, bus0=name[0], bus1=name[1], x=x, s_nom=limit)
    network.optimize.optimize_security_constrained(log_to_console=False)

    case = {
        "time_periods": 2,
        "buses": {bus: {"demand": demands.get(bus, 0)} for bus in offers},
        "lines": {
            name: {"from_bus": name[0], "to_bus": name[1], "reactance": x, "limit": limit}
            for name, (x, limit) in lines.items()
        },
        "contingencies": "all",
        "thermal_generators": {x: unit(0, 200, price, bus=x) for x, price in offers.items()},
    }
    model = Model(case)
    assert_optimal(case, model.solve(), network.objective)
    assert Model(case | {"contingencies": []}).solve().bound < 0.95 * network.objective
    np.testing.assert_allclose(model.nodal_prices(), network.buses_t.marginal_price.T, rtol=1e-6)


def test_a_unit_is_not_cut_down_below_what_a_lossy_link_takes():
    case = read_case(CASES / "islands_and_a_lossy_link.json")
    case["buses"] = {"a": {}, "b": {"demand": 10}}
    case["links"]["dc"] |= {"maximum": 500, "efficiency": 0.05, "cost": 0}
    del case["thermal_generators"]["B"]
    assert_optimal(case, Model(case).solve(), 2 * 200 * 10)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_network_is_a_valid_case_whose_limits_bind(family):
    check_case(case := network_case(family, 0), family)
    assert case == network_case(family, 0)
    assert Model(case, tangents=2).limit_prices()


class ByHighs:
    """In the place of our dispatch, so that nothing compiles."""

    def __init__(self, case):
        self._case = case

    def prepare(self):
        pass

    def valid_schedule(self, choices):
        commitment = dict(zip(self._case["thermal_generators"], choices.on.tolist(), strict=True))
        if (result := Model(self._case, commitment=commitment).solve().result) is None:
            return None
        units, none = list(result["thermal_generators"].values()), np.zeros((0, 2))
        return {"cost": audit(self._case, result).cost, "charge": none, "discharge": none} | {
            key: series_of(units, key, 2) for key in ("on", "power")
        }


def test_a_proof_adds_the_limits_that_its_schedules_pass(lazily, monkeypatch):
    honest, rows = highs.run, []

    def run(arrays, *rest):
        rows[-1].append(len(arrays.row_lower))
        return honest(arrays, *rest)

    monkeypatch.setattr(highs, "run", run)
    for seed in SEEDS:
        rows.append([])
        case = tiny_network(seed)
        found = Refinement(case, None, -math.inf, ByHighs(case), Effort(1e-7), Watcher()).run()
        ended = ProofEnd.INFEASIBLE if seed in INFEASIBLE_SEEDS else ProofEnd.GAP_MET
        assert (found.ended, found.discarded, found.rejected) == (ended, 0, 0)
        assert found.bound == pytest.approx(optimum(seed), rel=1e-6)
    assert sum(counts[-1] > counts[0] for counts in rows) > len(SEEDS) / 3


@pytest.mark.parametrize("kind", ["line", "outage", "interface", "island"])
def test_a_schedule_that_is_valid_only_within_the_tolerance_can_be_optimal(kind):
    """No exact schedule can do without the dear unit, so an exact bound would be far too high."""
    case, most = read_case(CASES / "outage_needs_a_start.json"), 100 - 5e-4
    case["buses"]["b"]["demand"], sent = 100, most if kind == "island" else 100
    case |= {
        "line": {"lines": {"one": case["lines"]["one"] | {"limit": most}}, "contingencies": []},
        "outage": {"lines": {k: x | {"emergency_limit": most} for k, x in case["lines"].items()}},
        "interface": {"interfaces": {"both": {"lines": {"one": 1, "two": 1}, "maximum": most}}},
        "island": {
            "links": {"dc": {"from_bus": "a", "to_bus": "b", "maximum": most}},
            **{"lines": {}, "contingencies": []},
        },
    }[kind]
    best = {"on": np.array([[True] * 2, [False] * 2]), "power": np.array([[sent] * 2, [0] * 2])}
    best |= dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), np.zeros((0, 2)))
    best |= dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), np.zeros(2))
    best |= dict.fromkeys(("bus_unserved", "bus_surplus"), np.zeros((2, 2)))
    best |= {"cost": 20 * sent, "link_flow": np.full((1, 2), sent)}
    assert Model(case).solve().bound > 3000
    found = Refinement(case, best, 0, ByHighs(case), Effort(1e-4), Watcher()).run()
    assert (found.ended, found.discarded) == (ProofEnd.GAP_MET, 0)
    assert found.bound == approx(2000, rel=1e-4)


def ring(buses, periods):
    lines = {
        f"L{i}": {"from_bus": f"B{i}", "to_bus": f"B{(i + 1) % buses}", "reactance": 1, "limit": 90}
        for i in range(buses)
    }
    return {
        "time_periods": periods,
        "buses": {f"B{i}": {"demand": 50 * (i == 1)} for i in range(buses)},
        "lines": lines,
        "contingencies": "all",
        "thermal_generators": {"a": unit(bus="B0")},
    }


def test_a_large_grid_gets_no_proof_unasked_and_no_file(tmp_path, capsys):
    assert effort_for(ring(39, 24), "hybrid", 1e-4, True) is not None
    large = ring(300, 24)
    assert effort_for(large, "hybrid", 1e-4, True) is None
    (source := tmp_path / "case.json").write_text(json.dumps(large))
    assert main(["convert", str(source), "--out", str(tmp_path / "model.mps")]) == 2
    assert "contingencies make about 2,160,000 limits" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(("ending", "seed"), [("mps", 3), ("lp", 4), ("mps", 5)])
def test_a_written_milp_has_every_limit(tmp_path, lazily, ending, seed):
    (source := tmp_path / "case.json").write_text(json.dumps(tiny_network(seed)))
    assert main(["convert", str(source), "--out", str(out := tmp_path / f"model.{ending}")]) == 0
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 1e-8)
    assert solver.readModel(str(out)) == highspy.HighsStatus.kOk
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimum(seed))
    assert {"flow_ab_1", "angle_g_2", "link_dc_1"} <= set(solver.getLp().col_names_)


@pytest.fixture(scope="module")
def outage():
    """In the second period, the loss of a line needs the dear unit. Prices leave a gap."""
    case = ucjax.load(CASES / "outage_needs_a_start.json")
    return case, ucjax.solve(case)


@pytest.mark.slow
def test_flows_and_nodal_prices_follow_a_proof_s_schedule(outage):
    case, solution = outage
    blank = dataclasses.replace(
        solution.network, marginal=np.zeros((2, 2)), limit_price=0 * solution.network.limit_price
    )
    lost = dataclasses.replace(
        solution,
        status=np.int32(ucjax.Status.NO_SCHEDULE),
        line_flow=np.zeros((2, 2)),
        network=blank,
        **dict.fromkeys(("cost", "search_cost", "gap"), np.float64(np.inf)),
    )
    proven = ucjax.prove(case, lost)
    assert (proven.status, proven.cost) == (ucjax.Status.OPTIMAL, approx(4100))
    np.testing.assert_allclose(proven.line_flow, [[50, 60]] * 2, atol=1e-4)
    np.testing.assert_allclose(proven.network.marginal, [[10, 10], [10, 50]], atol=1e-3)
    np.testing.assert_allclose(proven.network.limit_price.sum(0), [0, 40], atol=1e-3)
    np.testing.assert_array_equal(proven.network.convex_hull, solution.network.convex_hull)
    result = ucjax.analyse(case, proven)
    assert {(x["period"], x["outage"] is None) for x in result["congestion"]} == {(2, False)}


@pytest.mark.slow
def test_a_float32_solution_is_proven_and_one_of_another_network_is_refused(outage):
    case, solution = outage
    single = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype.kind == "f" else x, solution)
    proven = ucjax.prove(case, single)
    assert (proven.status, proven.lower_bound) == (ucjax.Status.OPTIMAL, approx(4100, rel=1e-4))
    assert proven.line_flow.dtype == proven.network.marginal.dtype == np.float32
    weaker = with_field(case, "lines.emergency_limit", 110.0)
    for given, message in (
        (solution, "exceeds its emergency limit"),
        (single, "pass their limits"),
    ):
        with pytest.raises(ucjax.InputError, match=message):
            ucjax.prove(weaker, given)


@pytest.mark.slow
def test_the_command_proves_a_tiny_network_by_default(tmp_path):
    out = tmp_path / "result.json"
    assert main(["solve", str(CASES / "outage_needs_a_start.json"), "--out", str(out)]) == 0
    result = json.loads(out.read_text())
    assert (result["status"], result["proof"]["ended"]) == ("optimal", "gap_met")
    assert result["dual_bound"] < 4000 < result["lower_bound"] == pytest.approx(4100, rel=1e-4)
