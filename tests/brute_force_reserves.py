"""Tiny seeded cases with reserve products and storage physics, and their optima by brute force.

Each commitment is an LP that is written from the manual, with nothing of the validator or the MILP.
"""

import itertools

import numpy as np
from helpers import unit
from scipy.optimize import linprog

PERIODS = 3
MOST_COLUMNS = 44 * PERIODS
# Any one of these can be left out, which shows whether it binds.
RULES = (
    *("unit up", "unit down", "response up", "response down", "plant up", "plant down"),
    *("store up", "store down", "backing up", "backing down", "providers", "plain reserve"),
    *("offline amount", "offline sum", "offline outage", "nesting", "shortfall"),
    *("cyclic", "standing loss", "inflow", "spill", "spill limit", "charge cost"),
)


def tiny_case(seed):
    """A unit that must run, two that may not, a plant, a store, and four products."""
    rng = np.random.default_rng([seed, 5])
    hours = rng.choice([1, 0.5, 2])

    def sometimes(chance, **keys):
        return keys if rng.uniform() < chance else {}

    def series(low, high):
        return rng.uniform(low, high, PERIODS).round(2).tolist()

    def thermal(price, **keys):
        ramps = {f"ramp_{x}_limit": rng.uniform(30, 90) / hours for x in ("up", "down")}
        tiers = [{"lag": hours * lag, "cost": series(0, 500)} for lag in (1, 2)]
        times = {"time_up_minimum": 0, "time_down_minimum": 0}
        entry = unit(rng.uniform(5, 20), rng.uniform(50, 90), price, startup=tiers, **times)
        return entry | sometimes(0.7, **ramps) | keys

    def peaker(**keys):
        off = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": hours}
        caps = {f"ramp_{x}_limit": rng.uniform(25, 50) for x in ("startup", "shutdown")}
        return thermal(rng.uniform(20, 50), **off, **sometimes(0.5, **caps), **keys)

    def product(most, **keys):
        assets = [x for x in ("A", "B", "C", "wind", "store") if rng.uniform() < 0.8]
        return {
            "requirement": series(0, most),
            **sometimes(0.8, providers=assets),
            **sometimes(0.6, response_minutes=hours * rng.uniform(4, 20)),
            **sometimes(0.7, duration_hours=hours * rng.uniform(0.2, 2)),
            **sometimes(0.7, shortfall_price=series(5, 90)),
            **keys,
        }

    def offline():
        return sometimes(0.7, offline={"B": rng.uniform(2, 15), "C": rng.uniform(2, 15)})

    outages = [{"fixed_on": [None, 0, None]}, {"outage_from": 3}, {}]
    outages.append({"power_output_maximum": [60, 60, 0]})
    store = {
        **{f"{flow}_maximum": series(5, 25) for flow in ("charge", "discharge")},
        **{f"{flow}_efficiency": series(0.7, 1) for flow in ("charge", "discharge")},
        **{f"{flow}_cost": series(0, 3) for flow in ("charge", "discharge")},
        "energy_minimum": series(0, 4 * hours),
        "energy_maximum": series(15 * hours, 35 * hours),
        "energy_t0": 10 * hours,
        **sometimes(0.5, cyclic=1),
        **sometimes(0.6, standing_loss=series(0, 0.1)),
        **sometimes(0.6, inflow=series(0, 30)),
    }
    return {
        "time_periods": PERIODS,
        "period_minutes": 60 * hours,
        "demand": series(40, 130),
        "reserves": series(0, 10),
        "thermal_generators": {
            "A": thermal(10, must_run=1, power_output_t0=45),
            "B": peaker(),
            "C": peaker(**outages[seed % 4]),
        },
        "renewable_generators": {
            "wind": {
                "power_output_minimum": series(0, 5),
                "power_output_maximum": series(10, 45),
                "cost": series(-40, 15),
            }
        },
        "ev_fleets": {"store": store},
        "reserve_products": {
            "fast": product(15, **offline(), **sometimes(0.7, counts_toward=["spin"])),
            "spin": product(25, **sometimes(0.7, counts_toward=["slow"])),
            "slow": product(50, **offline()),
            "down": product(50, direction="down"),
        },
    }


def cheapest_of_all(case):
    """The least cost, which may be infinite, and its commitment."""
    series = [_allowed_series(x) for x in case["thermal_generators"].values()]
    return min((cheapest_dispatch(case, on), on) for on in itertools.product(*series))


