"""Tables in other people's layouts: mapped and ignored columns, initial states and days."""

import json
from datetime import date, datetime, timedelta

import pytest
from test_tables import UNITS, by_time, folder, read, refusal

import ucjax
from ucjax import InputError
from ucjax.cli.main import main
from ucjax.formats.case_source import read_case
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.tables.template import template

GEN = """\
GEN UID,Fuel,Unit Type,MW Inj,Top kW,PMin MW,Ramp Rate MW/Min,Fuel Price $/MMBTU,HR,VOM,FOR
a,Oil,CT,8,20000,8,3,10,13000,1,0.1
b,Coal,ST,60,76000,30,2,2,11000,0,0.02
c,Coal,ST,60,76000,30,2,2.5,10000,0,0.02
"""
LOAD = "Year,Month,Day,Period,1,2\n" + "".join(
    f"2020.0,{month},{day},{hour},{day},{hour}\n"
    for month, day in ((2, 28), (2, 29), (3, 1))
    for hour in range(1, 25)
)
COLUMNS = {"GEN UID": "name", "Top kW": "Pmax", "HR": "heat rate (Btu/kWh)", "VOM": "linear"}
COLUMNS |= {"1": "demand", "2": "load"}
STATELESS = "name,Pmin,Pmax,linear,MUT,MDT,HSC,CSC,CSH\nA,10,100,20,5,3,1,2,4\n"
STATE = ("unit_on_t0", "time_up_t0", "time_down_t0", "power_output_t0")


def test_a_published_layout_from_the_command_and_from_the_library(tmp_path, capsys):
    path, out = folder(tmp_path, gen=GEN, regional=LOAD), tmp_path / "case.json"
    command = ["convert", str(path), "--out", str(out)]
    assert main(command) == 2
    assert "--ignore-unknown-columns" in capsys.readouterr().err

    command += [f"--column={theirs}={ours}" for theirs, ours in COLUMNS.items()]
    command += ["--ignore-column", "for", "--ignore-unknown-columns", "--initial-state", "on"]
    assert main([*command, "--days", "2020-02-29"]) == 0
    case = json.loads(out.read_text())
    assert (case["start_time"], case["demand"]) == ("2020-02-29T00:00:00", list(range(30, 54)))
    a, _, c = case["thermal_generators"].values()
    assert (a["power_output_maximum"], a["ramp_up_limit"], a["heat_rate"]) == (20, 180, 13)
    assert [case["fuels"][unit["fuel"]]["price"] for unit in (a, c)] == [10, 2.5]
    assert "These columns of gen were ignored: FOR." in case["notes"]
    assert "These unknown columns of gen were ignored: MW Inj." in case["notes"]

    how = {"columns": COLUMNS, "ignore_columns": ["FOR"], "ignore_unknown_columns": True}
    loaded = ucjax.load(path, **how, initial_state="off", days=date(2020, 3, 1))
    assert (loaded.names.thermal, loaded.demand.tolist()) == (("a", "b", "c"), list(range(2, 26)))


def test_sizes_relative_to_the_maximum_and_counts_of_alike_units(tmp_path):
    units = "name,Cap_size,num_units,Min_power,Up,Start_cost_per_MW,OM_per_MWh,IS\n"
    units += "cc,200,2,0.4,0.5,80,3,1\nnew,500,0,0.2,1,90,2,1\n"
    columns = {"Cap_size": "Pmax", "Up": "ramp_up_share", "OM_per_MWh": "linear"}
    assert "=minimum_share" in read(tmp_path, units, options={"columns": columns})["notes"][-1]
    case = read(tmp_path, units, options={"columns": columns | {"Min_power": "minimum_share"}})
    assert list(case["thermal_generators"]) == ["cc_1", "cc_2"]
    unit = case["thermal_generators"]["cc_2"]
    assert (unit["power_output_minimum"], unit["ramp_up_limit"]) == (80, 100)
    assert unit["startup"] == [{"lag": 0, "cost": 16_000}]
    assert case["notes"] == ["These units have a count of 0, and were left out: new."]


def test_a_choice_may_be_for_one_table(tmp_path):
    options = {"columns": {"demand/x": "load", "X": "linear"}, "ignore_columns": ["renewables/x"]}
    case = read(
        tmp_path, UNITS.replace("linear", "x"), "x\n5\n6", options, renewables="x,y\n1,2\n3,4"
    )
    assert (case["demand"], list(case["renewable_generators"])) == ([5, 6], ["y"])


def test_wind_among_the_units_is_noted(tmp_path):
    case = read(tmp_path, "type,Pmin,Pmax,linear,IS\nonshore_wind,0,9,0,1\nsteam,1,99,5,1")
    assert "marked onshore_wind are read as thermal" in case["notes"][0]


@pytest.mark.parametrize(
    ("heading", "options", "message"),
    [
        ("Top", {}, 'with --column "THEIRS=OURS"'),
        ("Top", {"ignore_unknown_columns": True}, '--column "THEIRS=power_output_maximum"'),
        ("Top", {"columns": {"Topp": "Pmax"}}, "has a column 'Topp'; did you mean 'Top'?"),
        ("Pmax", {"ignore_columns": ["x"]}, "--ignore-column: no table that was read has"),
        ("Top", {"columns": {"Top": "Pmaxx"}, "ignore_unknown_columns": True}, "to 'Pmaxx': unkn"),
        ("Top", {"columns": {"Top": "Pmin"}}, "holds the same as the column 'Pmin'"),
        ("Top (hp)", {"columns": {"Top": "Pmax"}}, "its unit is not understood"),
        ("Top %", {"columns": {"Top %": "Pmax"}}, "its unit is not understood"),
        ("Pmax (hp)", {"ignore_unknown_columns": True}, "its unit is not understood"),
        ("Pmax", {"ignore_columns": ["initial status"]}, "or give --initial-state on"),
        ("Pmax", {"ignore_columns": "Pmax"}, "expected a list of headings"),
        ("Pmax", {"columns": ["a=b"]}, "columns: expected headings"),
        ("Pmax", {"initial_state": "warm"}, "expected on or off"),
    ],
)
def test_a_choice_that_cannot_be_followed(tmp_path, heading, options, message):
    assert message in refusal(tmp_path, UNITS.replace("Pmax", heading), options=options)


