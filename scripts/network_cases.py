"""Seeded random cases on meshed networks whose limits bind. A few of them have no schedule."""

from typing import NamedTuple

import numpy as np
from milp import Entry, Model
from random_cases import random_case

from ucjax.proof.power_flow import Grid


class Family(NamedTuple):
    """Its cases share one compiled program. A pair is the least and the most."""

    buses: tuple[int, int]
    lines: tuple[int, int]
    units: tuple[int, int]
    periods: int
    ramps: bool = False
    has_island: bool = False  # which only links join to the rest
    has_extras: bool = False  # an interface, a phase shift, and limits that vary in time
    is_priced: bool = False  # shedding, surplus and overloads


FAMILIES = {
    "small": Family((5, 8), (11, 13), (5, 8), 24),
    "ramping": Family((9, 16), (19, 26), (5, 8), 12, ramps=True, has_extras=True),
    "priced": Family((9, 16), (19, 26), (9, 12), 12, ramps=True, has_island=True, is_priced=True),
    "large": Family((17, 30), (36, 48), (9, 12), 12),
}


def network_case(family: str, seed: int) -> Entry:
    kind = FAMILIES[family]
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), 3])
    buses, lines, units, fleets, links = (
        int(rng.integers(*ends, endpoint=True))
        for ends in (kind.buses, kind.lines, kind.units, (1, 2), (1, 2))
    )
    case = random_case(seed, units, kind.periods, ramps=kind.ramps, fleets=fleets)
    names = [f"B{i + 1}" for i in range(buses)]
    # The last buses lie outside the mesh: an island of two, or now and then one on a spur.
    outside = 2 if kind.has_island else int(rng.uniform() < 0.4)
    mesh, rest = names[: buses - outside], names[buses - outside :]
    ends = _meshed(rng, mesh, lines - bool(rest))
    if rest:
        ends.append((rest[0], rest[1] if kind.has_island else str(rng.choice(mesh))))
    case["lines"] = _lines(rng, ends)
    if rng.uniform() < 0.3:  # a series capacitor, too weak to cancel any other path
        case["lines"]["L1"]["reactance"] = -0.01
    _place_loads(rng, case, names, loaded=mesh + rest * kind.has_island)
    _place_assets(rng, case, mesh, rest)
    case["links"] = {
        f"X{i + 1}": _link(rng, case, mesh, rest if kind.has_island else []) for i in range(links)
    }
    lost = rng.choice(list(case["lines"]), kind.lines[0] - 1, replace=False).tolist()
    case["contingencies"] = "all" if rng.uniform() < 0.6 else lost
    if kind.has_extras:
        case["lines"]["L2"]["phase_shift"] = rng.uniform(-3, 3, kind.periods).round(1).tolist()
        chosen = rng.choice(list(case["lines"]), 3, replace=False).tolist()
        case["interfaces"] = {"I1": {"lines": dict(zip(chosen, (1, -1, 0.5), strict=True))}}
    _set_limits(rng, case, kind)
    if kind.is_priced:
        ranges = {"unserved": (200, 3000), "surplus": (20, 500), "overload": (30, 2000)}
        case["shortfall_prices"] = {
            key: round(float(np.exp(rng.uniform(*np.log(x))))) for key, x in ranges.items()
        }
    return case


def add_small_network(rng: np.random.Generator, case: Entry) -> None:
    """Puts a case on five buses and seven lines, some of whose limits bind."""
    names = [f"B{i + 1}" for i in range(5)]
    case["lines"] = _lines(rng, _meshed(rng, names, 7))
    _place_loads(rng, case, names, loaded=names)
    _place_assets(rng, case, names, [])
    _set_limits(rng, case, FAMILIES["small"])


def _lines(rng: np.random.Generator, ends: list[tuple[str, str]]) -> Entry:
    return {
        f"L{i + 1}": {"from_bus": a, "to_bus": b, "reactance": round(rng.uniform(0.03, 0.3), 3)}
        for i, (a, b) in enumerate(ends)
    }


def _meshed(rng: np.random.Generator, buses: list[str], lines: int) -> list[tuple[str, str]]:
    """A ring, and chords that are mostly short. Some lines may be parallel."""
    count = len(buses)
    starts = [*range(count), *rng.integers(count, size=lines - count)]
    steps = [1] * count + rng.geometric(0.3, lines - count).clip(max=count - 1).tolist()
    return [(buses[a], buses[(a + step) % count]) for a, step in zip(starts, steps, strict=True)]


