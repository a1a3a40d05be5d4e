"""Probabilities, outages from a given period, and demand by bus, in files and in arrays."""

import io

import jax
import numpy as np
import pytest
from helpers import unit

from ucjax import InputError, Scenarios
from ucjax.audit.scenario import scenario_case
from ucjax.formats.build_case import build_case
from ucjax.formats.scenarios.scenario_file import ScenarioFile
from ucjax.formats.sheets.workbook import workbook_bytes
from ucjax.model.scenarios import checked_arrays
from ucjax.model.shapes import numbers_only, resized, sizes_of
from ucjax.runtime.padding import padded

CASE = {
    "time_periods": 3,
    "demand": [50, 60, 70],
    "thermal_generators": {"coal": unit(outage_from=2), "gas": unit()},
}
NETWORK = CASE | {
    "thermal_generators": {k: x | {"bus": "N"} for k, x in CASE["thermal_generators"].items()},
    "buses": {"N": {"demand_share": 0.2}, "S": {"demand_share": 0.8}},
    "lines": {"NS": {"from_bus": "N", "to_bus": "S", "reactance": 0.1}},
}


def read(tmp_path, content, case=CASE):
    path = tmp_path / "s.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ScenarioFile(path, case, io.BytesIO())


def with_probabilities(tmp_path, cells):
    rows = (f"s{i},{cell},{i}\n" for i, cell in enumerate(cells))
    return read(tmp_path, "name,probability,demand:1\n" + "".join(rows))


@pytest.mark.parametrize(
    "content",
    [
        "scenario,probability,h1,h2,h3\na,0.25,1,2,3\nb,0.75,4,5,6",
        "scenario,1,PROBABILITY,2,3\na,1,.25,2,3\nb,4,7.5e-1,5,6",
        "day,1,2,3,Probability\na,1,2,3,25%\nb,4,5,6,75.0 %",
        "Two days\nname;h1;h2;h3;probability (%)\na;1;2;3;25,0\nb;4;5;6;75%",
        "Probability,Scenario,1,2,3\n0.25,a,1,2,3\n0.75,b,4,5,6",
        [["probability", "name", 1, 2, 3], [0.25, "a", 1, 2, 3], [0.75, "b", 4, 5, 6]],
    ],
)
def test_layouts_of_the_same_probabilities(tmp_path, content):
    if isinstance(content, list):
        content = workbook_bytes({"scenarios": content}, tmp_path)
    file = read(tmp_path, content)
    assert (file.names, file.probabilities.tolist(), file.notes) == (["a", "b"], [0.25, 0.75], [])
    assert {key: x.tolist() for key, x in file.fields(range(1, 2)).items()} == {
        "demand": [[4, 5, 6]]
    }


@pytest.mark.parametrize(
    ("cells", "has_note"),
    [
        (["0.333"] * 3, True),
        (["0.33"] * 3, True),
        (["33.3%"] * 3, True),
        (["0.17"] * 6, True),
        (["0.333", "0.333", "0.3", "0.0333"], True),
        (["0.3333333"] * 3, False),
        (["1", "0"], False),
    ],
)
def test_a_sum_that_rounding_explains_is_scaled_to_one(tmp_path, cells, has_note):
    file = with_probabilities(tmp_path, cells)
    written = np.array([float(cell.removesuffix("%")) for cell in cells])
    np.testing.assert_allclose(file.probabilities, written / written.sum(), rtol=1e-14)
    assert ["scaled to 1" in note for note in file.notes] == [True] * has_note


@pytest.mark.parametrize(
    "cells",
    [
        ["0.5", "0.4"],
        ["0.5", "0.49"],
        ["0.330"] * 3,
        ["33.0%"] * 3,
        ["0.3"] * 3,
        ["0.5", "0.25", "0.245"],
        ["0.05"] * 19,
        ["0.99", "0", "0", "0"],
        ["1", "1"],
        ["0", "0"],
    ],
)
def test_any_other_sum_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match=r"s\.csv: the probabilities add up to [\d.]+; expected 1"):
        with_probabilities(tmp_path, cells)


