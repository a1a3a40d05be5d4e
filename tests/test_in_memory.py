"""A case from a dict or from pandas frames, against the same case from a file."""

import copy
import json

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from full_case import VEHICLES, full_case, networked_case
from helpers import unit

import ucjax
from ucjax.formats.tables.writer import write_tables


def assert_same(case, other):
    assert jax.tree.structure(case) == jax.tree.structure(other)
    jax.tree.map(np.testing.assert_array_equal, case, other)


def small(**keys):
    return {"time_periods": 3, "demand": 50, "thermal_generators": {"a": unit()}, **keys}


def with_series_as(kind, node):
    if isinstance(node, dict):
        return {key: with_series_as(kind, x) for key, x in node.items()}
    if isinstance(node, list):
        is_series = all(isinstance(x, int | float) for x in node)
        return kind(node) if is_series else [with_series_as(kind, x) for x in node]
    return np.float64(node) if isinstance(node, int | float) else node


@pytest.mark.parametrize("kind", [list, tuple, np.array, jax.device_put, pd.Series])
@pytest.mark.parametrize("make", [full_case, networked_case])
def test_a_dict_gives_the_case_of_its_file(tmp_path, make, kind):
    document = make()
    document["ev_fleets"]["cars"] = VEHICLES | ({"bus": "1"} if "buses" in document else {})
    (path := tmp_path / "case.json").write_text(json.dumps(document))
    given = with_series_as(lambda x: kind(np.array(x)), document)
    assert_same(ucjax.load(given), ucjax.load(path))
    assert_same(*(ucjax.load(x, ignore_network=True) for x in (given, path)))


def test_loading_leaves_the_dict_alone():
    rounded = [{"mw": 10.001, "cost": 100}, {"mw": 100, "cost": 1000}]
    document = small()
    del document["thermal_generators"]["a"]["quadratic_production"]
    document["thermal_generators"]["a"]["piecewise_production"] = rounded
    before = copy.deepcopy(document)
    assert "mended" in ucjax.load(document).about.notes[0]
    assert document == before


def test_values_that_json_lacks_are_taken_for_what_they_mean():
    tiers = pd.DataFrame({"lag": [1, 4], "cost": [10, 20]})
    units = {7: unit(fixed_on=pd.Series([1, None, 0]), startup=tiers, must_run=np.False_)}
    case = ucjax.load(small(thermal_generators=units, start_time=pd.Timestamp("2030-01-31 06:00")))
    assert (case.names.thermal, case.about.start_time) == (("7",), "2030-01-31T06:00:00")
    assert case.thermal.fixed_on.tolist() == [[1, 0, 0]]
    assert case.thermal.fixed_off.tolist() == [[0, 0, 1]]
    assert case.thermal.startup_costs.tolist() == [[10, 20]]


def test_sessions_may_be_a_frame():
    sessions = {"arrival": [0, 0.5], "departure": [2, 3], "kwh": [9, 14], "charger_kw": [11, 7]}
    cases = [small(ev_fleets={"cars": {"sessions": x}}) for x in (sessions, pd.DataFrame(sessions))]
    assert_same(*map(ucjax.load, cases))
    assert len(ucjax.load(cases[1]).names.fleets) == 2


def looped():
    case = small()
    case["fuels"] = case
    return case


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (small(demand=np.array([1, np.nan, 3])), "case: demand > item 2: expected a finite number"),
        (small(demand=pd.Series([1, None, 3], dtype="Int64")), "case: demand > item 2"),
        (small(demand=np.ma.array([1, 2, 3], mask=[0, 1, 0])), "case: demand > item 2"),
        (small(demand=np.ones(4)), "demand: has 4 values, but the case has 3 periods"),
        (small(demand=np.ones((3, 2))), "case: demand > item 1: expected a valid number"),
        (small(demand={1, 2, 3}), "case: demand: expected a valid number"),
        (small(reserve=1), "reserve: unknown key; did you mean 'reserves'"),
        (small(thermal_generators={1: unit(), "1": unit()}), "has the same key twice"),
        (small(thermal_generators={None: unit()}), "thermal_generators: expected text or a whole"),
        (small(thermal_generators={"a": unit(200)}), "a: power_output_minimum 200 is above"),
        (looped(), "nested too deeply"),
        ({}, "case: time_periods: is required"),
    ],
)
def test_a_bad_dict_is_refused_with_the_place(document, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load(document)


def test_a_traced_value_is_refused_and_never_loses_its_gradient():
    with pytest.raises(ucjax.InputError, match=r"case: demand: is traced.*replace"):
        jax.grad(lambda x: ucjax.load(small(demand=x)).demand.sum())(jnp.float64(50))


@pytest.mark.parametrize("reading", [{}, {"index_col": 0}, {"dtype_backend": "numpy_nullable"}])
@pytest.mark.parametrize("make", [full_case, networked_case])
def test_frames_give_the_case_of_their_folder(tmp_path, make, reading):
    write_tables(tmp_path / "case", make())
    frames = {x.stem: pd.read_csv(x, **reading) for x in (tmp_path / "case").glob("*.csv")}
    chex.assert_trees_all_close(ucjax.load(frames), ucjax.load(tmp_path / "case"), rtol=1e-14)


def frames(**others):
    units = pd.DataFrame({"Pmin": [10, 20], "Pmax": [100, 80], "marginal cost": [10, 30]})
    times = pd.date_range("2030-01-31 06:00", periods=3, freq="30min")
    load = pd.Series([50, 60, 70], times)
    return {"units": units.set_axis(["a", "b"]).assign(initial_status=9), "demand": load, **others}


def test_an_index_gives_the_names_and_the_times():
    case = ucjax.load(frames(settings={"loss_fraction": 0.02}))
    assert (case.names.thermal, case.about.start_time) == (("a", "b"), "2030-01-31T06:00:00")
    assert (case.period_minutes, case.loss_fraction) == (30, 0.02)
    assert case.demand.tolist() == [50, 60, 70]


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"demand": pd.Series([50, None, 70])}, "case: table 'demand': row 2"),
        ({"demand": pd.Series([50, 60, np.inf])}, "case: table 'demand': row 3"),
        ({"demand": [50, 60]}, "table 'demand': expected a pandas frame"),
        ({"demand": pd.DataFrame({("a", "b"): [1]})}, "has 2 rows of headings"),
        ({"units": pd.DataFrame({"Pmin": [9], "Pmax": [5], "marginal cost": [1]})}, "row 1"),
    ],
)
def test_bad_frames_are_refused_with_the_place(others, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.load(frames(**others))
