"""The MILP of reserve products, storage physics, fuels and own overload prices, against truth."""

import functools
import math

import highspy
import numpy as np
import pytest
from brute_force_reserves import RULES, cheapest_dispatch, cheapest_of_all, tiny_case
from extensive_form import solve_extensive
from helpers import unit
from milp import Model
from mixed_cases import mixed_case

from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import audit
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.model.fields import declared_values
from ucjax.proof.export import write_milp
from ucjax.proof.formulation import Milp
from ucjax.proof.highs import run
from ucjax.proof.leeway import leeway_for
from ucjax.proof.tangents import Tangents

SEEDS, INFEASIBLE_SEED = range(16), 24
OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}


@functools.cache
def best_of(seed):
    return cheapest_of_all(tiny_case(seed))


def optimum(case):
    """Which the validator confirms."""
    found = Model(case).solve(gap=0)
    assert audit(case, found.result | {"cost": found.bound}).faults == []
    return pytest.approx(found.bound, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_that_of_brute_force(seed):
    check_case(case := tiny_case(seed), seed)
    assert optimum(case) == best_of(seed)[0]


def test_a_case_in_which_brute_force_finds_nothing_is_infeasible():
    assert (
        Model(tiny_case(INFEASIBLE_SEED)).solve().bound == best_of(INFEASIBLE_SEED)[0] == math.inf
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_each_rule_binds_in_one_of_those_optima(rule):
    def change(seed):
        cost, on = best_of(seed)
        return abs(cheapest_dispatch(tiny_case(seed), on, without=rule) - cost)

    assert any(change(seed) > 0.01 for seed in SEEDS)


def test_a_written_milp_has_the_optimum_of_brute_force(tmp_path):
    write_milp(path := tmp_path / "model.lp", tiny_case(6))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(best_of(6)[0])
    assert {"held_down_by_A_1", "spill_store_3"} <= set(highs.getLp().col_names_)


def test_a_requirement_far_above_the_load_can_be_held():
    units = {"a": unit(0, 5000), "b": unit(0, 1e11, **OFF, startup=[{"lag": 0, "cost": 70}])}
    products = {
        "spin": {"requirement": 4000, "providers": ["a"]},
        "standby": {"requirement": 9000, "providers": [], "offline": {"b": 1e11}},
    }
    case = {"time_periods": 1, "demand": 10, "thermal_generators": units}
    assert optimum(case | {"reserve_products": products}) == 100


def test_a_product_that_counts_toward_another_by_two_paths_counts_once():
    products = {
        "fast": {"requirement": 0, "counts_toward": ["left", "right"]},
        **{
            x: {"requirement": 0, "providers": [], "counts_toward": ["all"]}
            for x in ("left", "right")
        },
        "all": {"requirement": 50, "providers": [], "shortfall_price": 7},
    }
    case = {"time_periods": 1, "demand": 70, "thermal_generators": {"a": unit()}}
    assert optimum(case | {"reserve_products": products}) == 700 + 7 * 20


def test_a_cyclic_store_of_one_period_only_makes_up_its_loss():
    store = {"charge_maximum": 9, "discharge_maximum": 9, "cyclic": 1, "standing_loss": 0.1}
    store |= {"energy_minimum": 20, "energy_maximum": 50}
    case = {"time_periods": 1, "demand": 70, "thermal_generators": {"a": unit()}}
    assert optimum(case | {"ev_fleets": {"store": store}}) == 720


def test_fuel_and_carbon_are_paid_for():
    gas = unit(price=1, fuel="gas", heat_rate=2, **OFF, startup=[{"lag": 0, "cost": 5, "fuel": 10}])
    case = {
        "time_periods": 2,
        "demand": [50, 60],
        "thermal_generators": {"a": gas},
        "fuels": {"gas": {"price": [3, 4], "emissions": {"co2": 0.5}}},
        "emission_prices": {"co2": 10},
    }
    assert optimum(case) == 50 * (1 + 2 * 8) + 60 * (1 + 2 * 9) + 5 + 10 * 8


@pytest.mark.parametrize(
    ("on_line", "on_interface", "common", "cost"),
    [
        (None, None, None, 30 * 10 + 70 * 50),
        (5, None, None, 60 * 10 + 40 * 50 + 30 * 5),  # the interface is still hard
        (5, 2, None, 100 * 10 + 70 * 5 + 40 * 2),
        (5, None, 39, 60 * 10 + 40 * 50 + 30 * 5),
        (None, 2, 20, 100 * 10 + 70 * 20 + 40 * 2),
        (45, None, 1, 30 * 10 + 70 * 50),
    ],
)
def test_an_own_price_of_overloads_overrides_the_common_one(on_line, on_interface, common, cost):
    def priced(key, price):
        return {} if price is None else {key: price}

    line = {"from_bus": "west", "to_bus": "east", "reactance": 1, "limit": 30}
    cut = {"lines": {"tie": 1}, "maximum": 60}
    case = {
        "time_periods": 1,
        "buses": {"west": {}, "east": {"demand": 100}},
        "lines": {"tie": line | priced("overload_price", on_line)},
        "interfaces": {"cut": cut | priced("overload_price", on_interface)},
        "shortfall_prices": priced("overload", common),
        "thermal_generators": {"a": unit(0, bus="west"), "b": unit(0, price=50, bus="east")},
    }
    assert optimum(case) == cost


def test_a_bound_holds_for_a_schedule_that_misses_a_requirement_within_the_tolerance():
    case = {
        "time_periods": 1,
        "demand": 100,
        "thermal_generators": {"a": unit(0), "b": unit(0, price=1e4)},
        "reserve_products": {"spin": {"requirement": 0.0009, "providers": ["a"]}},
    }
    none, nil = np.zeros((0, 1)), np.zeros(1)
    answer = dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), none)
    answer |= dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), nil)
    answer |= {"on": np.ones((2, 1), bool), "power": np.array([[100.0], [0]])}
    answer |= {"thermal_held": np.zeros((1, 2, 1)), "product_shortfall": nil[None]}
    milp = Milp(case, Tangents(case), leeway_for(case, answer))
    assert run(milp.scaled_arrays(1000), {}, None, lambda _: True).bound == pytest.approx(1000)
    assert optimum(case) == 1000 + 0.0009 * 9990


