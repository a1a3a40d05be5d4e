"""The MILP against truth from outside it, and the files that other solvers read."""

import itertools
import json
import re
from pathlib import Path

import highspy
import numpy as np
import pytest
from brute_force import cheapest_of_all, tiny_case
from helpers import unit
from milp import Model

import ucjax
from ucjax.audit.schedule import audit, commitment_faults
from ucjax.cli.main import main
from ucjax.formats.case_schema import check_case
from ucjax.formats.case_source import read_case
from ucjax.proof.expressible import KNOWN_KEYS
from ucjax.results.json_schemas import json_schema

CASES = Path(__file__).parent / "cases"
OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
INFEASIBLE_SEEDS = {0, 7, 8, 11}


def alone(entry, demand, **keys):
    return {
        "time_periods": len(demand),
        "demand": demand,
        "thermal_generators": {"a": entry},
    } | keys


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_the_optimum_is_that_of_brute_force(seed):
    check_case(case := tiny_case(seed), seed)
    best, found = cheapest_of_all(case), Model(case, tangents=100).solve(gap=1e-9)
    assert (best == np.inf) == (found.bound == np.inf) == (seed in INFEASIBLE_SEEDS)
    if best < np.inf:
        verdict = audit(case, found.result)
        assert verdict.faults == []
        assert found.bound <= best + 1e-6
        assert verdict.cost == pytest.approx(found.bound, abs=0.05 if seed % 2 else 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_every_commitment_costs_what_the_validator_says(seed):
    """Start-up costs rise and fall with the time off, and may be negative, as after `replace`."""
    rng, hours = np.random.default_rng(seed), [1, 1 / 12, 0.7, 1.5][seed % 4]
    was_on, held = seed // 4, hours * rng.integers(3)
    entry = unit(
        low=0,
        **{f"time_{x}_minimum": hours * rng.choice([0, 1, 2]) for x in ("up", "down")},
        unit_on_t0=was_on,
        time_up_t0=was_on * held,
        time_down_t0=(1 - was_on) * held,
        startup=[{"lag": hours * x, "cost": rng.uniform(-50, 200)} for x in (1, 2, 3, 3, 5)],
        shutdown_cost=rng.uniform(-50, 50),
    )
    case = alone(entry, [0] * 6, period_minutes=60 * hours)
    for on in itertools.product((0, 1), repeat=6):
        schedule = {"thermal_generators": {"a": {"on": on, "power": 0}}}
        expected = np.inf if commitment_faults(case, schedule) else audit(case, schedule).cost
        assert Model(case, commitment={"a": on}).solve(gap=0).bound == pytest.approx(expected)


def test_a_case_without_whole_columns_has_the_bound_of_its_lp():
    plant = {"power_output_minimum": 0, "power_output_maximum": 10, "cost": [3, -2]}
    case = alone(None, [4, 5], thermal_generators={}, renewable_generators={"wind": plant})
    assert Model(case).solve().bound == pytest.approx(2)
    assert Model(case | {"demand": [4, 11]}).solve().bound == np.inf


def test_a_unit_of_no_real_size_cannot_supply_while_it_is_off():
    """At its stated size, a millionth of "on" would serve the load and pay for no start."""
    slack = unit(0, 1e11, price=1, startup=[{"lag": 0, "cost": 5000}], **OFF)
    case = alone(slack, [50, 60])
    case["thermal_generators"]["b"] = unit(price=20)
    assert Model(case).solve().bound == pytest.approx(2200)


def test_every_key_of_the_case_file_is_known_to_the_milp():
    """A new key must be obeyed in `ucjax/proof`, or every bound with it is false."""
    schema = json_schema("case")
    kinds = {
        "ShortfallPrices": "shortfall_prices",
        "Unit": "thermal_generators",
        "CurvePoint": "piecewise_production",
        "Quadratic": "quadratic_production",
        "Tier": "startup",
        "Plant": "renewable_generators",
        "Fleet": "ev_fleets",
        "Budget": "budgets",
        "Bus": "buses",
        "Line": "lines",
        "Link": "links",
        "Interface": "interfaces",
        "ReserveProduct": "reserve_products",
    }
    for name in ("Vehicles", "Store", "FlexibleDemand", "Fuel", "FuelPoint"):
        del schema["$defs"][name]
    # Sessions become fleets, and sites become buses. The MILP refuses them as they stand.
    for name in ("SessionFleet", "Sessions", "Site"):
        del schema["$defs"][name]
    del schema["properties"]["sites"], schema["$defs"]["Fleet"]["properties"]["site"]
    keys = {kinds.get(name, name): set(x["properties"]) for name, x in schema["$defs"].items()}
    keys["case"] = set(schema["properties"])
    # Reading makes fleets and plants of these, and marks them.
    keys["case"] -= {"storage", "flexible_demand"}
    keys["ev_fleets"].add("is_storage")
    keys["renewable_generators"].add("is_demand")
    # These are folded into costs and weights.
    keys["case"] -= {"fuels", "emission_prices"}
    keys["thermal_generators"] -= {"heat_rate", "fuel_use", "emissions", "fuel_price_factor"}
    keys["startup"] -= {"fuel"}
    keys["budgets"] -= {"fuel", "emission"}
    assert keys == KNOWN_KEYS


CONCAVE = [{"mw": mw, "cost": cost} for mw, cost in ((10, 0), (50, 900), (100, 1000))]


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [
        (unit(), {"zones": {}}, "zones: is unknown"),
        (unit(), {"sites": {}}, "sites: is unknown"),
        (unit(), {"ev_fleets": {"cars": {"sessions": {}}}}, "cars > sessions: is unknown"),
        (unit(), {"lines": {"x": {}}}, "lines: need buses"),
        (unit(bus="n"), {"buses": {"n": {"voltage": 1}}}, "buses > n > voltage: is unknown"),
        (unit(bus="north"), {}, "thermal_generators > a > bus: is unknown"),
        (unit(startup=[{"lag": 0, "cost": 1, "wear": 2}]), {}, "a > startup > wear: is unknown"),
        (unit(quadratic_production={}, piecewise_production=CONCAVE), {}, "a: its cost curve"),
        (unit(), {"shortfall_prices": {"surplus": -1}}, "surplus: is negative"),
    ],
)
def test_what_the_milp_cannot_express_is_refused_by_name(entry, keys, message):
    with pytest.raises(ucjax.InputError, match=message):
        Model(alone(entry, [50], **keys))


