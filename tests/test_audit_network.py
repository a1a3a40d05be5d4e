"""The validator's flows against dense algebra with each line taken out, and its faults by name."""

import copy

import numpy as np
import pytest
from helpers import unit
from network_answers import line

from ucjax.audit import power_flow
from ucjax.audit.books import bus_demands
from ucjax.audit.scenario import eased_case, scenario_case
from ucjax.audit.schedule import audit
from ucjax.model.errors import InputError
from ucjax.model.grid import Buses, demand_at

PERIODS = 4


def meshed(seed, buses=12):
    """A case whose overloads have a price, and a balanced schedule that overloads some lines."""
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(i)), i) for i in range(1, buses)]
    ends += [tuple(rng.choice(buses - 2, 2, replace=False).tolist()) for _ in range(8)]
    lines = {}
    for i, (a, b) in enumerate(ends):
        line = {"from_bus": f"b{a}", "to_bus": f"b{b}", "reactance": rng.uniform(0.05, 0.3)}
        line["reactance"] *= -0.1 if i == 3 else 1
        keys = {"limit": 0.8, "emergency_limit": 0.5, "phase_shift": 0.2}
        for key in (key for key, chance in keys.items() if rng.random() < chance):
            low, high = (-3, 3) if key == "phase_shift" else (10, 90)
            line[key] = rng.uniform(low, high, PERIODS).tolist()
        lines[f"l{i}"] = line
    demand = rng.uniform(0, 40, (buses, PERIODS))
    power = rng.dirichlet(np.ones(3), PERIODS).T * 1.05 * demand.sum(0)
    case = {
        "time_periods": PERIODS,
        "period_minutes": 30,
        "loss_fraction": 0.05,
        "base_mva": 80,
        "buses": {f"b{i}": {"demand": x.tolist()} for i, x in enumerate(demand)},
        "lines": lines,
        "interfaces": {"cut": {"lines": {"l0": 1, "l1": -0.5}, "minimum": -9, "maximum": 9}},
        "contingencies": "all" if seed % 2 else list(lines)[::3],
        "shortfall_prices": {"overload": [100, 200, 300, 400]},
        "thermal_generators": {f"G{i}": unit(0, 999, 0, bus=f"b{4 * i}") for i in range(3)},
    }
    units = {f"G{i}": {"on": [1] * PERIODS, "power": x.tolist()} for i, x in enumerate(power)}
    injection = -1.05 * demand
    injection[[0, 4, 8]] += power
    return case, {"thermal_generators": units}, injection


def series(lines, key, default):
    return np.array([np.broadcast_to(x.get(key, default(x)), PERIODS) for x in lines])


def dense_flows(case, injection, lost=None):
    """None if the network falls apart."""
    lines = list(case["lines"].values())
    incidence = np.zeros((len(lines), len(injection)))
    for row, x in zip(incidence, lines, strict=True):
        row[[int(x["from_bus"][1:]), int(x["to_bus"][1:])]] = 1, -1
    in_service = np.array([name != lost for name in case["lines"]])
    if np.linalg.matrix_rank(incidence[in_service]) < len(injection) - 1:
        return None
    admittance = (in_service * case["base_mva"] / [x["reactance"] for x in lines])[:, None]
    shift = np.radians(series(lines, "phase_shift", lambda _: 0))
    matrix = incidence.T @ (admittance * incidence)
    angles = np.linalg.lstsq(matrix, injection + incidence.T @ (admittance * shift))[0]
    return admittance * (incidence @ angles - shift)


@pytest.mark.parametrize("seed", range(12))
def test_flows_and_overloads_are_those_of_solving_again_without_each_line(seed, monkeypatch):
    monkeypatch.setattr(power_flow, "CHUNK", 5)
    monkeypatch.setattr(power_flow, "MOST_CELLS", 7 * PERIODS)
    monkeypatch.setattr(power_flow, "MOST_KEPT", 1000 * (seed % 3))
    case, result, injection = meshed(seed)
    lines, named = list(case["lines"].values()), case["contingencies"]
    limit = series(lines, "limit", lambda _: np.inf)
    emergency = series(lines, "emergency_limit", lambda x: x.get("limit", np.inf))
    intact = dense_flows(case, injection)
    losses = {
        x: dense_flows(case, injection, x) for x in case["lines"] if named == "all" or x in named
    }
    losses = {name: abs(flow) for name, flow in losses.items() if flow is not None}
    worst = np.max(list(losses.values()), axis=0)
    excess = np.maximum(abs(intact) - limit, worst - emergency).clip(0)
    over_the_cut = (abs(intact[0] - 0.5 * intact[1]) - 9).clip(0)

    for _ in range(2):  # the second time with what was kept
        verdict = audit(case, result)
        flows = verdict.network.flows
        assert verdict.faults == []
        assert flows.lines == pytest.approx(intact, abs=1e-7)
        assert flows.line_excess == pytest.approx(excess, abs=1e-7)
        assert flows.after_outages.loading == pytest.approx((worst / emergency).max(1), abs=1e-7)
    paid = (excess.sum(0) + over_the_cut) @ [100, 200, 300, 400] / 2
    assert verdict.cost == pytest.approx(paid)
    assert excess.any()
    for i in np.flatnonzero(np.isfinite(emergency).all(1)):
        after = losses[f"l{flows.after_outages.outage[i]}"][i] / emergency[i]
        assert after.max() == pytest.approx(flows.after_outages.loading[i], abs=1e-7)
    faults = audit(case | {"shortfall_prices": {}}, result).faults
    blamed = {fault.split(":")[0] for fault in faults} - {"interface cut"}
    assert blamed == {f"line l{i}" for i in np.flatnonzero(excess.max(1) > 1e-3)}


