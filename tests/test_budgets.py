"""Budgets through the solver and every way into it, against hand answers and HiGHS."""

import json

import jax
import numpy as np
import pytest
from accelerator import lowered_for_cuda, solving_on_a_card
from helpers import FULL, approx, milp_bracket, solved, unit, with_field
from milp import Model, commitment_of
from random_cases import budget_case

import ucjax
from ucjax import Status
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.formats.build_case import build_case
from ucjax.numerics.arrays import cast

TONNES = {"coal": 1, "gas": 0.5}
BOTH_ON = np.ones((2, 2))


def carbon(per_mwh=TONNES, **limits):
    """Coal alone costs 2,000 and emits 200 t. A MWh of gas costs 20 more, and saves 0.5 t."""
    return {
        "time_periods": 2,
        "demand": 100,
        "thermal_generators": {"coal": unit(0, price=10), "gas": unit(0, price=30)},
        "budgets": {"co2": {"per_mwh": per_mwh, **(limits or {"maximum": 150})}},
    }


def with_all_assets(**budgets):
    """Free hydro of 30 MW, and a battery that may give 20 MWh. Gas is needed in both periods."""
    hydro = {"power_output_minimum": 0, "power_output_maximum": 30}
    battery = {
        "charge_maximum": 20,
        "discharge_maximum": 20,
        "energy_maximum": 40,
        "energy_t0": 20,
        "energy_final_minimum": 0,
        "discharge_efficiency": 1,
    }
    assets = {"renewable_generators": {"hydro": hydro}, "ev_fleets": {"battery": battery}}
    return carbon() | assets | {"demand": 160, "budgets": budgets}


def assert_answer(result, cost, **budgets):
    """Each budget is a use and a price. These cases are convex, so both prices agree."""
    assert result["status"] == "optimal"
    assert result["cost"] == approx(cost, rel=1e-6)
    assert result["lower_bound"] == approx(cost, rel=1e-4)
    for name, (used, price) in budgets.items():
        found = result["budgets"][name]
        assert found["used"] == approx(used, abs=1e-3)
        assert found["price"] == approx(price, rel=1e-5, abs=1e-6)
        assert found["convex_hull_price"] == approx(price, rel=1e-2, abs=1e-3)


HAND_ANSWERS = {
    "a cap": (carbon(), 4000, 150, 40),
    "a minimum": (carbon({"gas": 8}, minimum=400), 3000, 400, -2.5),
    "both, at the maximum": (carbon(minimum=120, maximum=150), 4000, 150, 40),
    "both, at the minimum": (carbon({"gas": 8}, minimum=400, maximum=800), 3000, 400, -2.5),
    "both, at neither": (carbon(minimum=120, maximum=250), 2000, 200, 0),
    "equal, from above": (carbon(minimum=150, maximum=150), 4000, 150, 40),
    "equal, from below": (carbon({"gas": 1}, minimum=50, maximum=50), 3000, 50, -20),
    "a slack maximum": (carbon(maximum=250), 2000, 200, 0),
    "a slack minimum": (carbon(minimum=50), 2000, 200, 0),
    "huge limits": (carbon(minimum=-1e12, maximum=1e12), 2000, 200, 0),
    "a huge minimum beside a cap": (carbon(minimum=-1e12, maximum=150), 4000, 150, 40),
    "a negative weight": (carbon({"gas": -2}, maximum=-100), 3000, -100, 10),
    "a share, whose limit is 0": (carbon({"coal": 1, "gas": -3}, maximum=0), 3000, 0, 5),
    "weights in grams": (carbon({"coal": 1e6, "gas": 5e5}, maximum=15e7), 4000, None, 4e-5),
    "tiny weights": (carbon({"coal": 1e-6, "gas": 5e-7}, maximum=15e-5), 4000, 15e-5, 4e7),
    "nearly equal weights": (carbon({"coal": 1, "gas": 0.99}, maximum=199), 4000, 199, 2000),
    "half hours": (carbon(maximum=75) | {"period_minutes": 30}, 2000, 75, 40),
    "three hours": (carbon(maximum=450) | {"period_minutes": 180}, 12000, 450, 40),
}


