"""Scenarios from past forecasts and outcomes. Each day's errors tell which day it was."""

import logging
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
from helpers import unit

import ucjax
from ucjax.formats.build_case import build_case
from ucjax.formats.csv_file import csv_text
from ucjax.formats.read_options import DEFAULTS
from ucjax.formats.scenarios.history_file import read_history
from ucjax.studies.stochastic.history import history_scenarios

FIRST, HOURS = datetime(2030, 1, 1), np.arange(24)
OWN = 40.0 + HOURS


def case_with(periods=24, **keys):
    plants = {"wind": np.resize(OWN, periods).tolist(), "sun": 7}
    return {
        "time_periods": periods,
        "demand": 90,
        "thermal_generators": {"a": unit()},
        "renewable_generators": {
            name: {"power_output_minimum": 0, "power_output_maximum": most}
            for name, most in plants.items()
        },
        **keys,
    }


def past(days):
    """Forecasts and errors [days, 24]. Later forecasts are less like the case's."""
    day = np.arange(days)[:, None]
    return OWN + 1 + day, (HOURS % 3 - 1) * (1 + day) / 4


def stamped(values, heading="wind", minutes=60, first=FIRST):
    times = (first + timedelta(minutes=minutes * i) for i in range(np.size(values)))
    return [["time", heading], *([str(t), x] for t, x in zip(times, np.ravel(values), strict=True))]


def by_calendar(values):
    """As RTS-GMLC publishes its series."""
    rows = [[2030, 1, day + 1, t + 1, x] for (day, t), x in np.ndenumerate(values)]
    return [["Year", "Month", "Day", "Period", "wind"], *rows]


@pytest.fixture
def files(tmp_path):
    def write(*tables):
        paths = [tmp_path / "forecasts.csv", tmp_path / "outcomes.csv"]
        for path, rows in zip(paths, tables, strict=True):
            path.write_text(csv_text(rows))
        return paths

    return write


def scenarios_of(paths, case=None, count=None, seed=0):
    """The days, counted from 0, the fields and the notes."""
    case = case or case_with()
    history = read_history(*paths, case, DEFAULTS)
    names, fields = history_scenarios(case, history, count, seed)
    days = [(date.fromisoformat(name) - FIRST.date()).days for name in names]
    return days, fields, " ".join(history.notes)


@pytest.mark.parametrize("layout", ["stamps", "calendar", "offsets", "shuffled", "gigawatts"])
def test_a_scenario_is_the_own_forecast_plus_one_day_s_errors(files, layout):
    forecasts, errors = past(6)
    fine = np.repeat(forecasts + errors, 12, axis=1) + np.resize([3, -3], 288)
    in_utc = FIRST.replace(tzinfo=UTC)
    header, *rows = stamped(fine, minutes=5)
    tables = {
        "stamps": (stamped(forecasts), [header, *rows]),
        "calendar": (by_calendar(forecasts), by_calendar(fine)),
        "offsets": (
            stamped(forecasts, first=in_utc),
            stamped(fine, minutes=5, first=in_utc.astimezone(timezone(timedelta(hours=-5)))),
        ),
        "shuffled": (stamped(forecasts), [header, *rows[1::2], *rows[::2]]),
        "gigawatts": (stamped(forecasts / 1000, "Wind (GW)"), [header, *rows]),
    }
    days, fields, notes = scenarios_of(files(*tables[layout]))
    assert sorted(days) == list(range(6))
    assert list(fields) == ["renewable_maximum"]
    np.testing.assert_allclose(fields["renewable_maximum"][:, 0], OWN + errors[days])
    assert (fields["renewable_maximum"][:, 1] == 7).all()
    assert "rows of 5 minutes are averaged" in notes


def test_the_days_most_like_the_case_s_are_taken_in_a_seeded_order(files):
    forecasts, errors = past(40)
    paths = files(stamped(forecasts), stamped(forecasts + errors))
    pool = scenarios_of(paths)[0]
    assert sorted(pool) == list(range(30)) != pool
    assert scenarios_of(paths, count=5)[0] == pool[:5] != scenarios_of(paths, count=5, seed=1)[0]
    assert sorted(scenarios_of(paths, count=33)[0]) == list(range(33))
    with pytest.raises(ucjax.InputError, match=r"41 scenarios were asked for.* only 40"):
        scenarios_of(paths, count=41)


