"""Tiny seeded cases with every feature, and their optima by trying every commitment and mode.

Each try is a small LP, written from the validator's rules and from nothing in `ucjax.proof`.
"""

import itertools

import numpy as np
from scipy.optimize import linprog

from ucjax.audit.schedule import audit, commitment_faults, hourly_cost

PERIODS = 4
CHORDS = 24  # to a quadratic cost


def tiny_case(seed):
    """Two units, a plant, a fleet that is plugged in twice, and often a budget."""
    rng = np.random.default_rng(seed)
    hours = rng.choice([1, 0.25, 2, 0.7])

    def sometimes(chance, **keys):
        return keys if rng.uniform() < chance else {}

    def series(low, high):
        return rng.uniform(low, high, PERIODS).round(1).tolist()

    def thermal(is_quadratic):
        low, high, on = rng.uniform(0, 30), rng.uniform(60, 100), int(rng.integers(2))
        held, slopes = hours * rng.integers(4), np.sort(rng.uniform(-10, 50, 3))
        points = zip((0, 35, 70, 105), np.cumsum([rng.uniform(0, 200), *35 * slopes]), strict=True)
        quadratic = {"quadratic": rng.uniform(0, 0.2), "linear": series(-5, 40), "constant": 90}
        maxima, fixed = np.array(series(50, 100)), [None] * PERIODS
        maxima[rng.integers(PERIODS)] *= rng.integers(2)
        fixed[maxima.argmax()] = int(rng.integers(2))
        lags = hours * np.sort(rng.choice(5, 3, replace=False))
        return {
            "power_output_minimum": low,
            "power_output_maximum": high,
            **sometimes(0.3, power_output_minimum=series(5, 30)),
            **sometimes(0.3, power_output_maximum=maxima.tolist()),
            **(
                {"quadratic_production": quadratic}
                if is_quadratic
                else {"piecewise_production": [{"mw": mw, "cost": x} for mw, x in points]}
            ),
            **{f"time_{x}_minimum": hours * rng.choice([0, 1, 1.5, 2, 3]) for x in ("up", "down")},
            "unit_on_t0": on,
            "time_up_t0": on * held,
            "time_down_t0": (1 - on) * held,
            **sometimes(0.6 * on, power_output_t0=rng.uniform(30, 60)),
            **sometimes(0.2 * on, power_output_t0="unknown"),
            "startup": [{"lag": lag, "cost": rng.uniform(0, 400)} for lag in lags],
            **sometimes(0.5, shutdown_cost=rng.uniform(0, 100)),
            **sometimes(0.5, ramp_up_limit=rng.uniform(10, 50) / hours),
            **sometimes(0.5, ramp_down_limit=rng.uniform(10, 50) / hours),
            **sometimes(0.4, ramp_startup_limit=rng.uniform(20, 70)),
            **sometimes(0.4, ramp_shutdown_limit=rng.uniform(20, 70)),
            **sometimes(0.3, ramps_while_running_only=1),
            **(sometimes(0.1, must_run=1) or sometimes(0.2, fixed_on=fixed)),
        }

    plugged_in = rng.permutation([0, 0, 25, 25]).tolist()
    fleet = {
        **{f"{flow}_maximum": plugged_in for flow in ("charge", "discharge")},
        **{f"{flow}_efficiency": rng.uniform(0.7, 1) for flow in ("charge", "discharge")},
        **sometimes(0.5, charge_minimum=rng.uniform(3, 15)),
        **sometimes(0.5, discharge_minimum=rng.uniform(3, 15)),
        "energy_minimum": 2 * hours,
        "energy_maximum": hours * rng.uniform(20, 50),
        "energy_t0": 18 * hours,
        **sometimes(0.6, energy_final_minimum=4 * hours),
        **sometimes(0.4, driving_energy=[hours * (not x) for x in plugged_in]),
        "discharge_cost": rng.uniform(0, 5),
    }
    weights = {"A": 1, "B": rng.uniform(-0.5, 0.5), "wind": 0.2, "cars": 0.5}
    limit = {rng.choice(["minimum", "maximum"]).item(): hours * rng.uniform(80, 200)}
    return {
        "time_periods": PERIODS,
        "period_minutes": 60 * hours,
        "demand": series(-15 if rng.uniform() < 0.3 else 20, 110),
        "loss_fraction": 0.02,
        **sometimes(0.6, reserves=series(0, 20)),
        "shortfall_prices": sometimes(0.5, unserved=series(30, 300))
        | sometimes(0.5, surplus=rng.uniform(0, 30))
        | sometimes(0.5, reserve=rng.uniform(0, 60)),
        "thermal_generators": {"A": thermal(seed % 2), "B": thermal(False)},
        "renewable_generators": {
            "wind": {
                "power_output_minimum": series(-15, 3),
                "power_output_maximum": series(5, 30),
                "cost": series(-5, 20),
            }
        },
        "ev_fleets": {"cars": fleet},
        **sometimes(0.5, budgets={"fuel": {"per_mwh": weights, **limit}}),
    }


