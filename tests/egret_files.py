"""A small system in Egret's JSON."""


def series(*values):
    return {"data_type": "time_series", "values": list(values)}


def curve(*points, kind="cost_curve"):
    return {"data_type": kind, f"{kind}_type": "piecewise", "values": list(points)}


def unit(bus, low, high, ramp, status, **keys):
    return {
        "generator_type": "thermal",
        "bus": bus,
        "p_min": low,
        "p_max": high,
        "ramp_up_60min": ramp,
        "ramp_down_60min": ramp,
        "min_up_time": 1,
        "min_down_time": 1,
        "initial_status": status,
        "initial_p_output": 2 * low if status > 0 else 0,
        **keys,
    }


def branch(start, end, reactance, limit, **keys):
    return {
        "from_bus": start,
        "to_bus": end,
        "reactance": reactance,
        "rating_long_term": limit,
        "branch_type": "line",
        **keys,
    }


def model_data():
    quadratic = {"cost_curve_type": "polynomial", "values": {"0": 90, "1": 14, "2": 0.04}}
    generators = {
        "coal": unit("a", 40, 200, 60, 5, p_cost={"data_type": "cost_curve", **quadratic}),
        "gas": unit(
            *("b", 20, 120, 50, -2),
            fuel="G",
            fuel_cost=4,
            p_fuel=curve([10, 150], [70, 630], [110, 1030], kind="fuel_curve"),
            startup_fuel=[[1, 20], [3, 90]],
            non_fuel_startup_cost=35,
            non_fuel_no_load_cost=12,
        ),
        "oil": unit(
            *("c", 10, 80, 240, -4),
            p_cost=curve([10, 900], [80, 6500]),
            startup_cost=70,
            shutdown_cost=25,
        ),
        "wind": {"generator_type": "renewable", "bus": "a", "p_max": series(30, 5, 0, 20, 60, 10)},
    }
    return {
        "system": {
            "time_keys": [f"2030-01-07 {hour:02}:00" for hour in range(6, 12)],
            "time_period_length_minutes": 60,
            "baseMVA": 100,
            "load_mismatch_cost": 900,
            "reference_bus": "a",
            "reference_bus_angle": 0,
        },
        "elements": {
            "bus": {name: {"base_kv": 230} for name in "abc"},
            "load": {"town": {"bus": "c", "p_load": series(130, 180, 290, 310, 170, 120)}},
            "generator": generators,
            "branch": {
                "ab": branch("a", "b", 0.1, 300),
                "bc": branch("b", "c", 0.2, 300),
                "ac": branch("a", "c", 0.1, 170),
            },
        },
    }
