"""Charging logs, and the spellings of numbers and dates that all tables share."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from saved_forms import FORMS, resave

from ucjax import InputError, add_fleet, load
from ucjax.cli.main import main
from ucjax.formats.logs.session_log import read_sessions
from ucjax.formats.sheets.numbers import number
from ucjax.formats.sheets.times import moment
from ucjax.formats.sheets.workbook import workbook_bytes

LOG = """User ID,Plug-in time,Plug-out time,Energy (kWh)
Åse,2030-01-02 18:00,2030-01-03 07:30,12.5
Bo,2030-01-13 09:00,2030-01-13 16:00,7
Åse,2030-01-14 18:00,2030-01-20 06:00,1040.25
"""


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, "utf-8")
    return read_sessions(tmp_path / "log.csv", **options)


def assert_is_the_log(log):
    assert log.arrival.dtype == log.departure.dtype == np.dtype("datetime64[s]")
    assert (log.arrival[0], log.departure[1]) == (
        datetime(2030, 1, 2, 18),
        datetime(2030, 1, 13, 16),
    )
    assert (log.kwh.tolist(), log.vehicle.tolist()) == ([12.5, 7, 1040.25], [0, 1, 0])
    assert log.skipped == {}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_is_the_same_log(tmp_path, form):
    (path := tmp_path / "log.csv").write_text(LOG, "utf-8")
    resave(path, form)
    assert_is_the_log(read_sessions(path))


def test_a_workbook_is_the_same_log(tmp_path):
    path, rows = tmp_path / "log.xlsx", [line.split(",") for line in LOG.splitlines()]
    path.write_bytes(workbook_bytes({"About": [["Exported on Monday"]], "Log": rows}, path))
    assert_is_the_log(read_sessions(path))


def nights(days, heading="start,end,kWh", row="{0},{1},9", stay=13, hour=18):
    """A session on each of these days of 2030, counted from 1."""
    begins = [datetime(2029, 12, 31) + timedelta(days=int(day), hours=hour) for day in days]
    return "\n".join([heading, *(row.format(x, x + timedelta(hours=stay)) for x in begins)]) + "\n"


def checks(log):
    return " ".join(note for note in log.notes if note.startswith("Check the log"))


def test_the_notes_always_describe_the_log(tmp_path):
    log = read(tmp_path, LOG.replace("1040.25", "40"))
    assert log.notes[:3] == (
        "The log runs from 2030-01-02 to 2030-01-14. The median stay is 13.5 hours, and the median "
        "energy 12.5 kWh. Vehicles arrive most often in the hour from 18:00: 09-12 h 33%, "
        "18-21 h 67%.",
        "Rows left out of the log: 0.",
        "The log's columns: arrival 'Plug-in time', departure 'Plug-out time', "
        "energy 'Energy (kWh)', vehicle 'User ID'.",
    )
    assert len(log.notes) == 3


def test_every_unusable_row_is_counted_once(tmp_path):
    rows = {
        "the header again": LOG.splitlines()[0],
        "unreadable arrival": "a,soon,2030-02-01 11:00,1",
        "unreadable departure": "a,2030-02-01 10:00,NA,1",
        "unreadable energy": "a,2030-02-01 10:00,2030-02-01 11:00,many",
        "negative": "a,2030-02-01 10:00,2030-02-01 11:00,-1",
        "not after": "a,2030-02-01 10:00,2030-02-01 10:00,1",
        "no energy": "a,2030-02-01 10:00,2030-02-01 10:00,0",
        "over 400 kW": "a,2030-02-01 10:00,2030-02-01 10:30,201",
        "31 days": "a,2030-02-01 10:00,2030-04-20 10:00,9",
        "more cells": "a,2030-02-01 10:00,2030-02-01 11:00,7,5",
        "unset clock": "a,1970-01-01 00:10,1970-01-01 02:00,7",
        "duplicate": LOG.splitlines()[1].upper(),
        "a total": "Total,,,1298.25",
    }
    log = read(tmp_path, LOG + "\n".join(rows.values()), max_left_out=1)
    assert len(log.kwh) == 3
    assert list(log.skipped.values()) == [[line] for line in range(5, 18)]
    assert all(word in cause for word, cause in zip(rows, log.skipped, strict=True))


def test_losing_more_than_a_small_share_needs_consent(tmp_path):
    open_ended = "2030-03-01 18:00,,9\n"
    assert len(read(tmp_path, nights(range(1, 20)) + open_ended).kwh) == 19
    text = nights(range(1, 19)) + 2 * open_ended
    with pytest.raises(InputError, match=r"2 of its 20 rows.*lines 20, 21.*--max-left-out 0.11 "):
        read(tmp_path, text)
    assert len(read(tmp_path, text, max_left_out=0.1).kwh) == 18


def test_rows_without_energy_count_only_if_they_are_most(tmp_path):
    empty = nights(range(20, 25), "", "{0},{0},0")
    assert len(read(tmp_path, nights(range(1, 6)) + empty).kwh) == 5
    with pytest.raises(InputError, match="5 of its 9 rows"):
        read(tmp_path, nights(range(1, 5)) + empty)


@pytest.mark.parametrize("remark", [",rapid", ",,,Leaf", ",,7"])
@pytest.mark.parametrize("blanks", ["", ",,,"])
def test_a_remark_under_no_heading_loses_no_row(tmp_path, remark, blanks):
    log = read(tmp_path, nights(range(1, 7), f"start,end,kWh{blanks}", "{0},{1},9" + remark))
    assert (log.kwh.tolist(), log.skipped) == (6 * [9], {})
    assert "last heading were not read; rows that have some: 6." in log.notes[3]


def test_a_whole_energy_beside_a_whole_cost_is_told_from_a_split_one(tmp_path):
    text = nights([1, 2, 3], "start,end,kWh,cost,site", "{0},{1},%s")
    log = read(tmp_path, text % ("8,0,Quay", "7,0,Quay,rapid", "6,5,0,Quay"), max_left_out=0.5)
    assert (log.kwh.tolist(), log.skipped) == ([8, 7], {"more cells than the header has": [4]})


def test_an_unquoted_comma_does_not_move_another_number_into_the_energy(tmp_path):
    text = nights([1, 2], "start,end,site,port,kWh,model", "{0},{1},Quay,2,9.5,AC")
    log = read(tmp_path, text.replace("Quay", "Quay, north", 1), max_left_out=0.5)
    assert (log.kwh.tolist(), log.skipped) == ([9.5], {"more cells than the header has": [2]})


def test_names_that_differ_in_case_or_spacing_are_one_vehicle(tmp_path):
    names = ["Åse B", "", "ÅSE\u00a0 b", "Bo", "åseb", "Unknown"]
    log = read(tmp_path, nights(range(1, 7), "start,end,kWh,car", "{0},{1},9,%s") % tuple(names))
    assert log.vehicle.tolist() == [0, 1, 0, 2, 0, 3]
    assert any(note.startswith("2 of the log's 6 sessions name no vehicle") for note in log.notes)


def test_the_vehicle_is_the_best_name_that_most_rows_have(tmp_path):
    text = nights(range(1, 4), "start,end,kWh,VIN,RFID,Station ID", "{0},{1},9,,card,s")
    assert read(tmp_path, text.replace(",,", ",v,", 1)).vehicle.tolist() == [0, 0, 0]
    assert read(tmp_path, text.replace("card", "")).vehicle is None
    assert "names chargers" in checks(read(tmp_path, text, columns={"vehicle": "Station ID"}))


def test_a_name_that_is_in_several_places_at_once_is_no_vehicle(tmp_path):
    def own(hour, name, days=range(1, 9)):
        return nights(days, "", f"{{0}},{{1}},9,{name}", hour=hour)

    text = "start,end,kWh,user" + own(17, "Bo") + own(17, 0) + own(18, 0)
    assert "in 8 sessions the vehicle is already plugged in" in checks(log := read(tmp_path, text))
    assert log.vehicle.max() == 1
    assert "24 sessions bear a name" in checks(log := read(tmp_path, text + own(19, 0)))
    assert log.vehicle.tolist() == [*8 * [0], *range(1, 25)]


@pytest.mark.parametrize(
    ("heading", "cell", "named"),
    [
        ("Energy (Wh)", "5664", None),
        ("energyWh", "5664", None),
        ("Energy in MWh", "0.005664", None),
        ("Energy", "5.664 kWh", None),
        ("Energy", "5664Wh", None),
        ("Energy", "5664", "Energy (Wh)"),
        ("Taken_Wh", "5664", "Taken_Wh"),
        ("Energy (kW)", "5.664", "Energy (kWh)"),
    ],
)
def test_units_of_energy(tmp_path, heading, cell, named):
    text = nights([1], f"start,end,{heading}", "{0},{1}," + cell)
    assert read(tmp_path, text, columns=named and {"kwh": named}).kwh == pytest.approx([5.664])


@pytest.mark.parametrize(
    ("heading", "row", "options", "message"),
    [
        ("start,end,Energy", "{0},{1},4000", {}, r"--kwh-column 'Energy \(Wh\)'"),
        ("start,end,Energy (kW)", "{0},{1},7", {}, "unit is not understood"),
        ("start,end,P (kW)", "{0},{1},7", {"columns": {"kwh": "P"}}, "unit is not understood"),
        ("start,end,Total", "{0},{1},7", {}, "no column is known to hold the kwh"),
        ("start,duration,kWh", "{0},90,7", {}, r"--duration-column 'duration \(h\)'"),
        ("start,end,kWh", "{0:%F},{1:%F},7", {}, "'start' has no time of day"),
        ("start,end,kWh", "{0:%R},{1:%R},7", {}, "'start' has no date"),
        ("start,begin,end,kWh", "{0},{0},{1},7", {}, "both 'start' and 'begin'"),
        ("start,end,kWh", "{0},never,7", {}, "no usable session: 1 x .* departure"),
        ("start date,start time,end,kWh", "", {}, "no usable session"),
        ("start,end,kWh", "{0},{1},7", {"max_left_out": 20}, "a share from 0 to 1"),
        ("start,end,kWh", "{0},{1},7", {"swapped_dates": True}, "mend or keep"),
        ("start,end,kWh", "{0},{1},7", {"timezone": "Oslo"}, "such as Europe/Oslo"),
        ("start,end,kWh", "{0},{1},7", {"columns": {"car": "x"}}, "unknown role 'car'"),
    ],
)
def test_what_is_left_open_is_refused(tmp_path, heading, row, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, nights([20], heading, row), **options)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (nights(range(1, 30), stay=24 * 20), "median stay of 20.0 days"),
        (nights(range(1, 30)) + nights([20], "", stay=24 * 20), r"week \(1\) make up 56%"),
        (nights(range(1, 30), hour=1), "100% of the vehicles arrive between 00:00 and 06:00"),
        (nights(range(1, 30), hour=0), "every vehicle arrives at midnight"),
        (nights(range(1, 30), hour=1, stay=11), "12-hour clock"),
        (nights([*range(13, 30), 200]), "between 2030-01-29 and 2030-07-19"),
        (nights(range(1, 30), row="{0},{1},0.009"), "median energy of 0.009 kWh"),
        (nights(range(1, 30)) + nights([20], "", "{0},{1},261"), "250 kWh .* 50% of the energy"),
        (nights(range(1, 30), "id,start,end,kWh", "a,{0},{1},9\nb,{0},{1},9"), "29 sessions rep"),
        (nights(range(1, 30), "start,Charging end,kWh"), "may end with the charging"),
        (nights(range(1, 30)), "^$"),
    ],
    ids=lambda x: x if len(x) < 70 else "",
)
def test_what_is_implausible_is_flagged(tmp_path, text, doubt):
    assert re.search(doubt, checks(read(tmp_path, text)))


def test_the_flags_reach_the_reader_and_its_notes_the_terminal(tmp_path, capsys):
    text = nights(range(13, 16), "start,length,kWh", "{0},90,9") + "2030-01-20 18:00,,9"
    (path := tmp_path / "log.csv").write_text(text)
    command = ["fleet", "kazarlis10", "--sessions", str(path), "--out", str(tmp_path / "new.json")]
    command += ["--duration-column", "length (min)", "--swapped-dates", "keep"]
    command += ["--log-timezone", "UTC", "--timezone", "Asia/Karachi"]
    assert main(command) != 0
    assert "--max-left-out" in capsys.readouterr().err
    assert main([*command, "--max-left-out", "0.25"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "median stay is 1.5 hours" in shown
    assert "hour from 23:00" in shown

    how = {"columns": {"duration": "length (min)"}, "log_timezone": "UTC", "timezone": "Asia/Dubai"}
    case = add_fleet(load("kazarlis10"), "cars", sessions=path, max_left_out=0.25, **how)
    assert "hour from 22:00" in " ".join(case.about.notes)


def test_named_and_split_columns(tmp_path):
    text = "Tag;Ab;Bis;Menge [Wh]\n13.01.2030;9:00;13.01.2030 16:00;7000"
    log = read(tmp_path, text, columns={"arrival": "tag+ab", "departure": "Bis", "kwh": "Menge"})
    assert (log.arrival[0], log.kwh[0], log.vehicle) == (datetime(2030, 1, 13, 9), 7, None)
    with pytest.raises(InputError, match=r"(?s)hold the arrival.*departure.*headings are Tag, Ab"):
        read(tmp_path, text)


def test_ambiguity_is_refused_until_it_is_settled(tmp_path):
    text = "start;end;kWh\n01/02/2030 18:00;01/02/2030 23:00;1.250"
    with pytest.raises(InputError, match=r"line 2: .*'01/02/2030 18:00'.*--dates day-first"):
        read(tmp_path, text)
    with pytest.raises(InputError, match=r"line 2: kWh: '1.250' may mean 1.25 or 1250"):
        read(tmp_path, text, dates="month-first")
    log = read(tmp_path, text, dates="month-first", decimal="point")
    assert (log.arrival[0], log.kwh[0]) == (datetime(2030, 1, 2, 18), 1.25)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("2030-03-14T18:00:00", None),
        ("2030/03/14 18:00", None),
        ("14.03.2030 18.00", None),
        ("14/3/30 18:00", "day-first"),
        ("3/14/2030 6:00 PM", "month-first"),
        ("14-Mar-2030 18:00", None),
        ("Thursday, March 14, 2030 6 pm", None),
        ("2030-03-14 18:00 CET", None),
        (47556.75, None),
    ],
)
def test_date_spellings(text, order):
    assert moment(text, order) == datetime(2030, 3, 14, 18)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        (" GMT+0200 (Central European Summer Time)", 2),
        (" GMT+2", 2),
        (" UTC-07:00", -7),
        (" utc +5:30", 5.5),
        (" EST-0500", -5),
        ("+02", 2),
        (" -0330", -3.5),
        (" GMT", 0),
    ],
)
@pytest.mark.parametrize(
    "text", ["Thu Mar 14 2030 18:00:00", "2030/03/14 18:00", "14.3.2030 18:00"]
)
def test_an_offset_has_the_sign_that_is_written(text, zone, hours):
    found = moment(text + zone, None)
    assert (found.day, found.hour, found.utcoffset()) == (14, 18, timedelta(hours=hours))


def test_minutes_after_a_dot_are_minutes():
    assert moment("2030-03-14 18.30", None) == datetime(2030, 3, 14, 18, 30)


@pytest.mark.parametrize(
    "text", ["18:00", "March 2030", "3/14/2030", "7", "31.02.2030", "", "2030-14-03 18:00"]
)
def test_a_date_is_never_completed_or_mended(text):
    with pytest.raises(ValueError, match="expected a date"):
        moment(text, "day-first")


@pytest.mark.parametrize(
    "text", ["-1234.5", "\u22121.234,5", "(1,234.50)", "-1'234.5", "-$1,234.5", "-1,2345E+03"]
)
def test_number_spellings(text):
    assert number(text, None) == -1234.5


@pytest.mark.parametrize("text", ["1,23,4", "1.2.3", "1 2", "nan", "1e999", "5%", "1_0", ".", "-"])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="expected a"):
        number(text, None)