@pytest.mark.parametrize("seed", [6, 12])
def test_the_extensive_form_has_the_optimum_of_brute_force(seed):
    """Only C follows a plan, and in the second scenario it is out, so it holds nothing offline."""
    case = tiny_case(seed)
    for name in "AB":
        case["thermal_generators"][name]["quick_start"] = 1
    fields = {
        "demand": np.array([case["demand"], [60, 90, 70]]),
        "outage": np.array([[0, 0, 0], [0, 0, 1]]),
    }
    second = scenario_case(case, {key: x[1] for key, x in fields.items()})
    expected = 0.4 * best_of(seed)[0] + 0.6 * cheapest_of_all(second)[0]
    found = solve_extensive(case, fields, [0.4, 0.6], gap=0)
    assert expected < math.inf
    assert [found.objective, found.bound] == pytest.approx([expected] * 2)


def test_full_mixed_cases_share_one_structure_and_their_requirements_bind():
    def relaxed_cost(case):
        return Model(case, tangents=3).relaxed().getInfo().objective_function_value

    cases = [mixed_case(seed, full=True) for seed in range(8)]
    fields = [declared_values(build_case(case)) for case in cases]
    assert len({tuple((x.owner, x.name, np.shape(y)) for y, x in own) for own in fields}) == 1
    assert relaxed_cost(cases[1]) > 1.005 * relaxed_cost(cases[1] | {"reserve_products": {}})
