"""Outages, fixed hours, varying costs, shut-down costs, soft rows and other period lengths."""

import functools
import itertools

import jax
import numpy as np
import pytest
from helpers import approx, field, milp_bracket, solved, unit, with_field
from milp import Model, commitment_of
from quick_compile import optimising
from random_cases import operator_case

import ucjax
from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import audit, commitment_faults
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import check_case
from ucjax.model.problem import prepare
from ucjax.numerics.arrays import BARRED
from ucjax.subproblems import unit_dp

INFEASIBLE_SEED = 34


def mixed(seed):
    """All of one shape."""
    return operator_case(seed, 5, 9, fleets=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(10), 19, 28, INFEASIBLE_SEED])
@pytest.mark.usefixtures("optimised")
def test_mixed_cases_are_near_the_milp(seed):
    document = mixed(seed)
    result, bracket = solved(document), milp_bracket(document, tangents=24)
    assert (bracket is None) == (seed == INFEASIBLE_SEED)
    if seed == INFEASIBLE_SEED:
        assert result["status"] == "infeasible"
        assert result["reasons"][0]["assets"]
        return
    assert result["lower_bound"] <= bracket[1]
    assert bracket[0] * (1 - 1e-8) <= result["cost"] <= bracket[1] * 1.003
    assert result["history"]["costs"][-1] == pytest.approx(result["cost"])


@pytest.mark.usefixtures("optimised")  # for the program above
def test_a_priced_shortfall_is_listed_and_sets_the_price():
    document = mixed(0)
    document["demand"][4] += 5000
    case = build_case(document)
    result = ucjax.analyse(case, ucjax.solve(case))
    assert result["shortfalls"]["unserved"][4] > 3000
    for rule in ("marginal", "convex_hull"):
        assert result["prices"][rule][4] == approx(
            document["shortfall_prices"]["unserved"], rel=1e-3
        )
    assert audit(document, dict(result)).faults == []
    assert (
        "supply misses the load"
        in audit(document | {"shortfall_prices": {}}, dict(result)).faults[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.usefixtures("optimised")
def test_marginal_prices_are_slopes_of_the_lp(seed):
    """Between the slopes to either side, since a dual need not be unique."""
    document = mixed(seed)
    document["ev_fleets"]["F1"].update(charge_minimum=0, discharge_minimum=0)
    result = solved(document)

    def duals(row, key, t, shift):
        series = np.array(document[key]) + shift * np.eye(9)[t]
        model = Model(document | {key: series}, tangents=400, commitment=commitment_of(result))
        return model.prices()[row, t]

    for t, (row, key, name) in itertools.product(
        (0, 3, 8), [(0, "demand", "marginal"), (1, "reserves", "reserve")]
    ):
        low, high = (duals(row, key, t, shift) for shift in (-0.01, 0.01))
        # The LP's own slopes are this far off, as it has tangents in place of quadratic costs.
        assert low - 5e-3 <= result["prices"][name][t] <= high + 5e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        "thermal.maximum",
        "thermal.minimum",
        "thermal.cost_slopes",
        "thermal.shutdown_cost",
        "renewables.cost",
        "shortfall_prices.reserve",
        "period_minutes",
    ],
)
def test_gradients_in_the_new_fields(path):
    case, solution = solved_without_minimum_flows()
    value = field(case, path)
    # Downward for a minimum and upward for the rest, so that no rule of time or of starts flips.
    direction = np.random.default_rng(0).uniform(0.5, 1, value.shape) * (value != 0)
    direction *= -1 if path.endswith("minimum") else 1
    step = 1e-2  # a dispatch's cost is good to about 1e-4, which would swamp a shorter one
    moved = ucjax.redispatch(with_field(case, path, value + step * direction), solution.on)
    slope = (moved.cost - ucjax.redispatch(case, solution.on).cost) / step
    assert np.vdot(field(cost_gradient(case, solution.on), path), direction) == approx(
        slope, rel=5e-3, abs=0.05
    )
    assert slope != 0


@functools.cache
def solved_without_minimum_flows():
    case = build_case(mixed(8))
    case = with_field(case, "fleets.charge_minimum", 0 * case.fleets.charge_minimum)
    case = with_field(case, "fleets.discharge_minimum", 0 * case.fleets.discharge_minimum)
    with optimising():  # the program of the mixed cases
        return case, ucjax.solve(case)


cost_gradient = jax.jit(jax.grad(lambda case, on: ucjax.redispatch(case, on).cost))


@pytest.mark.usefixtures("optimised")
def test_a_scenario_means_the_same_to_the_solver_and_the_validator():
    document = mixed(5)
    scenario = {"outage": np.eye(5)[1], "fuel_price": np.linspace(0.8, 1.2, 5), "fleet_size": [0.5]}
    case = ucjax.Scenarios(**scenario).apply(build_case(document))
    result = ucjax.analyse(case, ucjax.solve(case))
    assert not any(result["thermal_generators"]["G2"]["on"])
    assert audit(scenario_case(document, scenario), dict(result)).faults == []


@pytest.mark.parametrize("seed", range(4))
def test_a_case_turns_back_into_its_document(seed):
    document = mixed(seed)
    again = case_document(build_case(document))
    check_case(again, "again")
    schedule = Model(document, tangents=2).solve(gap=0.01).result
    verdict = audit(again, schedule)
    assert (verdict.faults, verdict.cost) == ([], pytest.approx(audit(document, schedule).cost))
    assert Model(again).solve().bound == pytest.approx(Model(document).solve().bound, rel=1e-5)


