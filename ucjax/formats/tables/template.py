"""A small case with one of everything, for a user to type over."""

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
