"""UnitCommitment.jl's JSON. Costs are worked out by hand from its rules, and found with HiGHS."""

import contextlib
import gzip
import json

import numpy as np
import pytest
from helpers import milp_bracket
from hypothesis import given
from hypothesis import strategies as st
from test_formats import JUNK, paths

from ucjax import InputError
from ucjax.audit.schedule import hourly_cost
from ucjax.formats.case_source import read_case
from ucjax.formats.read_options import ReadOptions

LINE = {"l1": {"Source bus": "b1", "Target bus": "b2", "Reactance (p.u.)": 0.1}}


def thermal(keys=()):
    return {
        "Bus": "b1",
        "Production cost curve (MW)": [20, 60, 100],
        "Production cost curve ($)": [200, 600, 1400],
        "Initial status (h)": 5,
        "Initial power (MW)": 40,
        **dict(keys),
    }


def instance(unit=(), parameters=(), sections=()):
    """Alone it costs 500 + 1000."""
    return {
        "Parameters": {"Time horizon (h)": 2, **dict(parameters)},
        "Buses": {"b1": {"Load (MW)": 30}, "b2": {"Load (MW)": [20, 50]}},
        "Generators": {"g1": thermal(unit)},
        **dict(sections),
    }


def storage(keys=()):
    limits = {f"Maximum {mode} rate (MW)": 10 for mode in ("charge", "discharge")}
    costs = {"Charge cost ($/MW)": 0, "Discharge cost ($/MW)": 1}
    return {"su": {"Bus": "b1", "Maximum level (MWh)": 50, **limits, **costs, **dict(keys)}}


def reserve(amount, penalty=-1, kind="spinning"):
    return {"Type": kind, "Amount (MW)": amount, "Shortfall penalty ($/MW)": penalty}


def read(tmp_path, document, **options):
    (tmp_path / "case").write_bytes(gzip.compress(json.dumps(document).encode()))
    return read_case(tmp_path / "case", ReadOptions(**options))


HALF_HOURS = {"Time horizon (h)": None, "Time horizon (min)": 60, "Time step (min)": 30}
SOLAR = {"Bus": "b2", "Type": "Profiled", "Maximum power (MW)": [0, 30], "Cost ($/MW)": 15}
BUYER = {"p": {"Bus": "b1", "Revenue ($/MW)": 12, "Demand (MW)": 30}}
SELLER = {"Type": "INC", "Bus": "b1", "Offer price ($/MW)": 15, "Maximum quantity (MW)": 5}
LOSSY = {"Loss factor": 0.25, "Charge efficiency": [0.8, 0.1], "Charge cost ($/MW)": [0.5, 9]}
LOSSY["Discharge cost ($/MW)"] = [9, 1]
DRAINING = {"Loss factor": 0.25, "Initial level (MWh)": 8, "Maximum charge rate (MW)": 0}
COLD = {"Initial status (h)": -4, "Initial power (MW)": 0, "Startup delays (h)": [0, 4]}


