"""A small case with one of everything, for a user to type over."""

from ucjax.formats.case_rules import GROUPS
from ucjax.formats.json_file import Document

_DEMAND = (
    *(420, 400, 390, 390, 400, 440, 520, 600, 650, 660, 660, 650),
    *(640, 630, 630, 650, 700, 760, 780, 740, 680, 600, 520, 460),
)
_SOLAR = (0, 0, 0, 0, 0, 0, 5, 25, 55, 85, 110, 120, 120, 110, 85, 55, 25, 5, 0, 0, 0, 0, 0, 0)
# Minimum and maximum MW, the quadratic, linear and constant cost, the minimum hours on or off,
# the cost of a start, and the hours on (or, below 0, off) so far.
_UNITS = {
    "coal": (150, 450, 0.002, 22, 900, 8, 9000, 24),
    "gas": (60, 250, 0.004, 38, 500, 3, 2500, -6),
    "peaker": (10, 150, 0.01, 70, 200, 1, 300, -12),
}
# Each bus's share of the demand, and its assets.
_BUSES = {
    "north": (0.1, ["coal"]),
    "coast": (0.2, ["gas", "solar"]),
    "city": (0.7, ["peaker", "cars"]),
}
# The reactance, and the limits in MW with all lines in service and after the loss of another.
_LINES = {
    ("north", "coast"): (0.02, 300, 400),
    ("north", "city"): (0.03, 250, 400),
    ("coast", "city"): (0.02, 350, 480),
}


def template() -> Document:
    units = {
        name: {
            "power_output_minimum": low,
            "power_output_maximum": high,
            "quadratic_production": {"quadratic": square, "linear": slope, "constant": no_load},
            "time_up_minimum": hours,
            "time_down_minimum": hours,
            "unit_on_t0": int(status > 0),
            "time_up_t0": max(status, 0),
            "time_down_t0": max(-status, 0),
            "startup": [{"lag": 0, "cost": start}],
            "must_run": 0,
        }
        for name, (low, high, square, slope, no_load, hours, start, status) in _UNITS.items()
    }
    units["coal"] |= {"ramp_up_limit": 120, "ramp_down_limit": 120}
    cars = {
        "vehicles": 5000,
        "battery_kwh": 60,
        "charger_kw": 7,
        "plugged_in": "18:00-07:00",
        "daily_driving_kwh": 9,
        "v2g_share": 0.3,
    }
    return {
        "description": "An invented system: type your own over it",
        "period_minutes": 60,
        "time_periods": len(_DEMAND),
        "demand": list(_DEMAND),
        "reserves": [load / 10 for load in _DEMAND],
        "thermal_generators": units,
        "renewable_generators": {
            "solar": {"power_output_minimum": 0, "power_output_maximum": list(_SOLAR)}
        },
        "ev_fleets": {"cars": cars},
    }


def network_template() -> Document:
    case = template()
    bus_of = {name: bus for bus, (_, names) in _BUSES.items() for name in names}
    for group in GROUPS:
        case[group] = {name: x | {"bus": bus_of[name]} for name, x in case[group].items()}
    keys = ("from_bus", "to_bus", "reactance", "limit", "emergency_limit")
    return case | {
        "buses": {bus: {"demand_share": share} for bus, (share, _) in _BUSES.items()},
        "lines": {
            "-".join(ends): dict(zip(keys, (*ends, *numbers), strict=True))
            for ends, numbers in _LINES.items()
        },
        "links": {
            "cable": {"from_bus": "north", "to_bus": "city", "maximum": 50, "efficiency": 0.97}
        },
        "interfaces": {
            "into the city": {"lines": {"north-city": 1, "coast-city": 1}, "maximum": 450}
        },
        "contingencies": ["north-city", "coast-city"],
    }
