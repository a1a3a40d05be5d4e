"""How much memory a solve needs, whether it fits, and what follows from that for a batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ucjax.model.errors import InputError
from ucjax.model.settings import Shape, enforced_rows, monitored_places
from ucjax.runtime.limits import Limit, host_limit, in_gib

# Measured on the largest cases of docs/benchmarks.md, in float64, and rounded up.
BYTES_PER_CELL = 1_500  # per unit and period
BYTES_PER_SEGMENT = 300  # per unit, period and cost segment
BYTES_PER_PERIOD_PAIR = 300  # for the dispatch's dense system
BYTES_PER_SHIFT_FACTOR = 36  # per bus and line
# Counted from the dispatch's arrays, and not measured.
BYTES_PER_HOLDING = 240  # per reserve product, asset and period
BYTES_PER_ENTRY = 32  # that products and a network's limits add to the dense system
# Less than any plan needs.
BYTES_PER_SCENARIO_CELL = 32  # per scenario, asset and period
BYTES_PER_SCENARIO_HOLDING = 8  # per scenario, product, unit and period
CHUNK_BYTES = 32 * 2**20  # of answers: small beside a solve, so that a batch's memory is flat
CHUNK_CELLS = 30_000  # units x periods per CPU core: about a second of work to lose in a crash
MOST_LANES = 256

Sizes = Mapping[str, int]  # by the letters of a case's axes

_GROUPS = {
    "N": "thermal_generators",
    "R": "renewable_generators",
    "F": "ev_fleets",
    "Q": "reserve_products",
    "Z": "buses",
    "L": "lines",
}


def sizes_in(case: dict[str, Any]) -> Sizes:
    """Of a case document."""
    units = case["thermal_generators"].values()
    segments = max(len(unit.get("piecewise_production", ())) - 1 for unit in units)
    counts = {axis: len(case.get(group, ())) for axis, group in _GROUPS.items()}
    return counts | {"T": int(case["time_periods"]), "S": max(segments, 1)}


def bytes_to_solve(sizes: Sizes, monitoring_room: int = 1) -> int:
    periods, products, buses, lines = (sizes[axis] for axis in "TQZL")
    assets, places = sizes["N"] + sizes["F"], monitored_places(lines, 0, monitoring_room)
    rows = (2 + products) * periods + (enforced_rows(periods, places, 0) if buses else 0)
    return (
        assets * periods * (BYTES_PER_CELL + sizes["S"] * BYTES_PER_SEGMENT)
        + periods**2 * BYTES_PER_PERIOD_PAIR
        + products * (assets + sizes["R"]) * periods * BYTES_PER_HOLDING
        + (rows**2 - (2 * periods) ** 2) * BYTES_PER_ENTRY
        + buses * lines * BYTES_PER_SHIFT_FACTOR
    )


def limit_on(devices: Sequence[Any]) -> Limit:
    """The tightest. A device of another process cannot be asked."""
    if devices[0].platform == "cpu":
        return host_limit()
    own = (x for x in devices if x.process_index == x.client.process_index())
    return min(
        Limit(
            (device.memory_stats() or {}).get("bytes_limit") or math.inf,
            f"the memory that JAX may use on the {device.device_kind}",
        )
        for device in own
    )


def check_fits(sizes: Sizes, name: object, limit: Limit) -> None:
    if (needed := bytes_to_solve(sizes)) > limit.free:
        advice = (
            "use fewer units, periods or cost segments"
            + ", or fewer reserve products" * bool(sizes["Q"])
            + ", or a smaller network" * bool(sizes["Z"])
        )
        raise InputError(
            f"{name}: a solve needs about {in_gib(needed + limit.taken)}, and {limit}; "
            + (advice if limit.free > 0 else "JAX needs that much for any case")
        )


def check_scenarios_fit(
    sizes: Sizes, count: int, name: object, limit: Limit, devices: int = 1
) -> None:
    """A plan holds all of them at once, spread over so many devices."""
    per_period = BYTES_PER_SCENARIO_CELL * sum(sizes[axis] for axis in "NRFZL")
    per_period += BYTES_PER_SCENARIO_HOLDING * sizes["Q"] * sizes["N"]
    if (needed := math.ceil(count / devices) * sizes["T"] * per_period) > limit.free:
        raise InputError(
            f"{name}: {count:,} scenarios of this case do not fit: they need over "
            f"{in_gib(needed + limit.taken)}, and {limit}; use fewer"
        )


def solves_held(limit: Limit, needed: int) -> int:
    """At once, in half of the room. One, if the device does not tell its size."""
    return max(int(limit.free / 2 // needed), 1) if math.isfinite(limit.free) else 1


def lanes_on(devices: Sequence[Any], needed: int, sharers: int = 1) -> int:
    """Scenarios that a device solves side by side. On a CPU all would wait for the slowest.

    Each takes `needed` bytes, and so many `sharers` work on the device at once.
    """
    if devices[0].platform == "cpu":
        return 1
    return min(solves_held(limit_on(devices), sharers * needed), MOST_LANES)


def default_chunk_size(shape: Shape, width: int) -> int:
    """For devices that solve `width` scenarios at once between them."""
    periods, fleets, products = (shape.sizes[axis] for axis in "TFQ")
    assets = shape.sizes["N"] + shape.sizes["R"] + fleets
    values = periods * ((1 + products) * assets + 2 * fleets + 8)  # in an answer
    cells = CHUNK_CELLS // 16 if shape.is_linked_in_time else CHUNK_CELLS  # a far longer search
    return width * max(min(cells // values, CHUNK_BYTES // (16 * values * width)), 1)
