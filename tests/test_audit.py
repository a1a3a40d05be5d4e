"""The validator finds each kind of broken rule, and shares no code with the solver."""

import copy
import subprocess
import sys

import pytest
from helpers import unit

from ucjax.audit.schedule import audit

CASE = {
    "time_periods": 4,
    "demand": [50, 80, 80, 50],
    "loss_fraction": 0.1,
    "reserves": 10,
    "thermal_generators": {
        "A": unit(power_output_t0=50),
        "B": {
            **unit(unit_on_t0=0, time_up_t0=0, time_down_t0=2),
            "startup": [{"lag": 4, "cost": 900}, {"lag": 1, "cost": 70}, {"lag": 3, "cost": 200}],
            "quadratic_production": {"quadratic": 0.5, "linear": 2, "constant": 7},
        },
    },
    "renewable_generators": {"W": {"power_output_minimum": 0, "power_output_maximum": 5}},
    "ev_fleets": {
        "F": {
            "charge_maximum": 10,
            "discharge_maximum": 10,
            "energy_maximum": 30,
            "energy_t0": 20,
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.5,
            "discharge_cost": 3,
            "driving_energy": [0, 0, 1, 0],
        }
    },
}
RESULT = {
    "thermal_generators": {
        "A": {"on": [1, 1, 1, 1], "power": [60, 59, 63, 50]},
        "B": {"on": [0, 1, 1, 0], "power": [0, 20, 20, 0]},
    },
    "renewable_generators": {"W": {"power": [5, 5, 5, 5]}},
    "ev_fleets": {
        "F": {"charge": [10, 0, 0, 0], "discharge": [0, 4, 0, 0], "energy": [29, 21, 20, 20]}
    },
}
COST = 2320 + 2 * (200 + 40 + 7) + 200 + 12


def test_valid_schedule_and_its_cost():
    verdict = audit(CASE, RESULT | {"cost": COST, "lower_bound": COST})
    assert (verdict.cost, verdict.faults) == (COST, [])


def changed(document, name, key, value):
    document = copy.deepcopy(document)
    groups = [
        document.get(g, {}) for g in ("thermal_generators", "renewable_generators", "ev_fleets")
    ]
    next((group[name] for group in groups if name in group), document)[key] = value
    return document


@pytest.mark.parametrize(
    ("name", "key", "value", "fault"),
    [
        ("A", "power_output_maximum", 62, "A: exceeds its maximum output by up to 1 in period 3"),
        ("A", "power_output_minimum", 51, "A: is under its minimum output by up to 1 in period 4"),
        ("A", "ramp_up_limit", 9, "A: exceeds its ramp-up limit by up to 1 in period 1"),
        ("A", "ramp_down_limit", 12, "A: exceeds its ramp-down limit by up to 1 in period 4"),
        ("A", "ramp_up_limit", 15, "spinning reserve is short by up to 5 in period 1"),
        ("B", "ramp_startup_limit", 19, "B: exceeds its start-up limit by up to 1 in period 2"),
        ("B", "ramp_shutdown_limit", 19, "B: exceeds its shut-down limit by up to 1 in period 3"),
        ("B", "ramp_down_limit", 9, "B: exceeds its ramp-down limit by up to 1 in period 4"),
        ("B", "time_up_minimum", 3, "time_up_minimum of 3, in period 4"),
        ("B", "time_down_minimum", 4, "time_down_minimum of 4, in period 2"),
        ("B", "must_run", 1, "B: is off but must run in periods 1, 4"),
        (
            "W",
            "power_output_maximum",
            [5, 4, 5, 5],
            "W: exceeds its maximum by up to 1 in period 2",
        ),
        ("W", "power_output_minimum", 6, "W: is under its minimum"),
        ("F", "discharge_minimum", 5, "F: is under its discharge minimum by up to 1 in period 2"),
        ("F", "charge_maximum", 9, "F: exceeds its charge maximum"),
        ("F", "energy_maximum", 28, "F: exceeds its maximum energy by up to 1 in period 1"),
        ("F", "energy_final_minimum", 21, "F: is under its minimum energy by up to 1 in period 4"),
        ("", "loss_fraction", 0, "supply misses the load by up to 8"),
        ("", "reserves", 45, "spinning reserve is short by up to 5 in period 1"),
    ],
)
def test_a_tighter_case_names_the_broken_rule(name, key, value, fault):
    found, *_ = audit(changed(CASE, name, key, value), RESULT).faults
    assert fault in found


@pytest.mark.parametrize(
    ("name", "key", "value", "fault"),
    [
        ("A", "on", [1, 0.5, 1, 1], "neither 0 nor 1"),
        ("A", "power", [60, float("nan"), 63, 50], "supply misses the load"),
        ("F", "charge", [10, 2, 0, 0], "charges and discharges at once"),
        ("F", "energy", [29, 21, 20, 25], "misstates its energy"),
        ("", "cost", COST + 1, "states a cost"),
        ("", "lower_bound", COST + 1, "is above the cost"),
    ],
)
def test_a_damaged_result_is_caught(name, key, value, fault):
    assert any(fault in found for found in audit(CASE, changed(RESULT, name, key, value)).faults)


def test_stopping_at_once_from_a_high_output():
    case = changed(CASE, "A", "ramp_shutdown_limit", 40)
    result = changed(changed(RESULT, "A", "on", [0] * 4), "A", "power", [0] * 4)
    assert "A: stops from above its shut-down limit in period 1" in audit(case, result).faults


def test_help_imports_no_library():
    program = "import sys, ucjax.cli.main; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"numpy", "pydantic", "jax"}.isdisjoint(modules)


def test_check_command_imports_neither_jax_nor_the_solver():
    program = "import sys, ucjax.cli.commands; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "ucjax.audit.schedule" in modules
    parts = ("numerics", "subproblems", "dual", "dispatch", "search", "certify", "solver")
    solver = ("jax", *(f"ucjax.{part}" for part in parts))
    assert [name for name in modules if name.startswith(solver)] == []


def test_the_validator_shares_only_the_tolerances_with_the_solver():
    program = "import sys, ucjax.audit.scenario, ucjax.audit.schedule; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    shared = {x for x in modules if x.startswith(("jax", "ucjax.")) and ".audit" not in x}
    by_the_package = {"ucjax.model", "ucjax.model.errors"}  # `import ucjax` brings `InputError`
    assert shared - by_the_package == {"ucjax.model.tolerances"}
