"""Reserve products, storage, flexible demand and fuels in a case file: rules, reading, writing."""

import json

import jax
import numpy as np
import pytest
from full_case import STORE, VEHICLES, full_case, networked_case, points

import ucjax
from ucjax.formats.asset_groups import merged_case, merged_result, split_case, split_result
from ucjax.formats.build_case import build_case
from ucjax.formats.case_document import case_document
from ucjax.formats.case_schema import case_problems
from ucjax.formats.case_source import read_case
from ucjax.formats.read_options import ReadOptions

GONE = object()
FAST, SLOW, FOOT = (f"reserve_products > {name}" for name in ("fast", "slow", "foot"))
TURBINE, STEAM = (f"thermal_generators > {name}" for name in ("turbine", "steam"))
PLANT = {"power_output_minimum": 0, "power_output_maximum": 1}


def changed(case, path, value):
    *parents, key = path.split(" > ")
    entry = case
    for parent in parents:
        entry = entry[parent]
    if value is GONE:
        del entry[key]
    else:
        entry[key] = value
    return case


def saved(case, folder):
    (path := folder / "case.json").write_text(json.dumps(case, allow_nan=False))
    return path


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        (f"{FAST} > providers", ["turbin"], "turbin: no unit, plant or fleet has this name; did"),
        ("renewable_generators > dam", PLANT, f"{FAST} > providers > dam: names an asset in each"),
        ("renewable_generators > steam", PLANT, f"{FOOT}: every unit provides it, but 'steam'"),
        (f"{FOOT} > offline", {"engine": 1}, f"{FOOT} > offline: a unit that is off cannot go"),
        (f"{SLOW} > offline", {"dam": 1}, f"{SLOW} > offline > dam: is in storage, and only"),
        (f"{SLOW} > offline", {"engin": 1}, "did you mean 'engine'?"),
        (f"{FAST} > counts_toward", ["slo"], "no reserve product 'slo'; did you mean 'slow'?"),
        (f"{FAST} > counts_toward", ["fast"], f"{FAST} > counts_toward: names the product itself"),
        (f"{FAST} > counts_toward", ["foot"], "'foot' goes down, but this product goes up"),
        (f"{SLOW} > counts_toward", ["fast"], "in a circle: 'fast' to 'slow' to 'fast'"),
        ("reserve_products", {f"{i}": {"requirement": 1} for i in range(33)}, "the limit of 32"),
        ("storage > vans", STORE | {"energy_t0": 1}, "storage > vans: ev_fleets has an asset"),
        ("renewable_generators > smelter", PLANT, "smelter: renewable_generators has an asset"),
        ("storage > dam > cyclic", 0, "storage > dam > energy_t0: is required"),
        ("storage > dam > driving_energy", 1, "storage > dam > driving_energy: unknown key"),
        ("storage > dam > energy_minimum", 21, "energy_minimum 21 is above energy_maximum 20"),
        ("flexible_demand > smelter > minimum", 6, "minimum 6 is above maximum 5 in period 1"),
        (f"{TURBINE} > fuel", "gaz", "fuel: there is no 'gaz' under fuels; did you mean 'gas'?"),
        (f"{TURBINE} > fuel", GONE, f"{TURBINE}: burns fuel, but does not say which"),
        (f"{TURBINE} > heat_rate", GONE, f"{TURBINE}: needs exactly one of piecewise_production"),
        (f"{TURBINE} > startup", [{"lag": 1}], "startup > item 1 > cost: is required"),
        (f"{STEAM} > heat_rate", 9, f"{STEAM}: takes a heat_rate or a fuel_use, not both"),
        (
            f"{STEAM} > fuel_use",
            points("fuel", (10, 100), (40, 400), (100, 700)),
            "fuel_use is not convex: at 40 MW the fuel per MWh falls from 10 to 5",
        ),
        (f"{STEAM} > fuel_use", points("fuel", (10, 1), (90, 9)), "fuel_use covers 10 to 90 MW"),
        (
            "thermal_generators > engine > fuel_use",
            points("fuel", (10, 1), (100, 9)),
            "a fuel_use cannot add to a quadratic cost",
        ),
        ("emission_prices > CO2", 1, "CO2: no fuel or unit has this in its emissions; did you"),
        (f"{TURBINE} > emissions", {"CO2": 1}, "the pollutants 'co2' and 'CO2' need one spelling"),
        (f"{TURBINE} > emissions", {f"{i}": 1 for i in range(31)}, "33 pollutants is over"),
        ("budgets > carbon > emission", "nox", "carbon > emission: no fuel or unit has 'nox'"),
        ("budgets > carbon > emission", "so2", "(steam); give each such unit a rate of 'so2' per"),
        ("budgets > carbon > emission", GONE, "budgets > carbon > per_mwh: is required"),
        ("budgets > carbon > fuel", "gas", "carbon: takes only one of per_mwh, emission and fuel"),
        ("budgets > pipeline > fuel", "coal", "(steam); give each such unit a heat_rate"),
        ("budgets > pipeline > fuel", "wind", "pipeline > fuel: there is no 'wind' under fuels"),
        (f"{TURBINE} > fuel", "coal", "pipeline > fuel: counts nothing"),
        (f"{TURBINE} > startup", [{"lag": 1, "fuel": 5}], "the fuel of a start (turbine)"),
        ("budgets > release > per_mwh", {"smelter": 1}, "smelter: is a flexible demand"),
        ("storage > dam > bus", "1", "storage > dam > bus: needs buses"),
    ],
)
def test_a_broken_rule_is_refused_at_its_place(tmp_path, path, value, expected):
    with pytest.raises(ucjax.InputError) as error:
        read_case(saved(changed(full_case(), path, value), tmp_path))
    assert expected in str(error.value)