# Two like lines feed b, from which a link feeds the island c.
CASE = {
    "time_periods": 2,
    "buses": {"a": {}, "b": {"demand": [40, 60]}, "c": {"demand": [18, 30]}},
    "lines": {"one": line("a", "b", limit=45, emergency_limit=90), "two": line("a", "b")},
    "links": {"dc": {"from_bus": "b", "to_bus": "c", "maximum": 30, "efficiency": 0.9, "cost": 2}},
    "interfaces": {"both": {"lines": {"one": 1, "two": 1}, "maximum": 90}},
    "contingencies": "all",
    "shortfall_prices": {"unserved": 100},
    "thermal_generators": {"A": unit(bus="a")},
}
RESULT = {
    "thermal_generators": {"A": {"on": [1, 1], "power": [60, 90]}},
    "shortfalls": {"unserved": [0, 3]},
    "buses": {"c": {"unserved": [0, 3]}},
    "links": {"dc": {"flow": [20, 30]}},
    "lines": {"one": {"flow": [30, 45]}},
    "interfaces": {"both": {"flow": [60, 90]}},
}


def changed(document, path, value):
    document = inner = copy.deepcopy(document)
    *parents, key = path.split()
    for parent in parents:
        inner = inner[parent]
    inner[key] = value
    return document


def test_a_valid_schedule_pays_for_its_link_and_for_shedding():
    verdict = audit(CASE, RESULT)
    assert (verdict.faults, verdict.cost) == ([], pytest.approx(1500 + 100 + 300))
    assert verdict.load - verdict.supply == pytest.approx([0, 3])


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("lines one limit", 44, "line one: exceeds its limit by up to 1 in period 2"),
        ("lines one emergency_limit", [59, 99], "after the loss of two, by up to 1 in period 1"),
        ("lines two limit", 88, "line two: exceeds its emergency limit"),
        ("lines two phase_shift", 1, "line one: misstates its flow by up to 8.72665"),
        ("links dc maximum", 29, "link dc: exceeds its maximum by up to 1 in period 2"),
        ("links dc minimum", [21, 0], "link dc: is under its minimum by up to 1 in period 1"),
        ("links dc efficiency", 1, "island of bus c: supply misses the load by up to 3"),
        ("interfaces both minimum", 61, "interface both: is outside its limits by up to 1"),
        ("shortfall_prices", {"overload": 1}, "island of bus c: supply misses the load by up to 3"),
    ],
)
def test_a_tighter_network_names_the_broken_rule(path, value, fault):
    assert fault in audit(changed(CASE, path, value), RESULT).faults[0]


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("buses a", {"unserved": [1, 0]}, "bus a: sheds more than its load by up to 1 in period 1"),
        ("buses b", {"unserved": [-1, 0]}, "bus b: states negative unserved by up to 1"),
        ("shortfalls unserved", [0, 0], "misstates the sum of the buses' unserved by up to 3"),
        ("lines one flow", [30, -45], "line one: misstates its flow by up to 90 in period 2"),
        ("interfaces both flow", [0, 90], "interface both: misstates its flow by up to 60"),
        ("links dc flow", [np.nan, 30], "island of bus a: supply misses the load"),
    ],
)
def test_a_damaged_result_is_caught(path, value, fault):
    assert any(fault in found for found in audit(CASE, changed(RESULT, path, value)).faults)


def test_buses_without_any_line_balance_one_by_one():
    case = CASE | {"lines": {}, "interfaces": {}}
    assert audit(case, RESULT).faults == [
        f"island of bus {bus}: supply misses the load by up to 90 in periods 1, 2" for bus in "ab"
    ]


def test_reactances_that_cancel_are_refused():
    with pytest.raises(InputError, match="negative reactances cancel"):
        audit(changed(CASE, "lines two reactance", -0.1), RESULT)


def test_load_that_is_shed_without_a_price_eases_its_own_bus():
    hard = CASE | {"shortfall_prices": {}}
    assert audit(hard, RESULT).faults
    assert audit(eased_case(hard, RESULT["shortfalls"], RESULT["buses"]), RESULT).faults == []
    elsewhere = {"b": RESULT["buses"]["c"]}
    assert audit(eased_case(hard, RESULT["shortfalls"], elsewhere), RESULT).faults


@pytest.mark.parametrize(
    "given",
    [
        {"buses": {"a": {"demand": [10, 0, 5]}, "b": {"demand": [30, 0, -5]}, "c": {}}},
        {"buses": {"a": {"demand_share": 0.25}, "b": {"demand_share": 0.75}}, "demand": [8, 0, 4]},
        {"buses": {"a": {}, "b": {}}},
    ],
)
def test_a_scenarios_demand_is_shared_as_the_solver_shares_it(given):
    case, total = given | {"time_periods": 3}, np.array([80.0, 20, 10])
    before = bus_demands(case)
    expected = demand_at(Buses(demand=before, demand_total=before.sum(0)), total)
    assert bus_demands(scenario_case(case, {"demand": total})) == pytest.approx(expected)
    assert expected.sum(0) == pytest.approx(total)
