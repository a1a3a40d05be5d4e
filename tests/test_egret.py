"""The reader of Egret's JSON, against the optimum of Egret's own model."""

import copy
import json

import highspy
import pytest
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret_files import branch, curve, model_data, series, unit
from milp import Model

from ucjax import InputError
from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_case
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.series import UNLIMITED


def changed(*changes):
    """Each change maps a path such as "generator/gas" or "system" to the keys that it gets."""
    file = model_data()
    for path, keys in (item for change in changes for item in change.items()):
        entry = file if path == "system" else file["elements"]
        for part in path.split("/"):
            entry = entry.setdefault(part, {})
        entry.update(copy.deepcopy(keys))
    return file


@pytest.fixture
def read(tmp_path):
    def read(file, **options):
        (path := tmp_path / "egret.json").write_text(json.dumps(file))
        return read_case(path, ReadOptions(**options))

    return read


def optimum(case):
    verdict = audit(case, Model(case).solve(gap=1e-9).result)
    assert not verdict.faults
    return verdict.cost


def egrets_optimum(folder):
    """Of the file that was read last, with every limit of its network as a row."""
    data = ModelData.read(str(folder / "egret.json"))
    model = create_tight_unit_commitment_model(data, ptdf_options={"lazy": False})
    model.write(str(folder / "egret.lp"))
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 1e-9)
    solver.readModel(str(folder / "egret.lp"))
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue()


BATTERY = {
    "bus": "c",
    "energy_capacity": 60,
    "max_charge_rate": 30,
    "max_discharge_rate": 25,
    "min_discharge_rate": 5,
    "charge_efficiency": 0.9,
    "discharge_efficienty": 0.8,
    "retention_rate_60min": 0.97,
    "minimum_state_of_charge": 0.1,
    "initial_state_of_charge": 0.6,
    "end_state_of_charge": 0.3,
    "charge_cost": 1,
    "discharge_cost": 2,
    **{f"ramp_{a}_{b}_60min": 99 for a in ("up", "down") for b in ("input", "output")},
}
# Ramps that never bind, since Egret's services do not share them as reserve products do.
NIMBLE = {
    f"generator/{name}": {
        **dict.fromkeys(("ramp_up_60min", "ramp_down_60min"), ramp),
        **dict.fromkeys(("startup_capacity", "shutdown_capacity"), 200),
        "area": area,
        "zone": zone,
    }
    for name, ramp, area, zone in [
        ("coal", 162, "W", "1"),
        ("gas", 102, "E", "1"),
        ("oil", 72, "E", "2"),
    ]
} | {"load/town": {"p_load": series(130, 180, 230, 250, 170, 120)}}
OFFLINE = {
    "generator/oil": {
        "fast_start": True,
        "non_spinning_capacity": 30,
        "supplemental_start": True,
        "supplemental_non_spinning_capacity": 45,
    }
}
SHARES = {"data_type": "load_distribution_factor", "values": {"b": 0.4, "c": 0.6}}
TRANSFORMER = {"branch_type": "transformer", "transformer_tap_ratio": 1.1}
FEATURES = {
    "half hours": {"system": {"time_period_length_minutes": 30}},
    "plain reserve": {"system": {"reserve_requirement": series(30, 40, 70, 90, 30, 30)}},
    "fixed commitment": {"generator/oil": {"fixed_commitment": series(1, None, 0, None, None, 1)}},
    "a start-up capacity": {"generator/gas": {"startup_capacity": 110, "shutdown_capacity": 20}},
    "an initial output under the minimum": {"generator/coal": {"initial_p_output": 15}},
    "a derating": {"generator/coal": {"p_max": series(200, 200, 150, 160, 200, 200)}},
    "curves by period": {
        "generator/oil": {
            "p_cost": series(*(curve([10, 300], [20 + 9 * t, 700], [80, 6000]) for t in range(6)))
        }
    },
    "fuel prices by period": {
        "generator/gas": {"fuel_cost": series(1, 2, 5, 9, 3, 1), "startup_cost": [[1, 50]]}
    },
    "a plant's cost": {"generator/wind": {"p_min": series(9, 0, 0, 0, 9, 0), "p_cost": 30}},
    "a unit out of service": {"generator/gas": {"in_service": False}},
    "storage": {"storage/battery": BATTERY},
    "a load with a price": {
        "load/mill": {"bus": "b", "p_load": 25, "p_price": series(5, 90, 30, 200, 25, -3)}
    },
    "a load at two buses": {"load/town": {"bus": SHARES}},
    "a shunt": {"shunt/s": {"bus": "b", "shunt_type": "fixed", "gs": 4, "bs": 9}},
    "a transformer": {"branch/ac": TRANSFORMER | {"transformer_phase_shift": -2}},
    "a soft limit": {"branch/ac": {"violation_penalty": 6}},
    "a branch in an outage": {"branch/ab": {"planned_outage": True}},
    "a dc branch": {
        "dc_branch/dc": {
            **branch("c", "a", 0, 20),
            "planned_outage": series(False, False, True, False, False, False),
        }
    },
    "interfaces": {
        f"interface/{name}": {"lines": lines, "line_orientation": signs, **limits}
        for name, lines, signs, limits in [
            ("hard", ["ab", "bc"], [-1, 1], {"minimum_limit": -500, "maximum_limit": 70}),
            (
                "soft",
                ["ac"],
                [-1],
                {"minimum_limit": -99, "maximum_limit": 0, "violation_penalty": 3},
            ),
        ]
    },
}
SERVICES = {
    "spinning": {"system": {"spinning_reserve_requirement": 35}},
    "spinning, too cheap to hold": {
        "system": {"spinning_reserve_requirement": 35, "spinning_reserve_penalty_price": 2}
    },
    "flexible ramp": {
        "system": {"flexible_ramp_up_requirement": 60, "flexible_ramp_down_requirement": 70},
        "area/E": {"flexible_ramp_up_requirement": 5, "flexible_ramp_down_requirement": 10},
    },
    "nested": {
        "system": {
            "spinning_reserve_requirement": 20,
            "non_spinning_reserve_requirement": 32,
            "supplemental_reserve_requirement": 60,
        }
    },
    "in an area and a zone": {
        "system": {"spinning_reserve_requirement": 40},
        "area/E": {"spinning_reserve_requirement": 15},
        "zone/1": {"spinning_reserve_requirement": 38},
    },
}


