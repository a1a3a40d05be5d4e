"""Charging logs, and the spellings of numbers and dates that all tables share."""

from datetime import datetime

import numpy as np
import pytest
from saved_forms import FORMS, resave

from ucjax import InputError
from ucjax.formats.session_log import read_sessions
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


def test_every_unusable_row_is_counted_once(tmp_path):
    rows = [
        "a,2030-02-01 10:00,NA,0",
        "a,2030-02-01 10:00,2030-02-01 11:00,many",
        ",2030-02-01 10:00,2030-02-01 11:00,1",
        "a,2030-02-01 10:00,2030-02-01 10:00,0",
        "a,2030-02-01 10:00,2030-02-01 11:00,0",
        "a,2030-02-01 10:00,2030-02-01 10:30,201",
        "a,2030-02-01 10:00,2030-04-01 10:00,9",
        "a,2030-02-01 10:00,2030-02-01 11:00,7,5",
        LOG.splitlines()[1],
    ]
    log = read(tmp_path, LOG + "\n".join(rows))
    assert len(log.kwh) == 3
    assert list(log.skipped.values()) == [[line] for line in range(5, 14)]
    assert log.skipped["an exact duplicate"] == [13]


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


def test_utc_is_moved_to_the_local_clock_on_request(tmp_path):
    text = "start,end,kWh\n2030-07-01T16:00Z,2030-07-01T20:00Z,5"
    assert read(tmp_path, text, timezone="Europe/Oslo").arrival[0] == datetime(2030, 7, 1, 18)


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


@pytest.mark.parametrize("text", ["18:00", "March 2030", "3/14/2030", "7", "31.02.2030", ""])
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