@pytest.mark.parametrize("name", HAND_ANSWERS)
def test_hand_answers(name):
    document, cost, used, price = HAND_ANSWERS[name]
    result = solved(document)
    if used is None:  # grams are not exact to a thousandth
        used = result["budgets"]["co2"]["used"]
        assert used == approx(document["budgets"]["co2"]["maximum"], rel=1e-7)
    assert_answer(result, cost, co2=(used, price))


def test_a_limit_of_zero_keeps_a_unit_idle():
    result = solved(carbon({"coal": 1}, maximum=0))
    assert result["cost"] == approx(6000, rel=1e-6)
    assert result["budgets"]["co2"]["used"] == approx(0, abs=1e-3)
    # Any price from 20 is optimal, but only 20 is what one more tonne would save.
    assert result["budgets"]["co2"]["price"] >= 20 - 1e-4


def test_a_budget_changes_the_commitment():
    """Gas is off, and dear to start. It must start for the cap, and then runs at its minimum."""
    document = carbon(maximum=195)
    off = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
    document["thermal_generators"]["gas"] = unit(
        40, price=30, startup=[{"lag": 1, "cost": 500}], **off
    )
    result = solved(document)
    assert result["cost"] == approx(2000 + 40 * 20 + 500, rel=1e-6)
    assert result["budgets"]["co2"]["used"] == approx(180, abs=1e-3)
    assert result["budgets"]["co2"]["price"] == approx(0, abs=1e-6)


@pytest.mark.slow
def test_the_command_and_analyse_agree_with_the_manual(tmp_path, capsys):
    path, out = tmp_path / "carbon.json", tmp_path / "result.json"
    path.write_text(json.dumps(carbon()))
    assert main(["solve", str(path), "--out", str(out), "--no-prove"]) == 0
    assert "co2" in capsys.readouterr().out
    assert main(["check", str(path), str(out)]) == 0
    case = ucjax.load(path)
    for result in (json.loads(out.read_text()), ucjax.analyse(case, ucjax.solve(case))):
        assert_answer(result, 4000, co2=(150, 40))
        assert result["budgets"]["co2"]["convex_hull_price"] == approx(40, rel=1e-5)


def test_budgets_on_a_plant_and_on_a_fleet():
    document = with_all_assets(
        water={"per_mwh": {"hydro": 2}, "maximum": 80},
        cycling={"per_mwh": {"battery": 1}, "maximum": 5},
    )
    gas = 320 - 200 - 40 - 5
    assert_answer(solved(document), 2000 + 30 * gas, water=(80, 15), cycling=(5, 30))


def test_load_is_shed_to_keep_a_cap_where_that_has_a_price():
    """Gas alone would emit 100 t. Each tonne under that sheds 2 MWh."""
    result = solved(carbon(maximum=80) | {"shortfall_prices": {"unserved": 500}})
    assert_answer(result, 160 * 30 + 40 * 500, co2=(80, 2 * (500 - 30)))


@pytest.mark.slow
def test_float32():
    found = ucjax.solve(cast(build_case(carbon()), np.float32))
    assert found.cost.dtype == found.budgets.price.dtype == np.float32
    assert found.cost == approx(4000, rel=1e-4)
    assert found.lower_bound == approx(4000, rel=1e-3)
    assert found.budgets.used[0] == approx(150, rel=1e-4)
    assert found.budgets.price[0] == approx(40, rel=1e-3)


IMPOSSIBLE = {
    "a cap under the cleanest schedule": carbon(maximum=99),
    "a minimum over the dirtiest": carbon(minimum=201),
    "a minimum beyond all capacity": carbon(minimum=1e6),
    "a negative cap": carbon(maximum=-1),
    "two that conflict only together": with_all_assets(
        coal={"per_mwh": {"coal": 1}, "maximum": 110}, gas={"per_mwh": {"gas": 1}, "maximum": 110}
    ),
}


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_an_impossible_budget_is_infeasible(name):
    assert milp_bracket(IMPOSSIBLE[name]) is None
    found = ucjax.solve(build_case(IMPOSSIBLE[name]))
    assert found.status == Status.INFEASIBLE
    assert found.cost == found.lower_bound == np.inf


def test_each_of_two_conflicting_budgets_can_be_kept_alone():
    document = IMPOSSIBLE["two that conflict only together"]
    for name, budget in document["budgets"].items():
        eased = document | {"budgets": document["budgets"] | {name: budget | {"maximum": 190}}}
        assert solved(eased)["cost"] == approx(milp_bracket(eased)[1], rel=1e-6)


