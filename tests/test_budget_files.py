"""Budgets in files, in the validator and in results. The MILP stands in for the solver."""

import copy
import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import milp_bracket, unit
from jsonschema import Draft202012Validator
from milp import Model, commitment_of
from random_cases import budget_case, operator_case
from saved_forms import FORMS, resave

import ucjax
from ucjax import InputError
from ucjax.audit.scenario import eased_case, scenario_case
from ucjax.audit.schedule import audit
from ucjax.cli.main import main
from ucjax.cli.summary import summary
from ucjax.formats.case_schema import check_case
from ucjax.formats.case_source import read_as_written, read_case
from ucjax.formats.tables.template import template
from ucjax.formats.tables.writer import write_tables
from ucjax.model.status import Status
from ucjax.results.document import dispatch_document, result_document, search_document
from ucjax.results.json_schemas import json_schema
from ucjax.results.reasons.proven import proven_reasons
from ucjax.studies.charging.fleets import with_vehicles
from ucjax.studies.charging.strategies import variants

CO2 = {"per_mwh": {"coal": 1, "gas": 0.5}, "maximum": 150}
WIND = {"power_output_minimum": 0, "power_output_maximum": 30}
BATTERY = {"charge_maximum": 20, "discharge_maximum": 20, "energy_maximum": 40, "energy_t0": 20}


def carbon_case(budget=CO2, name="co2", **keys):
    """The cap moves 100 MWh from coal to gas: a cost of 4,000, at a price of 20 / 0.5."""
    units = {"coal": unit(0, price=10), "gas": unit(0, price=30)}
    case = {"time_periods": 2, "demand": 100, "thermal_generators": units}
    return case | {"budgets": {name: budget}} | keys


def schedule(coal, gas):
    powers = {"coal": coal, "gas": gas}
    return {"thermal_generators": {k: {"on": [1, 1], "power": [x, x]} for k, x in powers.items()}}


def answer_of(case, found, status=Status.FEASIBLE):
    """The fields of a solution, without prices."""

    def rows(group, key):
        return np.array([asset[key] for asset in found.get(group, {}).values()], float)

    charge, discharge = rows("ev_fleets", "charge"), rows("ev_fleets", "discharge")
    energy = [
        fleet["energy_t0"]
        + np.cumsum(
            fleet.get("charge_efficiency", 1) * c
            - d / fleet.get("discharge_efficiency", 1)
            - fleet.get("driving_energy", 0)
        )
        for fleet, c, d in zip(case.get("ev_fleets", {}).values(), charge, discharge, strict=True)
    ]
    return {
        "status": status,
        "cost": audit(case, found).cost,
        "lower_bound": 0,
        "gap": 0,
        "on": rows("thermal_generators", "on") > 0,
        "power": rows("thermal_generators", "power"),
        "renewable_power": rows("renewable_generators", "power"),
        "charge": charge,
        "discharge": discharge,
        "energy": energy,
        **dict.fromkeys(
            ("unserved", "surplus", "reserve_shortfall"), np.zeros(case["time_periods"])
        ),
    }


def priced_answer(case):
    """The MILP's schedule, at the prices of its dispatch and of its relaxation."""
    relaxed = Model(case)
    found = relaxed.solve().result
    fixed = Model(case, commitment=commitment_of(found))
    keys = ("marginal", "reserve", "convex_hull", "convex_hull_reserve")
    return answer_of(case, found) | {
        "prices": dict(zip(keys, [*fixed.prices(), *relaxed.prices()], strict=True)),
        "budgets": {"price": fixed.budget_prices(), "convex_hull_price": relaxed.budget_prices()},
    }


def result_of(case):
    return search_document(case, priced_answer(case), {"method": "gradient"})


def saved(path, document):
    path.write_text(json.dumps(document))
    return str(path)