@pytest.mark.parametrize(
    ("document", "cost"),
    [
        (instance(), 1500),
        (instance(parameters={"Time horizon (h)": None, "Time (h)": 2, "Version": "9"}), 1500),
        (instance({"Ramp up limit (MW)": 20}, HALF_HOURS), 500 + 800 + 10 * 1000),
        (instance(parameters={"Power balance penalty ($/MW)": 15}), 500 + 600 + 20 * 15),
        (instance(COLD | {"Startup costs ($)": [7, 70]}), 1570),
        (instance({"Commitment status": [None, False], "Shutdown cost ($)": 3}), 503 + 80_000),
        (instance({"Initial power (MW)": 0, "Ramp up limit (MW)": 45}), 450 + 5000 + 1000),
        (instance({"Initial power (MW)": 130}), 1500),
        (instance({"Initial power (MW)": 130, "Ramp down limit (MW)": 80}), 1500),
        (instance({"Production cost curve ($)": [200, 600, [1400, 1000]]}), 500 + 800),
        (instance(sections={"Generators": {"g1": thermal(), "pv": SOLAR}}), 500 + 600 + 300),
        (instance((), HALF_HOURS, {"Price-sensitive loads": BUYER}), 1500 + 100 - 120),
        (instance(sections={"Virtual transactions": {"v": SELLER}}), 1500 - 100 + 75),
        (instance((), HALF_HOURS, {"Storage units": storage()}), 600 + 800 + 10),
        # 10 MW for half an hour are 5 MWh; 4 are stored, and a step later 3 are left, for 6 MW.
        (instance((), HALF_HOURS, {"Storage units": storage(LOSSY)}), 600 + 5 + 880 + 6),
        # Of 8 MWh, 6 are left after one step, and 4.5 after two.
        (instance((), HALF_HOURS, {"Storage units": storage(DRAINING)}), 500 + 820 + 9),
        (instance({"Reserve eligibility": ["r"]}, (), {"Reserves": {"r": reserve(30, 7)}}), 1570),
        (instance(sections={"Reserves": {"Spinning (MW)": 30}}), 500 + 800 + 10 * 1000),
    ],
)
def test_the_optimum_is_that_of_its_rules(tmp_path, document, cost):
    assert milp_bracket(read(tmp_path, document))[1] == pytest.approx(cost)


def with_reserves(reserves, first=(), second=(), parameters=()):
    """g1 has 50 and 20 MW of headroom. g2 is off, and would add 1000 to the cost of a period."""
    dear = {"Production cost curve (MW)": [0, 40], "Production cost curve ($)": [1000, 5000]}
    dear |= {"Initial status (h)": -4, "Initial power (MW)": 0}
    units = {"g1": thermal(first), "g2": thermal(dear | dict(second))}
    return instance((), parameters, {"Generators": units, "Reserves": reserves})


def eligible(*names, offline=0):
    return {"Reserve eligibility": names, "Non-spinning reserve capacity (MW)": offline}


TWO = {"a": reserve(15, 7), "b": reserve(15, 9)}
NESTED = {"a": reserve(15, 7) | {"Parent": "b"}, "b": reserve(25, 9)}
OFFLINE = {"a": reserve(30, 7, "non-spinning")}
BACKED = {"a": reserve(0, kind="Non-spinning") | {"Parent": "b"}, "b": reserve(30, 9)}


@pytest.mark.parametrize(
    ("document", "extra"),
    [
        (with_reserves({"a": reserve(15)}, (), eligible("a")), 2000),
        (with_reserves({"a": reserve(15, 7)}), 2 * 15 * 7),
        (with_reserves({"Spinning (MW)": 15}, {"Provides spinning reserves?": False}), 2000),
        (with_reserves(TWO, eligible("a", "b")), 10 * 7),
        (with_reserves(TWO, eligible("a", "b"), (), HALF_HOURS), 10 * 7),
        (with_reserves(NESTED, eligible("a")), 5 * 9),
        (with_reserves(NESTED, eligible("b")), 2 * 15 * 7 + 5 * 9),
        (with_reserves(OFFLINE, eligible("a", offline=50), eligible("a", offline=12)), 2 * 18 * 7),
        (with_reserves(BACKED, eligible("b"), eligible("a", "b", offline=6)), 4 * 9),
    ],
)
def test_reserves_are_held_only_by_eligible_units_and_count_toward_their_parents(
    tmp_path, document, extra
):
    assert milp_bracket(read(tmp_path, document))[1] == pytest.approx(1500 + extra)


def test_one_reserve_that_all_units_provide_is_the_plain_one(tmp_path):
    reserves = {"a": reserve(15, 7), "unused": reserve(0)}
    case = read(tmp_path, with_reserves(reserves, eligible("a"), eligible("a")))
    assert (case["reserves"], case["shortfall_prices"]["reserve"]) == (15, 7)
    assert "reserve_products" not in case


