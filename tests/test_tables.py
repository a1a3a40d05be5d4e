"""Cases as CSV files and workbooks."""

import contextlib
import csv
import io
import json
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import operator_case
from saved_forms import FORMS, resave

from ucjax import InputError
from ucjax.cli.main import main
from ucjax.data import BUILT_IN
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.case_source import read_as_written, read_case
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.tables.template import template
from ucjax.formats.tables.writer import tables_of, write_tables

KAZARLIS = BUILT_IN["kazarlis10"].make()
UNITS = "name,Pmin,Pmax,linear,initial status\nA,10,100,20,4\n"
DEMAND = "demand\n50\n60\n"


def meaning(case):
    """Without what changes no schedule, and with a constant series as its one value."""

    def plain(node):
        if isinstance(node, dict):
            pairs = ((key, plain(x)) for key, x in node.items())
            return {key: x for key, x in pairs if x not in ({}, [], None)}
        if isinstance(node, list) and node and all(isinstance(x, dict) for x in node):
            return list(map(plain, node))
        return node[0] if isinstance(node, list) and len(set(node)) == 1 else node

    order = {f"{group} in order": list(case.get(group, ())) for group in GROUPS}
    return plain(json.loads(json.dumps(case | order | {"format_version": None, "notes": None})))


def paper_rows():
    """The Kazarlis units as papers print them."""
    header = (
        "Unit,Pmax (MW),Pmin (MW),a,b,c,MUT (h),MDT (h),Hot start cost ($),Cold start cost ($),"
    )
    yield (header + "Cold start hrs,Initial status (h)").split(",")
    for name, unit in KAZARLIS["thermal_generators"].items():
        (hot, cold), down = unit["startup"], unit["time_down_minimum"]
        yield [
            *(name, unit["power_output_maximum"], unit["power_output_minimum"]),
            *reversed(unit["quadratic_production"].values()),
            *(unit["time_up_minimum"], down, hot["cost"], cold["cost"], cold["lag"] - down - 1),
            unit["time_up_t0"] - unit["time_down_t0"],
        ]


def demand_rows():
    hours = zip(range(1, 25), KAZARLIS["demand"], KAZARLIS["reserves"], strict=True)
    return [["Hour", "Load (MW)", "Reserve"], *map(list, hours)]


def folder(path, **tables):
    for name, table in tables.items():
        if not isinstance(table, str):
            csv.writer(text := io.StringIO()).writerows(table)
            table = text.getvalue()
        (path / f"{name}.csv").write_bytes(table.encode())
    return path


def read(path, units=UNITS, demand=DEMAND, options=None, **tables):
    path = folder(path, units=units, demand=demand, **tables)
    return read_case(path, ReadOptions(**options or {}))


def refusal(path, *arguments, **tables):
    with pytest.raises(InputError) as caught:
        read(path, *arguments, **tables)
    return str(caught.value).replace(f"{path}/", "")


@pytest.mark.parametrize("form", FORMS)
def test_the_kazarlis_system_in_every_saved_form(tmp_path, form):
    for path in folder(tmp_path, units=paper_rows(), demand=demand_rows()).iterdir():
        resave(path, form)
    assert meaning(read_case(tmp_path, ReadOptions(quadratic="c"))) == meaning(KAZARLIS)


@pytest.mark.parametrize("as_text", [False, True])
def test_the_kazarlis_system_on_its_side_in_unnamed_sheets(tmp_path, as_text):
    book = openpyxl.Workbook()
    for rows in (paper_rows(), demand_rows()):
        sheet = book.create_sheet()
        sheet["B1"] = "Table of data"
        for row in zip(*rows, strict=True):
            sheet.append([None, *(str(x).replace(".", ",") if as_text else x for x in row)])
    book.save(path := tmp_path / "saved without an ending")
    assert meaning(read_case(path, ReadOptions(quadratic="c"))) == meaning(KAZARLIS)