def cheapest_of_all(case):
    """The validator's cost of the best schedule, or infinity."""
    commitments = itertools.product(*(allowed_series(case, x) for x in case["thermal_generators"]))
    return min((cheapest_dispatch(case, on) for on in commitments), default=np.inf)


def allowed_series(case, name):
    return [on for on in itertools.product((0, 1), repeat=PERIODS) if _may_run(case, name, on)]


def cheapest_dispatch(case, on):
    """Over the fleet's modes. `on` has an allowed series for each unit."""
    fleet = case["ev_fleets"]["cars"]
    # A fleet without a minimum can idle in that mode.
    kinds = (-1, 1, 0) if "charge_minimum" in fleet and "discharge_minimum" in fleet else (-1, 1)
    modes = list(itertools.product(*(kinds if x else (0,) for x in fleet["charge_maximum"])))
    costs = [np.inf]
    for mode in modes:
        if (schedule := _Dispatch(case, on, mode).schedule()) is not None:
            verdict = audit(case, schedule)
            assert verdict.faults == []
            costs.append(verdict.cost)
    return min(costs)


def _may_run(case, name, on):
    alone = case | {"thermal_generators": {name: case["thermal_generators"][name]}}
    return not commitment_faults(alone, {"thermal_generators": {name: {"on": on}}})


def _series(entry, key, default=0):
    return np.full(PERIODS, entry.get(key, default), float)