def test_eligibility_for_a_reserve_that_is_not_there_is_noted(tmp_path):
    notes = read(tmp_path, with_reserves(TWO, eligible("a", "B")))["notes"]
    assert "counts for nothing: 'B' of g1" in notes[0]


def test_offline_reserve_that_the_package_counts_otherwise_is_noted(tmp_path):
    keys = eligible("a", "b", offline=9) | {"Commitment status": [False, None]}
    notes = read(tmp_path, with_reserves(OFFLINE | {"b": OFFLINE["a"]}, (), keys))["notes"]
    assert "capacity of g2 is shared" in notes[0]
    assert "held by g2 while the commitment status is false" in notes[1]


@pytest.mark.parametrize("options", [{}, {"ignore_network": True}])
def test_a_unit_stops_rather_than_leave_a_surplus(tmp_path, options):
    document = instance(
        {
            "Production cost curve (MW)": [51, 60, 100],
            "Production cost curve ($)": [510, 600, 1400],
            "Initial power (MW)": 60,
        }
    )
    assert milp_bracket(read(tmp_path, document, **options))[1] == pytest.approx(50_000 + 1000)


def test_a_derated_unit_ramps_down_from_its_initial_power(tmp_path):
    document = instance({"Initial power (MW)": 130, "Ramp down limit (MW)": 79})
    assert milp_bracket(read(tmp_path, document)) is None


@pytest.mark.parametrize(
    ("keys", "cost", "note"),
    [
        (
            COLD | {"Startup costs ($)": [0, 0], "Startup limit (MW)": 5},
            200 + 30_000 + 1000,
            "limit",
        ),
        (COLD | {"Startup costs ($)": [70, 7]}, 1570, "costs or delays"),
        (COLD | {"Startup costs ($)": [7, 70], "Startup delays (h)": [4, 2]}, 1507, "delays"),
        (COLD | {"Startup costs ($)": [7, 70], "Startup delays (h)": [4, 4]}, 1507, "delays"),
        ({"Production cost curve ($)": [200, 1200, 1400]}, 950 + 1700, "slopes in the cost curve"),
        ({"Production cost curve ($)": [200, 600, [1400, 700]]}, 500 + 800, "curve"),
    ],
)
def test_a_file_is_repaired_as_the_package_repairs_it(tmp_path, keys, cost, note):
    case = read(tmp_path, instance(keys))
    assert milp_bracket(case)[1] == pytest.approx(cost)
    assert f"{note} of g1 w" in case["notes"][0]


@pytest.mark.parametrize(
    ("keys", "loads", "cost", "is_spared"),
    [
        ({}, [60, 80], 600 + 800 + 10_000, True),
        ({"Startup limit (MW)": 40}, [60, 50], 400 + 20_000 + 500, True),
        ({"Ramp down limit (MW)": 15}, [60, 0], 350 + 25_000, True),
        ({"Startup limit (MW)": 25}, [60, 35], 250 + 35_000 + 350, False),
        ({"Minimum downtime (h)": 5}, [0, 60], 300 + 30_000, False),
        ({"Commitment status": [False, None]}, [0, 60], 300 + 30_000, False),
    ],
)
def test_a_start_in_period_1_has_no_ramp(tmp_path, keys, loads, cost, is_spared):
    off = {"Initial status (h)": -4, "Initial power (MW)": 0, "Ramp up limit (MW)": 10}
    case = read(tmp_path, instance(off | keys, (), {"Buses": {"b1": {"Load (MW)": loads}}}))
    assert milp_bracket(case)[1] == pytest.approx(cost)
    assert ("No start of g1 is held" in str(case.get("notes"))) == is_spared


@pytest.mark.parametrize(("time_down", "is_noted"), [(2, True), (3, False)])
def test_a_start_that_may_come_before_the_first_delay_is_noted(tmp_path, time_down, is_noted):
    keys = {"Startup delays (h)": [3, 5], "Startup costs ($)": [7, 70]}
    case = read(tmp_path, instance(keys | {"Minimum downtime (h)": time_down}))
    assert ("g1 before the first start-up delay" in str(case.get("notes"))) == is_noted


