"""Tiny seeded networks with every feature, and their optima by trying every commitment.

Nothing but starts links the periods, so each try is one small LP. It has angles of its own for the
network after each outage, and so needs no outage factors.
"""

import itertools

import numpy as np
from scipy.optimize import linprog

PERIODS, BUSES = 2, "abcdefg"
# A mesh of four buses with two parallel lines, a spur to e, and an island of f and g.
LINES = ("ab", "bc", "cd", "da", "ac", "ba", "de", "fg")


def tiny_network(seed):
    rng = np.random.default_rng(seed)

    def sometimes(chance, **keys):
        return keys if rng.uniform() < chance else {}

    def series(low, high):
        return rng.uniform(low, high, PERIODS).round(1).tolist()

    def thermal(bus):
        low, slope, base = rng.uniform(0, 25), rng.uniform(5, 60), rng.uniform(0, 300)
        return {
            "bus": bus,
            "power_output_minimum": low,
            "power_output_maximum": 150,
            "quadratic_production": {"quadratic": 0, "linear": slope, "constant": base},
            "startup": [{"lag": 0, "cost": rng.uniform(0, 300)}],
            **dict.fromkeys(("time_up_minimum", "time_down_minimum", "time_up_t0"), 0),
            **{"unit_on_t0": 0, "time_down_t0": 9},
        }

    lines = {
        name: {
            "from_bus": name[0],
            "to_bus": name[1],
            "reactance": -0.01 if name == "bc" and seed % 2 else rng.uniform(0.05, 0.3),
            **sometimes(0.8, limit=series(30, 60)),
            **sometimes(0.6, emergency_limit=series(30, 60)),
            **sometimes(0.2, phase_shift=series(-2, 2)),
        }
        for name in LINES
    }
    link = {"minimum": series(-20, 0), "maximum": series(20, 50), "cost": series(-1, 3)}
    return {
        "time_periods": PERIODS,
        "period_minutes": [60, 30, 120][seed % 3],
        "loss_fraction": 0.02,
        "base_mva": 50,
        "buses": {x: {"demand": series(*(-10, 15) if x in "efg" else (10, 50))} for x in BUSES},
        "lines": lines,
        "links": {"dc": {"from_bus": "b", "to_bus": "f", "efficiency": 0.9, **link}},
        "interfaces": {
            "cut": {"lines": {"ab": 1, "da": -0.5}, "maximum": series(5, 30)}
            | sometimes(0.5, minimum=series(-20, 0))
        },
        "contingencies": "all" if seed % 4 else ["ab", "de", "ac"],
        "shortfall_prices": sometimes(0.5, unserved=series(40, 200))
        | sometimes(0.5, surplus=rng.uniform(0, 30))
        | sometimes(0.5, overload=series(3, 40)),
        "thermal_generators": {bus.upper(): thermal(bus) for bus in "ace"},
    }


def cheapest_on_network(case):
    units, hours = case["thermal_generators"].values(), case["period_minutes"] / 60
    states = list(itertools.product((0, 1), repeat=len(units)))
    hourly = {(on, t): hourly_cost(case, on, t) for on in states for t in range(PERIODS)}
    starts = np.array([unit["startup"][0]["cost"] for unit in units])
    return min(
        hours * sum(hourly[on, t] for t, on in enumerate(path))
        + (np.diff(path, axis=0, prepend=0) > 0).sum(0) @ starts
        for path in itertools.product(states, repeat=PERIODS)
    )


def hourly_cost(case, on, t):
    """Of one period with these units on, or infinity. A quantity is a row over the variables."""
    bounds, costs, at_most, equal = [], [], [], []
    one, prices = np.eye(200)[-1], case["shortfall_prices"]

    def now(entry, key, default=0):
        return np.broadcast_to(entry.get(key, default), PERIODS)[t]

    def new(low, high, price=0):
        bounds.append((low, high))
        costs.append(price)
        return np.eye(1, len(one), len(bounds) - 1)[0]

    def short(kind, most=np.inf):
        return new(0, most if kind in prices else 0, now(prices, kind))

    net, fixed = {}, 0
    for name, bus in case["buses"].items():
        load = now(bus, "demand") * (1 + case["loss_fraction"])
        net[name] = short("unserved", max(load, 0)) - short("surplus") - load * one
    for is_on, unit in zip(on, case["thermal_generators"].values(), strict=True):
        low, high = (is_on * unit[f"power_output_{x}"] for x in ("minimum", "maximum"))
        net[unit["bus"]] += new(low, high, unit["quadratic_production"]["linear"])
        fixed += is_on * unit["quadratic_production"]["constant"]
    for link in case["links"].values():
        flow = new(*(now(link, key) for key in ("minimum", "maximum", "cost")))
        net[link["from_bus"]] -= flow
        net[link["to_bus"]] += link["efficiency"] * flow

    overload = {name: short("overload") for name in (*LINES, *case["interfaces"])}
    listed = LINES if case["contingencies"] == "all" else case["contingencies"]
    for lost in (None, *(name for name in listed if name not in ("de", "fg"))):
        angle, left, flows = {x: new(None, None) for x in BUSES}, dict(net), {}
        for name, line in case["lines"].items():
            if name != lost:
                across = (
                    angle[name[0]] - angle[name[1]] - np.radians(now(line, "phase_shift")) * one
                )
                flows[name] = flow = case["base_mva"] * across / line["reactance"]
                left[name[0]], left[name[1]] = left[name[0]] - flow, left[name[1]] + flow
                key = "emergency_limit" if lost and "emergency_limit" in line else "limit"
                if key in line:
                    at_most += [x - overload[name] - now(line, key) * one for x in (flow, -flow)]
        equal += left.values()
        for name, entry in () if lost else case["interfaces"].items():
            total = sum(weight * flows[line] for line, weight in entry["lines"].items())
            for key, sign in (("maximum", 1), ("minimum", -1)):
                if key in entry:
                    at_most.append(sign * (total - now(entry, key) * one) - overload[name])

    (a, b), count = map(np.array, (at_most, equal)), len(bounds)
    found = linprog(costs, a[:, :count], -a[:, -1], b[:, :count], -b[:, -1], bounds)
    assert found.status in (0, 2)
    return fixed + found.fun if found.success else np.inf
