"""Time zones, changes of the clocks, and damaged dates in charging logs."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from test_session_log import checks, nights, read

from ucjax import InputError
from ucjax.formats.logs.stamps import EPOCH, StampReader
from ucjax.formats.sheets.times import moment


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("start,end,kWh", "{0:%FT%R}Z,{1:%FT%R}Z,9"),
        ("start,end,kWh", "{0:%Y/%m/%d %T}+00,{1:%Y/%m/%d %T}+00,9"),
        ("start,end,kWh", "{0} UTC,{1} UTC,9"),
        ("start,end,kWh", "{0:%a %d %b %Y %T} GMT,{1:%a %d %b %Y %T} GMT,9"),
        ("Start (UTC),End (UTC),kWh", "{0},{1},9"),
        ("start_time_utc,Duration (h),kWh", "{0},13,9"),
        ("start,end,kWh,Time zone", "{0},{1},9,UTC"),
        ("start date,start time,end date,end time,kWh", "{0:%F},{0:%R}Z,{1:%F},{1:%R}Z,9"),
    ],
)
def test_utc_is_never_taken_for_local_time(tmp_path, heading, row):
    text = nights([14, 195], heading, row)
    with pytest.raises(InputError, match=r"line 2: .* is in UTC.*--timezone"):
        read(tmp_path, text)
    log = read(tmp_path, text, timezone="Europe/Oslo")
    assert log.arrival.tolist() == [datetime(2030, 1, 14, 19), datetime(2030, 7, 14, 20)]
    assert log.departure.tolist() == [datetime(2030, 1, 15, 8), datetime(2030, 7, 15, 9)]
    assert read(tmp_path, text, timezone="UTC").arrival[0] == datetime(2030, 1, 14, 18)


def test_times_that_state_no_zone_are_moved_only_from_a_given_one(tmp_path):
    log = read(tmp_path, text := nights([14]), timezone="Asia/Tokyo")
    assert log.arrival[0] == datetime(2030, 1, 14, 18)
    assert "give --log-timezone UTC" in log.notes[-1]
    log = read(tmp_path, text, timezone="Asia/Tokyo", log_timezone="Europe/Oslo")
    assert log.arrival[0] == datetime(2030, 1, 15, 2)
    with pytest.raises(InputError, match="is in UTC"):
        read(tmp_path, text, log_timezone="UTC")


def test_mixed_zones_are_flagged(tmp_path):
    text = nights([14], row="{0}+01:00,{1}+01:00,9")
    assert "several time zones" in checks(
        read(tmp_path, text + nights([15], "", "{0}-05,{1}-05,9"))
    )
    assert "1 of its arrivals state no zone" in checks(read(tmp_path, text + nights([15], "")))
    log = read(tmp_path, nights([14], "start,End (UTC),kWh"), timezone="Europe/Oslo")
    assert log.departure[0] == datetime(2030, 1, 15, 8)


@pytest.mark.parametrize("name", ["Europe/Oslo", "America/St_Johns", "Australia/Lord_Howe"])
@pytest.mark.parametrize("is_utc", [False, True])
def test_a_stay_keeps_its_length_when_the_clocks_change(tmp_path, name, is_utc):
    zone, rng = ZoneInfo(name), np.random.default_rng(0)
    hours = [datetime(2030, 1, 1, tzinfo=UTC) + timedelta(hours=x) for x in range(8760)]
    offsets = [x.astimezone(zone).utcoffset() for x in hours]
    changes = [
        x for x, old, new in zip(hours[1:], offsets, offsets[1:], strict=False) if old != new
    ]
    assert len(changes) == 2
    begins = [x + timedelta(minutes=int(y)) for x in changes for y in rng.permutation(240) - 150]
    written, stay = UTC if is_utc else zone, timedelta(minutes=40)
    rows = [f"{x.astimezone(written)},{(x + stay).astimezone(written)},3" for x in begins]
    log = read(tmp_path, "\n".join(["start,end,kWh", *rows]), timezone=name if is_utc else None)
    assert log.arrival.tolist() == [x.astimezone(zone).replace(tzinfo=None) for x in begins]
    assert (log.departure - log.arrival == stay).all()


def swapped(days, stay):
    """As a program that expects the month first leaves a log."""
    text = nights(days, row="{0:%d/%m/%Y %R},{1:%d/%m/%Y %R},9", stay=stay, hour=9)
    rows = [row.split(",") for row in text.splitlines()[1:]]
    for row in rows:
        row[:2] = (
            str(moment(x, "day-first" if int(x[:2]) > 12 else "month-first")) for x in row[:2]
        )
    return "\n".join(["start,end,kWh", *map(",".join, rows)])


@pytest.mark.parametrize("days", [range(244, 336), range(1, 366), range(3, 9)])
def test_a_swapped_day_and_month_is_refused_until_it_is_settled(tmp_path, days):
    right = read(tmp_path, nights(days, stay=20, hour=9))
    with pytest.raises(InputError, match=r"line 2: .* swapped.*--swapped-dates mend"):
        read(tmp_path, text := swapped(days, 20))
    log = read(tmp_path, text, swapped_dates="mend")
    assert (log.arrival == right.arrival).all()
    assert (log.departure == right.departure).all()
    assert (checks(log), checks(right), log.skipped) == ("", "", {})
    assert "stay" in checks(read(tmp_path, text, swapped_dates="keep", max_left_out=1))


def test_swapped_dates_show_without_overnight_stays(tmp_path):
    log = read(tmp_path, swapped(range(244, 336), 8))
    assert "would run from 2030-09-01 to 2030-12-01" in checks(log)


def test_a_true_stay_of_a_month_is_no_swap(tmp_path):
    log = read(tmp_path, nights(range(1, 60)) + "2030-02-03 18:00,2030-03-03 19:00,9")
    assert log.departure[-1] == datetime(2030, 3, 3, 19)


def test_dates_in_both_orders_are_refused(tmp_path):
    text = nights(range(10, 40), row="{0:%d/%m/%Y %R},{1:%d/%m/%Y %R},9")
    text += nights([50], "", "{0:%m/%d/%Y %R},{1:%m/%d/%Y %R},9")
    with pytest.raises(InputError, match=r"line 4: '13/01/2030 07:00' has the day first.*line 33"):
        read(tmp_path, text)
    assert list(read(tmp_path, text, dates="day-first").skipped.values()) == [[33]]


@pytest.mark.parametrize(
    "spelling",
    [
        "%FT%T.%f+05:30",
        "%m/%d/%y %I:%M:%S %p",
        "%b %d %Y %I:%M%p",
        "%a %b %d %T %Y",
        "%R %d-%b-%Y",
        "%A, %B %d, %Y %R GMT-0700",
        "%Y%m%dT%H%M%S+01:00",
        "%F 24:00",
    ],
)
def test_parsing_a_day_once_changes_no_time(spelling):
    reader, rng = StampReader("month-first"), np.random.default_rng(0)
    for seconds in rng.integers(3 * 86_400, size=60).tolist():
        text = f"{datetime(2030, 3, 11) + timedelta(seconds=seconds):{spelling}}"
        found, (clock, offset) = moment(text, "month-first"), reader.moment(text)
        assert EPOCH + timedelta(seconds=clock) == found.replace(tzinfo=None)
        assert found.utcoffset() == (None if np.isnan(offset) else timedelta(seconds=offset))