def test_breakpoints_that_move_keep_each_period_s_curve(tmp_path):
    moving = {"Production cost curve (MW)": [[20, 10], [60, 40], [100, 70]]}
    unit = read(tmp_path, instance(moving))["thermal_generators"]["g1"]
    assert unit["power_output_maximum"] == [100, 70]
    costs = hourly_cost(unit, np.array([[20, 10], [60, 40], [80, 55], [100, 70.0]]))
    np.testing.assert_allclose(costs, np.repeat([[200], [600], [1000], [1400]], 2, axis=1))


def test_the_network_is_pooled_only_on_request(tmp_path):
    document = instance(sections={"Branches": LINE})
    assert list(read(tmp_path, document)["buses"]) == ["b1", "b2"]
    case = read(tmp_path, instance(sections={"Branches": {"l1": "?"}}), ignore_network=True)
    assert case["demand"] == [50, 80]
    assert case["notes"][0].startswith("The network was ignored")


@pytest.mark.parametrize(("limit", "beyond"), [(20, 0), (100, 200)])
def test_an_initial_power_that_misses_a_limit_by_rounding_is_at_it(tmp_path, limit, beyond):
    document = instance({"Initial power (MW)": np.nextafter(limit, beyond)})
    unit = read(tmp_path, document)["thermal_generators"]["g1"]
    assert (unit["power_output_t0"], unit["power_output_minimum"]) == (limit, 20)


def branch(keys=()):
    return LINE["l1"] | {key.replace("~", "flow limit"): x for key, x in dict(keys).items()}


def network(first=(), second=(), sections=()):
    """Two lines share the 20 and 50 MW that go to b2."""
    lines = {"l1": branch(first), "l2": branch(second)}
    return instance(sections={"Branches": lines, **dict(sections)})


LOSS = {"Contingencies": {"c": {"Affected branches": ["l2"]}}}
PENALTY = "Flow limit penalty ($/MW)"
TIGHT = {"Normal ~ (MVA)": 20, PENALTY: 100}
CORRIDOR = {"Branches": {"l1": -1, "l2": -1}, "Net flow lower limit (MW)": -45, PENALTY: 100}
SHUNT = {"Bus": "b1", "Conductance (p.u.)": 0.05, "Status": [True, False]}
OLD_LINE = {"Source bus": "b1", "Target bus": "b2", "Reactance (ohms)": 1, "Susceptance (S)": 30}


@pytest.mark.parametrize(
    ("document", "cost"),
    [
        (network(TIGHT), 1500 + 5 * 100),
        (network({"Normal ~ (MVA)": 20}), 1500 + 10 * (1000 - 20)),
        (network(TIGHT | {PENALTY: -1}), 1500 + 10 * (1000 - 20)),
        (network(TIGHT, {"Resistance (p.u.)": 0.1}), 1500 + (50 * 2 / 3 - 20) * 100),
        (network(TIGHT, {"Tap ratio (p.u.)": 2, "Phase shift (rad)": 1}), 1500 + 5 * 100),
        (network(TIGHT, (), LOSS), 1500 + 5 * 100),
        (network(TIGHT, TIGHT | {PENALTY: 7}), 1500 + 5 * 107),
        (network(TIGHT, {"Normal ~ (MVA)": 24, PENALTY: -1}), 1500 + 4 * 100 + 2 * (1000 - 20)),
        (network(TIGHT | {PENALTY: 7}, (), {"Interfaces": {"i": CORRIDOR}}), 1500 + 5 * 107),
        (network(TIGHT | {"Emergency ~ (MVA)": [19, 42]}, (), LOSS), 1500 + (1 + 8) * 100),
        (network(sections={"Interfaces": {"i": CORRIDOR}}), 1500 + 5 * 100),
        (network(sections={"Shunt devices": {"s": SHUNT}}), 1500 + 5 * 10),
        (
            instance(
                sections={
                    "Transmission lines": {
                        "l1": OLD_LINE | {"Normal flow limit (MW)": 30, PENALTY: 100},
                        "l2": OLD_LINE | {"Susceptance (S)": 10},
                    }
                }
            ),
            1500 + 7.5 * 100,
        ),
    ],
)
def test_the_optimum_on_a_network_is_that_of_its_rules(tmp_path, document, cost):
    assert milp_bracket(read(tmp_path, document))[1] == pytest.approx(cost)