def _place_loads(
    rng: np.random.Generator, case: Entry, names: list[str], loaded: list[str]
) -> None:
    """Each bus has a profile of its own, and some have no load."""
    total = np.array(case.pop("demand"))
    sizes = rng.uniform(0.2, 1, len(loaded)) * (rng.permutation(len(loaded)) >= len(loaded) // 4)
    drift = np.cumsum(rng.normal(0, 0.4, (len(loaded), len(total))), axis=1)
    shares = sizes[:, None] * (1 + 0.2 * np.sin(drift))
    demands = dict(zip(loaded, (total * shares / shares.sum(0)).round(2), strict=True))
    case["buses"] = {
        name: {"demand": demands[name].tolist()} if np.any(demands.get(name, 0)) else {}
        for name in names
    }


def _place_assets(rng: np.random.Generator, case: Entry, mesh: list[str], rest: list[str]) -> None:
    for group in ("thermal_generators", "renewable_generators", "ev_fleets"):
        for asset in case[group].values():
            asset["bus"] = str(rng.choice(mesh))
    if rest:
        case["thermal_generators"]["G1"]["bus"] = rest[0]


def _link(rng: np.random.Generator, case: Entry, mesh: list[str], island: list[str]) -> Entry:
    """A lossy link runs one way, since a negative flow would gain what a positive one loses."""
    a, b = rng.choice(mesh, 2, replace=False).tolist()
    peak = np.sum([bus["demand"] for bus in case["buses"].values() if bus], axis=0).max()
    most = round(peak * (rng.uniform(0.15, 0.3) if island else rng.uniform(0.02, 0.08)), 1)
    link = {"from_bus": a, "to_bus": str(rng.choice(island)) if island else b, "maximum": most}
    if rng.uniform() < 0.5:
        return link | {"minimum": -most}
    efficiency, cost = round(rng.uniform(0.92, 0.99), 2), round(rng.uniform(0, 2), 1)
    return link | {"efficiency": efficiency, "cost": cost}


def _set_limits(rng: np.random.Generator, case: Entry, kind: Family) -> None:
    """Every limit admits a dear schedule, and several cut off the cheapest one."""
    grid = Grid(case)
    cheap, dear = (_flows(grid, x) for x in (case, _with_shuffled_costs(rng, case)))
    (cheap_peak, cheap_worst), (dear_peak, dear_worst) = (_peaks(grid, x) for x in (cheap, dear))
    count, floor = len(cheap), 0.1 * cheap_peak.mean()
    relief = np.maximum(cheap_peak - dear_peak, cheap_worst - dear_worst) / (cheap_worst + floor)
    is_tight = np.argsort(np.argsort(-relief * rng.uniform(0.5, 1, count))) < 3 + count // 6
    share, spare = rng.uniform(0.05, 0.5, count), rng.uniform(1.05, 1.6, count)

    def limits(wanted: np.ndarray, needed: np.ndarray) -> np.ndarray:
        tight = 1.01 * needed + share * (wanted - needed).clip(min=0)
        return np.where(is_tight, tight, spare * np.maximum(wanted, needed)).clip(min=floor)

    normal = limits(cheap_peak, dear_peak)
    emergency = np.maximum(limits(cheap_worst, dear_worst), normal)
    for line, *pair in zip(case["lines"].values(), normal, emergency, strict=True):
        cooling = 1 + 0.1 * rng.uniform(size=kind.periods) if kind.has_extras else 1
        line["limit"], line["emergency_limit"] = (np.round(x * cooling, 1).tolist() for x in pair)
    for entry, weights in zip(
        case.get("interfaces", {}).values(), grid.interface_weights, strict=True
    ):
        for key, sign in (("minimum", -1), ("maximum", 1)):
            wanted, needed = ((sign * weights @ x).max() for x in (cheap, dear))
            entry[key] = sign * round(
                float(needed + 0.3 * max(wanted - needed, 0) + 0.1 * floor), 1
            )


def _with_shuffled_costs(rng: np.random.Generator, case: Entry) -> Entry:
    """Linear costs in a random order."""
    units = {
        name: {key: x for key, x in unit.items() if key != "piecewise_production"}
        | {"quadratic_production": {"quadratic": 0, "linear": rng.uniform(10, 60), "constant": 0}}
        for name, unit in case["thermal_generators"].items()
    }
    return case | {"thermal_generators": units}


def _flows(grid: Grid, case: Entry) -> np.ndarray:
    """[L, T] in the LP relaxation without limits. It may shed and spill, so it has a solution."""
    prices = dict.fromkeys(("unserved", "surplus", "reserve"), 1e4)
    products = {
        k: {"shortfall_price": 1e4} | x for k, x in case.get("reserve_products", {}).items()
    }
    model = Model(case | {"shortfall_prices": prices, "reserve_products": products}, tangents=3)
    values = np.array(model.relaxed().getSolution().col_value)
    return grid.flows(model.schedule(values))


def _peaks(grid: Grid, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[L] the largest flows: intact, and after any outage too."""
    return np.abs(flow).max(1), grid.worst_outages(flow, np.abs(flow)).flow.max(1)
