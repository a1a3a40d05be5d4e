"""Seeded random case documents, for tests and benchmarks. Some of them have no schedule."""

from typing import Any

import numpy as np
from milp import Model

Entry = dict[str, Any]


def random_case(
    seed: int, units: int, periods: int = 24, *, ramps: bool = False, fleets: int = 0
) -> Entry:
    """Cases with the same arguments but for the seed have the same shape."""
    rng = np.random.default_rng([seed, units, periods])
    thermal = {f"G{i + 1}": _unit(rng, piecewise=i % 2 == 1, ramps=ramps) for i in range(units)}
    capacity = sum(unit["power_output_maximum"] for unit in thermal.values())
    angle = 2 * np.pi * (np.arange(periods) + rng.uniform(-1, 2)) / 24
    shape = 0.5 - 0.45 * np.cos(angle) - 0.15 * np.cos(2 * angle + rng.uniform(0, 2))
    shape = np.clip(shape + rng.normal(0, 0.04, periods), 0, 1)
    valley, peak = rng.uniform(0.3, 0.45), rng.uniform(0.65, 0.82)
    demand = capacity * (valley + (peak - valley) * shape)
    wind = capacity * rng.uniform(0, 0.15) * (1 + np.sin(np.cumsum(rng.normal(0, 0.5, periods))))
    _set_initial_state(rng, list(thermal.values()), demand[0])
    return {
        "time_periods": periods,
        "demand": demand.round(2).tolist(),
        "reserves": (demand * rng.uniform(0.02, 0.1)).round(2).tolist(),
        "loss_fraction": round(rng.uniform(0, 0.03), 3),
        "thermal_generators": thermal,
        "renewable_generators": {
            "wind": {
                "power_output_minimum": (0.2 * wind).round(2).tolist(),
                "power_output_maximum": wind.round(2).tolist(),
            }
        },
        "ev_fleets": {
            f"F{i + 1}": random_fleet(rng, periods, capacity / fleets) for i in range(fleets)
        },
    }


def operator_case(seed: int, units: int, periods: int = 24, *, fleets: int = 0) -> Entry:
    """A case with ramps that mixes outages, derating, fixed hours, varying and shut-down costs,
    priced renewables and shortfalls, and periods other than an hour."""
    case = random_case(seed, units, periods, ramps=True, fleets=fleets)
    rng = np.random.default_rng([seed, units, periods, 1])
    case["period_minutes"] = [30, 120, 15, 45, 90, 5, 20, 60.5][seed % 8]
    hours = case["period_minutes"] / 60
    for unit in case["thermal_generators"].values():
        for key in ("ramp_up_limit", "ramp_down_limit"):  # or short periods would never be met
            unit[key] = round(unit[key] / min(1.5 * hours, 1), 1)
        for key in ("time_up_minimum", "time_down_minimum"):
            unit[key] = round(unit[key] * hours**0.5 * rng.uniform(0.6, 1), 2)
        _vary_limits(rng, unit, periods)
        _vary_costs(rng, unit, periods)
    for fleet in case["ev_fleets"].values():
        fleet["driving_energy"] = [min(hours, 1) * x for x in fleet["driving_energy"]]
    first = case["thermal_generators"]["G1"]
    first["ramps_while_running_only"] = 1
    next(u for u in case["thermal_generators"].values() if u["unit_on_t0"])["power_output_t0"] = (
        "unknown"
    )
    wind = case["renewable_generators"]["wind"]
    case["renewable_generators"] = {
        "wind": wind | {"cost": rng.uniform(-10, 5, periods).round(1).tolist()},
        "hydro": wind | {"power_output_minimum": 0, "cost": round(rng.uniform(10, 30), 1)},
    }
    prices = {"unserved": (100, 5000), "surplus": (10, 500), "reserve": (5, 500)}
    case["shortfall_prices"] = {
        row: round(float(np.exp(rng.uniform(*np.log(ends))))) for row, ends in prices.items()
    }
    return case


