"""The validator finds each broken rule of reserve products, storage physics and own prices."""

import copy

import pytest
from helpers import unit

from ucjax.audit.schedule import audit

OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 9}
CASE = {
    "time_periods": 2,
    "demand": [62, 84],
    "reserves": [30, 10],
    "thermal_generators": {
        "A": unit(power_output_t0=60, ramp_up_limit=60, ramp_down_limit=30),
        "B": unit(**OFF),
    },
    "renewable_generators": {"W": {"power_output_minimum": 6, "power_output_maximum": 15}},
    "ev_fleets": {
        "S": {
            "charge_maximum": 10,
            "discharge_maximum": 10,
            "energy_maximum": 30,
            "energy_t0": 20,
            "energy_final_minimum": 0,
            "charge_efficiency": [0.5, 0.9],
            "discharge_efficiency": [0.8, 0.5],
            "charge_cost": [2, 9],
            "discharge_cost": [9, 3],
            "standing_loss": [0.1, 0.5],
            "inflow": [3, 19],
        }
    },
    "reserve_products": {
        "fast": {
            "requirement": 17,
            "providers": ["A", "W", "S"],
            "response_minutes": 10,
            "duration_hours": 2,
            "offline": {"B": 4},
            "counts_toward": ["slow"],
        },
        "slow": {"requirement": [25, 30], "offline": {"B": 10}, "shortfall_price": [1, 7]},
        "down": {
            "requirement": 11,
            "direction": "down",
            "providers": ["A", "W", "S"],
            "response_minutes": 10,
        },
    },
}
RESULT = {
    "thermal_generators": {"A": {"on": 1, "power": [60, 70]}, "B": {"on": 0, "power": 0}},
    "renewable_generators": {"W": {"power": 10}},
    "ev_fleets": {"S": {"charge": [8, 0], "discharge": [0, 4], "spill": 1, "energy": [24, 22]}},
    "reserve_products": {
        "fast": {"held": {"A": 10, "B": 2, "W": 3, "S": 2}},
        "slow": {"held": {"B": 8}, "shortfall": [0, 5]},
        "down": {"held": {"A": 5, "W": 4, "S": 2}},
    },
}
COST = 1300 + 8 * 2 + 4 * 3 + 5 * 7


def changed(document, path, value):
    """`path` begins with the name of an asset or a product. None takes a key out."""
    document, (*names, key) = copy.deepcopy(document), path.split()
    groups = [x for x in document.values() if isinstance(x, dict)]
    entry = next(group for group in groups if names[0] in group) if names else document
    for name in names:
        entry = entry[name]
    entry[key] = value
    if value is None:
        del entry[key]
    return document


