"""The peer of a stochastic commitment against brute force, and the problems drawn for it."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from brute_force import allowed_series, cheapest_dispatch, tiny_case
from extensive_form import ExtensiveForm, conditional_value_at_risk, solve_extensive
from helpers import unit
from milp import Model
from stochastic_cases import FAMILIES, draw

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.model.scenarios import checked_arrays
from ucjax.model.shapes import sizes_of
from ucjax.proof import monitoring
from ucjax.runtime.padding import padded_sizes

PROBABILITIES = np.array([0.5, 0.3, 0.2])
SEEDS = (2, 4, 6, 10)  # even, so that costs are piecewise linear


@functools.cache
def tiny_problem(seed):
    """In the second scenario a unit fails during the day, and in the third one is out."""
    rng, document = np.random.default_rng(seed), tiny_case(seed)
    document["shortfall_prices"] |= {"unserved": 200, "surplus": 20, "reserve": 30}
    most = 3 * document["period_minutes"]
    document["budgets"] = {"fuel": {"per_mwh": {"A": 1, "cars": 0.5}, "maximum": most}}
    fleet = document["ev_fleets"]["cars"]
    fleet["charge_maximum"] = fleet["discharge_maximum"] = [0, 25, 0, 0]
    fleet["energy_final_minimum"] = fleet["energy_minimum"]
    document["thermal_generators"]["B"]["quick_start"] = SEEDS.index(seed) % 2
    fields = {
        "demand": rng.uniform(10, 140, (3, 4)),
        "renewable_maximum": rng.uniform(0, 40, (3, 1, 4)),
        "fuel_price": rng.uniform(0.7, 1.4, (3, 2)),
        "fleet_size": rng.uniform(0.5, 1.5, (3, 1)),
        "outage_from": np.array([[0, 0], [rng.integers(2, 5), 0], [0, 0]]),
        "outage": np.array([[0, 0], [0, 0], rng.permutation(2)]),
    }
    return document, fields


@functools.cache
def costs_by_plan(seed):
    """[scenarios] for each plan. A quick-start unit's series in a plan is None."""
    document, fields = tiny_problem(seed)
    units = document["thermal_generators"]
    choices = [
        [None] if x.get("quick_start") else allowed_series(document, k) for k, x in units.items()
    ]
    costs = {plan: [] for plan in itertools.product(*choices)}
    for s in range(len(PROBABILITIES)):
        case = scenario_case(document, {key: x[s] for key, x in fields.items()})
        dispatched = functools.cache(functools.partial(cheapest_dispatch, case))
        failures = np.where(fields["outage"][s], 1, fields["outage_from"][s])
        works = np.arange(1, 5) < np.where(failures > 0, failures, np.inf)[:, None]
        for plan, own in costs.items():
            series = (
                allowed_series(case, name) if on is None else [tuple(on * available)]
                for name, on, available in zip(units, plan, works, strict=True)
            )
            own.append(min(map(dispatched, itertools.product(*series))))
    return {plan: np.array(own) for plan, own in costs.items() if np.isfinite(own).all()}


def objective_of(costs, weight):
    """The CVaR is at a level of 0.6: the mean of the dearest four of ten equal outcomes."""
    outcomes = np.sort(np.repeat(costs, (10 * PROBABILITIES).round().astype(int)))
    return (1 - weight) * outcomes.mean() + weight * outcomes[6:].mean()


@pytest.mark.parametrize("weight", [0, 0.4, 1])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_that_of_brute_force(seed, weight):
    objectives = {plan: objective_of(x, weight) for plan, x in costs_by_plan(seed).items()}
    risk = {"cvar_weight": weight, "cvar_level": 0.6}
    found = solve_extensive(*tiny_problem(seed), PROBABILITIES, gap=1e-9, **risk)
    series = zip(found.plan.tolist(), next(iter(objectives)), strict=True)
    chosen = tuple(None if planned is None else tuple(on) for on, planned in series)
    best = pytest.approx(min(objectives.values()))
    assert [found.objective, found.bound, objectives[chosen]] == [best] * 3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_given_plan_is_kept(seed):
    plan, costs = max(costs_by_plan(seed).items(), key=lambda x: x[1] @ PROBABILITIES)
    given = np.array([on or (0,) * 4 for on in plan])
    found = solve_extensive(*tiny_problem(seed), PROBABILITIES, plan=given, gap=1e-9)
    assert found.objective == pytest.approx(costs @ PROBABILITIES)


