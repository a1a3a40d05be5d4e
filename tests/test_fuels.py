"""The validator's and the solver's folds of fuels into costs, and a result's figures by fuel."""

import jax
import numpy as np
import pytest
from full_case import full_case, points

import ucjax
from ucjax.audit.fuels import with_plain_costs
from ucjax.audit.scenario import scenario_case
from ucjax.audit.schedule import audit, hourly_cost
from ucjax.formats.asset_groups import merged_case, split_case
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import case_problems
from ucjax.model.fuels import with_fuel_costs
from ucjax.model.problem import prepare
from ucjax.model.shapes import in_periods, numbers_only
from ucjax.results.fuels import fuel_figures, unit_costs
from ucjax.runtime.padding import padded
from ucjax.studies.rolling import windows

# By hand, at 50 MW. A unit of gas costs 2, 3 and 4, and 1 for its CO2. The steam unit burns 530
# units of coal, at 1 and in period 2 at 1 more for SO2; its own curve adds 50, and its CO2 1,000.
AT_50_MW = [[1200, 1600, 2000], [1580, 2110, 1580], [2757 + 700] * 3]
STEAM_STARTS = [[30, 60, 30], [105, 206, 107]]
fold = jax.jit(with_fuel_costs)


def working_case():
    return merged_case(full_case())


def of_document(case, mw):
    units = with_plain_costs(case)["thermal_generators"].values()
    return np.array([hourly_cost(unit, np.full(3, float(mw))) for unit in units])


def of_arrays(case, mw):
    """[N, T] by the formula in the docstring of `Thermal`."""
    units = case.thermal
    count, knots = len(units.cost_knots), np.asarray(units.cost_knots)
    ends = np.column_stack([knots[:, 1:], np.full(count, np.inf)])
    filled = (np.clip(mw, knots, ends) - knots)[..., None]
    sloped = (units.cost_slopes.reshape(*knots.shape, -1) * filled).sum(1)
    curved = units.cost_quadratic.reshape(count, -1) * mw**2
    return units.cost_constant.reshape(count, -1) + curved + sloped + np.zeros(len(case.demand))


def test_the_validator_folds_as_worked_by_hand():
    plain = with_plain_costs(case := working_case())
    np.testing.assert_allclose(of_document(case, 50), AT_50_MW)
    tiers = plain["thermal_generators"]["steam"]["startup"]
    assert [tier["cost"] for tier in reversed(tiers)] == STEAM_STARTS
    assert plain["budgets"]["carbon"]["per_mwh"] == {"turbine": 0.4, "steam": 1, "engine": 0.7}
    assert plain["budgets"]["pipeline"] == {"per_mwh": {"turbine": 8}, "minimum": 1}
    assert case_problems(split_case(plain)) == []
    assert with_plain_costs(plain) is plain
    assert case == working_case()


def test_the_solver_folds_as_worked_by_hand():
    case = fold(build_case(full_case()))
    np.testing.assert_allclose(of_arrays(case, 50), AT_50_MW)
    np.testing.assert_allclose(case.thermal.startup_costs[1], STEAM_STARTS)
    np.testing.assert_allclose(case.budgets.thermal, [[0.4, 1, 0.7], [8, 0, 0], [0, 0, 0]])
    assert with_fuel_costs(case) is case


def random_case(seed):
    """Of the same shapes, whatever the seed."""
    rng, case = np.random.default_rng(seed), working_case()

    def convex(key):
        mw = np.array(
            [rng.uniform(0, 10), *np.sort(rng.uniform(10, 100, 2)), rng.uniform(100, 120)]
        )
        values = np.cumsum([50, *np.sort(rng.uniform(1, 12, 3)) * np.diff(mw)])
        return points(key, *zip(mw.tolist(), values.tolist(), strict=True))

    turbine, steam, engine = case["thermal_generators"].values()
    steam |= {"fuel_use": convex("fuel"), "piecewise_production": convex("cost")}
    turbine |= {"piecewise_production": convex("cost"), "fuel_price_factor": rng.uniform(0, 2)}
    engine |= {"fuel": ["gas", "coal"][seed % 2], "heat_rate": rng.uniform(5, 15)}
    case["fuels"]["diesel"] = {}
    case["fuels"]["coal"]["price"] = rng.uniform(0, 5, 3).tolist()
    return case


