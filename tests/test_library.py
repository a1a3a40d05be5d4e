"""`ucjax.solve` as a JAX function."""

import os
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from best_known import BEST_COST
from helpers import approx, milp_bracket, solved, unit
from quick_compile import ALL_PASSES, UNOPTIMISED
from random_cases import random_case

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.model.case import Names


@pytest.fixture(scope="module")
def case():
    return ucjax.load("kazarlis10")


def test_unknown_method_is_refused(case):
    with pytest.raises(ucjax.InputError, match="'milp'; expected one of hybrid"):
        ucjax.solve(case, method="milp")


def test_the_seed_decides_the_result(case):
    first = ucjax.solve(case, seed=5)
    chex.assert_trees_all_equal(first, ucjax.solve(case, seed=5))
    assert not np.array_equal(first.history.costs, ucjax.solve(case, seed=6).history.costs)


def test_a_solution_prints_in_a_few_lines(case):
    shown = repr(solution := ucjax.solve(case))
    assert shown.startswith("Solution(status=FEASIBLE, cost=563937.")
    assert "power[10,24]" in shown
    assert len(shown.splitlines()) <= 4
    assert "status=2 FEASIBLE" in repr(jax.tree.map(lambda x: np.stack([x, x]), solution))
    assert "cost=()" in repr(jax.tree.map(np.shape, solution))


def test_history_leads_to_the_result(case):
    solution = ucjax.solve(case)
    costs = solution.history.costs[: solution.history.rounds]
    assert (costs[1:] <= costs[:-1]).all()
    assert costs[0] > costs[-1] == approx(solution.cost)
    assert solution.history.dual_values.max() == approx(solution.lower_bound, rel=1e-5)


def test_a_loose_gap_stops_early_and_is_optimal(case):
    loose, tight = ucjax.solve(case, gap=0.02), ucjax.solve(case)
    assert (loose.status, tight.status) == (ucjax.Status.OPTIMAL, ucjax.Status.FEASIBLE)
    assert loose.gap <= 0.02
    assert loose.history.rounds < tight.history.rounds


@pytest.mark.usefixtures("optimised")
def test_more_rounds_continue_the_same_search(case):
    longest = ucjax.solve(case, rounds=60)
    assert longest.history.rounds == 60 > ucjax.solve(case).history.rounds
    first_valid = int(np.isfinite(longest.history.costs).argmax()) + 1
    for rounds in (0, 3, 5, 9):
        shorter = ucjax.solve(case, rounds=jnp.array(rounds))
        assert shorter.history.rounds == max(rounds, first_valid)
        assert shorter.cost == approx(longest.history.costs[shorter.history.rounds - 1], rel=1e-12)
    with pytest.raises(ucjax.InputError, match="rounds is -1; expected 0 to 2000"):
        ucjax.solve(case, rounds=-1)


def test_a_second_case_of_the_same_shape_does_not_compile(case):
    other = case.replace(demand=0.9 * case.demand, names=Names(thermal=tuple("abcdefghij")))
    events = []

    def listen(event, *_, **__):
        events.append(event)

    first = ucjax.solve(case).cost
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        second = ucjax.solve(other, seed=3, gap=0.001, rounds=4).cost
        assert [event for event in events if "backend_compile" in event] == []
        jax.jit(lambda x: x + 1)(1.0)
        assert any("backend_compile" in event for event in events), "the listener is deaf"
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert second < first


@pytest.mark.parametrize("excess", [1e-4, 3e-3, 0.02, 0.3])
@pytest.mark.parametrize(("period", "capacity"), [(5, 1202), (7, 1332), (10, 1607)])
@pytest.mark.usefixtures("optimised")
def test_a_load_just_over_some_units_capacity_gets_a_schedule(case, period, capacity, excess):
    demand = case.demand.at[period].set(capacity + excess - case.reserves[period])
    solution = ucjax.solve(case.replace(demand=demand), rounds=2)
    assert solution.status == ucjax.Status.FEASIBLE
    assert case.thermal.maximum @ solution.on[:, period] > capacity


@pytest.mark.usefixtures("optimised")
def test_nonsense_in_the_arrays_is_never_called_valid(case):
    for demand in (2 * case.demand, -case.demand):
        solution = ucjax.solve(case.replace(demand=demand))
        assert solution.status in (ucjax.Status.INFEASIBLE, ucjax.Status.NO_SCHEDULE)
        assert solution.cost == np.inf