@pytest.mark.parametrize("cell", ["often", "nan", "-0.1", "1.1", "150%", ""])
def test_a_bad_probability_is_refused_by_line_and_name(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 3 \('s1'\): probability: expected a probability"):
        with_probabilities(tmp_path, ["1", cell])


@pytest.mark.parametrize(
    ("content", "case", "message"),
    [
        ("name,demand:1,probability\na,5,1\nb,5,", CASE, r"line 3 \('b'\): has no probability"),
        ("name,probability\na,0.5\nb,0.5", CASE, "line 1: has only names and probabilities"),
        ("name,probability,demand:1,Probability\na,1,5,1", CASE, "sets the same value"),
        ("name,probability (MW),demand:1\na,1,5", CASE, "its unit is not understood"),
        ("name,weight,h1,h2,h3\na,1,5,5,5", CASE, "if 'weight' holds probabilities, call it"),
        ("probability,demand:1,demand:2\n1,5,5", CASE, "needs a column called scenario"),
        ("name,outage_from:gas\na,4", CASE, "line 2 .*a whole period from 1 to 3, or 0 for none"),
        ("name,outage_from:gas\na,1.5", CASE, "a whole period from 1 to 3"),
        ("name,outage_from:gas\na,100%", CASE, "line 2 .*got '100%'"),
        ("name,bus_demand:N:1\na,5", CASE, "the case has no buses"),
        ("name,bus_demand:W:1\na,5", NETWORK, "the case has no 'W' in buses"),
        ("name,bus_demand:N:1,demand:2\na,5,5", NETWORK, "both demand and bus_demand"),
    ],
)
def test_faults_of_the_columns(tmp_path, content, case, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, case)


def test_the_fingerprint_follows_the_probabilities(tmp_path):
    files = [with_probabilities(tmp_path, x) for x in (["0.5", "0.5"], ["0.4", "0.6"])]
    files.append(read(tmp_path, "name,demand:1\ns0,0\ns1,1"))
    assert len({file.fingerprint for file in files}) == 3
    assert files[-1].probabilities is None


def test_the_solver_and_the_validator_see_the_same_scenarios(tmp_path):
    content = "name,outage_from:coal,outage_from:gas,bus_demand:S:2 (kW)\n"
    fields = read(tmp_path, content + "a,0,0,7000\nb,1,3,0\nc,3,1,-1000", NETWORK).fields(range(3))
    outages = [[2, 0], [1, 3], [2, 1]]
    loads = np.array([[[10, 12, 14], [40, x, 56]] for x in (7, 0, -1)])

    case = padded(numbers_only(build_case(NETWORK)))
    scenarios = resized(Scenarios(**fields), sizes_of(case))
    varied = jax.jit(jax.vmap(lambda scenario: scenario.apply(case)))(scenarios)
    assert varied.thermal.outage_from.tolist() == [[*row, 0, 0] for row in outages]
    np.testing.assert_allclose(varied.buses.demand, np.pad(loads, [(0, 0), (0, 6), (0, 0)]))
    np.testing.assert_allclose([varied.demand, varied.buses.demand_total], [loads.sum(1)] * 2)

    for row in range(3):
        own = build_case(scenario_case(NETWORK, {key: x[row] for key, x in fields.items()}))
        assert own.thermal.outage_from.tolist() == outages[row]
        np.testing.assert_allclose(own.buses.demand, loads[row])


@pytest.mark.parametrize(
    ("case", "fields", "message"),
    [
        (CASE, {"outage_from": [[0, 4]]}, r"outage_from\[0, 1\]: expected a whole period from 1"),
        (CASE, {"outage_from": [[0.5, 0]]}, "expected a whole period from 1 to 3"),
        (CASE, {"bus_demand": np.ones((1, 1, 3))}, "the case has no buses"),
        (NETWORK, {"bus_demand": np.ones((1, 3, 3))}, r"expected \(1, 2, 3\)"),
        (NETWORK, {"bus_demand": np.ones((1, 2, 3)), "demand": np.ones((1, 3))}, "not both"),
    ],
)
def test_bad_arrays_are_refused(case, fields, message):
    with pytest.raises(InputError, match=message):
        checked_arrays(build_case(case), Scenarios(**fields))