@pytest.mark.parametrize("seed", range(6))
def test_the_two_folds_agree(seed):
    document = random_case(seed)
    case, plain = fold(build_case(document)), build_case(with_plain_costs(document))
    rewritten = case_document(build_case(document))
    for mw in np.linspace(10, 100, 19):
        np.testing.assert_allclose(of_arrays(case, mw), of_document(document, mw))
        np.testing.assert_allclose(of_arrays(case, mw), of_document(rewritten, mw))
    np.testing.assert_allclose(case.thermal.startup_costs, plain.thermal.startup_costs)
    np.testing.assert_allclose(case.budgets.thermal, plain.budgets.thermal)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"emissions": {"co2": 2}}, 2000),  # with no fuel at all
        ({"fuel": "oil", "heat_rate": 2}, 300),  # with no pollutant at all
    ],
)
def test_prices_that_do_not_vary_give_costs_without_a_time_axis(keys, expected):
    unit = full_case()["thermal_generators"]["engine"]
    unit = {x: y for x, y in unit.items() if x not in ("fuel", "emissions", "startup")} | keys
    prices = (
        {"fuels": {"oil": {"price": 3}}} if "fuel" in keys else {"emission_prices": {"co2": 20}}
    )
    document = {"time_periods": 3, "demand": 1, "thermal_generators": {"a": unit}, **prices}
    assert case_problems(document) == case_problems(case_document(build_case(document))) == []
    case = fold(padded(numbers_only(build_case(document))))
    assert case.thermal.cost_slopes.ndim == 2
    assert of_arrays(case, 50)[0].tolist() == of_document(document, 50)[0].tolist()
    assert of_arrays(case, 50)[0].tolist() == [2757 + expected] * 3


def test_padding_and_windows_keep_the_costs():
    case = build_case(full_case())
    full = fold(padded(numbers_only(case)))
    np.testing.assert_allclose(of_arrays(full, 50), [*AT_50_MW, [0, 0, 0]])
    np.testing.assert_allclose(full.thermal.startup_costs[1, -1], STEAM_STARTS[-1])
    assert not np.asarray(full.budgets.thermal)[3:].any()
    window = fold(in_periods(case, slice(1, 3)))
    np.testing.assert_allclose(of_arrays(window, 50), np.array(AT_50_MW)[:, 1:])


def test_a_rolling_seam_counts_the_fuel_and_the_emissions():
    case = jax.device_get(build_case(full_case() | {"storage": {}, "reserve_products": {}}))
    kept = dict.fromkeys(("charge", "discharge", "energy"), np.zeros((1, 1)))
    kept |= {
        "on": np.ones((3, 1)),
        "power": np.full((3, 1), 10.0),
        "renewable_power": np.zeros((2, 1)),
    }
    seam = windows.next_seam(case, 0, windows.first_seam(case), kept, np.ones(3, bool))
    np.testing.assert_allclose(seam.used, [5 * 2.1, 5 * 8, 0])


def test_the_problem_has_the_folded_costs():
    unit = full_case()["thermal_generators"]["turbine"]
    prices = {key: full_case()[key] for key in ("fuels", "emission_prices")}
    case = build_case({"time_periods": 3, "demand": 1, "thermal_generators": {"a": unit}, **prices})
    marginal = jax.jit(lambda x: prepare(x).units.marginal)(case)
    np.testing.assert_allclose(marginal.ravel(), [24, 32, 40])


def test_gradients_match_finite_differences():
    case, rng = build_case(full_case()), np.random.default_rng(0)

    @jax.jit
    def total(fuels):
        plain = with_fuel_costs(case.replace(fuels=fuels))
        others = plain.thermal.startup_costs.sum() + plain.budgets.thermal.sum()
        return of_arrays(plain, 55).sum() + others

    gradient = jax.jit(jax.grad(total))(case.fuels)
    fields = ("price", "contents", "emission_prices", "heat_rate", "price_factor", "use_constant")
    for name in (*fields, "use_slopes", "emission_rates", "startup_use"):
        value = np.asarray(getattr(case.fuels, name))
        step = 1e-4 * rng.normal(size=value.shape)
        up, down = (total(case.fuels.replace(**{name: value + x})) for x in (step, -step))
        assert up != down, name
        assert (np.asarray(getattr(gradient, name)) * step).sum() == pytest.approx((up - down) / 2)


