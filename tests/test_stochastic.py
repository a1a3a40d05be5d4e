"""`solve_stochastic` against brute force, the extensive form and finite differences."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stochastic_cases
from accelerator import lowered_for_cuda
from extensive_form import solve_extensive
from helpers import FULL, approx, with_field
from network_answers import TRIANGLE
from plan_answers import CASE, PLANS, SEEN, UNPRICED, best_plan, costs_under, tail_mean
from quick_compile import ALL_PASSES
from random_cases import random_case
from stochastic_cases import Drawn, Family, draw

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.model.solution import schedule_fields
from ucjax.results.document import recourse_document
from ucjax.results.plan_audit import check_switching, row_of, scenario_results
from ucjax.results.plan_document import plan_document
from ucjax.runtime import stochastic_loop
from ucjax.runtime.job import Options, checked
from ucjax.runtime.stochastic_job import Aversion, checked_futures, stochastic_job_for
from ucjax.stochastic import driver

FIELDS = {
    "demand": np.array([row[1:3] for row in SEEN], float),
    "outage_from": np.array([[0, row[3], 0] for row in SEEN], float),
}
PROBABILITIES = np.array([row[-1] for row in SEEN])
RISK = {"cvar_weight": 0.5, "cvar_level": 0.9}
EVERYTHING = Family(
    3, (5, 6), 8, ramps=True, fleets=1, has_outages=True, has_quick_starts=True, is_averse=True
)


def planned(document=CASE, fields=FIELDS, probabilities=PROBABILITIES, **options):
    case, scenarios = build_case(document), ucjax.Scenarios(**fields)
    return ucjax.solve_stochastic(case, scenarios, probabilities, **options)


def audited_costs(document, fields, plan):
    """The validator passes the plan's own switching, and each schedule as one that follows it."""
    plan = jax.device_get(plan)
    check_switching(document, plan_document(document, plan, {}, 0, 0))
    answers = schedule_fields(plan.scenarios)
    answers |= {"cost": plan.scenarios.cost, "price": plan.scenarios.price}

    def describe(case, answer):
        return recourse_document(case, answer, run={}, brief=False)

    costs = []
    for row, result in enumerate(scenario_results(document, fields, answers, describe, plan.on)):
        assert result["status"] == "feasible", result["message"]
        costs.append(audit(scenario_case(document, row_of(fields, row)), result).cost)
    return np.array(costs)


def assert_near_the_extensive_form(drawn):
    plan = planned(*drawn[:3], **drawn.risk)
    costs, weights = audited_costs(drawn.document, drawn.fields, plan), drawn.probabilities
    mean, tail = weights @ costs, tail_mean(costs, weights, drawn.cvar_level)
    objective = (1 - drawn.cvar_weight) * mean + drawn.cvar_weight * tail
    np.testing.assert_allclose(
        [plan.cost, plan.cvar, plan.objective], [mean, tail, objective], rtol=1e-6
    )
    best = solve_extensive(*drawn[:3], **drawn.risk)
    assert best.bound * (1 - 1e-6) <= objective <= best.objective * 1.003
    assert 0.8 * best.objective < plan.lower_bound <= best.objective


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    fields = {
        "demand": rng.uniform(40, 130, (4, 2)) + rng.choice([0, 0, 0, 50], (4, 2)),
        "outage_from": rng.choice([0, 0, 0, 0, 1, 2], (4, 3)).astype(float),
    }
    probabilities = rng.dirichlet(np.full(4, 0.3))
    risk = {"cvar_weight": rng.choice([0.01, 0.5, 1]), "cvar_level": rng.choice([0, 0.6, 0.95])}
    plan, best = (
        planned(CASE, fields, probabilities, **risk),
        best_plan(fields, probabilities, **risk),
    )
    assert plan.objective == approx(best.objective, rel=1e-6)
    assert plan.lower_bound <= best.objective * (1 + 1e-9)
    np.testing.assert_allclose(plan.scenarios.cost, audited_costs(CASE, fields, plan), rtol=1e-6)


def test_aversion_buys_a_hedge_that_the_mean_does_not():
    rows = [[name, 60, peak, 0] for name, peak in zip("abcd", (70, 80, 90, 140), strict=True)]
    fields = FIELDS | {"demand": np.array([x[1:3] for x in rows], float)}
    fields["outage_from"] = np.zeros((4, 3))
    probabilities = np.array([0.33, 0.33, 0.33, 0.01])
    bold, wary = (planned(CASE, fields, probabilities, cvar_weight=x) for x in (0.001, 0.9))
    assert (bold.on[1].tolist(), wary.on[1].tolist()) == ([False, False], [False, True])
    assert bold.cost == approx(min(probabilities @ costs_under(x, rows) for x in PLANS))
    assert bold.cost < wary.cost
    assert wary.cvar < bold.cvar


