"""Seeded small cases that mix reserve products, storage physics and start costs by period.

Requirements are a few percent of the load or more, so they bind. A few cases have no schedule.
"""

import numpy as np
from milp import Entry, Model
from network_cases import add_small_network
from random_cases import carbon_rates, random_case

PERIODS = 24
HOUR = np.arange(PERIODS)
FULL_UNITS, FULL_STORES, FULL_DIRECTIONS = 8, 2, ("up", "up", "down")


def mixed_case(
    seed: int, *, full: bool = False, budget: bool = False, network: bool = False
) -> Entry:
    """By default the size and the features are drawn at random.

    `full` cases have every feature but price-sensitive demand, a budget and a network, in one
    structure, so that they share their compiled programs. `budget` and `network` add those two.
    """
    draw = _Draw(seed, full)
    units = FULL_UNITS if full else draw.whole(4, 12)
    case = random_case(seed, units, PERIODS, ramps=draw.has(0.8))
    _add_plants(draw, case)
    stores = FULL_STORES if full else draw.whole(0, 2)
    case["ev_fleets"] = {f"S{i + 1}": _store(draw, case, is_first=i == 0) for i in range(stores)}
    if draw.has(0.6):
        _vary_start_costs(draw, case)
    _add_products(draw, case)
    if not full and draw.has(0.4):
        case["renewable_generators"]["smelter"] = _flexible_demand(draw, case)
    if budget or (not full and draw.has(0.3)):
        _add_carbon_cap(draw, case)
    if network or (not full and draw.has(0.25)):
        add_small_network(draw.rng, case)
        if not full and draw.has(0.5):
            for line in list(case["lines"].values())[::2]:
                line["overload_price"] = draw.number(5, 200)
    return case


class _Draw:
    def __init__(self, seed: int, full: bool) -> None:
        self.rng, self.full = np.random.default_rng([seed, full, 4]), full

    def has(self, chance: float) -> bool:
        """Of a feature that a full case always has."""
        return self.maybe(chance) or self.full

    def maybe(self, chance: float) -> bool:
        return bool(self.rng.uniform() < chance)

    def number(self, low: float, high: float, decimals: int = 1) -> float:
        return round(float(self.rng.uniform(low, high)), decimals)

    def whole(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most, endpoint=True))

    def wave(self, level: float, swing: float, decimals: int = 2) -> list[float]:
        """A series that wanders about `level`, by up to the share `swing` of it."""
        angle = self.rng.uniform(0, 2 * np.pi) + np.cumsum(self.rng.normal(0.2, 0.3, PERIODS))
        return list((level * (1 + swing * np.sin(angle))).round(decimals).tolist())


def _add_plants(draw: _Draw, case: Entry) -> None:
    if draw.has(0.5):
        sun = np.sin(np.pi * (HOUR - 6) / 13).clip(min=0)
        most = max(case["demand"]) * draw.number(0.05, 0.25, 3) * sun
        case["renewable_generators"]["solar"] = {
            "power_output_minimum": 0,
            "power_output_maximum": most.round(2).tolist(),
        }


def _store(draw: _Draw, case: Entry, *, is_first: bool) -> Entry:
    """In a full case the first store has every key, and the second has each by chance."""
    power = round(max(case["demand"]) * draw.number(0.02, 0.08, 3), 1)
    energy = round(power * draw.number(1, 6), 1)
    store: Entry = {
        "is_storage": 1,
        "charge_maximum": round(power * draw.number(0.6, 1, 2), 1),
        "discharge_maximum": power,
        "energy_minimum": round(energy * draw.number(0, 0.15, 2), 1),
        "energy_maximum": energy,
        "energy_t0": round(energy * draw.number(0.3, 0.7, 2), 1),
        "charge_efficiency": draw.number(0.82, 0.97, 2),
        "discharge_efficiency": draw.number(0.85, 0.97, 2),
        "discharge_cost": draw.number(0, 3),
    }
    optional = {
        "cyclic": 1,
        "standing_loss": draw.number(0.001, 0.02, 4),
        "inflow": draw.wave(power * draw.number(0.05, 0.8, 2), 0.9),
        "charge_cost": draw.number(0.2, 3),
    }
    store |= {key: x for key, x in optional.items() if (draw.has if is_first else draw.maybe)(0.5)}
    if not draw.full and draw.maybe(0.3):
        store["charge_efficiency"] = draw.wave(0.88, 0.08, 3)
        store["discharge_cost"] = draw.wave(2, 0.9)
    if not draw.full and draw.maybe(0.2):  # a pump that runs near its rating or not at all
        store["charge_minimum"] = round(0.6 * store["charge_maximum"], 1)
    return store


