"""Reading cases: what is accepted, and how the rest is refused."""

import contextlib
import gzip
import json

import numpy as np
import pytest
from grow_case import grown
from hypothesis import given
from hypothesis import strategies as st
from random_cases import random_case

import ucjax
from ucjax.data import BUILT_IN
from ucjax.formats.build_case import build_case
from ucjax.formats.case_schema import check_case
from ucjax.formats.case_source import read_case
from ucjax.model.problem import prepare
from ucjax.subproblems.thermal import hourly_cost

REMOVE = object()


def example():
    return random_case(0, 2, 3, ramps=True, fleets=1)


def edited(path, value):
    document = parent = example()
    for key in path[:-1]:
        parent = parent[key]
    if value is REMOVE:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return document


def refusal(tmp_path, content):
    path = tmp_path / "case.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(ucjax.InputError) as caught:
        ucjax.load(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


def curve(*points):
    return [{"mw": mw, "cost": cost} for mw, cost in points]


G1, G2 = (("thermal_generators", name) for name in ("G1", "G2"))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("demand",), REMOVE, "demand: is required"),
        (("demand",), [1, 2], "demand: has 2 values, but the case has 3 periods"),
        (("demand",), [1, "2", 3], "demand > item 2: expected a valid number, got '2'"),
        (("demand",), [1, float("nan"), 3], "demand > item 2: expected a finite number"),
        (("demand",), 1e40, "at most 1e12"),
        (("reserves",), -1, "reserves: expected greater than or equal to 0, got -1"),
        (("reserve",), 5, "reserve: unknown key; did you mean 'reserves'?"),
        (("time_periods",), 0, "time_periods: expected greater than or equal to 1"),
        (("time_periods",), 10**9, "less than or equal to 110000"),
        (("format_version",), 2, "reads version 1"),
        (("thermal_generators",), {}, "at least 1 item"),
        (("thermal_generators",), [], "thermal_generators: expected an object"),
        ((*G1, "power_output_minimum"), 9999, "G1: power_output_minimum 9999 is above"),
        ((*G1, "ramp_up_limit"), None, "G1 > ramp_up_limit: expected a valid number"),
        ((*G1, "unit_on_t0"), 2, "unit_on_t0: expected 0 or 1, got 2"),
        ((*G1, "power_output_t0"), 9999, "power_output_t0 must be"),
        ((*G1, "quadratic_production"), REMOVE, "needs exactly one of"),
        ((*G1, "quadratic_production", "quadratic"), -1, "greater than or equal to 0"),
        ((*G2, "piecewise_production"), curve((0, 0), (9, 90), (999, 99)), "not convex: at 9 MW"),
        ((*G2, "piecewise_production"), curve((0, 0), (1, 1)), "covers 0 to 1 MW"),
        ((*G2, "piecewise_production"), curve((999, 9), (0, 0)), "mw must rise"),
        (("ev_fleets", "F1", "charge_efficiency"), 92, "less than or equal to 1, got 92"),
        (("renewable_generators", "wind", "power_output_minimum"), [0, 999, 0], "in period 2"),
    ],
)
def test_bad_values_are_named(tmp_path, path, value, message):
    assert message in refusal(tmp_path, edited(path, value))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1, column 1: not valid JSON"),
        (b'{"time_periods": 3,\n"demand": [1,', "line 2"),
        (b"[1]", "expected a JSON object"),
        (b'{"demand": 1, "demand": 2}', "'demand' appears twice"),
        (b'{"G\x81": 1}', "not UTF-8 or Windows-1252"),
        (b"[" * 200_000, "nested too deeply"),
    ],
    ids=["empty", "truncated", "list", "duplicate", "code page", "deep"],
)
def test_bad_files_are_named(tmp_path, content, message):
    assert message in refusal(tmp_path, content)


def test_all_problems_come_in_one_message(tmp_path):
    assert len(refusal(tmp_path, example() | {"demand": "x", "reserves": "y"}).splitlines()) == 2


def test_one_problem_of_a_unit_hides_no_other(tmp_path):
    document = example()
    document["thermal_generators"]["G1"].update(
        power_output_minimum=9999, must_ran=1, unit_on_t0=1, time_down_t0=3
    )
    text = json.dumps(document).replace('"lag":', '"lag": 1, "lag":', 1)
    message = refusal(tmp_path, text.encode())
    for part in ("9999 is above", "'must_run'?", "must be 0", "startup > item 1: the key 'lag'"):
        assert part in message


def test_a_faulty_unit_whose_name_is_not_unicode_is_refused(tmp_path):
    assert "thermal_generators" in refusal(tmp_path, edited((G1[0], "\ud800"), {}))


def test_a_gzipped_case_is_read_unless_it_is_cut_short(tmp_path):
    (tmp_path / "case.gz").write_bytes(content := gzip.compress(json.dumps(example()).encode()))
    assert read_case(tmp_path / "case.gz") == example()
    assert "cut short" in refusal(tmp_path, content[:-20])


def test_a_folder_of_results_does_not_hide_a_built_in_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / "units.csv").write_text("unit,share\n")
    assert read_case("paper") == BUILT_IN["paper"].make()


@pytest.mark.parametrize(
    ("source", "message"),
    [("nowhere.json", "no such file"), (".", "is a folder"), ("pglib:ca/2014", "the nearest are")],
)
def test_bad_sources_are_named(source, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load(source)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = json.dumps(example(), indent=1).replace("G1", "Süd").replace("\n", "\r\n")
    (tmp_path / "case.json").write_bytes(text.encode(encoding))
    assert ucjax.load(tmp_path / "case.json").names.thermal == ("Süd", "G2")


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_cases_load(name):
    assert ucjax.load(name).demand.shape == (24,)


def test_a_curve_wider_than_the_unit_keeps_its_costs():
    points = (0, 5), (20, 25), (40, 85), (60, 185), (900, 9000)
    document = edited((*G2, "piecewise_production"), curve(*points))
    document["thermal_generators"]["G2"].update(power_output_minimum=30, power_output_maximum=70)
    power = np.linspace(30, 70, 9)
    costs = hourly_cost(prepare(build_case(document)).units, power[:, None] - 30)[:, 1]
    np.testing.assert_allclose(costs, np.interp(power, *zip(*points, strict=True)))


def paths(node, prefix=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield (*prefix, key)
        if isinstance(child, dict | list):
            yield from paths(child, (*prefix, key))


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.just(10**400)
    | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.sampled_from(list(paths(example()))), st.just(REMOVE) | JUNK)
def test_a_damaged_case_is_a_case_or_an_input_error(path, value):
    document = edited(path, value)
    with contextlib.suppress(ucjax.InputError):
        check_case(document, "case")
        assert np.isfinite(build_case(document).demand).all()


def test_too_many_assets_are_refused_before_any_is_looked_at(tmp_path):
    units = {str(i): None for i in range(5001)}
    message = refusal(tmp_path, {"time_periods": 2000, "demand": 1, "thermal_generators": units})
    assert message.endswith(": 5,001 assets x 2,000 periods is over the limit of 10,000,000")


def test_a_grown_case_is_valid_and_as_heavily_loaded():
    day = read_case("pglib:rts_gmlc/2020-07-06")
    week = grown(day, units=2 * 73, periods=168, fleets=3)
    check_case(week, "grown")
    assert week["demand"][:49] == pytest.approx(2 * np.array([*day["demand"], day["demand"][-1]]))
    assert build_case(week).fleets.energy_maximum.shape == (3, 168)