@pytest.mark.parametrize(
    ("budget", "cost", "price"),
    [
        (CO2, 4000, 40),
        (CO2 | {"maximum": 500}, 2000, 0),
        ({"per_mwh": {"gas": 2}, "minimum": 100}, 3000, -10),
        ({"per_mwh": {"gas": -2}, "maximum": -100}, 3000, 10),
    ],
)
def test_the_milp_keeps_a_budget_and_prices_it(budget, cost, price):
    case = carbon_case(budget)
    assert milp_bracket(case) == pytest.approx((cost, cost))
    assert Model(case).budget_prices() == pytest.approx([price])


def test_seeded_budgets_can_be_kept_and_bind():
    for seed in range(3):
        case = budget_case(seed, 5, 9, ramps=True, fleets=1, budgets=4)
        check_case(case, "seeded")
        assert milp_bracket(case, tangents=2) is not None
        assert Model(case).budget_prices()[0] > 1


def test_the_use_counts_hours_plants_and_only_discharge():
    budget = {"per_mwh": {"coal": 1, "wind": -2, "battery": 3}, "maximum": 1000}
    others = {"renewable_generators": {"wind": WIND}, "ev_fleets": {"battery": BATTERY}}
    case = carbon_case(budget, period_minutes=30, demand=[90, 110], **others)
    found = schedule(80, 0) | {
        "renewable_generators": {"wind": {"power": [20, 20]}},
        "ev_fleets": {"battery": {"charge": [10, 0], "discharge": [0, 10]}},
    }
    verdict = audit(case, found)
    assert (verdict.faults, verdict.used) == ([], {"co2": (160 - 2 * 40 + 3 * 10) / 2})


@pytest.mark.parametrize(
    ("limits", "stated", "fault"),
    [
        ({"maximum": 150 - 0.0019}, {}, None),
        ({"maximum": 150 - 0.0021}, {}, "0.0021 over its maximum"),
        ({"minimum": 150 + 0.0019}, {}, None),
        ({"minimum": 160}, {}, "uses 150, which is 10 under its minimum of 160"),
        ({"maximum": 150}, {"used": 140}, "states a use of 140, but it uses 150"),
        ({"maximum": 150}, {"used": np.nan}, "states a use of nan"),
    ],
)
def test_the_validator_holds_a_budget_to_its_tolerance(limits, stated, fault):
    case = carbon_case({"per_mwh": CO2["per_mwh"], **limits})
    faults = audit(case, schedule(50, 50) | {"budgets": {"co2": stated}}).faults
    assert [x.startswith("budget co2") and fault in x for x in faults] == [True] * bool(fault)


def test_check_tells_a_breach_from_a_stray_budget(tmp_path, capsys):
    case, result = saved(tmp_path / "case.json", carbon_case()), tmp_path / "result.json"
    assert main(["check", case, saved(result, schedule(50, 50))]) == 0
    assert main(["check", case, saved(result, schedule(100, 0))]) == 1
    assert "budget co2: uses 200, which is 50 over" in capsys.readouterr().out
    assert main(["check", case, saved(result, schedule(50, 50) | {"budgets": {"x": {}}})]) == 2
    assert "budgets > x: is not in the case" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            carbon_case(CO2 | {"per_mwh": {"caol": 1}}),
            "co2 > per_mwh > caol: no unit, plant or fleet has this name; did you mean 'coal'?",
        ),
        (
            carbon_case(renewable_generators={"gas": WIND}),
            "per_mwh > gas: names an asset in each of thermal_generators and renewable_generators",
        ),
        (carbon_case({"per_mwh": {"gas": 1}}), "co2: needs a maximum, a minimum or both"),
        (carbon_case(CO2 | {"minimum": 151}), "co2: minimum 151 is above maximum 150"),
        (carbon_case(CO2 | {"per_mwh": {}}), "co2 > per_mwh: is empty"),
        (carbon_case({"maximum": 1}), "co2 > per_mwh: is required"),
        (carbon_case(CO2 | {"per_mwh": ["coal"]}), "co2 > per_mwh: expected an object"),
        (carbon_case(CO2 | {"per_mwh": {"gas": "1"}}), "per_mwh > gas: expected a valid number"),
        (carbon_case(CO2 | {"minimum": None}), "co2 > minimum: expected a valid number"),
        (carbon_case(CO2 | {"maximum": [1, 2]}), "co2 > maximum: expected a valid number"),
        (carbon_case(CO2 | {"minimun": 1}), "minimun: unknown key; did you mean 'minimum'?"),
        (carbon_case(7), "budgets > co2: expected an object"),
        (carbon_case(budgets=[CO2]), "budgets: expected an object"),
        (carbon_case(thermal_generators=None), "thermal_generators: expected an object"),
        (
            carbon_case(budgets={f"b{i}": CO2 for i in range(65)}),
            "budgets: 65 budgets is over the limit of 64",
        ),
    ],
)
def test_a_bad_budget_gets_one_clear_error(tmp_path, case, message):
    with pytest.raises(InputError) as error:
        read_case(path := saved(tmp_path / "case.json", case))
    (line,) = str(error.value).splitlines()
    assert line.startswith(f"{path}: ")
    assert message in line