def budget_case(
    seed: int,
    units: int,
    periods: int = 24,
    *,
    ramps: bool = False,
    fleets: int = 0,
    budgets: int = 1,
) -> Entry:
    """A `random_case` with budgets that usually bind, and can usually be met together.

    In turn they are a carbon cap, a fuel minimum on dear units, the energy of a hydro plant that
    comes with it, and a cap on a fleet's discharge (on a cheap unit's energy, without fleets).
    """
    case = random_case(seed, units, periods, ramps=ramps, fleets=fleets)
    rng = np.random.default_rng([seed, units, periods, 2])
    kinds = [_carbon_cap, _fuel_minimum, _hydro_energy, _discharge_cap if fleets else _unit_energy]
    case["budgets"], charges = {}, []
    for i in range(budgets):
        name, weights, charge = kinds[i % len(kinds)](rng, case)
        case["budgets"][f"{name}{i + 1}"] = {"per_mwh": weights}
        charges.append(charge)

    # The limits are the uses of one mix of two relaxed schedules: the cheapest, and the cheapest
    # when use is charged for. That mix keeps them all.
    model = Model(case, tangents=3)
    free, charged = model.budget_use(np.zeros(budgets)), model.budget_use(charges)
    if free is None or charged is None:  # there is no schedule, whatever the limits
        free = charged = np.full(budgets, sum(case["demand"]))
    limits = free + rng.uniform(0.25, 0.6) * (charged - free)
    for budget, charge, limit in zip(case["budgets"].values(), charges, limits, strict=True):
        budget["maximum" if charge > 0 else "minimum"] = round(float(limit), 1) + 0
    return case


# A budget's name, its weights, and a charge on its use that is large enough to change that use.
_Draft = tuple[str, dict[str, float], float]


def carbon_rates(rng: np.random.Generator, case: Entry) -> dict[str, float]:
    """Tonnes per MWh, by unit. The cheapest units emit the most."""
    names = _merit_order(case)
    tonnes = np.linspace(1, 0.35, len(names)) * rng.uniform(0.9, 1.1, len(names))
    return dict(zip(names, tonnes.round(3).tolist(), strict=True))


def _carbon_cap(rng: np.random.Generator, case: Entry) -> _Draft:
    return "co2_", carbon_rates(rng, case), 80