def test_a_b_c_are_never_guessed(tmp_path):
    units = "unit,pmin,pmax,{},IS\nA,10,100,1,2,3,4\n".format

    def square(headings, **options):
        unit = read(tmp_path, units(headings), options=options)["thermal_generators"]["A"]
        return unit["quadratic_production"]["quadratic"]

    assert "ambiguous" in refusal(tmp_path, units("a,b,c")).splitlines()[0]
    assert (square("a,b,c", quadratic="a"), square("a,b,c", quadratic="c")) == (1, 3)
    assert (square("a ($/MW²h),b,c"), square("a [€/h],b (€/MWh),c")) == (1, 3)
    assert "contradict" in refusal(tmp_path, units("a ($/h),b,c"), options={"quadratic": "a"})


def test_units_in_headings_are_converted(tmp_path):
    units = "name,Pmin_kW,Pmax,linear [€/kWh],ramp (MW/min),MUT (min),initial status,must run\n"
    units += ",,(GW),,,,(days),\nA,10000,0.1,0.5,2,90 min,-2,no\n"
    case = read(tmp_path, units, renewables="wind (kW),Wind: cost\n500,1\n1500,2\n")
    unit = case["thermal_generators"]["A"]
    keys = ("power_output_minimum", "power_output_maximum", "ramp_down_limit", "time_up_minimum")
    assert [unit[key] for key in (*keys, "time_down_t0", "must_run")] == [10, 100, 120, 1.5, 48, 0]
    assert unit["quadratic_production"]["linear"] == 500
    assert case["renewable_generators"] == {
        "wind": {"power_output_minimum": 0, "power_output_maximum": [0.5, 1.5], "cost": [1, 2]}
    }


def test_an_empty_cell_of_a_series_keeps_the_value_in_the_units_table(tmp_path):
    case = read(tmp_path, series="hour,A: Pmax,A: fixed on\n1,,yes\n2,0,\n")
    unit = case["thermal_generators"]["A"]
    assert (unit["power_output_maximum"], unit["fixed_on"]) == ([100, 0], [1, None])


def by_time(labels, heading="time"):
    return f"{heading};load\n" + "".join(f"{label};50\n" for label in labels)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M:%S"]
)
def test_times_give_the_start_and_the_length_of_a_period(tmp_path, spelling):
    times = (datetime(2030, 2, 3, 23) + timedelta(minutes=30 * t) for t in range(4))
    case = read(tmp_path, demand=by_time(time.strftime(spelling) for time in times))
    assert (case["start_time"], case["period_minutes"]) == ("2030-02-03T23:00:00", 30)


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("time", [f"31.03.2024 {h}:00" for h in (0, 1, *range(3, 24))]),
        ("time", [f"2024-11-03 {h:02}:00" for h in (0, 1, *range(1, 24))]),
        ("time", [f"2024-10-27T02:00+0{offset}:00" for offset in (2, 1)]),
        ("time", [f"{h:02}:00-{h + 1:02}:00" for h in (0, 1, 2, *range(2, 24))]),
        ("date;hour", [f"3/10/2024;{h}" for h in (1, 2, *range(4, 25))]),
        ("date;hour", [f"2024-10-{27 + h // 25};{h % 25 + 1}" for h in range(49)]),
    ],
)
def test_days_of_23_and_25_hours(tmp_path, heading, labels):
    case = read(tmp_path, demand=by_time(labels, heading))
    assert (case["time_periods"], case.get("period_minutes", 60)) == (len(labels), 60)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"demand": by_time(f"2024-06-18 0{h}:00" for h in (0, 1, 3, 4))}, "line 4: time: 2024"),
        ({"demand": by_time([1, 2, 4])}, "line 4: time: expected period 3, got '4'"),
        ({"demand": by_time([1, 2, "Total"])}, "line 4: time: expected period 3"),
        ({"demand": "t;load\n1;1.050\n2;950"}, "line 2: load: '1.050' may mean 1.05 or 1050"),
        ({"demand": "load,reserve\n50,10%\n60,10%"}, "line 2: reserve: expected a number"),
        ({"demand": "t,load\n1,50,5\n2,60"}, "has no heading, but line 2 holds '5'"),
        ({"demand": "load,resreve\n50,5\n60,6"}, "did you mean 'reserves'?"),
        ({"demand": "time,load (MWh)\n0:00,5\n0:15,5"}, "per period or per hour; give it in MW"),
        ({"units": UNITS.replace("Pmax", "Pmax (hp)")}, "expected MW, kW, GW"),
        ({"units": UNITS.replace("Pmin", "Capacity")}, "holds the same as the column 'Capacity'"),
        ({"units": UNITS.replace(",4", "")}, "line 2 ('A'): initial status: is empty"),
        ({"units": "bus,pmin,pmax,linear,IS\n1,1,9,1,1\n2,1,9,1,1"}, "bus: needs buses"),
        ({"units": UNITS + "B,5,50,9,1\nTotal,15,150,29,5"}, "line 4 ('Total'): adds up the rows"),
        ({"fleets": ""}, "fleets.csv: has no rows"),
        ({"units": ""}, "units.csv: has no rows"),
        ({"renewables": "wind (%)\n5\n6"}, "expected MW, not a share"),
        ({"renewabels": "wind\n5\n6"}, "did you mean 'renewables'?"),
        ({"series": "B: Pmax\n5\n6"}, "there is no unit 'B'"),
        ({"settings": "period minutes,0"}, "line 1: period minutes: expected greater than"),
        ({"settings": "format_version,2"}, "settings.csv: line 1: format_version: this ucjax"),
    ],
)
def test_faults_name_the_place_and_the_cause(tmp_path, tables, message):
    assert message in refusal(tmp_path, **tables)