def test_a_result_has_the_use_the_limit_and_the_prices():
    case = carbon_case()
    answer = priced_answer(case)
    solution = SimpleNamespace(
        **answer | {"prices": SimpleNamespace(**answer["prices"])},
        history=SimpleNamespace(costs=[], dual_values=[], rounds=0),
    )
    solution.budgets = SimpleNamespace(used=[-1], price=[40], convex_hull_price=[39])
    result = result_document(case, solution, {})
    expected = {"used": 150, "maximum": 150, "price": 40, "convex_hull_price": 39}
    assert result["budgets"] == {"co2": expected}
    Draft202012Validator(json_schema("result")).validate(result)
    Draft202012Validator(json_schema("case")).validate(case)


def test_a_dispatch_has_no_prices_and_a_breach_is_never_reported():
    case = carbon_case()
    result = dispatch_document(case, answer_of(case, schedule(40, 60)), {})
    assert result["budgets"] == {"co2": {"used": 140, "maximum": 150}}
    result = dispatch_document(case, answer_of(case, schedule(60, 40)), {})
    assert result["status"] == "no_schedule"
    assert "budget co2" in result["message"]


def test_a_case_without_budgets_shows_none():
    result = result_of(carbon_case(budgets={}))
    assert "budget" not in json.dumps(result)


def test_a_unit_held_back_by_a_cap_has_lost_no_opportunity():
    for settled in result_of(carbon_case())["settlement"].values():
        assert settled["thermal_generators"]["coal"] == {
            "revenue": 5000,
            "cost": 1000,
            "budget_charge": 4000,
            "profit": 0,
            "make_whole": 0,
            "lost_opportunity": 0,
        }
        assert settled["total"]["budget_charge"] == 40 * 150


def test_no_asset_of_a_convex_case_has_lost_an_opportunity():
    curve = [{"mw": 0, "cost": 0}, {"mw": 50, "cost": 500}, {"mw": 200, "cost": 2600}]
    coal = unit(0, 200, piecewise_production=curve)
    del coal["quadratic_production"]
    case = carbon_case(
        demand=[60, 320],
        thermal_generators={"coal": coal, "gas": unit(0, 80, 30), "oil": unit(0, 200, 90)},
        renewable_generators={"hydro": WIND},
        ev_fleets={"battery": BATTERY},
        budgets={
            "co2": CO2 | {"maximum": 260},
            "take": {"per_mwh": {"oil": 2}, "minimum": 20},
            "water": {"per_mwh": {"hydro": 1}, "maximum": 10},
            "cycles": {"per_mwh": {"battery": 1}, "maximum": 5},
        },
    )
    result = result_of(case)
    assert all(budget["price"] for name, budget in result["budgets"].items() if name != "take")
    for rule, key in (("marginal", "price"), ("convex_hull", "convex_hull_price")):
        total = result["settlement"][rule]["total"]
        assert total["lost_opportunity"] == pytest.approx(0, abs=1e-3)
        paid = sum(budget[key] * budget["used"] for budget in result["budgets"].values())
        assert total["budget_charge"] == pytest.approx(paid)