def _vary_start_costs(draw: _Draw, case: Entry) -> None:
    for unit in case["thermal_generators"].values():
        factors = np.array(draw.wave(1, draw.number(0.2, 0.9)))
        for tier in unit["startup"]:
            tier["cost"] = (tier["cost"] * factors).round(1).tolist()


def _add_products(draw: _Draw, case: Entry) -> None:
    directions = list(FULL_DIRECTIONS)
    if not draw.full:
        directions = draw.rng.choice(["up", "down"], draw.whole(1, 4), p=[0.6, 0.4]).tolist()
    products = case["reserve_products"] = {}
    case["reserves"] = [round(x / 3, 2) for x in case["reserves"]]
    for i, way in enumerate(directions):
        faster = [x for x in products.values() if x["direction"] == way]
        share = draw.number(0.09, 0.18, 3) / directions.count(way) ** 0.5
        products[name := f"{way}{i + 1}"] = product = _product(draw, case, way, share, len(faster))
        if faster and draw.has(0.6):
            faster[-1]["counts_toward"] = [name]
            nested = 0.7 * np.array(faster[-1]["requirement"])
            product["requirement"] = (product["requirement"] + nested).round(2).tolist()
        if way == "up" and (bool(faster) if draw.full else draw.maybe(0.4)):
            product["offline"] = _offline(draw, case)


def _product(draw: _Draw, case: Entry, way: str, share: float, rank: int) -> Entry:
    """`rank` counts the earlier products of its direction, which respond faster."""
    required = np.multiply(case["demand"], draw.wave(share, 0.25, 4))
    product: Entry = {"direction": way, "requirement": required.round(2).tolist()}
    is_first_up = way == "up" and rank == 0
    has = draw.has if is_first_up else draw.maybe
    if has(0.8):
        units = list(case["thermal_generators"])
        left_out = draw.rng.choice(units, draw.whole(0, len(units) // 3), replace=False)
        product["providers"] = [
            *(name for name in units if name not in left_out),
            *(name for name in case["renewable_generators"] if has(0.5)),
            *(name for name in case["ev_fleets"] if has(0.7)),
        ]
    if draw.has(0.7):
        product["response_minutes"] = int(draw.rng.choice([20, 30, 40])) + 15 * rank
    if draw.maybe(0.6):
        product["duration_hours"] = float(draw.rng.choice([0.25, 0.5, 2, 4]))
    if draw.maybe(0.4):
        product["shortfall_price"] = round(float(np.exp(draw.rng.uniform(*np.log([4, 400])))), 1)
    if "shortfall_price" not in product:
        _keep_within_reach(case, product)
    return product


def _keep_within_reach(case: Entry, product: Entry) -> None:
    """A hard requirement takes at most 60% of what the providers that run at first can give."""
    units, reach = case["thermal_generators"], 0.0
    providers = product.get("providers") or units
    for name, unit in units.items():
        if name in providers and unit["unit_on_t0"]:
            span = unit["power_output_maximum"] - unit["power_output_minimum"]
            ramp = unit.get(f"ramp_{product['direction']}_limit", np.inf)
            reach += min(span / 2, ramp * product.get("response_minutes", np.inf) / 60)
    product["requirement"] = np.minimum(product["requirement"], round(0.6 * reach, 2)).tolist()


def _offline(draw: _Draw, case: Entry) -> dict[str, float]:
    """The smallest units start quickly enough."""
    sizes = {name: x["power_output_maximum"] for name, x in case["thermal_generators"].items()}
    quick = sorted(sizes, key=sizes.__getitem__)[: draw.whole(1, 3)]
    return {name: round(sizes[name] * draw.number(0.4, 1, 2), 1) for name in quick}


def _flexible_demand(draw: _Draw, case: Entry) -> Entry:
    """As it stands in a case once that is read: a plant whose power is negative."""
    most = round(max(case["demand"]) * draw.number(0.03, 0.1, 3), 1)
    return {
        "is_demand": 1,
        "power_output_minimum": -most,
        "power_output_maximum": -round(most * draw.number(0, 0.3), 1),
        "cost": draw.wave(draw.number(15, 35), 0.3),
    }


def _add_carbon_cap(draw: _Draw, case: Entry) -> None:
    """Between the emissions of the cheapest relaxed schedule and those under a high tax."""
    cap: Entry = {"per_mwh": carbon_rates(draw.rng, case)}
    case["budgets"] = {"co2": cap}
    model = Model(case, tangents=3)
    free, taxed = (model.budget_use([tax]) for tax in (0, 80))
    if free is None or taxed is None:  # there is no schedule, whatever the cap
        free = taxed = np.array([sum(case["demand"])])
    cap["maximum"] = round(float(free[0] + draw.number(0.25, 0.55, 2) * (taxed - free)[0]), 1)
