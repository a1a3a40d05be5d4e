"""Reserve products, storage, flexible demand and fuels in batches, plans and EV studies."""

import io
import json

import jax
import numpy as np
import pytest
from helpers import unit
from milp import Model

import ucjax
from ucjax.cli import memory_guard
from ucjax.cli.main import main
from ucjax.cli.stochastic_prices import price_advice, price_notes
from ucjax.formats.asset_groups import merged_case, split_result
from ucjax.formats.build_case import build_case
from ucjax.formats.read_options import DEFAULTS
from ucjax.formats.scenarios.history_table import read_history_table
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.model.providers import arrange_holding
from ucjax.model.scenarios import checked_arrays
from ucjax.results.plan_comparison import comparison, record_of
from ucjax.runtime import memory
from ucjax.runtime.job import Options, checked
from ucjax.runtime.limits import Limit
from ucjax.studies.batch.outcomes import Outcomes
from ucjax.studies.batch.quick_starts import with_plan_fixed
from ucjax.studies.batch.sampler import sample_document
from ucjax.studies.batch.uncertainty import DEFAULT, Uncertainty
from ucjax.studies.charging import comparison as charging
from ucjax.studies.charging.solving import Outcome
from ucjax.studies.charging.strategies import cost_on_arrival, variants

CARS = {
    "charge_maximum": [20, 0, 20, 20],
    "discharge_maximum": 0,
    "energy_maximum": 50,
    "energy_t0": 20,
    "driving_energy": [0, 8, 0, 0],
}
DAM = {"charge_maximum": [0, 5, 5, 5], "discharge_maximum": 9, "energy_maximum": 40, "cyclic": 1}
FILE = {
    "time_periods": 4,
    "demand": 50,
    "fuels": {"gas": {"price": 3}},
    "thermal_generators": {"A": unit(0, 100, 10, fuel="gas", heat_rate=10), "B": unit()},
    "renewable_generators": {"wind": {"power_output_minimum": 0, "power_output_maximum": 10}},
    "flexible_demand": {"smelter": {"maximum": 9, "minimum": 2, "price": 5}},
    "ev_fleets": {"cars": CARS},
    "storage": {"dam": DAM},
    "reserve_products": {
        "fast": {"requirement": 5, "providers": ["A", "cars"]},
        "slow": {"requirement": 5, "shortfall_price": 70, "offline": {"B": 30}},
    },
}
CASE = merged_case(FILE)


def test_the_sampler_leaves_storage_and_flexible_demand_alone():
    case = build_case(CASE)
    drawn = checked_arrays(case, ucjax.sample_scenarios(case, 5, fleet_error=0.3))
    for field, unchanged in (
        ("renewable_maximum", -2),
        ("fleet_size", 1),
        ("fleet_availability", 1),
    ):
        assert np.ptp(drawn[field][:, 0]) > 0
        assert (drawn[field][:, 1] == unchanged).all()
    uncertainty = Uncertainty(**vars(DEFAULT) | {"fleet_error": 0.3})
    np.testing.assert_equal(sample_document(CASE, uncertainty, 0, range(5)), drawn)


def test_a_plant_beside_a_flexible_demand_may_still_not_be_negative():
    with pytest.raises(ucjax.InputError, match=r"renewable_maximum\[0, 0, 0\]: expected MW"):
        checked_arrays(build_case(CASE), ucjax.Scenarios(renewable_maximum=-np.ones((1, 2, 4))))


def scenario_fields(tmp_path, heading):
    (path := tmp_path / "scenarios.csv").write_text(f"scenario,{heading}\nlow,0.5\n")
    return ScenarioFile(path, CASE, io.BytesIO()).fields(range(1))


def test_a_scenario_file_names_a_store_as_it_does_a_fleet(tmp_path):
    assert scenario_fields(tmp_path, "fleet_size:dam")["fleet_size"].tolist() == [[1, 0.5]]
    with pytest.raises(ucjax.InputError, match="no 'dan' in ev_fleets or storage; did you mean"):
        scenario_fields(tmp_path, "fleet_size:dan")


def test_a_flexible_demand_is_no_plant_in_a_file_of_scenarios_or_of_history(tmp_path):
    with pytest.raises(ucjax.InputError, match=r"smelter:1.*names a flexible_demand"):
        scenario_fields(tmp_path, "renewable_maximum:smelter:1")
    path = tmp_path / "history.csv"
    path.write_text("time,wind,smelter\n2030-01-01 00:00,1,2\n2030-01-01 01:00,1,2\n")
    assert read_history_table(path, CASE, DEFAULTS, None).unused == ["smelter"]


def test_a_summary_counts_what_is_missing_of_the_products():
    none = np.zeros((2, 4))
    outcomes = Outcomes(
        **dict.fromkeys(("on", "power", "renewable_power"), np.ones((2, 1, 4))),
        **dict.fromkeys(("charge", "discharge", "energy"), np.ones((2, 0, 4))),
        **dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), none),
        **dict.fromkeys(("status", "cost", "lower_bound", "gap"), np.ones(2, int)),
        product_shortfall=np.array([none, [[1, 0, 0, 0], [0, 2, 0, 3]]]),
        period_hours=0.5,
    )
    summary = outcomes.summary()
    assert (summary["shortfall_chance"], summary["reserve_shortfall_maximum"]) == (0.5, 3)