def test_a_scenario_of_no_probability_is_still_served():
    fields = FIELDS | {"demand": np.array([[60, 75], [60, 90], [100, 154], [60, 119.0]])}
    plan = planned(UNPRICED, fields, [0.5, 0.5, 0, 0], **RISK)
    assert np.isfinite(audited_costs(UNPRICED, fields, plan)).all()
    assert plan.on[1, 1]


def test_a_scenario_that_no_plan_can_serve_is_marked():
    plan = planned(UNPRICED, **RISK)  # once coal has failed, 125 MW are too many
    assert plan.status == ucjax.Status.INFEASIBLE
    assert plan.scenarios.is_infeasible.tolist() == [False, False, False, True]
    assert (plan.cost, plan.lower_bound, plan.gap) == (np.inf,) * 3


def test_scenarios_that_need_different_plans_have_none():
    fields = {"demand": np.array([[60, 15.0], [60, 160]] * 2), "outage_from": np.zeros((4, 3))}
    plan = planned(UNPRICED, fields, **RISK)
    assert (plan.status, plan.cost) == (ucjax.Status.NO_SCHEDULE, np.inf)
    assert not plan.scenarios.is_infeasible.any()
    assert np.flatnonzero(plan.scenarios.violation.any(0)).tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_all_features_at_once_against_the_extensive_form(seed, monkeypatch):
    monkeypatch.setitem(stochastic_cases.FAMILIES, "brief", EVERYTHING)
    assert_near_the_extensive_form(draw("brief", seed))


@pytest.mark.slow
def test_demand_by_bus_against_the_extensive_form():
    document = TRIANGLE | {"shortfall_prices": {"unserved": 900, "surplus": 50, "reserve": 90}}
    usual = np.array([np.broadcast_to(x.get("demand", 0), 2) for x in TRIANGLE["buses"].values()])
    demands = usual * np.random.default_rng(0).uniform(0.5, 1.2, (3, *usual.shape))
    drawn = Drawn(document, {"bus_demand": demands}, np.array([0.5, 0.3, 0.2]), 0, 0.5)
    assert_near_the_extensive_form(drawn)


@pytest.mark.usefixtures("optimised")  # as for every solve of this shape
def test_one_scenario_costs_what_solve_does():
    case = build_case(random_case(0, **FULL))
    demand = 0.97 * case.demand
    plan = ucjax.solve_stochastic(case, ucjax.Scenarios(demand=demand[None]))
    alone = ucjax.solve(case.replace(demand=demand))
    assert (plan.cost, plan.lower_bound) == (alone.cost, alone.lower_bound)
    np.testing.assert_array_equal(plan.on, alone.on)
    np.testing.assert_array_equal(plan.scenarios.power, alone.power[None])


def figures(numbers):
    case = with_field(build_case(CASE), "thermal.cost_slopes", numbers["slopes"])
    case = with_field(case, "shortfall_prices.unserved", numbers["lost load"])
    scenarios = ucjax.Scenarios(**FIELDS | {"demand": numbers["demand"]})
    risk = {name: numbers[name] for name in RISK}
    probabilities = jax.nn.softmax(numbers["odds"])
    plan = ucjax.solve_stochastic(case, scenarios, probabilities, rounds=6, **risk)
    return jnp.stack([plan.cost, plan.objective, plan.scenarios.power[2, 0, 0], plan.lower_bound])


@pytest.fixture(scope="module")
def numbers():
    numbers = {"slopes": build_case(CASE).thermal.cost_slopes, "lost load": 1000.0, **RISK}
    numbers |= {"demand": FIELDS["demand"] + 1, "odds": np.log(PROBABILITIES)}
    return jax.tree.map(jnp.asarray, numbers)


@pytest.fixture(scope="module")
def slopes(numbers):
    return jax.jacrev(figures)(numbers)


@pytest.mark.slow
def test_gradients_are_slopes_entry_by_entry(numbers, slopes):
    for name, value in numbers.items():
        for place in np.ndindex(value.shape):
            step = 1e-3 * max(abs(value[place]), 1)
            up, down = (figures(numbers | {name: value.at[place].add(x)}) for x in (step, -step))
            slope, expected = slopes[name][:, *place], (up - down) / (2 * step)
            np.testing.assert_allclose(slope[:3], expected[:3], 1e-3, 1e-3, err_msg=name)


