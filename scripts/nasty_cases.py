"""Seeded small cases that are realistic, but hard for a search. Some of them have no schedule.

Each family has one trait in every case, and any other trait in a fifth of them.
"""

import math
from typing import Any

import numpy as np

Entry = dict[str, Any]

TRAITS = (
    "high_minimums",
    "tight_capacity",
    "long_times",
    "binding_start",
    "slow_ramps",
    "negative_costs",
    "twins",
    "mixed_scales",  # sizes and prices that differ by 10,000 times
    "other_units",  # a microgrid of a few hundred kW, or costs in yen
)
WITH_FLEETS = ("batteries", "large_storage", "fleet_minimums")
FAMILIES = (*TRAITS, *WITH_FLEETS)
SIZES = ((4, 8), (6, 12), (8, 12), (12, 24))  # units and periods, which the seeds take in turn
OTHER_TRAIT_SHARE = 0.2


def nasty_case(family: str, seed: int, size: tuple[int, int] | None = None) -> Entry:
    units, periods = size or SIZES[seed % len(SIZES)]
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    traits = {x for x in TRAITS if rng.uniform() < OTHER_TRAIT_SHARE or x == family}
    has_ramps = rng.uniform() < 0.5 or "slow_ramps" in traits
    mw, money = 1.0, 1.0
    if "other_units" in traits:
        mw, money = (1e-3, 1.0) if rng.uniform() < 0.5 else (1.0, 150.0)

    sizes, prices = _sizes_and_prices(rng, traits, units)
    thermal = [
        _unit(rng, traits, mw * high, money * price, money, periods, has_ramps=has_ramps)
        for high, price in zip(sizes, prices, strict=True)
    ]
    if "twins" in traits:
        for i in range(1, units, 2):
            thermal[i] = dict(thermal[i - 1])
    capacity = sum(unit["power_output_maximum"] for unit in thermal)
    reserve_share = rng.choice([0, 0.03, 0.05, 0.1])
    demand = capacity / (1 + reserve_share) * _load_shape(rng, traits, periods)
    _set_initial_state(rng, traits, thermal, demand[0], reserve_share)

    case: Entry = {
        "time_periods": periods,
        "demand": demand,
        "reserves": reserve_share * demand,
        "thermal_generators": {f"G{i + 1}": unit for i, unit in enumerate(thermal)},
    }
    if rng.uniform() < 0.5:
        wind = rng.uniform(0.02, 0.12) * (1 + np.sin(np.cumsum(rng.normal(0, 0.5, periods))))
        plant = {"power_output_minimum": 0, "power_output_maximum": capacity * wind}
        case["renewable_generators"] = {"wind": plant}
    if rng.uniform() < 0.15:
        case["shortfall_prices"] = {"unserved": 5000 * money, "reserve": 500 * money}
    if family in WITH_FLEETS:
        case["ev_fleets"] = {
            f"F{i + 1}": _fleet(rng, family, periods, capacity, money, drives=i == 1)
            for i in range(2)
        }
    rounded: Entry = _rounded(case)
    return rounded