def test_a_unit_that_the_plan_keeps_off_still_holds_offline_reserve():
    units = {"A": unit(quick_start=1), "B": unit(fixed_on=[None, None, None, 0])}
    case = build_case(CASE | {"thermal_generators": units})
    case = jax.jit(with_plan_fixed)(case, np.array([[1, 0, 0, 0]] * 2, bool))
    assert np.sign(case.thermal.fixed_off).tolist() == [[0, 0, 0, 0], [0, 1, 1, 1]]
    case = checked(case)[0]
    arrange = jax.jit(arrange_holding, static_argnums=4)
    holding = arrange(case.reserve_products, case.thermal, np.zeros(2), np.ones(2), 4)
    assert np.asarray(holding.offline)[1, :, 1].tolist() == [30, 30, 30, 0]


def test_reserve_products_count_toward_the_memory_of_a_solve(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "case.json").write_text(json.dumps(FILE))
    without = memory.bytes_to_solve(memory.sizes_in(CASE | {"reserve_products": {}}))
    monkeypatch.setattr(memory_guard, "host_limit", lambda: Limit(without, "the limit"))
    assert main(["solve", str(path)]) == 2
    assert "or fewer reserve products" in capsys.readouterr().err


def test_advice_on_prices_knows_fuel_costs_and_hard_products():
    on_load, on_products = price_notes(CASE, ["unserved"])
    assert on_load.endswith("--unserved-price 4000")  # A costs 10 + 10 x 3 a MWh
    assert "the reserve fast, so" in on_products
    assert "The reserve fast may" in price_advice(CASE, [])


def test_a_plan_that_misses_a_hard_product_has_no_comparable_cost():
    def record(fast, slow):
        products = {"fast": {"shortfall": [fast, 0]}, "slow": {"shortfall": [slow, 0]}}
        return record_of(
            CASE, 2 * [{"status": "feasible", "cost": 1, "reserve_products": products}]
        )

    records = {"plan": record(0, 3), "mean_forecast": record(3, 0), "foresight": record(0, 0)}
    found = comparison(CASE, records, np.full(2, 0.5), None)["strategies"]
    assert [x["shortfall_chance"] for x in found.values()] == [1, 1, 0]
    assert found["plan"]["cost"]["mean"] == 1
    assert found["mean_forecast"]["message"].startswith("has missing fast without a price")


def with_cars(**keys):
    return CASE | {"ev_fleets": CASE["ev_fleets"] | {"cars": CARS | keys}}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"charge_efficiency": [1, 1, 0.8, 1]}, [0, 0, 10, 0]),
        ({"standing_loss": 0.1}, [2, 0, 11, 2]),  # it is back with 0.9 x (18 - 8) MWh
        ({"inflow": [0, 3, 0, 0]}, [0, 0, 5, 0]),
    ],
)
def test_charging_on_arrival_restores_the_initial_energy(keys, expected):
    cases, power = variants(case := with_cars(charge_cost=2, **keys))
    assert power == pytest.approx(expected)
    assert cost_on_arrival(case) == pytest.approx(2 * sum(expected))
    assert all(x["ev_fleets"]["dam"] == CASE["ev_fleets"]["dam"] for x in cases.values())


def test_a_cyclic_fleet_needs_its_own_charging_on_arrival():
    with pytest.raises(ucjax.InputError, match="ev_fleets > cars: is cyclic"):
        ucjax.compare_charging(build_case(with_cars(cyclic=1)))
    assert variants(with_cars(cyclic=1, charge_on_arrival=2))[1].tolist() == [2] * 4


def test_every_strategy_pays_the_cost_of_charging(monkeypatch):
    """Prices are flat, so smart charging saves nothing. The MILP stands in for the solver."""

    def by_milp(case):
        outcome = Model(case).solve(gap=0)
        bounds = dict.fromkeys(("cost", "lower_bound", "dual_bound", "search_cost"), outcome.bound)
        system = {"load": np.full(4, case["demand"]), "renewable_available": [10] * 4}
        figures = {"status": "optimal", "gap": 0, "duality_gap": 0, "system": system}
        products = outcome.result.get("reserve_products", {})
        figures["reserve_products"] = {name: {"held": {}} | x for name, x in products.items()}
        return split_result(case, outcome.result | bounds | figures)

    monkeypatch.setattr(charging, "solve_document", lambda x, *_, **__: Outcome(x, None, {}, None))
    monkeypatch.setattr(Outcome, "result", lambda found, _: by_milp(found.case))
    study = charging.compare(with_cars(charge_cost=2), Options(), False, lambda _: None)
    savings = [x["saving"] for x in study["differences"][:2]]
    assert savings == pytest.approx([-8 * (10 + 2), 0], abs=1e-6)
    assert study["strategies"]["smart"]["curtailment"] == 0
    assert any("the reserve from cars" in note for note in study["notes"])