def read_back(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@pytest.mark.parametrize("ending", ["mps", "lp", "MPS"])
def test_a_written_milp_has_the_true_optimum_and_safe_names(tmp_path, capsys, ending):
    case = read_case(CASES / "hard" / "battery_avoids_a_start.json")
    names = ("gas é: <= 1", "gas e____ 1", "gas_e_____1")
    case["thermal_generators"] = dict(zip(names, case["thermal_generators"].values(), strict=True))
    case["budgets"] = {"all gas": {"per_mwh": {names[0]: 1}, "minimum": 1, "maximum": 1e4}}
    (source := tmp_path / "case.json").write_text(json.dumps(case))
    out = tmp_path / f"model.{ending}"
    assert main(["convert", str(source), "--out", str(out)]) == 0
    assert "tangents" not in capsys.readouterr().out
    assert set(tmp_path.iterdir()) == {source, out}

    highs = read_back(out.rename(tmp_path / f"copy.{ending.lower()}"))
    assert highs.getObjectiveValue() == pytest.approx(6863.5)
    columns, rows = highs.getLp().col_names_, highs.getLp().row_names_
    assert {"on_gas_e_____1_6", "on_gas_e_____1_2_6", "charge_bat_1"} <= set(columns)
    assert "balance_6" in rows
    assert all(re.fullmatch(r"[a-z]\w*", name, re.ASCII) for name in columns + rows)


def test_a_written_milp_says_how_far_its_tangents_may_be_off(tmp_path, capsys):
    out = tmp_path / "model.mps"
    assert main(["convert", "kazarlis10", "--out", str(out)]) == 0
    most = float(re.search(r"tangents.* at most ([\d.]+) under", capsys.readouterr().out)[1])
    assert 563_937.69 - most <= read_back(out).getObjectiveValue() <= 563_937.69
    assert most < 5


@pytest.mark.parametrize("ending", ["mps", "lp"])
def test_rules_that_contradict_each_other_are_written_as_an_infeasible_milp(tmp_path, ending):
    case = alone(unit(must_run=1, time_down_minimum=12, **OFF), [50, 50])
    (source := tmp_path / "case.json").write_text(json.dumps(case))
    out = tmp_path / f"model.{ending}"
    assert main(["convert", str(source), "--out", str(out)]) == 0
    assert read_back(out).getModelStatus() == highspy.HighsModelStatus.kInfeasible


def test_a_milp_is_not_written_where_it_cannot_be(tmp_path, capsys):
    out = tmp_path / "missing" / "model.lp"
    assert main(["convert", "paper", "--out", str(out)]) == 2
    assert capsys.readouterr().err.startswith(f"ucjax: {out}: cannot be written")
    assert main(["template", "--out", str(tmp_path / "model.mps")]) == 2
    assert list(tmp_path.iterdir()) == []