class _Dispatch:
    """A quantity is a matrix: a row per period, a column per variable, and last a constant."""

    def __init__(self, case, commitment, modes):
        self._hours, self._bounds, self._at_most_zero = case["period_minutes"] / 60, [], []
        self._one, self._cost = np.eye(13 * PERIODS + 1)[[-1] * PERIODS], 0
        self._on = dict(zip(case["thermal_generators"], commitment, strict=True))
        units = {
            k: self._unit(x, np.array(self._on[k])) for k, x in case["thermal_generators"].items()
        }
        wind = case["renewable_generators"]["wind"]
        self._power = {name: power for name, (power, _) in units.items()}
        self._wind = self._new(
            wind["power_output_minimum"], wind["power_output_maximum"], wind["cost"]
        )
        self._charge, self._discharge = self._fleet(case["ev_fleets"]["cars"], np.array(modes))

        load, prices = (
            _series(case, "demand") * (1 + case["loss_fraction"]),
            case["shortfall_prices"],
        )
        shed, spilled, missing = (
            self._new(0, most * (row in prices), prices.get(row, 0))
            for row, most in (("unserved", load.clip(0)), ("surplus", 1e4), ("reserve", 1e4))
        )
        supply = sum(self._power.values()) + self._wind + self._discharge - self._charge
        self._limit(supply + shed - spilled, load, load)
        self._limit(sum(x for _, x in units.values()) + missing, _series(case, "reserves"), np.inf)
        outputs = self._power | {"wind": self._wind, "cars": self._discharge}
        for budget in case.get("budgets", {}).values():
            used = self._hours * sum(w * outputs[k].sum(0) for k, w in budget["per_mwh"].items())
            self._limit(used, budget.get("minimum", -np.inf), budget.get("maximum", np.inf))

    def schedule(self):
        rows, count = np.vstack(self._at_most_zero), len(self._bounds)
        found = linprog(self._cost[:count], rows[:, :count], -rows[:, -1], bounds=self._bounds)
        if found.status == 2:
            return None
        assert found.success
        return {
            "thermal_generators": {
                name: {"on": self._on[name], "power": power[:, :count] @ found.x}
                for name, power in self._power.items()
            },
            "renewable_generators": {"wind": {"power": self._wind[:, :count] @ found.x}},
            "ev_fleets": {
                "cars": {
                    "charge": self._charge[:, :count] @ found.x,
                    "discharge": self._discharge[:, :count] @ found.x,
                }
            },
        }

    def _new(self, low, high, price=0):
        quantity = np.eye(PERIODS, self._one.shape[1], len(self._bounds))
        self._bounds += zip(np.full(PERIODS, low), np.full(PERIODS, high), strict=True)
        self._cost = self._cost + np.full(PERIODS, price) @ quantity
        return quantity

    def _limit(self, quantity, low, high):
        for sign, limit in ((-1, np.full(PERIODS, low)), (1, np.full(PERIODS, high))):
            applies = np.isfinite(limit)
            excess = quantity - np.where(applies, limit, 0)[:, None] * self._one
            self._at_most_zero.append(sign * excess[applies])

    def _unit(self, unit, on):
        low, high = (_series(unit, f"power_output_{x}") for x in ("minimum", "maximum"))
        power, reserve = self._new(on * low, on * high), self._new(0, on * high)
        cost = self._new(-np.inf, np.inf, 1)
        knots = [x["mw"] for x in unit.get("piecewise_production", ())]
        for a, b in itertools.pairwise(knots or np.linspace(0, 100, CHORDS + 1)):
            at_a, at_b = (hourly_cost(unit, np.full(PERIODS, float(x))) for x in (a, b))
            slope = (at_b - at_a) / (b - a)
            self._limit(cost - slope[:, None] * power, on * (at_a - slope * a), np.inf)

        was_on = unit["unit_on_t0"]
        given = unit.get("power_output_t0", low[0]) if was_on else 0
        power_t0 = 0 if given == "unknown" else given
        change = np.diff(on, prepend=was_on, append=on[-1])
        has_failed = np.arange(1, PERIODS + 1) >= (unit.get("outage_from") or np.inf)
        change[:-1][has_failed] = 0
        starts, stops, ends = change[:-1] > 0, change[:-1] < 0, change[1:] < 0
        start_cap, stop_cap = (unit.get(f"ramp_{x}_limit", np.inf) for x in ("startup", "shutdown"))
        caps = [on * high, np.where(starts, start_cap, np.inf), np.where(ends, stop_cap, np.inf)]
        self._limit(power + reserve, 0, np.min(caps, axis=0))
        self._limit(stops[0] * power_t0 * self._one, 0, stop_cap)

        at_minimum = stops * np.append(low[0], low[:-1]) - starts * low
        before = np.vstack([power_t0 * self._one[0], power[:-1]])
        rise = power - before + at_minimum[:, None] * self._one
        is_free = (starts | stops) & bool(unit.get("ramps_while_running_only"))
        is_free[0] |= given == "unknown"
        is_free |= has_failed
        up, down = (self._hours * unit.get(f"ramp_{x}_limit", np.inf) for x in ("up", "down"))
        self._limit(rise + reserve, -np.inf, np.where(is_free | (on == 0), np.inf, up))
        self._limit(rise, np.where(is_free, -np.inf, -down), np.inf)
        return power, reserve

    def _fleet(self, fleet, modes):
        charge, discharge = (
            self._new(
                *(_series(fleet, f"{flow}_{x}") * is_it for x in ("minimum", "maximum")), cost
            )
            for flow, is_it, cost in (
                ("charge", modes < 0, 0),
                ("discharge", modes > 0, fleet["discharge_cost"]),
            )
        )
        stored = fleet["charge_efficiency"] * charge - discharge / fleet["discharge_efficiency"]
        idle = fleet["energy_t0"] - _series(fleet, "driving_energy").cumsum()
        least = _series(fleet, "energy_minimum")
        least[-1] = max(least[-1], fleet.get("energy_final_minimum", fleet["energy_t0"]))
        self._limit(self._hours * stored.cumsum(0), least - idle, fleet["energy_maximum"] - idle)
        return charge, discharge