@pytest.mark.parametrize(
    "option",
    [
        {"columns": {"a": "b"}},
        {"ignore_columns": ["a"]},
        {"ignore_unknown_columns": True},
        {"initial_state": "on"},
    ],
)
def test_other_readers_refuse_the_options_for_tables(option):
    with pytest.raises(InputError, match=r"kazarlis10: --\S+ applies to a case in ucjax's own"):
        read_case("kazarlis10", ReadOptions(**option))


@pytest.mark.parametrize(
    ("units", "default", "state"),
    [
        (STATELESS, "on", [1, 5, 0, "unknown"]),
        (STATELESS, "off", [0, 0, 8, None]),  # cold after 3 + 4 hours
        (UNITS, "off", [1, 4, 0, None]),
        (UNITS.replace(",4", ","), "off", [0, 0, 1, None]),
        ("name,Pmin,Pmax,linear,initially on,P0\nA,10,100,20,yes,30", "off", [1, 1, 0, 30]),
    ],
)
def test_the_default_initial_state(tmp_path, units, default, state):
    case = read(tmp_path, units, options={"initial_state": default})
    assert list(map(case["thermal_generators"]["A"].get, STATE)) == state
    assert "initial" in case["notes"][0]


def on_days(path, days, **changes):
    case = template() | {"time_periods": 72, "demand": list(range(72)), "reserves": 1}
    case["renewable_generators"] = {}
    for unit, period in zip(case["thermal_generators"].values(), (3, 30, 60), strict=True):
        unit["outage_from"] = period
    case["thermal_generators"]["gas"]["startup"][0]["cost"] = list(range(72))
    (path / "case.json").write_text(json.dumps(case | changes))
    return read_case(path / "case.json", ReadOptions(days=days))


def test_days_of_any_case(tmp_path):
    case = on_days(tmp_path, 2)
    units = case["thermal_generators"]
    assert case["demand"] == units["gas"]["startup"][0]["cost"] == list(range(24, 48))
    assert [unit["outage_from"] for unit in units.values()] == [1, 6, 0]
    assert "The initial state" in case["notes"][0]
    case = on_days(tmp_path, "2030-01-02..2030-01-03", start_time="2030-01-01T18:00")
    assert (case["start_time"], case["demand"]) == ("2030-01-02T00:00:00", list(range(6, 54)))


@pytest.mark.parametrize(
    ("days", "changes", "message"),
    [
        ("3..4", {}, "the whole days of the case are 1..3"),
        ("2030-01-01", {}, "has no start_time"),
        ("2030-01-01", {"start_time": "2030-01-01T01:00"}, "are 2030-01-02..2030-01-03"),
        ("1", {"period_minutes": 50}, "runs across midnight"),
        ("1", {"period_minutes": 5}, "holds no whole day"),
        ("1", {"budgets": {"b": {"per_mwh": {"gas": 1}, "maximum": 9}}}, "cannot be cut"),
        ("2..1", {}, "ends before it begins"),
        *((bad, {}, "days: expected a day") for bad in ("0", "2030-02-30", "1..2030-01-01", "")),
    ],
)
def test_days_that_cannot_be_picked(tmp_path, days, changes, message):
    with pytest.raises(InputError, match=message):
        on_days(tmp_path, days, **changes)


def autumn(label):
    """Three days, of which the second has 25 hours."""
    for day, hours in ((26, range(24)), (27, (0, 1, 2, *range(2, 24))), (28, range(24))):
        for row, hour in enumerate(hours):
            yield label(datetime(2024, 10, day, hour), row, is_summer=(day, row) < (27, 3))


@pytest.mark.parametrize(
    ("heading", "label"),
    [
        ("time", lambda time, *_, is_summer: time),
        ("time", lambda time, *_, is_summer: f"{time}+0{1 + is_summer}:00"),
        ("time", lambda time, *_, is_summer: f"{time:%H:%M}"),
        ("date;hour", lambda time, row, is_summer: f"{time:%d.%m.%Y};{row + 1}"),
        ("hour", lambda _, row, is_summer: row + 1),
    ],
)
def test_days_follow_the_local_clock(tmp_path, heading, label):
    rows = "".join(f"{text};{t}\n" for t, text in enumerate(autumn(label)))
    second, third = (read(tmp_path, UNITS, f"{heading};load\n{rows}", {"days": x}) for x in (2, 3))
    assert (second["demand"], third["demand"]) == (list(range(24, 49)), list(range(49, 73)))
    assert third.get("start_time") in (None, "2024-10-28T00:00:00", "2024-10-28T00:00:00+01:00")


def test_days_are_not_picked_from_dates_that_skip(tmp_path):
    days = (date(2030, 1, 1) + timedelta(days) for days in (0, 1, 2, 90))
    demand = by_time((f"{day};{hour}" for day in days for hour in range(1, 25)), "date;hour")
    assert "line 74: hour: 2030-04-01" in refusal(tmp_path, UNITS, demand, {"days": "2030-01-04"})