SCENARIO = {
    "fuel_price": np.array([2, 0.5, 3]),
    "outage": np.array([1.0, 0, 0]),
    "fleet_size": np.array([1.0, 2]),
    "renewable_maximum": np.zeros((2, 3)),
}


def test_a_scenario_means_the_same_to_the_solver_and_the_validator():
    document = scenario_case(working_case(), SCENARIO)
    case = jax.jit(ucjax.Scenarios.apply)(ucjax.Scenarios(**SCENARIO), build_case(full_case()))
    # Neither the price of emissions nor the starts are scaled.
    expected = [[2000, 2800, 3600], [1290, 1820, 1290], [3 * 2757 + 700] * 3]
    np.testing.assert_allclose(of_document(document, 50), expected)
    np.testing.assert_allclose(of_arrays(fold(case), 50), expected)
    np.testing.assert_allclose(fold(case).thermal.startup_costs[1], STEAM_STARTS)
    tiers = with_plain_costs(document)["thermal_generators"]["steam"]["startup"]
    assert [tier["cost"] for tier in reversed(tiers)] == STEAM_STARTS

    assert document["reserve_products"]["slow"]["offline"] == {"engine": 9}
    assert case.reserve_products.offline[1].tolist() == [0, 0, 9]
    assert (
        list(document["ev_fleets"]["dam"]["inflow"]) == case.fleets.inflow[1].tolist() == [2, 4, 6]
    )
    assert document["renewable_generators"]["smelter"]["power_output_maximum"] == -2
    assert case.renewables.maximum.tolist() == [[0, 0, 0], [-2, -2, -2]]


def figures_of(case):
    idle = {"charge": [0, 0, 0], "discharge": [0, 0, 0], "energy": [0, 0, 0]}
    result = {
        "thermal_generators": {
            "turbine": {"on": [0, 1, 1], "power": [0, 50, 50]},
            "steam": {"on": [1, 0, 1], "power": [50, 0, 10]},
            "engine": {"on": [0, 1, 0], "power": [0, 50, 0]},
        },
        "renewable_generators": {"farm": {"power": [10, 0, 30]}, "smelter": {"power": [-5] * 3}},
        "ev_fleets": {"vans": idle, "dam": idle | {"discharge": [0, 4, 0], "spill": [0, 0, 0]}},
    }
    accounts = audit(with_plain_costs(case), result).accounts
    return fuel_figures(case, result, accounts), unit_costs(accounts)


def test_a_result_by_fuel_as_worked_by_hand():
    figures, costs = figures_of(working_case())
    # The steam unit starts cold, stops and starts warm. At 10 MW it costs 150 + 10 + 200 an hour.
    assert costs == {
        "turbine": {"starting_cost": 0, "running_cost": (1600 + 2000) / 2},
        "steam": {"starting_cost": 105 + 9 + 30, "running_cost": (1580 + 360) / 2},
        "engine": {"starting_cost": 2, "running_cost": 3457 / 2},
    }

    def fuel(output, cost, used=0, co2=0, so2=0):
        return {"output": output, "cost": cost, "used": used, "emissions": {"co2": co2, "so2": so2}}

    assert figures["fuels"] == {
        "gas": fuel(50, 1800, 400, co2=20),
        "coal": fuel(30, 1114, (530 + 150) / 2 + 100 + 30, co2=30, so2=4.7),
        "diesel": fuel(25, 1730.5, co2=17.5),
        "wind": fuel(20, 40),
        "water": fuel(2, 0),
    }
    assert figures["emissions"] == {"co2": 67.5, "so2": 4.7}


def test_a_case_without_fuels_has_no_such_figures():
    case = with_plain_costs(working_case())
    for group in ("thermal_generators", "renewable_generators", "ev_fleets"):
        case[group] = {
            name: {key: x for key, x in asset.items() if key != "fuel"}
            for name, asset in case[group].items()
        }
    assert figures_of(case)[0] == {}
    assert build_case(case).fuels is None