def test_all_problems_of_all_tables_come_in_one_message(tmp_path):
    units = UNITS + "B,200,100,NaN,0\nA,10,100,20,4\n"
    lines = refusal(tmp_path, units, "load,reserve\n50,1\nx,-1\n", renewables="wind\n5\n")
    assert sorted(lines.splitlines()) == [
        "demand.csv: line 3: load: expected a number, got 'x'",
        "demand.csv: line 3: reserve: expected greater than or equal to 0, got -1",
        "renewables.csv: column 'wind': has 1 values, but the case has 2 periods",
        "units.csv: line 3 ('B'): initial status: expected the hours on (above 0) or off "
        "(below 0), got 0",
        "units.csv: line 3 ('B'): linear: expected a number, got 'NaN'",
        "units.csv: line 3 ('B'): power_output_minimum 200 is above power_output_maximum 100",
        "units.csv: line 4 ('A'): has the same name as line 2",
    ]


@pytest.mark.parametrize(
    ("role", "header"),
    [
        ("units", ["name", "Pmin", "Pmax", *(f"Rate {k}" for k in range(120))]),
        ("units", ["Kennung", "Leistung", "name"]),
        ("demand", ["Year", "Month", "Zone A", "Zone B", "Period"]),
        ("series", ["asset", "attribute", "value"]),
    ],
)
def test_a_table_in_an_unknown_layout_gets_one_line(tmp_path, role, header):
    (line,) = refusal(tmp_path, **{role: [header, *[["x"] * len(header)] * 150]}).splitlines()
    assert line.startswith(f"{role}.csv: line 1: is not in a layout that ucjax knows")


def test_a_column_that_repeats_a_known_word_is_not_taken_for_the_header(tmp_path):
    units = "GEN UID,PMax MW,Unit Type,Fuel Price\n" + "a,1,Pmin,2\n" * 9
    assert refusal(tmp_path, units).startswith("units.csv: line 1: ")


def test_a_column_of_bad_cells_does_not_fill_the_message(tmp_path):
    lines = refusal(tmp_path, demand="load\n" + "high\n" * 150).splitlines()
    assert lines[5:] == ["demand.csv: column 'load': has more such cells"]


def test_a_table_that_is_not_read_is_named(tmp_path):
    assert "not read: hydro" in read(tmp_path, hydro="dam\n5\n6")["notes"][0]