def test_limits_that_no_file_could_hold_leave_no_schedule_or_are_refused():
    def solved_between(least, most):
        case = build_case(carbon())
        budgets = case.budgets.replace(minimum=np.array([least]), maximum=np.array([most]))
        return ucjax.solve(case.replace(budgets=budgets))

    assert solved_between(160, 150).cost == np.inf
    for name, limits in (("minimum", (np.nan, 150)), ("maximum", (0, np.nan))):
        with pytest.raises(ucjax.InputError, match=rf"{name}\[0\] is nan"):
            solved_between(*limits)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_random_budgets_are_near_the_milp(seed):
    """Three budgets pad to four, so all of these share a program."""
    document = budget_case(seed, **FULL, budgets=3 + seed % 2)
    bracket, result = milp_bracket(document, tangents=24), solved(document)
    assert bracket is not None
    assert bracket[0] * (1 - 1e-6) <= result["cost"] <= 1.003 * bracket[1]
    assert result["lower_bound"] <= bracket[1]


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_price_is_minus_the_slope_of_the_cost_in_the_limit():
    document = budget_case(0, **FULL, budgets=3)
    # With minimum flows, the fleet's modes could differ between the solves.
    document["ev_fleets"]["F1"] |= {"charge_minimum": 0, "discharge_minimum": 0}
    result = solved(document)

    def cost(name, step):
        budget = {
            key: x if key == "per_mwh" else x + step for key, x in document["budgets"][name].items()
        }
        moved = document | {"budgets": document["budgets"] | {name: budget}}
        model = Model(moved, tangents=200, commitment=commitment_of(result))
        return model.relaxed().getObjectiveValue()

    prices = [budget["price"] for budget in result["budgets"].values()]
    slopes = [(cost(name, 0.1) - cost(name, -0.1)) / 0.2 for name in document["budgets"]]
    assert np.count_nonzero(np.abs(slopes) > 0.1) >= 2
    np.testing.assert_allclose(prices, np.negative(slopes), rtol=5e-3, atol=1e-4)


@pytest.mark.slow
def test_gradients_reach_the_limits_and_the_weights():
    def figures(case):
        found = ucjax.solve(case)
        return found.cost, found.lower_bound, found.power[1].sum(), found.budgets.used[0]

    slopes = jax.jit(jax.jacrev(figures))

    # Gas makes g = (200 a - limit) / (a - b) MWh at weights a and b, and the cost is 2000 + 20 g.
    cost, bound, gas, used = (x.budgets for x in slopes(build_case(carbon())))
    for found, factor in ((cost, 20), (bound, 20), (gas, 1)):
        assert found.maximum[0] == approx(-2 * factor, rel=1e-4)
        assert found.minimum[0] == 0
    for found, factor in ((cost, 20), (gas, 1)):
        np.testing.assert_allclose(found.thermal[0], [200 * factor, 200 * factor], rtol=1e-4)
    assert used.maximum[0] == approx(1, rel=1e-4)
    np.testing.assert_allclose(used.thermal, 0, atol=1e-2)

    for limits in ({"minimum": 400}, {"minimum": 400, "maximum": 800}):
        cost, _, gas, _ = (x.budgets for x in slopes(build_case(carbon({"gas": 8}, **limits))))
        np.testing.assert_allclose([cost.minimum[0], cost.maximum[0]], [2.5, 0], atol=1e-4)
        np.testing.assert_allclose([gas.minimum[0], gas.maximum[0]], [1 / 8, 0], atol=1e-4)
        np.testing.assert_allclose(cost.thermal[0], [-2.5 * 150, -2.5 * 50], rtol=1e-4)

    for leaf in jax.tree.leaves(slopes(build_case(carbon(maximum=1e12)))[0].budgets):
        np.testing.assert_allclose(leaf, 0, atol=1e-4)


def test_a_redispatch_keeps_a_budget_and_sheds_load_if_it_must():
    case = build_case(carbon())
    assert ucjax.redispatch(case, BOTH_ON).cost == approx(4000, rel=1e-6)
    coal_alone = ucjax.redispatch(case, [[1, 1], [0, 0]])
    assert coal_alone.is_possible
    assert coal_alone.power.sum() == approx(150, abs=1e-3)
    assert coal_alone.unserved.sum() == approx(50, abs=1e-3)