@pytest.fixture(scope="module")
def plain_costs():
    """Of the system before a feature or a service is added, once a test has found them."""
    return {}


@pytest.mark.parametrize("name", [*FEATURES, *SERVICES])
def test_a_feature_costs_what_it_does_in_egret(name, read, tmp_path, plain_costs):
    start = [NIMBLE, OFFLINE] if (is_service := name in SERVICES) else []
    if is_service not in plain_costs:
        plain_costs[is_service] = optimum(read(changed(*start)))
    cost = optimum(read(changed(*start, (FEATURES | SERVICES)[name])))
    assert cost == pytest.approx(egrets_optimum(tmp_path), rel=1e-6)
    assert cost != pytest.approx(plain_costs[is_service], rel=1e-4)


def test_fuels_keep_their_names_prices_and_start_up_fuel(read):
    gas = model_data()["elements"]["generator"]["gas"]
    case = read(changed({"generator/dear": gas | {"fuel_cost": 5}, "generator/twin": gas}))
    assert case["fuels"] == {"G": {"price": 4}, "G (dear)": {"price": 5}}
    twin = case["thermal_generators"]["twin"]
    assert twin["fuel"] == "G"
    assert twin["fuel_use"] == [
        {"mw": x, "fuel": y} for x, y in [(20, 230), (70, 630), (120, 1130)]
    ]
    assert twin["startup"] == [
        {"lag": 1, "cost": 35, "fuel": 20},
        {"lag": 3, "cost": 35, "fuel": 90},
    ]
    assert case["start_time"] == "2030-01-07T06:00:00"


def test_limits_after_a_loss_are_priced_and_need_an_emergency_rating(read):
    file = changed(
        {"contingency/first": {"branch_contingency": "ac"}},
        {"branch/bc": {"rating_emergency": 200}, "branch/ab": {"violation_penalty": 7}},
    )
    case = read(file)
    assert case["contingencies"] == ["ac"]
    assert {
        name: (x["emergency_limit"], x["overload_price"]) for name, x in case["lines"].items()
    } == {
        "ab": (UNLIMITED, 7),
        "bc": (200, 450),
        "ac": (UNLIMITED, 450),
    }
    assert "overload_price" not in read(file, contingencies="none")["lines"]["bc"]


def test_a_choice_of_contingencies_replaces_those_of_the_file(read):
    joint = changed({"contingency/c": {"branch_contingency": ["ab", "bc"]}})
    assert "contingencies" not in read(joint, contingencies="none")
    secure = read(joint, contingencies="all")
    assert secure["contingencies"] == "all"
    assert secure["lines"]["ab"]["overload_price"] == 450