def test_a_workbook_has_percentages_and_formulas(tmp_path):
    write_tables(path := tmp_path / "case.xlsx", template())
    book = openpyxl.load_workbook(path)
    book["fleets"]["G1"], book["fleets"]["G2"].number_format = "V2G share (%)", "0%"
    book.save(path)
    assert read_as_written(path)["ev_fleets"]["cars"]["v2g_share"] == 0.3
    book["demand"]["C2"] = "=B2/10"
    book.save(path)
    with pytest.raises(InputError, match="cell C2: holds a formula but not its value"):
        read_case(path)


AWKWARD = [
    "=1+1",
    "007",
    "1,5",
    " a ",
    "'a",
    "NA",
    "time",
    "a: cost",
    "wind_kW",
    "# x",
    "a\nb",
    "é;",
]
NAMES = st.sampled_from(AWKWARD) | st.text(st.characters(exclude_categories=["C"]), min_size=1)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.lists(NAMES, min_size=3, max_size=3, unique=True),
    st.sampled_from(["tables", "case.xlsx"]),
)
def test_a_round_trip_changes_nothing(tmp_path_factory, seed, names, target):
    case = operator_case(seed, 3, 4, fleets=1) | {"description": names[0], "notes": names}
    for group in GROUPS:
        case[group] = dict(zip(names, case[group].values(), strict=False))
    write_tables(path := tmp_path_factory.mktemp("trip") / target, case)
    back = read_as_written(path)
    assert meaning(back) == meaning(case)
    assert back["notes"] == names


def test_names_stay_text(tmp_path):
    case = template()
    case["thermal_generators"]["=1+1"] = case["thermal_generators"].pop("gas")
    write_tables(tmp_path / "case.xlsx", case)
    write_tables(tmp_path / "case", case)
    cell = openpyxl.load_workbook(tmp_path / "case.xlsx")["units"]["A4"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "\n'=1+1," in (tmp_path / "case" / "units.csv").read_text()


def test_the_commands_carry_the_template_through_every_format(tmp_path, capsys):
    steps = [str(tmp_path / name) for name in ("a.xlsx", "b", "c.json")]
    assert main(["template", "--out", steps[0]]) == 0
    assert main(["convert", steps[0], "--out", steps[1]]) == 0
    assert main(["convert", steps[1], "--out", steps[2]]) == 0
    assert json.loads((tmp_path / "c.json").read_text()) == template() | {"format_version": 1}

    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for command in (
        ["template", "--out", steps[0]],
        ["convert", steps[2], "--out", steps[1]],
        ["convert", steps[2], "--out", steps[2]],
        ["convert", steps[2], "--out", str(tmp_path / "absent" / "d")],
        ["solve", steps[1], "--out", f"{steps[1]}/units.csv"],
    ):
        assert main(command) == 2
        assert command[-1] in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def damaged(content, data):
    start = data.draw(st.integers(0, len(content)))
    junk = st.sampled_from([b"", b",", b"\n", b'"', b"-", b"e9", b"\0", b":", b"nan"]) | st.binary()
    return content[:start] + data.draw(junk) + content[start + data.draw(st.integers(0, 40)) :]


@settings(max_examples=100)
@given(st.data())
def test_a_damaged_table_is_a_case_or_an_input_error(tmp_path_factory, data):
    path = folder(tmp_path_factory.mktemp("damaged"), **tables_of(operator_case(1, 3, 4, fleets=1)))
    file = data.draw(st.sampled_from(sorted(path.iterdir())))
    file.write_bytes(damaged(file.read_bytes(), data))
    with contextlib.suppress(InputError):
        assert read_case(path)["thermal_generators"]


@settings(max_examples=25)
@given(st.data())
def test_a_damaged_workbook_is_a_case_or_an_input_error(tmp_path_factory, data):
    write_tables(path := tmp_path_factory.mktemp("damaged") / "case.xlsx", template())
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    victim = data.draw(st.sampled_from(sorted(x for x in parts if "docProps" not in x)))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, damaged(content, data) if name == victim else content)
    with contextlib.suppress(InputError):
        assert read_case(path)["thermal_generators"]
