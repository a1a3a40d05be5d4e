"""A small case with one of everything, for a user to type over."""

from ucjax.formats.case_rules import FILE_GROUPS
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
# The fuel, its GJ per MWh, the other costs per MWh, and the GJ of a start.
_BURNERS = {"coal": ("coal", 9.5, 3, 800), "gas": ("gas", 7.5, 4, 0), "peaker": ("gas", 12, 16, 0)}
# Each bus's share of the demand, and its assets.
_BUSES = {
    "north": (0.1, ["coal", "reservoir"]),
    "coast": (0.2, ["gas", "solar", "battery"]),
    "city": (0.7, ["peaker", "cars", "electrolyser"]),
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


def full_template() -> Document:
    """With fuels, emissions, storage, flexible demand and reserve products too."""
    case = template()
    units = case["thermal_generators"]
    for name, (fuel, heat_rate, other_cost, start_fuel) in _BURNERS.items():
        units[name] |= {"fuel": fuel, "heat_rate": heat_rate}
        units[name]["quadratic_production"]["linear"] = other_cost
        units[name]["startup"][0]["fuel"] = start_fuel
    units["peaker"]["startup"][0]["cost"] = [450] * 6 + [300] * (len(_DEMAND) - 6)
    battery = {"charge_maximum": 40, "discharge_maximum": 40, "energy_maximum": 160, "cyclic": 1}
    reservoir = {"charge_maximum": 0, "discharge_maximum": 50, "energy_maximum": 900}
    return case | {
        "storage": {
            "battery": {**battery, "charge_efficiency": 0.9, "standing_loss": 0.001},
            "reservoir": reservoir | {"energy_t0": 500, "inflow": 12},
        },
        "flexible_demand": {"electrolyser": {"maximum": 30, "price": 35}},
        "fuels": {
            "coal": {"price": 2, "emissions": {"co2": 0.095}},
            "gas": {"price": 4.5, "emissions": {"co2": 0.056}},
        },
        "emission_prices": {"co2": 10},
        "budgets": {"gas contract": {"fuel": "gas", "maximum": 40_000}},
        "reserve_products": {
            "regulation": {
                "requirement": 15,
                "response_minutes": 5,
                "counts_toward": ["replacement"],
                "providers": ["coal", "gas", "battery"],
            },
            "replacement": {"requirement": 60, "shortfall_price": 500, "offline": {"peaker": 50}},
            "downward": {"requirement": 20, "direction": "down"},
        },
    }


def network_template(case: Document | None = None) -> Document:
    """One of the other templates, on three buses."""
    case = dict(case or template())
    bus_of = {name: bus for bus, (_, names) in _BUSES.items() for name in names}
    for group in (group for group in FILE_GROUPS if group in case):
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