@pytest.mark.parametrize("weight", [0.5, 0.02, 0.001])
def test_a_redispatch_sheds_load_even_at_a_small_weight(weight):
    case = build_case(carbon({"coal": 1, "gas": weight}, maximum=150 * weight))
    found = ucjax.redispatch(case, BOTH_ON)
    assert found.is_possible
    assert found.unserved.sum() == approx(50, abs=1e-2)


def test_a_commitment_that_cannot_keep_a_budget_is_impossible():
    found = ucjax.redispatch(build_case(carbon({"gas": 1}, minimum=50)), [[1, 1], [0, 0]])
    assert not found.is_possible
    assert found.cost == np.inf


@pytest.mark.slow
def test_each_scenario_keeps_the_budget_on_its_own():
    demand = np.repeat([[60.0], [100], [110], [160]], 2, axis=1)
    found = ucjax.solve_batch(build_case(carbon()), ucjax.Scenarios(demand=demand))
    np.testing.assert_allclose(found.cost, [1200, 4000, 5000, np.inf], rtol=1e-6)
    assert found.status[-1] == Status.INFEASIBLE


@pytest.mark.parametrize(
    ("budget", "cost", "price"),
    [
        ({"per_mwh": TONNES, "maximum": 360}, 4800 + 240 * 20, 40),
        ({"per_mwh": {"gas": 1}, "minimum": 120}, 4800 + 120 * 20, -20),
    ],
)
@pytest.mark.slow
def test_rolling_windows_keep_a_budget_over_the_whole_horizon(budget, cost, price):
    demand = [100, 60, 90, 70, 80, 80]
    document = carbon() | {"time_periods": 6, "demand": demand, "budgets": {"co2": budget}}
    result = ucjax.solve_rolling(build_case(document), window=2, step=1)
    assert len(result["windows"]) == 5
    assert audit(document, result).faults == []
    assert result["cost"] == approx(cost, rel=1e-5)
    assert result["budgets"]["co2"]["price"] == approx(price, rel=1e-4)


def test_a_window_that_needs_more_than_its_share_gets_what_is_left():
    """Only the first window needs gas, and its share by demand would be 36 MWh of the 50."""
    document = carbon({"gas": 1}, maximum=60) | {"time_periods": 4, "demand": [125, 125, 80, 80]}
    result = ucjax.solve_rolling(build_case(document), window=2, step=1)
    assert audit(document, result).faults == []
    assert result["cost"] == approx(360 * 10 + 50 * 30, rel=1e-6)


@pytest.mark.slow
def test_the_smooth_relaxation_prices_a_budget():
    case = build_case(carbon())
    found = ucjax.solve_smooth(case, 0.05)
    assert found.residual < 0.1
    assert found.multipliers.budgets[0] == approx(40, rel=0.01)
    assert found.value == approx(4000, rel=0.01)
    values = [
        ucjax.solve_smooth(with_field(case, "budgets.maximum", np.array([x])), 0.05).value
        for x in (149.0, 151.0)
    ]
    assert (values[0] - values[1]) / 2 == approx(found.multipliers.budgets[0], rel=1e-3)


def test_a_warm_start_begins_at_the_bound():
    """The largest weight is not 1, so the price has to be scaled on its way in."""
    case = build_case(carbon({"coal": 4, "gas": 2}, maximum=600))
    cold = ucjax.solve(case)
    assert cold.multipliers.budgets[0] == approx(10, rel=1e-3)
    warm = ucjax.solve(case, multipliers=cold.multipliers)
    assert cold.history.dual_values[0] < 3000
    assert warm.history.dual_values[0] == approx(4000, rel=1e-4)
    assert warm.cost == approx(4000, rel=1e-6)


@pytest.mark.slow
def test_another_engine_climbs_to_the_same_bound():
    found = ucjax.solve(build_case(carbon()), method="gwo")
    assert found.cost == approx(4000, rel=1e-6)
    assert found.history.dual_values.max() == approx(4000, rel=0.01)


@pytest.mark.slow
def test_a_solve_with_budgets_lowers_for_cuda():
    with solving_on_a_card():
        lowered_for_cuda(ucjax.solve, build_case(budget_case(0, **FULL, budgets=3)))