def test_a_valid_schedule_and_what_it_holds():
    verdict = audit(CASE, RESULT)
    assert (verdict.cost, verdict.faults) == (pytest.approx(COST), [])
    slow = verdict.products["slow"]
    assert (slow.counted.tolist(), slow.shortfall.tolist(), slow.cost) == ([25, 25], [0, 5], 35)
    assert verdict.reserve.tolist() == [30, 20]  # what the products leave, and nothing offline


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("reserves", 31, "system: spinning reserve is short by up to 11 in periods 1, 2"),
        ("fast requirement", [17, 18], "reserve fast: is short by up to 1 in period 2"),
        ("fast counts_toward", [], "reserve slow: is short by up to 17 in periods 1, 2"),
        ("slow shortfall_price", None, "reserve slow: is short by up to 5 in period 2"),
        ("fast providers", None, "W: is no provider of fast, but holds it by up to 3"),
        ("down providers", ["W", "S"], "A: is no provider of down, but holds it by up to 5"),
        ("fast response_minutes", 9, "A: holds more fast than it can ramp in 9 minutes by up to 1"),
        ("A ramp_down_limit", 24, "A: holds more down than it can ramp in 10 minutes by up to 1"),
        ("A power_output_maximum", 79, "A: holds more up reserve than it has room for by up to 1"),
        ("A power_output_t0", 9, "A: holds more up reserve than it has room for by up to 1"),
        ("A power_output_minimum", [56, 10], "A: holds more down reserve than it has room for"),
        ("fast offline", {"B": 1}, "B: is off, and holds more fast than it may by up to 1"),
        ("slow offline", {"B": 9}, "B: is off, and holds more in all than its largest offline"),
        (
            "B fixed_on",
            [None, 0],
            "B: is off, and holds more slow than it may by up to 8 in period 2",
        ),
        ("B outage_from", 2, "B: is off, and holds more slow than it may by up to 8 in period 2"),
        ("B power_output_maximum", [0, 99], "holds more slow than it may by up to 8 in period 1"),
        ("W power_output_maximum", 12, "W: holds more up reserve than it has room for by up to 1"),
        ("W power_output_minimum", 7, "W: holds more down reserve than it has room for by up to 1"),
        (
            "S discharge_maximum",
            [0, 5],
            "S: holds more up reserve than it has room for by up to 1 in period 2",
        ),
        (
            "S charge_maximum",
            [9, 0],
            "S: holds more down reserve than it has room for by up to 1 in period 1",
        ),
        (
            "S energy_minimum",
            15,
            "S: lacks the energy to sustain its up reserve by up to 1 in period 2",
        ),
        (
            "down duration_hours",
            5,
            "S: lacks the space to sustain its down reserve by up to 1 in period 2",
        ),
        ("S standing_loss", [0.1, 0.25], "S: misstates its energy by up to 6 in period 2"),
        ("S inflow", [0.5, 19], "S: spills more than its inflow by up to 0.5 in period 1"),
        ("S cyclic", 1, "S: misstates its energy, which must end where it began, by up to 1.8"),
    ],
)
def test_a_rule_that_the_case_tightens_is_found_broken(path, value, fault):
    assert any(fault in x for x in audit(changed(CASE, path, value), RESULT).faults)


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("reserve_products", None, "reserve fast: is short by up to 17"),
        ("down held", None, "reserve down: is short by up to 11"),
        ("fast shortfall", 17, None),  # of a hard product, which is met anyway
        ("slow shortfall", None, None),
        ("slow shortfall", [0, 4], "reserve slow: is short by up to 1 in period 2"),
        ("slow shortfall", [-1, 5], "reserve slow: states a negative shortfall"),
        ("slow held A", -1, "A: holds a negative amount of slow"),
        ("fast held A", float("nan"), "reserve fast: is short by up to nan"),
        ("down held B", 1, "B: is off, and holds more down than it may"),
        ("down held X", 1, "states that X holds reserve, but it is no asset"),
        ("S spill", None, None),
        ("S energy", None, None),
        ("S spill", [-1, 2], "S: states a negative spill by up to 1 in period 1"),
    ],
)
def test_what_a_result_states_or_leaves_out(path, value, fault):
    faults = audit(CASE, changed(RESULT, path, value) | {"cost": COST}).faults
    assert any(fault in x for x in faults) if fault else faults == []


@pytest.mark.parametrize(("energy", "error"), [([26, 22], 1), ([20, 22], 2)])
def test_a_spill_that_is_read_from_the_energy_lies_between_none_and_the_inflow(energy, error):
    result = changed(changed(RESULT, "S spill", None), "S energy", energy)
    assert audit(CASE, result).faults == [f"S: misstates its energy by up to {error} in period 1"]


def test_a_cyclic_store_begins_where_it_ends_and_must_say_where():
    case = changed(changed(CASE, "S cyclic", 1), "S energy_t0", None)
    case = changed(case, "S energy_final_minimum", None)
    result = changed(changed(RESULT, "S spill", [1, 3]), "S energy", [24, 20])
    assert audit(case, result).faults == []
    unstated = changed(result, "S energy", None)
    assert audit(case, unstated).faults == ["S: is cyclic, so it must state its energy"]


def test_a_start_pays_its_tier_in_its_own_period():
    tiers = [{"lag": 1, "cost": [1, 2, 4, 8]}, {"lag": 2, "cost": [16, 32, 64, 128]}]
    units = {"A": unit(0, startup=tiers, **OFF)}
    case = {"time_periods": 4, "demand": 0, "thermal_generators": units}
    verdict = audit(case, {"thermal_generators": {"A": {"on": [0, 1, 0, 1], "power": 0}}})
    assert verdict.cost == verdict.accounts["thermal_generators"]["A"].switching_cost == 32 + 8


def test_a_limit_without_a_price_stays_hard_beside_one_that_has_its_own():
    line = {"from_bus": "west", "to_bus": "east", "reactance": 1, "limit": 30}
    case = {
        "time_periods": 1,
        "buses": {"west": {}, "east": {"demand": 80}},
        "lines": {"soft": line | {"overload_price": 3}, "hard": line},
        "interfaces": {"cut": {"lines": {"soft": 1}, "maximum": 35, "overload_price": 100}},
        "contingencies": ["hard"],
        "thermal_generators": {"A": unit(bus="west")},
    }
    verdict = audit(case, {"thermal_generators": {"A": {"on": 1, "power": 80}}})
    assert verdict.faults == ["line hard: exceeds its limit by up to 10 in period 1"]
    assert verdict.cost == pytest.approx(800 + 3 * 50 + 100 * 5)