@pytest.mark.slow
def test_the_unit_programme_allows_exactly_the_runs_that_can_be_dispatched():
    periods, rng = 5, np.random.default_rng(0)
    document = operator_case(3, 24, periods) | {
        "renewable_generators": {},
        "demand": 0,
        "reserves": 0,
    }
    for entry in document["thermal_generators"].values():
        low, high = entry["power_output_minimum"][0], entry["power_output_maximum"][0]
        entry["power_output_minimum"][rng.integers(periods)] = (low + high) / 2
        entry["power_output_maximum"][rng.integers(periods)] *= rng.choice([0.6, 1])
        entry.update(time_up_minimum=rng.choice([0, 1.5]), time_down_minimum=rng.choice([0, 1.5]))
        entry.pop("piecewise_production", None)
        entry["quadratic_production"] = {"quadratic": 0, "linear": 0, "constant": 0}
    schedules = np.array(list(itertools.product((0, 1), repeat=periods)))

    def cost_alone(entry, on):
        alone = document | {"thermal_generators": {"a": entry}, "shortfall_prices": {"surplus": 0}}
        if commitment_faults(alone, {"thermal_generators": {"a": {"on": on}}}):
            return np.inf
        return Model(alone, commitment={"a": on}).solve().bound

    units = document["thermal_generators"].values()
    expected = np.array([[cost_alone(x, list(on)) for x in units] for on in schedules]) / 0.75
    rules = jax.jit(prepare)(build_case(document)).units.rules
    on = np.repeat(schedules[:, :, None] > 0, len(units), axis=2)
    found = jax.jit(jax.vmap(unit_dp.switching_costs, (None, 0)))(rules, on).sum(1)
    np.testing.assert_allclose(np.where(found < BARRED / 2, found, np.inf), expected, atol=1e-6)

    running = rng.normal(0, 3000, (periods, len(units)))
    totals, costs = expected + schedules @ running, unit_dp.ByPosition(*4 * [running])
    possible = np.isfinite(totals).any(0)
    least, best = jax.jit(unit_dp.best_schedule)(rules, costs)
    chosen = totals[2 ** np.arange(periods)[::-1] @ best, np.arange(len(units))]
    np.testing.assert_array_equal(least < BARRED / 2, possible)
    np.testing.assert_allclose(
        [least[possible], chosen[possible]], [totals.min(0)[possible]] * 2, atol=1e-6
    )
    soft = jax.jit(unit_dp.soft_least_cost)(rules, costs, np.full(len(units), 2000.0))
    np.testing.assert_allclose(
        soft[possible], -2000 * np.log(np.exp(-totals[:, possible] / 2000).sum(0))
    )


def verdict_on(entry, power, **keys):
    case = {"time_periods": len(power), "demand": power, "thermal_generators": {"a": entry}} | keys
    check_case(case, "case")
    return audit(
        case, {"thermal_generators": {"a": {"on": [int(x > 0) for x in power], "power": power}}}
    )


OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}


@pytest.mark.parametrize(
    ("entry", "minutes", "power", "fault"),
    [
        (unit(high=[100, 0]), 60, [50, 50], "on during an outage in period 2"),
        (unit(high=[100, 0], must_run=1), 60, [50, 0], None),
        (unit(high=[100, 40]), 60, [50, 50], "maximum output by up to 10 in period 2"),
        (unit(low=[10, 60]), 60, [50, 50], "under its minimum output by up to 10"),
        (unit(fixed_on=[None, 1]), 60, [50, 0], "off but fixed on in period 2"),
        (unit(fixed_on=[0, None]), 60, [50, 0], "on but fixed off in period 1"),
        (unit(ramp_up_limit=60), 15, [25, 41], "ramp-up limit by up to 1 in period 2"),
        (unit(low=[10, 40], ramp_up_limit=20), 60, [20, 45], "ramp-up limit by up to 5"),
        (unit(ramp_up_limit=5, **OFF), 60, [50, 50], "ramp-up limit by up to 35"),
        (unit(ramp_up_limit=5, ramps_while_running_only=1, **OFF), 60, [50, 50], None),
        (unit(ramp_up_limit=5, power_output_t0="unknown"), 60, [90, 90], None),
        (unit(time_up_minimum=0.6, **OFF), 15, [50, 50, 0], "after 0.5 h"),
        (unit(time_up_minimum=0.6, **OFF), 15, [50, 50, 50, 0], None),
        (unit(time_up_minimum=1, **OFF), 5, [50] * 12 + [0], None),
    ],
)
def test_the_validator_knows_each_rule(entry, minutes, power, fault):
    faults = verdict_on(entry, power, period_minutes=minutes).faults
    assert fault in faults[0] if fault else faults == []


def test_running_costs_scale_with_the_period_and_switching_costs_do_not():
    entry = unit(price=[10, 20, 30], shutdown_cost=7, startup=[{"lag": 0, "cost": 100}], **OFF)
    assert verdict_on(entry | {"time_up_minimum": 0}, [40, 40, 0], period_minutes=30).cost == 707
