"""Files of UnitCommitment.jl as scenarios. Each must be the case that its file is alone."""

import json

import numpy as np
import pytest
from helpers import milp_bracket
from test_unitcommitment_jl import BUYER, LINE, SOLAR, instance, reserve, thermal

from ucjax import InputError
from ucjax.audit.scenario import scenario_case
from ucjax.formats.case_source import read_case
from ucjax.formats.read_options import DEFAULTS
from ucjax.formats.unitcommitment_jl.scenarios import read_scenario_files


def written(folder, *documents):
    paths = [folder / f"s{i}.json" for i in range(len(documents))]
    for path, document in zip(paths, documents, strict=True):
        path.write_text(json.dumps(document))
    return paths


def varied(load, sun, fuel, amount, sections, order=1, **parameters):
    costs = {"Production cost curve ($)": [fuel * x for x in (200, 600, 1400)]}
    limits = {"Maximum power (MW)": sun, "Minimum power (MW)": [x / 2 for x in sun]}
    eligible = {"Reserve eligibility": ["r"]}
    assets = {
        "Buses": {"b1": {"Load (MW)": 30}, "b2": {"Load (MW)": load}},
        "Generators": {
            "g1": thermal(costs | eligible),
            "g2": thermal(eligible),
            "pv": SOLAR | limits,
            "roof": SOLAR,
        },
    }
    ordered = {key: dict(list(group.items())[::order]) for key, group in assets.items()}
    named = {f"Scenario {key}": value for key, value in parameters.items()}
    return instance((), named, ordered | {"Reserves": {"r": reserve(amount, 7)}} | sections)


@pytest.mark.parametrize("sections", [{}, {"Branches": LINE}], ids=["one bus", "network"])
def test_each_scenario_costs_what_its_file_does(tmp_path, sections):
    paths = written(
        tmp_path,
        varied([20, 50], [0, 30], 1, 0, sections, weight=2),
        varied([90, 70], [16, 0], 1.5, 130, sections, order=-1, name="dear", weight=5),
        varied([40, 140], [8, 60], 0.5, [0, 150], sections),
    )
    case, names, fields, probabilities = read_scenario_files(paths, DEFAULTS)
    assert names == ["s0", "dear", "s2"]
    np.testing.assert_allclose(probabilities, np.array([2, 5, 1]) / 8)
    assert ("bus_demand" in fields) == bool(sections)
    for row, path in enumerate(paths):
        own = scenario_case(case, {name: x[row] for name, x in fields.items()})
        assert milp_bracket(own)[1] == pytest.approx(milp_bracket(read_case(path))[1])


def test_scenarios_share_their_reserve_products(tmp_path):
    products = {"Reserves": {"r": reserve(130, 7), "unmet": reserve(5, 3)}}
    documents = (
        varied([20, x], [0, 30], 1, 0, products, order) for x, order in ((50, 1), (90, -1))
    )
    case, _, fields, _ = read_scenario_files(paths := written(tmp_path, *documents), DEFAULTS)
    last = scenario_case(case, {name: x[-1] for name, x in fields.items()})
    assert list(last["reserve_products"]) == ["r", "unmet"]
    assert milp_bracket(last)[1] == pytest.approx(milp_bracket(read_case(paths[-1]))[1])


def with_solar(**limits):
    plant = SOLAR | {f"{end} power (MW)": x for end, x in limits.items()}
    return instance(sections={"Generators": {"g1": thermal(), "pv": plant}})


def with_buyer(demand):
    return instance(sections={"Price-sensitive loads": {"p": BUYER["p"] | {"Demand (MW)": demand}}})


def with_product(amount):
    return instance(sections={"Reserves": {"r": reserve(amount, 7)}})


PLAIN, NAMED, WEIGHTLESS = (
    instance((), x) for x in ({}, {"Scenario name": "x"}, {"Scenario weight": 0})
)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (PLAIN, instance({"Minimum uptime (h)": 3}), "g1: Minimum uptime (h): differs from"),
        (PLAIN, instance({"Production cost curve ($)": [200, 600, 1500]}), "times one factor"),
        (PLAIN, instance({"Production cost curve (MW)": [20, 70, 100]}), "(MW): differs from"),
        (PLAIN, instance((), {"Power balance penalty ($/MW)": 5}), "penalty ($/MW): differs"),
        (
            PLAIN,
            instance((), {"Time step (min)": 120}, {"Buses": {"b1": {"Load (MW)": 30}}}),
            "Time",
        ),
        (PLAIN, instance(sections={"Branches": LINE}), "l1: is not in"),
        (PLAIN, with_solar(), "pv: is not in"),
        (with_solar(), PLAIN, "pv: is not in"),
        (with_solar(Minimum=[0, 3]), with_solar(Minimum=[0, 4]), "is not the same share"),
        (with_buyer(30), with_buyer(20), "p: Demand (MW): differs from"),
        (with_product(5), with_product(6), "Reserves > r: Amount (MW): differs from"),
        (NAMED, NAMED, "give each its own 'Scenario name'"),
        (WEIGHTLESS, WEIGHTLESS, "is 0 in every file"),
        (PLAIN, instance((), {"Scenario weight": -1}), "Scenario weight: expected a number"),
        (PLAIN, {"thermal_generators": {}}, "is not a file of UnitCommitment.jl"),
    ],
)
def test_what_a_scenario_cannot_vary_is_refused_in_the_file_s_words(
    tmp_path, first, second, message
):
    with pytest.raises(InputError) as refusal:
        read_scenario_files(written(tmp_path, first, second), DEFAULTS)
    assert message in str(refusal.value)
