"""Curves of cost and of fuel as they are published, to a few digits."""

import json

import numpy as np
import pytest
from helpers import milp_bracket, unit

from ucjax import InputError
from ucjax.audit.schedule import hourly_cost
from ucjax.formats.case_source import read_case


def read(tmp_path, points, *, is_fuel=False):
    key, height = ("fuel_use", "fuel") if is_fuel else ("piecewise_production", "cost")
    only = unit(20, 60, fuel="gas", **{key: [{"mw": x, height: y} for x, y in points]})
    del only["quadratic_production"]
    case = {"time_periods": 2, "demand": [30, 60], "thermal_generators": {"B": only}}
    case["fuels"] = {"gas": {"price": 2}}
    (tmp_path / "case.json").write_text(json.dumps(case))
    return read_case(tmp_path / "case.json")


@pytest.mark.parametrize(
    "points",
    [
        [(20, 600), (33.333, 1000), (60, 1800)],
        [(20, 600), (33.3, [1000, 999]), (46.6, 1399), (60, 1800)],
        [(20.01, 600.3), (59.99, 1799.7)],
        [(20, 600), (33.333, 1000), (59.99, 1799.7)],
    ],
)
def test_a_straight_line_that_was_rounded_is_that_line(tmp_path, points):
    case = read(tmp_path, points)
    assert milp_bracket(case)[1] == pytest.approx(30 * 90)
    assert "curves of B miss convexity or the unit's limits" in case["notes"][0]


def test_a_fuel_curve_is_mended_or_refused_alike(tmp_path):
    case = read(tmp_path, [(20, 600), (33.333, 1000), (59.99, 1799.7)], is_fuel=True)
    assert milp_bracket(case)[1] == pytest.approx(2 * 30 * 90)
    assert "curves of B miss" in case["notes"][0]
    with pytest.raises(InputError, match="fuel_use is not convex: at 40 MW"):
        read(tmp_path, [(20, 600), (40, 1203), (60, 1800)], is_fuel=True)


@pytest.mark.parametrize("seed", range(10))
def test_mending_keeps_a_curve_within_its_rounding(tmp_path, seed):
    rng, mw = np.random.default_rng(seed), np.linspace(20, 60, 13)
    costs = 600 + np.cumsum([0, *np.sort(rng.choice([0, 31.7, 47.3], 12)) * np.diff(mw)])
    mended = read(tmp_path, zip(mw.round(3), costs.round(1), strict=True))["thermal_generators"]
    np.testing.assert_allclose(hourly_cost(mended["B"], mw), costs, atol=0.1)


def test_a_sound_curve_is_left_alone_and_a_wrong_one_refused(tmp_path):
    assert "notes" not in read(tmp_path, [(20, 600), (40, 1200), (60, 1800)])
    with pytest.raises(InputError, match="not convex in period 2: at 40 MW"):
        read(tmp_path, [(20, 600), (40, [1200, 1203]), (60, 1800)])
    with pytest.raises(InputError, match="covers 20 to 59 MW"):
        read(tmp_path, [(20, 600), (59, 1800)])