def cheapest_dispatch(case, on, without=None):
    """The store's modes are tried only if the LP would have it charge and discharge at once."""
    dispatch = _Dispatch(case, on, without)
    cost, does_both = dispatch.solve(np.zeros(PERIODS))
    if does_both:
        modes = itertools.product((-1, 1), repeat=PERIODS)
        return min(dispatch.solve(np.array(x))[0] for x in modes)
    return cost


def _series(entry, key, default=0):
    return np.full(PERIODS, entry.get(key, default), float)


def _has_failed(entry):
    return np.arange(1, PERIODS + 1) >= entry.get("outage_from", np.inf)


def _is_barred(entry):
    is_out = _series(entry, "power_output_maximum") < _series(entry, "power_output_minimum")
    return is_out | _has_failed(entry) | (_series(entry, "fixed_on", np.nan) == 0)


def _allowed_series(entry):
    states = (1,) if entry.get("must_run") else (0, 1)
    return list(itertools.product(*((0,) if x else states for x in _is_barred(entry))))


class _Dispatch:
    """A quantity is a matrix: a row per period, a column per variable, and last a constant."""

    def __init__(self, case, commitment, without):
        self._case, self._without, self._hours = case, without, case["period_minutes"] / 60
        self._products = case["reserve_products"]
        self._held = dict.fromkeys(self._products, 0)
        self._columns, self._rows, self._cost = 0, [], np.zeros(MOST_COLUMNS + 1)
        units = zip(case["thermal_generators"].items(), commitment, strict=True)
        power, spinning = np.sum([self._unit(*x, np.array(on)) for x, on in units], axis=0)
        supply = power + self._plant() + self._store()
        self._equal(supply, self._given(case["demand"]))
        self._at_most(self._given(case["reserves"]), spinning, "plain reserve")
        for name, product in self._products.items():
            covered = sum(x for k, x in self._held.items() if name in self._served_by(k))
            if "shortfall_price" in product and without != "shortfall":
                covered = covered + self._new(product["shortfall_price"])
            self._at_most(self._given(product["requirement"]), covered)

    def solve(self, modes):
        """A mode is -1 for charging, 1 for discharging, and 0 for either or both."""
        rows = np.vstack([*self._rows, self._charge[modes > 0], self._discharge[modes < 0]])
        found = linprog(self._cost[:-1], rows[:, :-1], -rows[:, -1])
        if found.status == 2:
            return np.inf, False
        assert found.success
        both = np.minimum(self._charge[:, :-1] @ found.x, self._discharge[:, :-1] @ found.x)
        return found.fun + self._cost[-1], both.max() > 1e-7

    def _served_by(self, name):
        toward = self._products[name].get("counts_toward", ()) if self._without != "nesting" else ()
        return {name}.union(*map(self._served_by, toward))

    def _new(self, price=0):
        """It is 0 or more."""
        quantity = np.eye(PERIODS, MOST_COLUMNS + 1, self._columns)
        self._columns += PERIODS
        assert self._columns <= MOST_COLUMNS
        self._cost += self._hours * np.full(PERIODS, price) @ quantity
        return quantity

    def _given(self, values):
        quantity = np.zeros((PERIODS, MOST_COLUMNS + 1))
        quantity[:, -1] = values
        return quantity

    def _at_most(self, less, more, rule="always"):
        if rule != self._without:
            excess = less - more
            self._rows.append(excess[np.isfinite(excess[:, -1])])

    def _equal(self, one, other):
        self._at_most(one, other)
        self._at_most(other, one)

    def _hold(self, asset, way):
        """By product."""
        held = {}
        for name, product in self._products.items():
            providers = product.get("providers", self._case["thermal_generators"])
            is_provider = asset in providers or self._without == "providers"
            if is_provider and product.get("direction", "up") == way:
                held[name] = self._new()
                self._held[name] = self._held[name] + held[name]
        return held

    def _unit(self, name, entry, on):
        """Returns its power, and its plain spinning reserve."""
        low, high = (_series(entry, f"power_output_{x}") for x in ("minimum", "maximum"))
        power = self._new(entry["quadratic_production"]["linear"])
        change = np.diff(on, prepend=entry["unit_on_t0"]) * ~_has_failed(entry)
        starts, stops, ends = change > 0, change < 0, np.append(change[1:] < 0, False)
        for t in np.flatnonzero(starts):
            is_cold = t > 0 and (t < 2 or not on[t - 2])  # it had been off for one period at first
            self._cost[-1] += entry["startup"][int(is_cold)]["cost"][t]

        before = np.vstack([self._given(entry.get("power_output_t0", 0))[0], power[:-1]])
        rise = power - before + self._given(low * stops - low * starts)
        ramp = {
            x: entry.get(f"ramp_{x}_limit", np.inf) for x in ("up", "down", "startup", "shutdown")
        }
        headroom, spinning = self._new(), self._new()
        caps = [
            high * on,
            *(np.where(x, ramp[k], np.inf) for k, x in (("startup", starts), ("shutdown", ends))),
        ]
        self._at_most(self._given(low * on), power)
        self._at_most(power + headroom, self._given(np.min(caps, axis=0)))
        self._at_most(rise + headroom, self._given(np.where(on, self._hours * ramp["up"], np.inf)))
        most_fall = np.where(_has_failed(entry), np.inf, self._hours * ramp["down"])
        self._at_most(-rise, self._given(most_fall))

        self._at_most(spinning, headroom)
        for way, room in (("up", headroom - spinning), ("down", power - self._given(low * on))):
            held = self._hold(name, way)
            self._at_most(sum(held.values()), room, f"unit {way}")
            for product, amount in held.items():
                most = ramp[way] * self._products[product].get("response_minutes", np.inf) / 60
                self._at_most(amount, self._given(most), f"response {way}")
        self._offline(name, entry, on)
        return power, spinning

    def _offline(self, name, entry, on):
        may = (on == 0) & (~_is_barred(entry) | (self._without == "offline outage"))
        listed = {k: x["offline"].get(name) for k, x in self._products.items() if "offline" in x}
        amounts, total = {k: x for k, x in listed.items() if x}, 0
        for product, most in amounts.items():
            held = self._new()
            self._at_most(held, self._given(may * most), "offline amount")
            self._held[product], total = self._held[product] + held, total + held
        self._at_most(total, self._given(may * max(amounts.values(), default=0)), "offline sum")

    def _plant(self):
        wind = self._case["renewable_generators"]["wind"]
        power = self._new(wind["cost"])
        low, high = (self._given(wind[f"power_output_{x}"]) for x in ("minimum", "maximum"))
        for way, room in (("up", high - power), ("down", power - low)):
            self._at_most(0, room)
            self._at_most(sum(self._hold("wind", way).values()), room, f"plant {way}")
        return power

    def _store(self):
        left_out = (self._without or "").replace(" ", "_")
        store = {k: x for k, x in self._case["ev_fleets"]["store"].items() if k != left_out}
        self._charge = charge = self._new(store.get("charge_cost", 0))
        self._discharge = discharge = self._new(store["discharge_cost"])
        energy, spill, inflow = self._new(), self._new(), self._given(store.get("inflow", 0))
        into, out_of = (_series(store, f"{x}_efficiency")[:, None] for x in ("charge", "discharge"))
        self._at_most(spill, inflow * (self._without != "spill"), "spill limit")
        first = energy[-1] if store.get("cyclic") else self._given(store["energy_t0"])[0]
        kept = (1 - _series(store, "standing_loss")[:, None]) ** self._hours
        gained = self._hours * (into * charge - discharge / out_of + inflow - spill)
        self._equal(energy, kept * np.vstack([first, energy[:-1]]) + gained)
        if not store.get("cyclic"):
            self._at_most(self._given([0, 0, store["energy_t0"]]), energy)

        low, high = (self._given(store[f"energy_{x}"]) for x in ("minimum", "maximum"))
        sides = (
            ("up", "discharge_maximum", discharge, charge, 1 / out_of, energy - low),
            ("down", "charge_maximum", charge, discharge, into, high - energy),
        )
        for way, key, flow, other, per_mwh, backing in sides:
            held, most = self._hold("store", way), self._given(store[key])
            self._at_most(flow, most)
            self._at_most(0, backing)
            self._at_most(sum(held.values()), most - flow + other, f"store {way}")
            lasting = sum(x * self._products[k].get("duration_hours", 1) for k, x in held.items())
            self._at_most(per_mwh * lasting, backing, f"backing {way}")
        return discharge - charge
