"""A small network and its best schedule, worked out by hand so that no test of results compiles.

A, B and C form a triangle of like lines, so 2/3 of what A sends to C takes the line ac, and 1/3 of
what B sends. Once that line is full, one more MW at C needs 2 more from B and 1 less from A, which
costs 2 x 30 - 10 = 50. D is an island, where a MW costs (the price at C + 3) / 0.5.
"""

import numpy as np
from helpers import unit

import ucjax


def line(a, b, **keys):
    return {"from_bus": a, "to_bus": b, "reactance": 0.1, **keys}


TRIANGLE = {
    "time_periods": 2,
    "period_minutes": 30,
    "reserves": 20,
    "buses": {
        "a": {"x": 0, "y": 0},
        "b": {"x": 1, "y": 1},
        "c": {"demand": [140, 190], "x": 2, "y": 0},
        "d": {"demand": [5, 10], "x": 3, "y": 0},
    },
    "lines": {
        "ab": line("a", "b"),
        "bc": line("b", "c"),
        "ac": line("a", "c", limit=120, emergency_limit=300),
    },
    "links": {"cd": {"from_bus": "c", "to_bus": "d", "maximum": 99, "efficiency": 0.5, "cost": 3}},
    "interfaces": {"into c": {"lines": {"ac": 1, "bc": 1}, "maximum": 500}},
    "contingencies": ["bc"],
    "shortfall_prices": {"unserved": 1000},
    "thermal_generators": {"A": unit(0, 500, 10, bus="a"), "B": unit(0, 500, 30, bus="b")},
}


def triangle_answer():
    """The convex-hull prices are made up, so that the two kinds differ."""
    nothing, zeros = np.zeros((0, 2)), np.zeros(2)
    prices = np.array([[10.0, 10], [10, 30], [10, 50], [26, 106]])
    mean = np.average(prices, 0, [[0, 0], [0, 0], [140, 190], [5, 10]])
    return {
        "status": ucjax.Status.FEASIBLE,
        "cost": (10 * 300 + 30 * 60 + 3 * 30) / 2,
        "lower_bound": 2000,
        "gap": 0.2225,
        "on": np.ones((2, 2), bool),
        "power": np.array([[150.0, 150], [0, 60]]),
        **dict.fromkeys(("renewable_power", "charge", "discharge", "energy"), nothing),
        **dict.fromkeys(("unserved", "surplus", "reserve_shortfall"), zeros),
        **dict.fromkeys(("bus_unserved", "bus_surplus"), np.zeros((4, 2))),
        "line_flow": np.array([[50.0, 30], [50, 90], [100, 120]]),
        "link_flow": np.array([[10.0, 20]]),
        "prices": {
            "marginal": mean,
            "reserve": zeros,
            "convex_hull": 1.1 * mean,
            "convex_hull_reserve": zeros + 2,
        },
        "network": {
            "marginal": prices,
            "convex_hull": 1.1 * prices,
            "line": np.array([2, 2, -1, -1]),
            "interface": np.array([-1, -1, 0, -1]),
            "outage": np.array([-1, 1, -1, -1]),
            "limit_price": np.array([[1e-5, 60], [1e-7, 1e-4], [0, 1e-6], [9, 9]]),
            "is_crowded": False,
        },
    }