def test_a_plan_keeps_its_rules_after_the_unit_has_failed_in_every_scenario():
    units = {"a": unit(time_up_t0=1, time_up_minimum=9)}
    document = {"time_periods": 3, "demand": [50, 0, 0], "thermal_generators": units}
    fields = {"outage_from": np.array([[2]])}
    found = solve_extensive(document, fields, None)
    assert (found.objective, found.plan.tolist()) == (pytest.approx(500), [[1, 1, 1]])
    assert solve_extensive(document, fields, None, plan=[[1, 0, 0]])[:3] == (np.inf, np.inf, None)


def test_the_cvar_splits_the_scenario_at_its_level():
    found = conditional_value_at_risk(np.array([10.0, 30, 20]), np.array([0.5, 0.1, 0.4]), 0.8)
    assert found == pytest.approx(25)


def test_it_stops_at_a_plan_that_is_good_enough():
    found = solve_extensive(*draw("plain", 0)[:3], good_enough=1e12)
    assert found.bound < 0.999 * found.objective < 1e12


@pytest.fixture
def triangle(monkeypatch):
    """Its limits after an outage begin without rows."""
    monkeypatch.setattr(monitoring, "FEW_LIMITS", 0)
    ends = {"ab": (60, 70), "bc": (90, 90), "ac": (60, 70)}
    lines = {
        name: {"from_bus": name[0], "to_bus": name[1], "reactance": 1}
        | {"limit": limit, "emergency_limit": emergency}
        for name, (limit, emergency) in ends.items()
    }
    document = {
        "time_periods": 2,
        "buses": {"a": {}, "b": {"demand": 1}, "c": {"demand": 1}},
        "lines": lines,
        "contingencies": "all",
        "thermal_generators": {
            "cheap": unit(high=200, bus="a", quick_start=1),
            "dear": unit(price=50, bus="c", quick_start=1),
        },
    }
    demands = np.array([[[0, 0], [20, 30], [20, 30]], [[0, 0], [10, 50], [90, 60]]], float)
    return document, demands


def test_limits_after_outages_hold_in_every_scenario(triangle):
    """With every unit quick to start, the scenarios are separate MILPs."""
    document, demands = triangle
    separate = [Model(scenario_case(document, {"bus_demand": x})).solve().bound for x in demands]
    assert separate == pytest.approx([1000, 2 * 700 + 70 * 50])
    found = solve_extensive(document, {"bus_demand": demands}, [0.25, 0.75])
    assert found[:2] == pytest.approx([np.dot([0.25, 0.75], separate)] * 2)


def test_a_plan_that_passes_a_limit_as_time_runs_out_is_dispatched_again(triangle, monkeypatch):
    document, demands = triangle
    document["thermal_generators"]["dear"].update(quick_start=0, must_run=1)
    # The first run finds no limit in place, and uses up all the time.
    monkeypatch.setattr(ExtensiveForm, "relaxed", lambda *_: (-np.inf, 0.0))
    clock = SimpleNamespace(perf_counter=itertools.count(step=60).__next__)
    monkeypatch.setattr("extensive_form.time", clock)
    found = solve_extensive(document, {"bus_demand": demands[1:]}, None, time_limit=60)
    assert found.seconds > 60
    assert found.objective == pytest.approx(2 * 700 + 70 * 50)


@pytest.mark.parametrize("family", [x for x, kind in FAMILIES.items() if kind.is_priced])
def test_the_problems_of_a_family_are_well_formed_and_of_one_shape(family):
    shapes = []
    for document, fields, probabilities, *_ in (draw(family, seed) for seed in range(2)):
        check_case(document, family)
        checked_arrays(case := build_case(document), ucjax.Scenarios(**fields))
        assert probabilities.sum() == pytest.approx(1)
        shapes.append((len(probabilities), padded_sizes(sizes_of(case))))
    assert shapes[0] == shapes[1]
