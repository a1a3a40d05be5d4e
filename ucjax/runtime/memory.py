"""How much memory a solve needs, and what follows from that for a batch."""

import math
import os
from typing import Any

from ucjax.model.errors import InputError
from ucjax.model.options import LONGEST_SOLVE
from ucjax.model.settings import Shape, enforced_rows, monitored_places

# Measured on the largest cases of docs/benchmarks.md, in float64, and rounded up.
BYTES_PER_CELL = 1_500  # per unit and period
BYTES_PER_SEGMENT = 300  # per unit, period and cost segment
BYTES_PER_PERIOD_PAIR = 300  # for the dispatch's dense system
BYTES_PER_SHIFT_FACTOR = 36  # per bus and line
# Counted from the dispatch's arrays, and not measured.
BYTES_PER_HOLDING = 240  # per reserve product, asset and period
BYTES_PER_ENTRY = 32  # that products and a network's limits add to the dense system
CHUNK_BYTES = 32 * 2**20  # of answers: small beside a solve, so that a batch's memory is flat
CHUNK_CELLS = 30_000  # units x periods per CPU core: about a second of work to lose in a crash
MOST_LANES = 256


def bytes_to_solve(assets: int, periods: int, segments: int) -> int:
    per_asset = periods * (BYTES_PER_CELL + segments * BYTES_PER_SEGMENT)
    return assets * per_asset + periods**2 * BYTES_PER_PERIOD_PAIR


def bytes_for_more_rows(assets: int, periods: int, products: int, limits: int = 0) -> int:
    """What reserve products and so many enforced `limits` add. Here plants count as assets."""
    entries = ((2 + products) * periods + limits) ** 2 - (2 * periods) ** 2
    return products * assets * periods * BYTES_PER_HOLDING + entries * BYTES_PER_ENTRY


def bytes_for(case: dict[str, Any]) -> int:
    """All that a solve of this case document needs."""
    units = case["thermal_generators"].values()
    segments = max(len(unit.get("piecewise_production", ())) - 1 for unit in units)
    groups = ("renewable_generators", "ev_fleets", "reserve_products", "buses", "lines")
    plants, fleets, products, buses, lines = (len(case.get(group, ())) for group in groups)
    assets, periods = len(units) + fleets, int(case["time_periods"])
    limits = enforced_rows(periods, monitored_places(lines, 0, 1), 0) if buses else 0
    return (
        bytes_to_solve(assets, periods, max(segments, 1))
        + bytes_for_more_rows(assets + plants, periods, products, limits)
        + buses * lines * BYTES_PER_SHIFT_FACTOR
    )


def check_fits(case: dict[str, Any], name: str) -> None:
    if (periods := int(case["time_periods"])) > LONGEST_SOLVE:
        raise InputError(
            f"{name}: has {periods:,} periods, and one solve takes {LONGEST_SOLVE:,} at most; "
            "use `ucjax roll`"
        )
    if (needed := bytes_for(case)) > host_bytes():
        raise InputError(
            f"{name}: a solve needs about {needed / 2**30:,.0f} GiB, and this machine has "
            f"{host_bytes() / 2**30:,.0f} GiB; use fewer units, periods or cost segments"
            + ", or fewer reserve products" * bool(case.get("reserve_products"))
            + ", or a smaller network" * ("buses" in case)
        )


def host_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        return math.inf


def lanes_on(device: Any, case: Any) -> int:
    """Scenarios that a device solves side by side. On a CPU all would wait for the slowest."""
    if device.platform == "cpu":
        return 1
    units, segments = case.thermal.cost_knots.shape
    room = (device.memory_stats() or {}).get("bytes_limit", 0) // 2
    needed = bytes_to_solve(units, periods := len(case.demand), segments)
    needed += bytes_for_more_rows(_assets_of(case), periods, _products_of(case))
    return min(max(room // needed, 1), MOST_LANES)


def default_chunk_size(case: Any, shape: Shape, devices: list[Any]) -> int:
    periods, fleets = len(case.demand), len(case.fleets.energy_t0)
    assets = (1 + _products_of(case)) * _assets_of(case) + 2 * fleets + 8  # series in an answer
    width = len(devices) * lanes_on(devices[0], case)
    cells = CHUNK_CELLS // 16 if shape.is_linked_in_time else CHUNK_CELLS  # a far longer search
    depth = min(cells // (assets * periods), CHUNK_BYTES // (16 * assets * periods * width))
    return width * max(depth, 1)


def _assets_of(case: Any) -> int:
    return len(case.thermal.maximum) + len(case.renewables.maximum) + len(case.fleets.energy_t0)


def _products_of(case: Any) -> int:
    return 0 if case.reserve_products is None else len(case.reserve_products.directions)