def test_the_terminal_the_page_and_the_tables_show_budgets(tmp_path):
    case = carbon_case(name="=<b>{x}\x1b")
    document = result_of(case)
    lines = summary("case", case, document, 1)
    (row,) = (line for line in lines if line.startswith("=<b>{x}"))
    assert row.split()[1:] == ["150.00", "150.00", "40.00", "40.00"]
    assert "\x1b" not in row
    assert any("budget charge" in line for line in lines)

    result = ucjax.load_result(saved(tmp_path / "result.json", document))
    result.write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<h2>Budgets</h2>" in page
    assert "<td>=&lt;b&gt;{x}" in page
    result.write_tables(tmp_path / "tables")
    (row,) = csv.DictReader((tmp_path / "tables" / "budgets.csv").read_text().splitlines())
    assert row["budget"].startswith("'=<b>")
    assert [float(row[key]) for key in ("used", "maximum", "price")] == [150, 150, 40]
    assert "budget_charge" in result.frames()["settlement"]


def test_a_damaged_budget_in_a_saved_result_is_refused(tmp_path):
    result = result_of(carbon_case()) | {"budgets": {"co2": {"price": "high"}}}
    with pytest.raises(InputError, match="budgets > co2 > price: expected a valid number"):
        ucjax.load_result(saved(tmp_path / "result.json", result))


MUST_RUN = {"coal": unit(40, must_run=1), "gas": unit(0)}


@pytest.mark.parametrize(
    ("case", "size", "words"),
    [
        (
            carbon_case(CO2 | {"maximum": 90}),
            10,
            "supply matches the load, its use is at least 100",
        ),
        (
            carbon_case({"per_mwh": {"coal": 1}, "maximum": 50}, thermal_generators=MUST_RUN),
            30,
            "within its assets' own limits, its use is at least 80",
        ),
        (
            carbon_case({"per_mwh": {"gas": 1}, "minimum": 150}, thermal_generators=MUST_RUN),
            30,
            "at most 120, which is 30 under its minimum of 150",
        ),
        # The battery could discharge in either period, but must end as full as it began.
        (carbon_case(CO2 | {"maximum": 95}, ev_fleets={"battery": BATTERY}), 5, "at least 100"),
    ],
)
def test_a_budget_that_cannot_be_kept_is_named(case, size, words):
    (reason,) = proven_reasons(case)
    assert (reason["rule"], reason["budget"], reason["proven"]) == ("budget", "co2", True)
    assert reason["size"] == pytest.approx(size)
    assert words in reason["text"]
    assert milp_bracket(case) is None


def test_shedding_load_can_keep_a_cap():
    case = carbon_case(CO2 | {"maximum": 0}, shortfall_prices={"unserved": 100})
    assert proven_reasons(case) == []
    assert milp_bracket(case) == pytest.approx((20_000, 20_000))


def test_solve_refuses_such_a_case_and_the_report_says_why(tmp_path, capsys):
    case = saved(tmp_path / "case.json", carbon_case(CO2 | {"maximum": 90}, name="{co2}"))
    result, page = str(tmp_path / "result.json"), tmp_path / "page.html"
    assert main(["solve", case, "--out", result]) == 3
    assert "Budget '{co2}' cannot be kept" in capsys.readouterr().out
    assert main(["report", result, "--out", str(page)]) == 0
    assert "<td>budget {co2}</td>" in page.read_text("utf-8")


def most_frugal_schedule(case, weights):
    """The schedule of least use: in this case nothing costs anything but the use."""
    case = copy.deepcopy(case)
    for name, entry in case["thermal_generators"].items():
        entry.pop("piecewise_production", None)
        curve = {"quadratic": 0, "linear": weights[name], "constant": 0}
        entry.update(quadratic_production=curve, startup=[], shutdown_cost=0)
    for name, plant in case["renewable_generators"].items():
        plant["cost"] = weights[name]
    for name, fleet in case["ev_fleets"].items():
        fleet["discharge_cost"] = weights[name]
    case["shortfall_prices"] = dict.fromkeys(case["shortfall_prices"], 0)
    return Model(case).solve(gap=1e-3).result