def test_what_a_network_cannot_express_is_named(tmp_path):
    losses = {"two": {"Affected branches": ["l1", "l2"]}, "unit": {"Affected generators": ["g1"]}}
    sections = {"Contingencies": losses | {"typo": {"Affected lines": ["l9"]}}}
    second = {"Normal ~ (MVA)": 9, "Maximum angle difference (rad)": 1, "Reactance (p.u.)": 0}
    second[PENALTY] = [5, -1]
    with pytest.raises(InputError) as caught:
        read(tmp_path, network(TIGHT, second, sections))
    for part in (
        *("several lines at once (two, unit)", "typo: there is no line 'l9'"),
        *("only some periods (l2)", "angle differences (l2)", "Branches > l2: reactance: must not"),
    ):
        assert part in str(caught.value)
    case = read(tmp_path, network({"Tap ratio (p.u.)": 2}, (), sections), contingencies="all")
    assert "The taps and phase shifts of l1 are not used" in case["notes"][0]
    with pytest.raises(InputError, match="has 1 contingencies, but no lines"):
        read(tmp_path, instance(sections=LOSS))


def test_all_that_is_not_modelled_or_wrong_comes_in_one_message(tmp_path):
    document = instance(
        {"Production cost curve (MW)": [20, 60, 50], "Investment cost ($)": 5},
        sections={
            "Transmission lines": LINE,
            "Reserves": {
                "r": reserve(5) | {"Parent": "q"},
                "f": reserve(5, kind="flexiramp"),
                "s": reserve(5, kind="slow"),
                "o": reserve(5) | {"Parent": "o"},
            },
            "Storage units": storage({"Charge cost ($/MW)": -2}),
            "Storage": {},
        },
    )
    document["Generators"] |= {
        "g2": thermal({"Minimum uptime": 2, "Must run?": [True]}),
        "g3": thermal({"Initial status (h)": -1, "Bus": "b9"}),
    }
    with pytest.raises(InputError) as caught:
        read(tmp_path, document)
    for part in (
        *("capacity expansion", "f: flexiramp", "negative cost of charging"),
        *("no reserve 'q'", "s: Type: expected spinning or", "in a circle: o > o"),
        *("ramping reserves", "Generators > g1: Production cost curve (MW): must rise"),
        *("did you mean 'Storage units'?", "did you mean 'Minimum uptime (h)'?"),
        *("g2 > Must run?: has 1 values", "no bus 'b9'", "g3: unit_on_t0 is 0, so power_output_t0"),
    ):
        assert part in str(caught.value)


def rich():
    sections = {"Storage units": storage(), "Price-sensitive loads": BUYER}
    sections |= {"Reserves": {"r": reserve(5, 9) | {"Parent": "a"}, **OFFLINE}}
    sections |= {"Shunt devices": {"s": SHUNT}, **LOSS}
    sections |= {"Branches": {"l1": branch(TIGHT), "l2": branch()}, "Interfaces": {"i": CORRIDOR}}
    return json.loads(json.dumps(instance({"Reserve eligibility": ["r"]}, HALF_HOURS, sections)))


@given(st.sampled_from(list(paths(rich()))), JUNK)
def test_a_damaged_file_is_a_case_or_an_input_error(tmp_path_factory, path, value):
    document = parent = rich()
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    with contextlib.suppress(InputError):
        assert read(tmp_path_factory.mktemp("damaged"), document)["thermal_generators"]
