"""Why a case with a network has no schedule. None of this needs a solve."""

import numpy as np
import pytest
from helpers import unit
from milp import Model
from network_answers import TRIANGLE, line, triangle_answer

import ucjax
from ucjax.formats.case_schema import check_case
from ucjax.results.document import search_document
from ucjax.results.reasons.proven import proven_reasons


def case(demands, lines, units=None, **keys):
    buses = {bus: {"demand": demands.get(bus, 0)} for bus in "abc"}
    units = units or {"A": unit(0, 500, bus="a")}
    return {"time_periods": 2, "buses": buses, "lines": lines, "thermal_generators": units, **keys}


def link(a, b, **keys):
    return {"from_bus": a, "to_bus": b, **keys}


CHAIN = {"ab": line("a", "b", limit=100), "bc": line("b", "c", limit=100)}
RING = CHAIN | {"ac": line("a", "c", limit=100, emergency_limit=130)}
POCKET = case({"b": 60, "c": [30, 70]}, CHAIN)
STUCK = {"A": unit(150, 500, bus="a", must_run=1), "C": unit(0, 500, bus="c")}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (POCKET, {"period": 2, "size": 30, "buses": ["c", "b"], "lines": ["ab"]}),
        (
            POCKET | {"thermal_generators": {"A": unit(0, 500, bus="a"), "B": unit(0, 9, bus="b")}},
            {"rule": "import_limit", "size": 21, "assets": ["B"]},
        ),
        (
            case({"c": 200}, CHAIN, STUCK),
            {"rule": "export_limit", "size": 50, "buses": ["a"], "lines": ["ab"], "assets": ["A"]},
        ),
        (
            case({"c": [90, 110]}, RING, contingencies=["ac"]),
            {"period": 2, "size": 10, "buses": ["c"], "lines": ["bc"], "outage": "ac"},
        ),
        (
            case({"b": 70, "c": [50, 70]}, RING, contingencies=["ab"]),
            {"period": 2, "size": 10, "lines": ["ac"], "outage": "ab"},
        ),
        (
            case({"c": 50}, {}, links={"dc": link("a", "c", maximum=[99, 50], efficiency=0.9)}),
            {"period": 2, "size": 5, "buses": ["c"], "lines": [], "links": ["dc"]},
        ),
        (
            case(
                {"c": 460},
                {},
                links={"dc": link("a", "c", minimum=100, maximum=999, efficiency=0.5)},
            ),
            {"rule": "capacity", "size": 10},
        ),
    ],
)
def test_a_proof_names_the_buses_and_the_lines(document, expected):
    check_case(document, "case")
    found = proven_reasons(document)[0]
    assert {key: found[key] for key in expected} == expected
    assert found["proven"]
    assert Model(document).solve().result is None


@pytest.mark.parametrize(
    "document",
    [
        POCKET | {"shortfall_prices": {"unserved": 1}},
        POCKET | {"shortfall_prices": {"overload": 1}},
        case({"c": 200}, CHAIN, STUCK, shortfall_prices={"surplus": 1}),
        # Either loss would split the chain, and is skipped.
        case({"b": 60}, CHAIN | {"bc": line("b", "c", limit=5)}, contingencies="all"),
        # A link that runs backwards gains power; and one that runs forwards burns a surplus.
        case({"c": 600}, {}, links={"x": link("c", "a", minimum=-999, maximum=0, efficiency=0.5)}),
        case({"c": 80}, {}, STUCK, links={"x": link("a", "c", maximum=999, efficiency=0.5)}),
        # Load may be shed at one bus though the total is negative.
        case(
            {"a": -60, "b": 50},
            CHAIN,
            renewable_generators={
                "pump": {"power_output_minimum": -560, "power_output_maximum": -560, "bus": "a"}
            },
            shortfall_prices={"unserved": 1},
        ),
    ],
)
def test_a_case_with_a_way_out_gets_no_proof(document):
    assert Model(document).solve().result is not None
    assert proven_reasons(document) == []


def random_network(seed):
    rng, names = np.random.default_rng(seed), list("abcdef")
    ends = [(names[rng.integers(i)], names[i]) for i in range(1, 5)]
    ends += [tuple(rng.choice(names[:5], 2, replace=False).tolist()) for _ in range(3)]
    limits = rng.uniform(15, 130, (len(ends), 2)).tolist()
    flows = {"minimum": -rng.uniform(0, 60), "maximum": rng.uniform(0, 60)}
    return {
        "time_periods": 2,
        "buses": {bus: {"demand": rng.uniform(-5, 35, 2).tolist()} for bus in names},
        "lines": {f"l{i}": line(*x, limit=limits[i]) for i, x in enumerate(ends)},
        "links": {"x": link(*rng.permutation(["a", "f"]).tolist(), efficiency=0.8, **flows)},
        "contingencies": "all" if seed % 2 else [],
        "thermal_generators": {
            f"G{i}": unit(rng.uniform(0, 40), 150, bus=str(rng.choice(names)), must_run=1)
            for i in range(2)
        },
    }


def test_no_random_network_with_a_schedule_gets_a_proof():
    kinds = set()
    for seed in range(100):
        reasons = proven_reasons(document := random_network(seed))
        kinds |= {(x["rule"], "outage" in x) for x in reasons} or {"none"}
        if reasons:
            assert Model(document).solve().result is None, seed
    assert kinds >= {"none", *((f"{x}port_limit", y) for x in ("im", "ex") for y in (True, False))}


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (210, [{"rule": "line_limit", "size": 20, "lines": ["ac"], "buses": ["a", "c"]}]),
        (
            180,
            [
                {"rule": "capacity"},
                {"rule": "island", "period": 2, "size": 30, "buses": ["c", "a", "b"]},
                {"rule": "line_limit", "period": 2, "size": 0, "lines": ["ac"]},
            ],
        ),
    ],
)
def test_the_nearest_miss_names_the_line_that_the_reactances_overload(power, expected):
    """The lines could carry enough between them, so no cut proves anything."""
    units = TRIANGLE["thermal_generators"] | {"B": unit(0, 0, bus="b")}
    document = TRIANGLE | {"thermal_generators": units, "shortfall_prices": {}}
    attempt = {"status": ucjax.Status.NO_SCHEDULE, "power": np.array([[150, power], [0, 0]])}
    reasons = search_document(document, triangle_answer() | attempt, {})["reasons"]
    assert [{key: x[key] for key in y} for x, y in zip(reasons, expected, strict=True)] == expected
    assert not any(x["proven"] for x in reasons)