def test_no_budget_that_a_schedule_keeps_is_called_impossible():
    tried = caught = 0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        case = operator_case(seed, 4, 6, fleets=seed % 3)
        case["shortfall_prices"] = {
            row: price for row, price in case["shortfall_prices"].items() if rng.uniform() < 0.3
        }
        names = [*case["thermal_generators"], *case["renewable_generators"], *case["ev_fleets"]]
        drawn = rng.uniform(-(seed % 2), 1, len(names)) * (rng.uniform(size=len(names)) < 0.8)
        weights = dict(zip(names, drawn.tolist(), strict=True))
        if (found := most_frugal_schedule(case, weights)) is None:
            continue
        case["budgets"] = {"cap": {"per_mwh": weights}}
        least = audit(case, found).used["cap"]
        case["budgets"] = {
            "cap": {"per_mwh": weights, "maximum": least},
            "floor": {"per_mwh": {name: -x for name, x in weights.items()}, "minimum": -least},
        }
        assert audit(case, found).faults == []
        assert proven_reasons(case) == []
        case["budgets"]["cap"]["maximum"] -= 0.25 * abs(least) + 1
        tried, caught = tried + 1, caught + bool(proven_reasons(case))
    assert tried >= 15
    assert caught >= 0.6 * tried


def test_the_nearest_miss_names_the_budget_that_it_breaks():
    case = carbon_case()
    result = search_document(case, answer_of(case, schedule(70, 30), Status.NO_SCHEDULE), {})
    (reason,) = result["reasons"]
    assert (result["status"], reason["proven"]) == ("no_schedule", False)
    assert (reason["budget"], reason["size"], reason["assets"]) == ("co2", 20, ["coal", "gas"])


def mixed_budgets():
    odd_names = ("=1+1", " max ", "-", "name", "7", "# a", "CO\u2082, t", "co\u2082, T")
    weights = {"coal": 0.95, "gas": 1 / 3, "solar": -1e-9, "cars": 0}
    budgets = {name: {"per_mwh": weights, "maximum": 9000.5} for name in odd_names}
    return budgets | {"take": {"per_mwh": {"gas": 7}, "minimum": -2, "maximum": 1e11}}


@pytest.mark.parametrize("name", ["tables", "book.xlsx"])
def test_convert_keeps_budgets(tmp_path, name):
    case = saved(tmp_path / "case.json", template() | {"budgets": mixed_budgets()})
    assert main(["convert", case, "--out", str(tmp_path / name)]) == 0
    assert main(["convert", str(tmp_path / name), "--out", str(tmp_path / "back.json")]) == 0
    budgets = json.loads((tmp_path / "back.json").read_text("utf-8"))["budgets"]
    assert list(budgets.items()) == list(mixed_budgets().items())


@pytest.mark.parametrize("form", FORMS)
def test_budget_tables_are_read_however_they_are_saved(tmp_path, form):
    case = carbon_case(CO2 | {"maximum": 1500.5})
    write_tables(tmp_path, case)
    for table in ("budgets", "budget_weights"):
        resave(tmp_path / f"{table}.csv", form)
    assert read_case(tmp_path)["budgets"] == case["budgets"]


LIMITS, WEIGHTS = "name,maximum\nco2,150\n", "budget,asset,per_mwh\nco2,coal,1\n"


def budget_folder(path, limits, weights):
    write_tables(path, carbon_case(budgets={}))
    for name, text in (("budgets", limits), ("budget_weights", weights)):
        if text:
            (path / f"{name}.csv").write_text(text)
    return path


def test_budget_tables_take_other_headings_and_letter_case(tmp_path):
    weights = "Budget,Unit,Rate\nCO2,Coal,1\nco2,gas,0.5\n"
    path = budget_folder(tmp_path, "Budget,Min,Cap,Unit\nco2,,150,t\n", weights)
    assert read_case(path)["budgets"] == {"co2": CO2}