def test_a_plant_stays_between_nothing_and_the_most_that_was_seen(files):
    forecasts = np.repeat([[100], [1]], 24, axis=1)
    days, fields, _ = scenarios_of(files(stamped(forecasts), stamped(forecasts[::-1])))
    assert (fields["renewable_maximum"][:, 0] == np.array([[0], [100]])[days]).all()


@pytest.mark.parametrize("is_dated", [False, True])
def test_the_case_s_own_days_are_left_out(files, is_dated):
    forecasts, errors = past(8)
    if not is_dated:
        forecasts[3:5] = OWN
    case = case_with(48, **{"start_time": "2030-01-04T00:00"} if is_dated else {})
    days, _, notes = scenarios_of(files(stamped(forecasts), stamped(forecasts + errors)), case)
    assert sorted(days) == [0, 1, 5, 6]
    assert "2030-01-03, 2030-01-04, 2030-01-05" in notes


def test_a_stretch_starts_at_the_case_s_hour_and_has_no_gap(files):
    forecasts, errors = past(6)
    expected, seen = stamped(forecasts, "demand"), stamped(forecasts + errors, "demand")
    expected[1 + 24 + 2][1] = ""
    del seen[1 + 3 * 24 + 7]
    case = case_with(start_time="2031-05-05T06:00")
    days, fields, notes = scenarios_of(files(expected, seen), case)
    assert sorted(days) == [1, 2, 4]
    np.testing.assert_allclose(
        fields["demand"], [90 + errors.flat[24 * x + 6 + HOURS] for x in days]
    )
    assert "in 2 of its periods, first at 2030-01-02 02:00" in notes


def test_the_library_varies_one_bus_and_says_what_it_left_out(files, caplog):
    forecasts, errors = past(1)
    line = {"from_bus": "north", "to_bus": "south", "reactance": 1}
    case = {
        "time_periods": 24,
        "buses": {"north": {"demand": 30}, "south": {"demand": 50}},
        "lines": {"tie": line},
        "thermal_generators": {"a": unit(bus="north")},
    }
    expected = [
        [*row, "east" if i == 0 else 1] for i, row in enumerate(stamped(forecasts, "south"))
    ]
    paths = files(expected, stamped(forecasts + errors, "south"))
    with caplog.at_level(logging.WARNING, "ucjax"):
        scenarios = ucjax.scenarios_from_history(build_case(case), *paths)
    np.testing.assert_allclose(scenarios.bus_demand, [[np.full(24, 30), 50 + errors[0]]])
    assert "are not used: east" in caplog.text


GOOD = stamped(past(2)[0])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "outcomes.csv: is empty"),
        (stamped(OWN, "gust"), "no column is named after a renewable plant"),
        (stamped(OWN, "sun"), "share no series of the case"),
        (stamped(OWN, "wind (knots)"), "its unit is not understood"),
        ([[*row, row[1]] for row in GOOD], "is a second column for wind"),
        (stamped(np.full(24, np.nan)), "line 1: wind: has no value in any row"),
        ([row[1:] for row in GOOD], "expected a column 'time'"),
        ([*GOOD, GOOD[3]], "line 50: 2030-01-01 02:00 is also the time of line 4"),
        ([*GOOD, ["2030-01-03 00:00", "calm"]], "line 50: wind: expected a number"),
        ([*GOOD, ["2030-01-03 00:10", 1]], "line 50: .* is out of step"),
        ([*GOOD, ["2030-01-03 00:00Z", 1]], "line 50: only some times state an offset"),
        (stamped(OWN, first=FIRST.replace(tzinfo=UTC)), "only one states offsets"),
        (stamped(OWN, minutes=120), "rows of 120 minutes are longer than"),
        (stamped(OWN, first=datetime(2031, 1, 1)), "share no 24 hours from 00:00"),
        ([*by_calendar(past(1)[0]), [2030, 2, 30, 1, 1]], "line 26: 2030-2-30 is no date"),
        ([*by_calendar(past(1)[0]), [2030, 1, 1, 25, 1]], "line 26: the highest period is 25"),
    ],
)
def test_a_bad_history_is_refused_by_place(files, rows, message):
    with pytest.raises(ucjax.InputError, match=message):
        scenarios_of(files(GOOD, rows))
