"""A small case file that uses every key about reserves, storage, flexible demand and fuels."""

import copy

_UNIT = {
    "power_output_minimum": 10,
    "power_output_maximum": 100,
    "time_up_minimum": 0,
    "time_down_minimum": 0,
    "unit_on_t0": 0,
    "time_up_t0": 0,
    "time_down_t0": 5,
}
STORE = {"charge_maximum": 5, "discharge_maximum": 4, "energy_maximum": 20}
VEHICLES = {
    "vehicles": 100,
    "battery_kwh": 60,
    "charger_kw": 7,
    "plugged_in": "18:00-07:00",
    "daily_driving_kwh": 8,
    "v2g_share": 0.5,
}


def points(key, *pairs):
    return [{"mw": mw, key: value} for mw, value in pairs]


_CASE = {
    "time_periods": 3,
    "period_minutes": 30,
    "demand": 100,
    "fuels": {
        "gas": {"price": [2, 3, 4], "emissions": {"co2": 0.05}},
        "coal": {"price": 1, "emissions": {"co2": 0.1, "so2": 0.01}},
    },
    "emission_prices": {"co2": 20, "so2": [0, 100, 0]},
    "thermal_generators": {
        "turbine": _UNIT | {"fuel": "gas", "heat_rate": 8},
        "steam": _UNIT
        | {
            "fuel": "coal",
            "fuel_use": points("fuel", (10, 150), (40, 420), (100, 1080)),
            "piecewise_production": points("cost", (0, 0), (70, 70), (100, 160)),
            "emissions": {"co2": 1},
            "startup": [{"lag": 4, "cost": [5, 6, 7], "fuel": 100}, {"lag": 0, "fuel": 30}],
            "shutdown_cost": 9,
        },
        "engine": _UNIT
        | {
            "fuel": "diesel",
            "quadratic_production": {"quadratic": 0.1, "linear": 50, "constant": 7},
            "emissions": {"co2": 0.7},
            "startup": [{"lag": 0, "cost": [1, 2, 3]}],
        },
    },
    "renewable_generators": {
        "farm": {"power_output_minimum": 0, "power_output_maximum": 30, "cost": 2, "fuel": "wind"}
    },
    "ev_fleets": {"vans": STORE | {"energy_t0": 10, "driving_energy": [0, 1, 0]}},
    "storage": {
        "dam": STORE
        | {
            "cyclic": 1,
            "inflow": [1, 2, 3],
            "standing_loss": 0.01,
            "charge_cost": [1, 0, 2],
            "charge_efficiency": [0.9, 0.8, 0.7],
            "fuel": "water",
        }
    },
    "flexible_demand": {"smelter": {"minimum": 2, "maximum": [5, 6, 7], "price": [40, 50, 60]}},
    "budgets": {
        "carbon": {"emission": "co2", "maximum": 500},
        "pipeline": {"fuel": "gas", "minimum": 1},
        "release": {"per_mwh": {"dam": 1}, "maximum": 9},
    },
    "reserve_products": {
        "fast": {
            "requirement": [1, 2, 3],
            "providers": ["turbine", "farm", "dam"],
            "response_minutes": 5,
            "duration_hours": 0.25,
            "counts_toward": ["slow"],
        },
        "slow": {"requirement": 5, "offline": {"turbine": 20, "engine": 9}, "shortfall_price": 90},
        "foot": {"requirement": 1, "direction": "down"},
    },
}


def full_case():
    return copy.deepcopy(_CASE)


def networked_case():
    case = full_case()
    groups = ("thermal_generators", "renewable_generators", "ev_fleets", "flexible_demand")
    for asset in (x for group in groups for x in case[group].values()):
        asset["bus"] = "1"
    case["storage"]["dam"]["bus"] = "2"
    line = {"from_bus": "1", "to_bus": "2", "reactance": 0.1, "limit": 50}
    return case | {
        "buses": {"1": {"demand_share": 0.99}, "2": {"demand_share": 0.01}},
        "lines": {"soft": line | {"overload_price": [7, 8, 9]}, "hard": line},
        "interfaces": {"both": {"lines": {"soft": 1}, "maximum": 60, "overload_price": 5}},
    }