@pytest.mark.slow
def test_the_slope_of_the_bound_is_near_that_of_the_relaxation(numbers, slopes):
    """As in `solve`, it holds the prices still. They are not exact, so the step is a long one."""
    for name, step in (("demand", 0.5), ("cvar_weight", 0.05)):
        up, down = (figures(numbers | {name: numbers[name] + x})[3] for x in (step, -step))
        assert slopes[name][3].sum() == approx((up - down) / (2 * step), rel=0.05), name


@pytest.mark.slow
def test_it_is_one_program_that_maps_and_has_the_same_gradient(numbers, slopes):
    def objective(demand):
        return figures(numbers | {"demand": demand})[1]

    demands = numbers["demand"] * np.array([1, 0.8])[:, None, None]
    program = jax.jit(jax.vmap(jax.value_and_grad(objective)), compiler_options=ALL_PASSES)
    values, gradients = program(demands)
    best = [best_plan(FIELDS | {"demand": np.array(x)}, PROBABILITIES, **RISK) for x in demands]
    np.testing.assert_allclose(values, [x.objective for x in best], rtol=1e-6)
    np.testing.assert_allclose(gradients[0], slopes["demand"][1], rtol=1e-5, atol=1e-6)


def job_of(drawn, platform="cpu", **options):
    case, scenarios = build_case(drawn.document), ucjax.Scenarios(**drawn.fields)
    futures = checked_futures(checked(case)[0], scenarios, drawn.probabilities)
    return stochastic_job_for(case, futures, Aversion(**drawn.risk), Options(**options), platform)


def assert_lowers_for_cuda(drawn):
    job = job_of(drawn, "gpu")
    static = (job.settings, job.is_averse)
    lowered_for_cuda(lambda *x: driver.solve(*x, *static, lanes=3), job.study, job.futures)


@pytest.mark.slow
def test_lanes_side_by_side_lower_for_cuda(monkeypatch):
    monkeypatch.setitem(stochastic_cases.FAMILIES, "brief", EVERYTHING)
    assert_lowers_for_cuda(draw("brief", 0))


@pytest.mark.slow
def test_scenarios_on_a_network_lower_for_cuda():
    demands = np.outer([0.9, 1, 1.1], build_case(TRIANGLE).demand)
    assert_lowers_for_cuda(Drawn(TRIANGLE, {"demand": demands}, np.full(3, 1 / 3), 0, 0.95))


@pytest.mark.slow
def test_many_scenarios_in_chunks_and_in_float32():
    """More than the nests rate, and a last chunk that is not full. No unit is quick to start."""
    rng, count = np.random.default_rng(0), 71
    units = {name: CASE["thermal_generators"][name] for name in ("base", "coal")}
    document = CASE | {"thermal_generators": units}
    fields = {"demand": rng.uniform([40, 50], [102, 101], (count, 2))}
    drawn = Drawn(document, fields, rng.dirichlet(np.ones(count)), 0, 0.95)

    class Counting(stochastic_loop.Watcher):
        def dispatching(self, done, count):
            counts.add(done)

    with jax.enable_x64(False):
        job, counts, watcher = job_of(drawn), set(), Counting()
        crew = dataclasses.replace(stochastic_loop.crew_for(job, jax.devices(), watcher), depth=30)
        plan = driver.finish(crew, *stochastic_loop.searched(job, crew, watcher))
    best = solve_extensive(*drawn[:3])
    assert count > job.settings.search.rated_scenarios
    assert counts == {30, 60, 71}
    assert (plan.cost.dtype, plan.cost) == (np.float32, approx(best.objective, rel=1e-5))
    assert 0.9 * best.objective < plan.lower_bound <= best.objective


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probabilities": [0.5, 0.5]}, r"probabilities has the shape \(2,\)"),
        ({"probabilities": [0.5, 0.7, -0.2, 0]}, r"probabilities\[2\]"),
        ({"probabilities": [0.5, np.nan, 0.5, 0]}, r"probabilities\[1\]"),
        ({"probabilities": [0.5, 0.5, 0.5, 0.5]}, "2"),
        ({"cvar_weight": 1.5}, "cvar_weight is 1.5; expected 0 to 1"),
        ({"cvar_weight": np.nan}, "cvar_weight is nan"),
        ({"cvar_weight": [0.1, 0.2]}, "expected one number"),
        ({"cvar_level": 1}, "cvar_level is 1; expected 0 or more, and less than 1"),
        ({"cvar_level": "high"}, "expected numbers"),
        ({"fields": {}}, "there are none"),
        ({"fields": {"demand": np.ones((4, 3))}}, r"demand has the shape \(4, 3\)"),
        ({"rounds": -1}, "rounds"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ucjax.InputError, match=message):
        planned(**changes)