def _sizes_and_prices(
    rng: np.random.Generator, traits: set[str], units: int
) -> tuple[np.ndarray, np.ndarray]:
    """Largest first. Large units tend to be cheap."""
    sizes = np.sort(np.exp(rng.uniform(math.log(10), math.log(400), units)))[::-1]
    prices = 170 / sizes**0.35 * rng.uniform(0.6, 1.4, units)
    if "negative_costs" in traits:
        prices = prices * rng.choice([1, 0, -0.4], units, p=[0.6, 0.2, 0.2])
    if "mixed_scales" in traits:
        sizes[0], sizes[-1] = rng.uniform(1, 4) * sizes[0], 1e-4 * rng.uniform(1, 4) * sizes[0]
        prices[rng.integers(units // 2, units)] = rng.uniform(2_000, 12_000)
        prices[0] = rng.uniform(1, 10)
    return sizes, prices


def _unit(
    rng: np.random.Generator,
    traits: set[str],
    high: float,
    price: float,
    money: float,
    periods: int,
    *,
    has_ramps: bool,
) -> Entry:
    low = high * rng.uniform(*((0.55, 0.9) if "high_minimums" in traits else (0.1, 0.6)))
    up, down = rng.integers(1, periods + 1 if "long_times" in traits else 4, 2).tolist()
    hot = money * high * rng.uniform(2, 37) * (price > 0 or rng.uniform() < 0.5)
    unit: Entry = {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "time_up_minimum": up,
        "time_down_minimum": down,
        "startup": [
            {"lag": down, "cost": hot},
            {"lag": down + int(rng.integers(1, 5)), "cost": hot * rng.uniform(1, 2.2)},
        ],
    }
    curve = {
        "quadratic": abs(price) * rng.uniform(0, 0.08) / high,
        "linear": price * 0.85,
        "constant": price * high * rng.uniform(0.02, 0.2),
    }
    if rng.uniform() < 0.3:
        unit["quadratic_production"] = curve
    else:
        unit["piecewise_production"] = [
            {"mw": mw, "cost": np.polyval(list(curve.values()), mw)}
            for mw in np.linspace(low, high, 3)
        ]
    if has_ramps:
        rate = (high - low) * rng.uniform(*((0.1, 0.4) if "slow_ramps" in traits else (0.4, 1.1)))
        at_switch = low + (high - low) * max(rng.uniform(-0.7, 1), 0)
        unit |= {
            "ramp_up_limit": rate,
            "ramp_down_limit": rate * rng.uniform(0.9, 1.25),
            "ramp_startup_limit": at_switch,
            "ramp_shutdown_limit": at_switch,
        }
    return unit


def _load_shape(rng: np.random.Generator, traits: set[str], periods: int) -> np.ndarray:
    """As a share of what the units can supply beside the reserve."""
    peak = rng.uniform(*((0.9, 0.99) if "tight_capacity" in traits else (0.5, 0.85)))
    valley = peak * rng.uniform(*((0.65, 0.85) if "slow_ramps" in traits else (0.45, 0.8)))
    shape = 0.5 - 0.5 * np.cos(2 * np.pi * (np.arange(periods) / periods - rng.uniform(0, 0.15)))
    return valley + (peak - valley) * np.clip(shape + rng.normal(0, 0.04, periods), 0, 1)


def _set_initial_state(
    rng: np.random.Generator,
    traits: set[str],
    units: list[Entry],
    demand: float,
    reserve_share: float,
) -> None:
    """Turn on the largest units that fit, loaded to about the first period's demand."""
    least = most = 0.0
    for unit in units:
        low, high = unit["power_output_minimum"], unit["power_output_maximum"]
        on = most < 1.1 * (1 + reserve_share) * demand and least + low < 0.95 * demand
        least, most = least + on * low, most + on * high
        minimum = unit["time_up_minimum" if on else "time_down_minimum"]
        held = minimum + int(rng.integers(0, 5))
        if "binding_start" in traits:
            held = int(rng.integers(max(minimum - 3, 1), minimum + 1))
        unit |= {
            "unit_on_t0": int(on),
            "time_up_t0": held * on,
            "time_down_t0": held * (not on),
            "must_run": int(on and rng.uniform() < (0.2 if "binding_start" in traits else 0.03)),
        }
    share = np.clip((demand - least) / max(most - least, 1e-9), 0, 1)
    for unit in units:
        low, high = unit["power_output_minimum"], unit["power_output_maximum"]
        unit["power_output_t0"] = unit["unit_on_t0"] * (low + share * (high - low))


def _fleet(
    rng: np.random.Generator,
    family: str,
    periods: int,
    capacity: float,
    money: float,
    *,
    drives: bool,
) -> Entry:
    is_large = family == "large_storage"
    power = capacity * rng.uniform(*((0.15, 0.4) if is_large else (0.04, 0.13)))
    energy = power * rng.uniform(*((3, 10) if is_large else (2, 5)))
    least = power * rng.choice([0.1, 0.2, 0.5, 0.8]) * (family == "fleet_minimums")
    leaves = periods // 3 + 1
    away = drives & np.isin(np.arange(periods), range(leaves, leaves + rng.integers(1, 4)))
    efficiency = rng.uniform(0.82, 0.97)
    return {
        "charge_minimum": least * ~away,
        "charge_maximum": power * ~away,
        "discharge_minimum": least * ~away,
        "discharge_maximum": power * ~away,
        "energy_minimum": energy * rng.uniform(0, 0.2),
        "energy_maximum": energy,
        "energy_t0": energy * rng.uniform(0.35, 0.8),
        "driving_energy": energy * rng.uniform(0.03, 0.15) * away,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "discharge_cost": money * rng.choice([0, 3, 15]),
    }


def _rounded(value: Any) -> Any:
    """Plain numbers with as many digits as a careful user would write."""
    if isinstance(value, dict):
        return {key: _rounded(x) for key, x in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_rounded(x) for x in value]
    return float(f"{value:.7g}") + 0 if isinstance(value, float) else int(value)
