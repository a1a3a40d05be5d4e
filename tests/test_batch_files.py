"""The scenario file, and names in what a batch writes."""

import csv
import io
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from helpers import unit
from hypothesis import given
from hypothesis import strategies as st

from ucjax import InputError
from ucjax.formats.csv_file import csv_text
from ucjax.formats.file_names import json_file_names
from ucjax.formats.scenarios.scenario_file import ScenarioFile

CASE = {
    "time_periods": 2,
    "demand": [50, 60],
    "thermal_generators": {"coal": unit(), "gas: 1": unit()},
    "renewable_generators": {"wind": {"power_output_minimum": 0, "power_output_maximum": 7}},
    "ev_fleets": {"cars": {}},
}


def read(tmp_path, content):
    path = tmp_path / "s.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    file = ScenarioFile(path, CASE, io.BytesIO())
    return file.names, file.fields(range(len(file.names)))


@pytest.mark.parametrize(
    "content",
    [
        "a,1.5,2\nb é,3,4\n",
        "scenario,1,2\na,1.5,2\nb é,3,4",
        "name,0,1\r\na,1.5,2\r\n\r\nb é,3,4,,\r\n",
        "\ufeffday;h1;h2\na;1.5;2\nb é;3;4",
        ",00:00,01:00\na,1.5,2\nb é,3,4",
        "id\tdemand:2\tdemand:1\na\t2\t1.5\nb é\t4\t3".encode("utf-16"),
        "a;1,5;2\nb é;3;4".encode("cp1252"),
        "Winter days, 2030\n\n;Scenario;;H1 (kW);H2 [MW]\n;a;;1 500,0;2\n;;;;\n;b é;;3.000;4",
        'Two winter days\na,"1,5",2\nb é,3,4',
        "sep=;\nscenario;Demand:1 (MW);DEMAND: 2\na; 1.5 ;2\nb é;3;4",
    ],
)
def test_layouts_of_the_same_scenarios(tmp_path, content):
    names, fields = read(tmp_path, content)
    assert names == ["a", "b é"]
    assert {key: x.tolist() for key, x in fields.items()} == {"demand": [[1.5, 2], [3, 4]]}


def test_a_row_that_looks_like_one_large_number_is_a_row(tmp_path):
    names, fields = read(tmp_path, "1,200,300\n2,400,500")
    assert (names, fields["demand"].tolist()) == (["1", "2"], [[200, 300], [400, 500]])


@pytest.mark.parametrize(
    ("header", "notes"),
    [("Hour 1,Hour 2", 0), ("load_1,load_2", 0), ("1 am,2 am", 0), ("early,late", 1)],
)
def test_headings_that_are_no_periods_are_demand_only_with_a_note(tmp_path, header, notes):
    (path := tmp_path / "s.csv").write_text(f"name,{header}\na,5,6")
    file = ScenarioFile(path, CASE, io.BytesIO())
    assert (file.fields(range(1))["demand"].tolist(), len(file.notes)) == ([[5, 6]], notes)


def test_names_keep_their_spaces(tmp_path):
    """Stored batches are recognised by them."""
    assert read(tmp_path, " a ,1,2\na,3,4")[0] == [" a ", "a"]


def test_named_columns_set_one_value_and_leave_the_rest(tmp_path):
    header = "name,outage:gas: 1,fuel_price:coal,"
    header += "renewable_maximum:wind:2,fleet_availability:cars:1,demand:2"
    _, fields = read(tmp_path, f"{header}\na,1,1.2,3,0.5,70")
    assert {key: x[0].tolist() for key, x in fields.items()} == {
        "outage": [0, 1],
        "fuel_price": [1.2, 1],
        "renewable_maximum": [[7, 3]],
        "fleet_availability": [[0.5, 1]],
        "demand": [50, 70],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no scenario"),
        ("name,h1,h2\n", "holds no scenario"),
        ("a,1,2\nb,1", r"line 2 \('b'\): has 1 values after its name; expected 2"),
        ("a,5O,7\nb,1,2", r"line 1 \('a'\): period 1: expected MW.*'5O'"),
        ("a,NA,NA\nb,1,2", r"line 1 \('a'\): period 1"),
        ("a,3,nan\nb,inf,2", r"(?s)line 1.*'nan'.*line 2.*'inf'"),
        ("a;1,500;2,500", "'1,500' may mean 1.5 or 1500; give --decimal"),
        ("a;1.500;50", "'1.500' may mean 1.5 or 1500; give --decimal"),
        ("a;1,5;2,5\nb;3.5;4", "line 2 .*expected a decimal comma, as elsewhere, got '3.5'"),
        ("a,5,6\nb,2,2\nTotal,7,8", "line 3 .*adds up the rows above it"),
        ("a\nb,1,2", "line 1 .*has 0 values"),
        ("a,5,6\na,5,6", "line 2 .*same name as line 1"),
        ("a,5,6\n,5,6", "line 2 .*has no name"),
        ('a,5,6\n"b,5,6', "line 2: not valid CSV"),
        (b"caf\x81,5,6", "not UTF-8 or Windows-1252"),
        ("name,h1\na,5", "has 1 demand columns, but the case has 2 periods"),
        ("name,wind_1,wind_2\na,5,6", "wind_1, wind_2 would be read as demand"),
        ("name,SolarPower1 (MW),SolarPower2 (MW)\na,5,6", "would be read as demand"),
        ("name,Coal h1,Coal h2\na,5,6", "would be read as demand"),
        ("name,coal,cars\na,5,6", "coal, cars would be read as demand"),
        ("name,h1,reserves\na,5,6", "reserves would be read as demand"),
        ("name,h2,h1\na,5,6", "out of order"),
        ("name,outage:cole\na,1", "no 'cole' in thermal_generators; did you mean 'coal'"),
        ("name,outages:coal\na,1", "unknown field"),
        ("name,reserves:3\na,1", "a period from :1 to :2"),
        ("name,h1,h2,demand:2\na,1,2,3", "sets the same value as 'h2'"),
        ("name,outage:coal\na,2", "outage:coal: expected 0 or 1, got '2'"),
    ],
)
def test_faults_name_the_file_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert str(caught.value).startswith(str(tmp_path / "s.csv"))


AWKWARD = st.sampled_from(
    ["../x", "/etc/x", "..", "C:\\x", "a", "A", "1~a", "nul", "é" * 300, "=1+1", " @x", "a;=1"]
)
NAMES = st.lists(AWKWARD | st.text(min_size=1), unique=True)


@given(NAMES)
def test_file_names_are_distinct_and_stay_in_the_folder(names):
    files = json_file_names(names)
    assert len({file.casefold() for file in files}) == len(names)
    for file in files:
        assert PurePosixPath(file).name == PureWindowsPath(file).name == file
        assert len(file.encode()) < 200
        assert not file.startswith((".", "nul."))


def test_plain_names_are_kept():
    assert json_file_names(["peak day_2.b-é"]) == ["peak day_2.b-é.json"]


@given(NAMES)
def test_names_stay_text_in_a_table(names):
    text = csv_text([name, -1.5, np.inf] for name in names)
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert [[first.removeprefix("'"), *rest] for first, *rest in rows] == [
        [x, "-1.5", ""] for x in names
    ]
    assert not any(row[0].lstrip().startswith(tuple("=+-@")) for row in rows)