@pytest.mark.slow
def test_batch_lanes_are_separate_solves(case):
    demands = case.demand * np.array([[1], [0.9], [2], [np.nan]])
    batch = jax.vmap(lambda demand: ucjax.solve(case.replace(demand=demand)))(demands)
    assert batch.status[3] == ucjax.Status.INVALID
    assert np.isnan([batch.cost[3], batch.lower_bound[3]]).all()
    assert not any(x.weak_type for x in jax.tree.leaves(batch))
    for lane, demand in enumerate(demands[:3]):
        single = ucjax.solve(case.replace(demand=demand))
        assert batch.status[lane] == single.status
        assert batch.cost[lane] == approx(single.cost, rel=2e-4)


@pytest.mark.slow
def test_a_tiny_case_closed_over_by_jit():
    """Constants and axes of length 1 let XLA simplify loops, which once made it abort."""
    document = random_case(3, 1, 4, ramps=True, fleets=1) | {"reserves": 0}
    (only,) = document["thermal_generators"].values()
    document["demand"] = only["power_output_t0"]
    case = build_case(document)
    as_by_default = {"xla_cpu_use_fusion_emitters": True} if jax.__version_info__ < (0, 11) else {}
    cost = jax.jit(
        jax.vmap(lambda k: ucjax.solve(case.replace(demand=k * case.demand)).cost),
        compiler_options=as_by_default | ALL_PASSES,
    )
    low, high = milp_bracket(document, tangents=100)
    assert low * (1 - 1e-8) <= cost(jnp.ones(1))[0] <= high * (1 + 1e-3)


@pytest.mark.slow
def test_float32_works_and_import_changes_no_setting():
    program = (
        "import jax, ucjax; case = ucjax.load('kazarlis10'); s = jax.jit(ucjax.solve)(case);"
        "assert not jax.config.jax_enable_x64;"
        "print(s.cost.dtype, s.cost, s.lower_bound, abs(s.power.sum(0) - case.demand).max())"
    )
    environment = os.environ | UNOPTIMISED | {"JAX_ENABLE_X64": "0"}
    dtype, *numbers = subprocess.check_output(
        [sys.executable, "-c", program], env=environment
    ).split()
    cost, bound, imbalance = map(float, numbers)
    assert dtype == b"float32"
    assert bound <= BEST_COST["kazarlis10"] == approx(cost, rel=1e-5)
    assert imbalance < 3e-3


def pair(demand, **units):
    return {"time_periods": 2, "demand": demand, "thermal_generators": units}


@pytest.mark.parametrize(
    ("document", "cost"),
    [
        (pair(0, a=unit(), b=unit()), 0),
        (pair(50, a=unit(price=0), b=unit(price=0)), 0),
        (pair(50, a=unit(price=-5), b=unit()), -500),
        (pair(50, a=unit(0, 0), b=unit()), 1000),
        (pair(200, a=unit(), b=unit(price=5000)), 1_002_000),
        (pair([50, 0], a=unit(time_up_minimum=99.5), b=unit(price=1)), 140),
    ],
    ids=["no demand", "free", "negative price", "no capacity", "flat out", "fractional time"],
)
def test_degenerate_cases(document, cost):
    result = solved(document)
    assert result["cost"] == approx(cost, abs=1e-3, rel=1e-7)
    assert result["status"] == "optimal"
    assert result["lower_bound"] <= result["cost"]


@pytest.mark.parametrize(
    ("document", "prices"),
    [
        (pair([20, 50], a=unit(must_run=1), b=unit(price=30, must_run=1)), [10, 10]),
        (pair([200, 150], a=unit(), b=unit(price=30)), [30, 30]),
        (pair(50, a=unit(price=-5), b=unit()), [-5, -5]),
    ],
    ids=["all at the minimum", "all at the maximum", "truly negative"],
)
def test_marginal_prices_where_a_range_fits(document, prices):
    assert solved(document)["prices"]["marginal"] == pytest.approx(prices, abs=1e-3)
    case = build_case(document)
    slopes = jax.grad(lambda demand: ucjax.solve(case.replace(demand=demand)).cost)(case.demand)
    np.testing.assert_allclose(slopes, prices, atol=1e-3)


def test_must_run_unit_that_cannot_start_is_infeasible():
    stuck = unit(must_run=1, unit_on_t0=0, time_up_t0=0, time_down_t0=1, time_down_minimum=2)
    result = solved(pair(50, a=unit(), b=stuck))
    assert result["status"] == "infeasible"
    assert "must run" in result["message"]