def _fuel_minimum(rng: np.random.Generator, case: Entry) -> _Draft:
    names = _merit_order(case)
    dear = names[-max(len(names) // 3, 1) :]
    return "gas_", {name: round(rng.uniform(7, 11), 2) for name in dear}, -4  # GJ per MWh


def _hydro_energy(rng: np.random.Generator, case: Entry) -> _Draft:
    name = f"hydro{len(case['renewable_generators'])}"
    case["renewable_generators"][name] = {
        "power_output_minimum": 0,
        "power_output_maximum": round(max(case["demand"]) * rng.uniform(0.04, 0.12), 1),
    }
    return "water_", {name: 1}, 200


def _discharge_cap(rng: np.random.Generator, case: Entry) -> _Draft:
    return "cycling_", {str(rng.choice(list(case["ev_fleets"]))): 1}, 200


def _unit_energy(rng: np.random.Generator, case: Entry) -> _Draft:
    names = _merit_order(case)
    return "energy_", {names[rng.integers(max(len(names) // 2, 1))]: 1}, 40


def _merit_order(case: Entry) -> list[str]:
    """The units' names, by their cost per MWh at full output."""

    def full_load_price(name: str) -> float:
        unit = case["thermal_generators"][name]
        high = unit["power_output_maximum"]
        if curve := unit.get("quadratic_production"):
            return float(curve["quadratic"] * high + curve["linear"] + curve["constant"] / high)
        return float(unit["piecewise_production"][-1]["cost"] / high)

    return sorted(case["thermal_generators"], key=full_load_price)


def _vary_limits(rng: np.random.Generator, unit: Entry, periods: int) -> None:
    low, high = (np.full(periods, unit[f"power_output_{x}"]) for x in ("minimum", "maximum"))
    fixed: list[int | None] = [None] * periods
    begin = int(rng.integers(periods // 3, periods))
    spell = range(begin, min(begin + int(rng.integers(1, periods // 3 + 2)), periods))
    event = rng.choice(["outage", "derating", "floor", "on", "off", "none"])
    if event in ("outage", "derating"):
        high[spell] = 0 if event == "outage" else round(rng.uniform(low[0], 0.7 * high[0]), 1)
    elif event == "floor":
        low[spell] = round(rng.uniform(low[0], 0.9 * high[0]), 1)
    elif event == "on" or (event == "off" and not unit["must_run"]):
        fixed[spell.start : spell.stop] = [int(event == "on")] * len(spell)
    unit.update(
        power_output_minimum=low.tolist(), power_output_maximum=high.tolist(), fixed_on=fixed
    )
    unit["ramps_while_running_only"] = int(rng.uniform() < 0.25)


def _vary_costs(rng: np.random.Generator, unit: Entry, periods: int) -> None:
    factor = 1 + rng.uniform(0, 0.3) * np.sin(np.cumsum(rng.normal(0, 0.5, periods)))
    if curve := unit.get("quadratic_production"):
        unit["quadratic_production"] = {key: (x * factor).tolist() for key, x in curve.items()}
    for point in unit.get("piecewise_production", ()):
        point["cost"] = (point["cost"] * factor).tolist()
    unit["shutdown_cost"] = round(unit["startup"][0]["cost"] * rng.uniform(0, 0.8), 1)


def _unit(rng: np.random.Generator, *, piecewise: bool, ramps: bool) -> Entry:
    high = round(float(np.exp(rng.uniform(np.log(30), np.log(500)))), 1)
    low = round(high * rng.uniform(0.15, 0.5), 1)
    linear = rng.uniform(0.7, 1.3) * 90 / high**0.3
    curve = {
        "quadratic": linear * rng.uniform(0.01, 0.2) / high,
        "linear": linear,
        "constant": linear * high * rng.uniform(0.03, 0.3),
    }
    up, down = (int(x) for x in rng.integers(1, 3 + int(high / 60), 2))
    hot = round(high * rng.uniform(1, 25), 1)
    unit: Entry = {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "time_up_minimum": up,
        "time_down_minimum": down,
        "startup": [
            {"lag": down, "cost": hot},
            {"lag": down + int(rng.integers(1, 7)), "cost": round(hot * rng.uniform(1.2, 2.5), 1)},
        ],
    }
    if piecewise:
        unit["piecewise_production"] = [
            {"mw": float(mw), "cost": float(np.polyval(list(curve.values()), mw))}
            for mw in np.linspace(low, high, 4)
        ]
    else:
        unit["quadratic_production"] = curve
    if ramps:
        for way in ("up", "down"):
            unit[f"ramp_{way}_limit"] = round((high - low) * rng.uniform(0.15, 0.7), 1)
        for event in ("startup", "shutdown"):
            unit[f"ramp_{event}_limit"] = round(
                low + (high - low) * max(rng.uniform(-0.3, 0.6), 0), 1
            )
    return unit


def _set_initial_state(rng: np.random.Generator, units: list[Entry], demand: float) -> None:
    """Turn on the largest units, loaded to about the first period's demand."""
    running = 0.0
    for rank, unit in enumerate(sorted(units, key=lambda unit: -unit["power_output_maximum"])):
        on, held = bool(running < demand), int(rng.integers(1, 10))
        power = round(unit["power_output_maximum"] * rng.uniform(0.55, 0.75), 1) if on else 0.0
        running += power
        unit.update(
            unit_on_t0=int(on),
            time_up_t0=held * on,
            time_down_t0=held * (not on),
            power_output_t0=power,
            must_run=int(rank == 1 and on and rng.uniform() < 0.3),
        )


def random_fleet(rng: np.random.Generator, periods: int, capacity: float) -> Entry:
    power = round(capacity * rng.uniform(0.03, 0.12), 1)
    energy = round(power * rng.uniform(2, 7), 1)
    leaves, hour = rng.integers(3, 10), np.arange(periods) % 24
    away = (hour >= leaves) & (hour < leaves + rng.integers(1, 10))
    minimum = round(power * rng.choice([0, 0.1, 0.3]), 1)
    return {
        "charge_maximum": (power * ~away).tolist(),
        "discharge_maximum": (power * ~away).tolist(),
        "charge_minimum": minimum,
        "discharge_minimum": minimum,
        "energy_maximum": energy,
        "energy_minimum": 0.15 * energy,
        "energy_t0": 0.5 * energy,
        "driving_energy": (away * 0.03 * energy).tolist(),
        "charge_efficiency": round(rng.uniform(0.85, 0.98), 2),
        "discharge_efficiency": round(rng.uniform(0.85, 0.98), 2),
        "discharge_cost": round(rng.uniform(0, 4), 1),
    }
