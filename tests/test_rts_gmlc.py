"""The reader of RTS-GMLC folders, against hand-worked numbers and Egret's parser."""

import json

import numpy as np
import pytest
from egret.parsers.rts_gmlc.parser import create_model_data_dict
from milp import Model
from rts_folder import write_folder

from ucjax import InputError
from ucjax.audit.schedule import audit
from ucjax.formats.case_source import read_as_written, read_case
from ucjax.formats.read_options import ReadOptions

DAY = "2020-07-05"
TONNES_A_POUND = 0.00045359237


@pytest.fixture
def tables(tmp_path):
    return write_folder(tmp_path / "RTS_Data")


def read(folder, days=DAY, **options):
    return read_as_written(folder, ReadOptions(days=days, **options))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def values(series):
    return series["values"] if isinstance(series, dict) else series


def assert_same(ours, theirs):
    np.testing.assert_allclose(*np.broadcast_arrays(ours, values(theirs)), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame")  # which Egret passes
@pytest.mark.parametrize("status", [None, "coal,peaker\n9,-3\n120,0\n", "peaker,boiler\n2,-1\n"])
def test_it_reads_what_egrets_parser_reads(status, tmp_path):
    write_folder(tmp_path, is_flat=True)
    if status:
        (tmp_path / "initial_status.csv").write_text(status)
    case = read(tmp_path, "2020-07-05..2020-07-06")
    theirs = create_model_data_dict(str(tmp_path), DAY, "2020-07-07")
    system, elements = theirs["system"], theirs["elements"]
    bus_of = {name: bus["id"] for name, bus in elements["bus"].items()}

    assert case["time_periods"] == len(system["time_keys"]) == 48
    for load in elements["load"].values():
        assert_same(case["buses"][bus_of[load["bus"]]]["demand"], load["p_load"])
    for name, given in elements["branch"].items():
        line = case["lines"][name]
        assert (line["from_bus"], line["to_bus"]) == (
            bus_of[given["from_bus"]],
            bus_of[given["to_bus"]],
        )
        assert line["reactance"] == given["reactance"] * given.get("transformer_tap_ratio", 1)
        assert line.get("limit") == given["rating_long_term"]
        assert line.get("emergency_limit") == given["rating_emergency"]
    assert case["links"]["D1"]["maximum"] == elements["dc_branch"]["D1"]["rating_long_term"]
    for name, plant in case["renewable_generators"].items():
        assert_same(plant["power_output_minimum"], elements["generator"][name]["p_min"])
        assert_same(plant["power_output_maximum"], elements["generator"][name]["p_max"])
    for product, amount in {
        "Spin_Up_R1": elements["area"]["1"]["spinning_reserve_requirement"],
        "Reg_Down": system["regulation_down_requirement"],
        "Flex_Up": system["flexible_ramp_up_requirement"],
    }.items():
        assert_same(case["reserve_products"][product]["requirement"], amount)

    assert list(case["thermal_generators"]) == ["coal", "peaker", "boiler"]
    for name, unit in case["thermal_generators"].items():
        given = elements["generator"][name]
        for key, their_key in {
            "power_output_minimum": "p_min",
            "power_output_maximum": "p_max",
            "time_up_minimum": "min_up_time",
            "time_down_minimum": "min_down_time",
            "ramp_up_limit": "ramp_up_60min",
            "ramp_down_limit": "ramp_down_60min",
            "ramp_startup_limit": "startup_capacity",
            "ramp_shutdown_limit": "shutdown_capacity",
        }.items():
            assert unit[key] == given[their_key]
        assert unit["bus"] == bus_of[given["bus"]]
        assert case["fuels"][unit["fuel"]]["price"] == given["fuel_cost"]
        assert_same([(x["mw"], x["fuel"]) for x in unit["fuel_use"]], given["p_fuel"])
        assert [(x["lag"], x["fuel"]) for x in unit["startup"]] == given["startup_fuel"]
        assert {x["cost"] for x in unit["startup"]} == {given["non_fuel_startup_cost"]}
        if "initial_status" in given:
            assert unit["time_up_t0"] - unit["time_down_t0"] == given["initial_status"]
            power = unit.get("power_output_t0", unit["unit_on_t0"] * given["p_min"])
            assert power == given["initial_p_output"]


def test_what_egrets_parser_leaves_out_is_read_too(tables):
    case = read(tables)
    tower, battery = case["storage"].values()
    assert tower["inflow"] == [0] * 9 + [50] * 6 + [0] * 9
    assert (tower["energy_maximum"], tower["energy_t0"], tower["charge_maximum"]) == (200, 10, 0)
    assert (tower["discharge_minimum"], tower["discharge_cost"]) == (4, 1.5)
    # Of its 30 MWh, the lower store takes at most 25.
    assert (battery["energy_minimum"], battery["energy_maximum"], battery["energy_t0"]) == (
        5,
        30,
        20,
    )
    assert (battery["charge_maximum"], battery["charge_efficiency"]) == (8, 0.81)
    assert {
        name: (x["direction"], x["response_minutes"], x["providers"], x["shortfall_price"])
        for name, x in case["reserve_products"].items()
    } == {
        "Spin_Up_R1": ("up", 10, ["coal", "wind", "tower"], 2000),
        "Reg_Down": ("down", 5, ["coal", "peaker"], 2500),
        "Flex_Up": ("up", 15, ["peaker", "boiler"], 1100),
    }
    assert list(case["fuels"]) == ["Coal", "Oil (CT)", "Oil (STEAM)"]
    assert case["fuels"]["Coal"]["emissions"] == {"CO2": pytest.approx(200 * TONNES_A_POUND)}
    units = case["thermal_generators"]
    assert units["coal"]["emissions"] == {"CO2": pytest.approx(10 * 200 * TONNES_A_POUND)}
    assert units["peaker"]["piecewise_production"] == [
        {"mw": 15, "cost": 45},
        {"mw": 60, "cost": 180},
    ]
    for text in ("condenser", "CSP plant tower", "reservoirs of river", "SO2", "initial_status"):
        assert any(text in note for note in case["notes"])


def test_a_secure_day_keeps_a_carbon_budget(tables, tmp_path):
    case = read(tables, contingencies="all")
    assert case["shortfall_prices"] == {"unserved": 10_000, "surplus": 10_000, "overload": 5_000}
    case["budgets"] = {"carbon": {"emission": "CO2", "maximum": 2900}}
    (path := tmp_path / "capped.json").write_text(json.dumps(case))
    case = read_case(path)
    running = {name: [int(name != "boiler")] * 24 for name in case["thermal_generators"]}
    result = Model(case, commitment=running).solve(gap=1e-3).result
    assert not audit(case, result).faults
    tonnes = sum(
        unit["emissions"]["CO2"] * sum(result["thermal_generators"][name]["power"])
        for name, unit in case["thermal_generators"].items()
    )
    assert tonnes == pytest.approx(2900)


def test_every_way_to_name_the_folder_and_the_day_gives_one_case(tables, tmp_path):
    case = read(tables)
    assert case["start_time"].startswith(DAY)
    assert read(tables.parent) == read(tmp_path) == read(tables, 2) == case
    pointers = tables / "timeseries_pointers.csv"
    edit(tables / "gen.csv", "coal,11,", "coal,11.0,")
    edit(pointers, "../Series/", "..\\SERIES\\")
    pointers.write_text(pointers.read_text() + "REAL_TIME,Area,1,MW Load,missing.csv\n")
    assert read(tables) == case


def test_a_category_that_no_generator_has_gets_a_note(tables):
    edit(tables / "reserves.csv", "Oil ST", "Oil TS")
    assert any("Category Oil TS" in note for note in read(tables)["notes"])


@pytest.mark.parametrize(
    ("file", "old", "new", "noted"),
    [
        ("gen", "VOM", "Variable O&M", "gen has no 'VOM'"),
        ("branch", "Tr Ratio", "Tap", "branch has no 'Tr Ratio'"),
        ("reserves", "Timeframe (sec)", "Seconds", "reserves has no 'Timeframe (sec)'"),
        ("gen", "20,9,2,900", "20,NA,2,900", "has no warm start"),
        ("gen", "Start Heat Cold", "Cold Start Heat", "has no cold start"),
    ],
)
def test_what_is_passed_over_for_want_of_a_heading_or_a_cell_gets_a_note(
    file, old, new, noted, tables
):
    assert noted not in str(read(tables)["notes"])
    edit(tables / f"{file}.csv", old, new)
    assert any(noted in note for note in read(tables)["notes"])


def test_letter_case_does_not_count_in_the_initial_status(tables):
    (tables / "initial_status.csv").write_text("COAL\n-7\n")
    assert read(tables)["thermal_generators"]["coal"]["time_down_t0"] == 7


def test_a_bare_name_says_what_a_product_is(tables):
    (tables / "reserves.csv").write_text(
        "Reserve Product,Requirement (MW)\nSpin_Up_R1,1\nReg_Down,2\nFlex_Down,3\n"
    )
    case = read(tables)
    assert {
        name: (x["direction"], x["response_minutes"], x["providers"])
        for name, x in case["reserve_products"].items()
    } == {"Spin_Up_R1": ("up", 10, ["coal"]), "Reg_Down": ("down", 5, ["coal", "peaker", "boiler"])}
    assert any(note.startswith("Flex_Down is left out") for note in case["notes"])


def test_the_network_may_be_ignored_even_if_it_is_missing(tables):
    (tables / "branch.csv").unlink()
    case = read(tables, ignore_network=True)
    assert case["demand"] == pytest.approx([151.5 + 3 * hour for hour in range(1, 25)])


@pytest.mark.parametrize("days", [None, "2020-07-03", "3..4"])
def test_a_refusal_names_the_days_that_there_are(days, tables):
    with pytest.raises(InputError, match=r"has the days 2020-07-04\.\.2020-07-06"):
        read(tables, days)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("gen", "Coal,150", "Coal,lots", r"gen.csv: line 2 \('coal'\): PMax MW: expected a number"),
        ("gen", "Ramp Rate", "Slope", "gen.csv: line 1: has no column 'Ramp Rate MW/Min'"),
        ("gen", "boiler", "coal", "line 4: GEN UID: 'coal' is there twice"),
        ("gen", "coal,11", "coal,13", r"\('coal'\): bus: there is no bus '13'"),
        ("gen", "10000,", "5000,", r"\('coal'\): .*not convex"),
        ("bus", "-110.75\n", "-110.75\nTotal,,,,170\n", "is the total of the rows above"),
        ("branch", "L1,11,12", "L1,11,19", r"branch.csv: line 2 \('L1'\): to_bus: there is no bus"),
        ("storage", "tower,tower_heat", "mill,heat", r"\('tower'\): needs a row in storage.csv"),
        ("reserves", "4,1,", "4,7,", "Eligible Regions: no bus is in the area '7'"),
        ("reserves", "1,(Generator)", "1,(Load)", r"other than generators \(Spin_Up_R1\)"),
        ("simulation_objects", "seconds,3600", "seconds,1800", "must have the periods 1 to 48"),
        ("simulation_objects", "seconds,3600", "seconds,0", "expected 300 seconds or more"),
        ("timeseries_pointers", "sun.csv", "moon.csv", "line 7: Data File: there is no file"),
        ("timeseries_pointers", "wind,PMax MW", "wind,VOM", r"not modelled: .*\(VOM of wind\)"),
        ("../Series/load", "2020,7,5,3,", "2020,7,5,4,", "2020-07-05 must have the periods 1 to"),
        ("../Series/load", "2020,7,5,3,", "2020,7,32,3,", "line 28: .*2020, 7, 32 is not a date"),
        ("../Series/plants", "wind", "gale", "plants.csv: line 1: has no column 'wind'"),
        ("../Series/regulation", "2020,7,5", "2020,7,7", "regulation.csv: has no row for 2020-07"),
    ],
)
def test_a_fault_is_named_by_file_and_place(file, old, new, message, tables):
    edit(tables / f"{file}.csv", old, new)
    with pytest.raises(InputError, match=message):
        read(tables)


@pytest.mark.parametrize(
    ("text", "message"),
    [("coal,cole\n1,1\n", "no generator cole"), ("coal\n0\n", "coal: expected hours on")],
)
def test_a_faulty_initial_status_is_refused(text, message, tables):
    (tables / "initial_status.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tables)
