"""How much memory a solve needs, and what follows from that for a batch."""

import math
import os
from typing import Any

from ucjax.model.errors import InputError
from ucjax.model.options import LONGEST_SOLVE
from ucjax.model.settings import Shape

# Measured on the largest cases of docs/benchmarks.md, in float64, and rounded up.
BYTES_PER_CELL = 1_500  # per unit and period
BYTES_PER_SEGMENT = 300  # per unit, period and cost segment
BYTES_PER_PERIOD_PAIR = 300  # for the dispatch's dense system
BYTES_PER_SHIFT_FACTOR = 36  # per bus and line
CHUNK_BYTES = 32 * 2**20  # of answers: small beside a solve, so that a batch's memory is flat
CHUNK_CELLS = 30_000  # units x periods per CPU core: about a second of work to lose in a crash
MOST_LANES = 256


def bytes_to_solve(assets: int, periods: int, segments: int) -> int:
    per_asset = periods * (BYTES_PER_CELL + segments * BYTES_PER_SEGMENT)
    return assets * per_asset + periods**2 * BYTES_PER_PERIOD_PAIR


def bytes_for(case: dict[str, Any]) -> int:
    """The same, from a case document."""
    units = case["thermal_generators"].values()
    segments = max(len(unit.get("piecewise_production", ())) - 1 for unit in units)
    assets = len(units) + len(case.get("ev_fleets", ()))
    for_network = len(case.get("buses", ())) * len(case.get("lines", ())) * BYTES_PER_SHIFT_FACTOR
    return bytes_to_solve(assets, int(case["time_periods"]), max(segments, 1)) + for_network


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
            + ", or a smaller network"
            * ("buses" in case)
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
    return min(max(room // bytes_to_solve(units, len(case.demand), segments), 1), MOST_LANES)


def default_chunk_size(case: Any, shape: Shape, devices: list[Any]) -> int:
    units, periods = len(case.thermal.maximum), len(case.demand)
    assets = units + len(case.renewables.maximum) + 3 * len(case.fleets.energy_t0) + 8
    width = len(devices) * lanes_on(devices[0], case)
    cells = CHUNK_CELLS // 16 if shape.is_linked_in_time else CHUNK_CELLS  # a far longer search
    depth = min(cells // (assets * periods), CHUNK_BYTES // (16 * assets * periods * width))
    return width * max(depth, 1)