@pytest.mark.parametrize(
    ("limits", "weights", "message"),
    [
        (LIMITS, None, "budgets.csv: needs a table 'budget_weights'"),
        (None, WEIGHTS, "budget_weights.csv: needs a table 'budgets'"),
        ("maximum\n150\n", WEIGHTS, "budgets.csv: line 1: needs a column 'name'"),
        (LIMITS, "budget,asset\nco2,coal\n", "line 1: needs a column 'per_mwh'"),
        (LIMITS + "nox,5\n", WEIGHTS, "line 3 ('nox'): has no row in the table 'budget_weights'"),
        (LIMITS + "co2,5\n", WEIGHTS, "line 3 ('co2'): has the same name as line 2"),
        ("name,maximum\nco2,\n", WEIGHTS, "line 2 ('co2'): needs a maximum, a minimum or both"),
        ("name,min,max\nco2,9,5\n", WEIGHTS, "line 2 ('co2'): minimum 9 is above maximum 5"),
        ("name,maximum\nco2,much\n", WEIGHTS, "('co2'): maximum: expected a number, got 'much'"),
        ("name,maximum (kt)\nco2,1\n", WEIGHTS, "'maximum (kt)': its unit is not understood"),
        (LIMITS, WEIGHTS + "co,gas,1\n", "line 3: there is no budget 'co'; did you mean 'co2'?"),
        (LIMITS, WEIGHTS + "co2,gass,1\n", "line 3 ('gass'): no unit, plant or fleet has this"),
        (LIMITS, WEIGHTS + "co2,coal,2\n", "line 3: has the same budget and asset as line 2"),
        (LIMITS, WEIGHTS + "co2,gas,\n", "line 3 ('gas'): per_mwh: expected a number, got an"),
        (LIMITS, WEIGHTS + ",gas,1\n", "line 3: names no budget"),
        (LIMITS + "b,1\n" * 64, WEIGHTS, "budgets.csv: 65 budgets is over the limit of 64"),
    ],
)
def test_a_bad_budget_table_gets_one_clear_error(tmp_path, limits, weights, message):
    with pytest.raises(InputError) as error:
        read_case(budget_folder(tmp_path, limits, weights))
    (line,) = str(error.value).splitlines()
    assert message in line


def test_a_table_cannot_hold_a_budget_without_a_name(tmp_path):
    with pytest.raises(InputError, match="a budget whose name is empty"):
        write_tables(tmp_path, carbon_case(name=""))


def test_a_described_fleet_passes_its_weight_to_both_its_parts(tmp_path):
    wear = {"per_mwh": {"cars": 2, "gas": 1}, "maximum": 5000}
    path = saved(tmp_path / "case.json", template() | {"budgets": {"wear": wear}})
    assert read_as_written(path)["budgets"] == {"wear": wear}
    expected = {"wear": wear | {"per_mwh": {"cars": 2, "cars (V2G)": 2, "gas": 1}}}
    case = read_case(path)
    assert case["budgets"] == expected
    for variant in variants(case)[0].values():
        check_case(variant, "variant")
        assert variant["budgets"] == expected


def test_a_new_fleet_keeps_the_budgets_and_cannot_take_a_counted_name():
    cars = template()["ev_fleets"]["cars"]
    assert with_vehicles(carbon_case(), "cars", cars)["budgets"] == {"co2": CO2}
    with pytest.raises(InputError, match="budget 'co2' counts a unit or a plant called 'gas'"):
        with_vehicles(carbon_case(), "gas", cars)


def test_scenarios_and_shortfalls_leave_a_budget_hard():
    case = scenario_case(carbon_case(), {"demand": np.array([150, 150]), "fuel_price": [2, 1]})
    shed = {"unserved": [50, 50], "surplus": [0, 0], "reserve": [0, 0]}
    assert audit(eased_case(case, shed), schedule(50, 50)).faults == []
    (fault,) = audit(case, schedule(50, 100)).faults
    assert fault.startswith("budget co2")