@pytest.mark.parametrize("out", [{"in_service": False}, {"planned_outage": True}])
def test_a_branch_that_is_out_leaves_its_interfaces_and_contingencies(out, read):
    def interface(*lines):
        return {"lines": lines, "line_orientation": [1] * len(lines), "maximum_limit": 400}

    losses = {f"contingency/{x}": {"branch_contingency": x} for x in ("ab", "ac")}
    cuts = {"interface/both": interface("ab", "ac"), "interface/one": interface("ab")}
    case = read(changed({"branch/ab": out}, losses, cuts))
    assert case["contingencies"] == ["ac"]
    assert case["interfaces"] == {"both": {"lines": {"ac": 1}, "maximum": 400}}
    assert any("all their lines are out: one" in note for note in case["notes"])


def test_the_network_may_be_ignored_even_if_it_is_unsound(read):
    case = read(changed({"branch/ab": {"reactance": "?"}}), ignore_network=True)
    assert case["demand"] == [130, 180, 290, 310, 170, 120]
    assert "buses" not in case
    assert any("network was ignored" in note for note in case["notes"])


def test_results_need_no_note_but_unknown_keys_and_changed_meanings_do(read):
    results = {"generator/oil": {"pg": series(*[9] * 6)}, "system": {"total_cost": 1}}
    assert read(changed(results)) == read(model_data())
    documented = BATTERY | {"discharge_efficienty": None, "discharge_efficiency": 0.7}
    case = read(changed({"generator/oil": {"min_uptime": 3}, "storage/battery": documented}))
    assert case["ev_fleets"]["battery"]["discharge_efficiency"] == 0.7
    for text in ("thermal > min_uptime", "discharge_efficiency of battery", "curve of coal"):
        assert any(text in note for note in case["notes"])


SPINNING = SERVICES["spinning"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area/E": {"regulation_up_requirement": 5}}, r"regulation.*\(regulation_up \(area E\)\)"),
        ({"fuel_supply/pipe": {"fuel_available": 9}}, r"limits on fuel by period \(pipe\)"),
        ({"security_constraint/s": {"upper_bound": 9}}, r"weighted sums of output \(s\)"),
        ({"generator/gas": {"aux_fuel_capable": True}}, r"two fuels \(gas\)"),
        ({"generator/gas": {"startup_curve": [5]}}, r"on the way up or down, while off \(gas\)"),
        ({"generator/gas": {"startup_capacity": series(*range(30, 36))}}, r"vary in time \(gas\)"),
        ({"generator/coal": {"initial_shutdown_capacity": 45}}, r"vary in time \(coal\)"),
        (SPINNING | {"generator/gas": {"spinning_cost": 2}}, r"holding reserve \(gas\)"),
        (SPINNING | {"generator/gas": {"spinning_capacity": 2}}, r"under its ramp \(gas\)"),
        ({"storage/b": BATTERY | {"ramp_up_input_60min": 5}}, r"ramp limits of storage \(b\)"),
        ({"branch/ab": {"planned_outage": series(1, 0, 0, 0, 0, 0)}}, r"periods only \(ab\)"),
        ({"contingency/c": {"branch_contingency": ["ab", "bc"]}}, r"at once \(c\)"),
        (
            {"generator/gas": {"p_max": series(1, 2)}},
            "gas > p_max: has 2 values, but the case has 6",
        ),
        ({"generator/gas": {"p_max": 5}}, "gas: p_min 20 is above p_max 5"),
        ({"generator/gas": {"fuel_cost": None}}, "gas: fuel_cost: is required"),
        ({"generator/gas": {"initial_status": 0}}, "gas: initial_status: expected hours"),
        ({"generator/gas": {"generator_type": "hydro"}}, "gas: generator_type: expected thermal"),
        ({"generator/new": unit("z", 1, 2, 3, 4)}, "new: bus: there is no bus 'z'"),
        ({"generator/oil": {"p_cost": curve([10, 0], [20, 900], [80, 999])}}, "oil: .*not convex"),
        ({"generator/oil": {"p_cost": curve([80, 9], [10, 1])}}, "oil: .*must rise"),
        ({"load/town": {"bus": "z"}}, "town: bus: there is no bus 'z'"),
        ({"branch/ab": {"to_bus": "z"}}, "branch > ab: to_bus: there is no bus 'z'"),
        ({"system": {"time_keys": []}}, "system > time_keys"),
        ({"generator": {"gas": 5}}, "elements > generator > gas: expected an object"),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_by_name(change, message, read):
    with pytest.raises(InputError, match=message):
        read(changed(change))