def paths_in(entry, prefix=""):
    for key, value in entry.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from paths_in(value, f"{prefix}{key} > ")


@pytest.mark.parametrize("wrong", [None, [[]], {"x": None}])
def test_a_value_of_the_wrong_kind_is_a_problem_wherever_it_stands(wrong):
    assert case_problems(full_case()) == []
    for path in paths_in(full_case()):
        assert case_problems(changed(full_case(), path, wrong)), path


def test_stores_and_demands_follow_the_fleets_and_the_plants(tmp_path):
    case = read_case(saved(full_case(), tmp_path))
    assert not case.keys() & {"storage", "flexible_demand"}
    assert [(x, y.get("is_storage")) for x, y in case["ev_fleets"].items()] == [
        ("vans", None),
        ("dam", 1),
    ]
    assert list(case["renewable_generators"]) == ["farm", "smelter"]
    assert case["renewable_generators"]["smelter"] == {
        "power_output_minimum": [-5, -6, -7],
        "power_output_maximum": -2,
        "cost": [40, 50, 60],
        "is_demand": 1,
    }
    assert merged_case(case) is case
    assert split_case(case) == full_case()


def test_a_result_is_split_and_merged_again():
    working = {
        "renewable_generators": {"farm": {"power": [1, 2, 3]}, "smelter": {"power": [-2, -6, -7]}},
        "ev_fleets": {"vans": {"charge": [0, 0, 1]}, "dam": {"charge": [1, 0, 0]}},
    }
    written = split_result(merged_case(full_case()), working)
    assert written == {
        "renewable_generators": {"farm": {"power": [1, 2, 3]}},
        "flexible_demand": {"smelter": {"served": [2, 6, 7]}},
        "ev_fleets": {"vans": {"charge": [0, 0, 1]}},
        "storage": {"dam": {"charge": [1, 0, 0]}},
    }
    assert merged_result(written) == working


def test_described_vehicles_provide_through_all_their_fleets(tmp_path):
    case = changed(
        changed(full_case(), "ev_fleets > cars", VEHICLES), f"{FAST} > providers", ["cars"]
    )
    providers = read_case(saved(case, tmp_path))["reserve_products"]["fast"]["providers"]
    assert providers == ["cars", "cars (V2G)"]
    case["storage"]["cars (V2G)"] = case["storage"]["dam"]
    with pytest.raises(ucjax.InputError, match="which is taken"):
        read_case(saved(case, tmp_path))


def test_vehicles_can_join_a_case_with_fuels():
    case = ucjax.add_fleet(build_case(full_case()), "cars", **VEHICLES)
    assert case.names.fleets == ("vans", "dam", "cars", "cars (V2G)")
    assert case.fuels.of_fleets.tolist() == [-1, case.names.fuels.index("water"), -1, -1]


@pytest.mark.parametrize("make", [full_case, networked_case])
def test_a_case_is_written_without_loss(tmp_path, make):
    case = ucjax.load(saved(make(), tmp_path))
    written = split_case(case_document(case))
    again = ucjax.load(saved(written, tmp_path))
    assert jax.tree.structure(again) == jax.tree.structure(case)
    jax.tree.map(np.testing.assert_allclose, again, case)
    assert list(written["storage"]) == ["dam"]
    assert written["budgets"] == make()["budgets"]


@pytest.mark.parametrize("group", ["storage > dam", "flexible_demand > smelter"])
def test_stores_and_demands_need_a_known_bus(group):
    for bus, cause in ((GONE, "needs a bus"), ("3", "there is no bus '3'")):
        (problem,) = case_problems(changed(networked_case(), f"{group} > bus", bus))
        assert str(problem).startswith(group)
        assert cause in problem.cause


def test_a_store_can_be_the_only_supply_of_an_island(tmp_path):
    case = networked_case() | {"lines": {}, "interfaces": {}}
    assert read_case(saved(case, tmp_path))["ev_fleets"]["dam"]["bus"] == "2"


def test_ignoring_the_network_pools_stores_and_demands(tmp_path):
    pooled = read_case(saved(networked_case(), tmp_path), ReadOptions(ignore_network=True))
    plain = merged_case(full_case())
    for group in ("ev_fleets", "renewable_generators"):
        assert pooled[group] == plain[group]


def test_stores_and_demands_may_give_the_number_of_a_matpower_bus(tmp_path):
    (grid := tmp_path / "grid.m").write_text(
        "mpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [\n1 3 60 0 0 0 1 1 0 230 1 1.1 0.9;\n2 1 40 0 0 0 1 1 0 230 1 1.1 0.9;\n];\n"
        "mpc.branch = [\n1 2 0 0.1 0 90 90 90 0 0 1 -360 360;\n];\n"
    )
    case = {x: y for x, y in networked_case().items() if x not in ("buses", "lines", "interfaces")}
    case["storage"]["dam"]["bus"] = case["flexible_demand"]["smelter"]["bus"] = 2
    loaded = ucjax.load(saved(case, tmp_path), network=grid)
    assert loaded.fleets.bus.tolist() == loaded.renewables.bus.tolist() == [0, 1]
