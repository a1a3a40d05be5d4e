"""Workbooks whose cells do not hold what a spreadsheet program shows."""

import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from ucjax import InputError
from ucjax.formats.case_source import read_case
from ucjax.formats.scenarios.scenario_file import ScenarioFile

HEADER = ["name", "Pmin", "Pmax", "linear", "initial status", "start cost", "RU", "RD"]
UNITS = [HEADER, *([name, 10, 100, 20, 4, 500, 30, 30] for name in "ABC")]
DEMAND = [["demand"], [50], [50], [60]]


def workbook(**tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def read(book, tmp_path):
    book.save(tmp_path / "case.xlsx")
    return read_case(tmp_path / "case.xlsx")


def with_saved_values(path, value, calculation):
    book = workbook(units=UNITS, demand=DEMAND)
    book["demand"]["A3"], book["demand"]["A4"], book["units"]["D4"] = "=A2", "=A3", "=D3"
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = re.sub(r"<v ?/>|<v></v>", f"<v>{value}</v>", old.read(name).decode())
            new.writestr(name, text.replace('fullCalcOnLoad="1"', calculation))
    return path


@pytest.mark.parametrize("calculation", ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'])
def test_a_saved_zero_is_no_result_if_the_workbook_was_not_calculated(tmp_path, calculation):
    path = tmp_path / "case.xlsx"
    with pytest.raises(InputError, match=r"(?s)'units': cell D4: .*'demand': cell A3, A4: holds"):
        read_case(with_saved_values(path, 0, calculation))
    case = read_case(with_saved_values(path, 7, calculation))
    assert case["demand"] == [50, 7, 7]
    assert "may be out of date" in case["notes"][0]
    for calculated in ("", 'calcMode="manual"'):  # which calculates as it saves
        case = read_case(with_saved_values(path, 0, calculated))
        assert (case["demand"], case.get("notes")) == ([50, 0, 0], None)


@pytest.mark.parametrize(
    ("units", "sheet", "merges"),
    [
        (UNITS, "units", ["F2:F4", "G2:G4"]),
        (UNITS, "units", ["G2:H4"]),
        (UNITS, "demand", ["A2:A3"]),
        (list(zip(*UNITS, strict=True)), "units", ["B6:D6"]),
        ([["name"], *UNITS], "units", ["A1:H1", "F3:F5"]),
        ([HEADER, [None, "MW", "MW"], *UNITS[1:]], "units", ["A1:A2", "F1:F2"]),
    ],
)
def test_a_merged_cell_counts_wherever_it_is_shown(tmp_path, units, sheet, merges):
    book = workbook(units=units, demand=DEMAND)
    for merge in merges:
        book[sheet].merge_cells(merge)
    case = read(book, tmp_path)
    assert merges[-1] in case.pop("notes")[0]
    assert case == read(workbook(units=UNITS, demand=DEMAND), tmp_path)


def test_cells_that_are_merged_only_for_room_add_nothing(tmp_path):
    book = workbook(units=UNITS, demand=[["hour", "demand"], [1, 50], [], [2, 60]])
    for merge in ("B1:C1", "A2:A3", "B2:C3", "B4:XFD4"):
        book["demand"].merged_cells.add(merge)
    case = read(book, tmp_path)
    assert (case["demand"], case.get("notes")) == ([50, 60], None)


def test_what_is_hidden_is_read_and_named(tmp_path):
    book = workbook(units=UNITS, demand=DEMAND)
    book["units"].row_dimensions[2].hidden = book["units"].column_dimensions["G"].hidden = True
    book["demand"].sheet_state = "hidden"
    case = read(book, tmp_path)
    assert case["thermal_generators"]["A"]["ramp_up_limit"] == 30
    assert "row 2, column G (sheet 'units'" in case["notes"][0]
    assert "the whole sheet (sheet 'demand'" in case["notes"][1]

    book = workbook(days=[["a", 1, 2, 3], ["b", 4, 5, 6]])
    book["days"].row_dimensions[2].hidden = True
    book.save(path := tmp_path / "days.xlsx")
    (note,) = ScenarioFile(path, case, io.BytesIO()).notes
    assert "row 2" in note


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize(("periods", "minutes"), [(24, 60), (48, 60), (96, 15)])
@pytest.mark.parametrize("has_dates", [False, True])
def test_times_of_day_reach_midnight_and_pass_it(tmp_path, epoch, periods, minutes, has_dates):
    rows, per_day = [["time", "demand", "date"][: 2 + has_dates]], 1440 // minutes
    for t in range(periods):
        time = (t % per_day if has_dates else t) + 1
        rows.append([time / per_day - 1e-8, 50, f"2030-06-0{1 + t // per_day}"][: 2 + has_dates])
    book = workbook(units=UNITS, demand=rows)
    book.epoch = epoch
    for cell in book["demand"]["A"]:
        cell.number_format = "hh:mm"
    case = read(book, tmp_path)
    assert (case["time_periods"], case["period_minutes"]) == (periods, minutes)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("case.xlsx", b"", "is empty"),
        ("case.csv", b"\n", "is empty"),
        ("case.XLSX", b"<html>Sign in</html>", "is not a workbook"),
        ("case.nc", b"\x81\x00", "is not a netCDF file"),
    ],
)
def test_a_bad_file_is_not_blamed_for_its_json(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: {message}"):
        read_case(tmp_path / name)


def test_a_workbook_without_cells_is_called_empty(tmp_path):
    with pytest.raises(InputError, match="is an empty workbook"):
        read(openpyxl.Workbook(), tmp_path)
