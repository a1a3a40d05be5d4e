"""What the host can see in a large case that its arrays' shapes do not show.

Every unit has as many cost segments and ramp rows as the most demanding one, and in a real system
most of them are idle. All that is found here follows from limits and lags, which no scenario
changes. It saves work, and changes no optimum.
"""

import dataclasses
import heapq
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

Numbers = NDArray[Any]
GROUP_SIZES = (1, 2, 4, 8)  # of the units that share a column of slots
RAMP_WORK = 3  # what a unit's reserve, ramp rows and chain cost a Newton step, in segments
MOST_PACKED_WORK = 0.8  # of the work without packing, or packing is not worth its copies


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """Of all the units. The defaults hold for any case."""

    cooling: int | None = None  # periods off, from which no restart's cost changes any more
    has_quadratic_costs: bool = True


ANY_TRAITS = Traits()


class Packing(NamedTuple):
    """Where a dispatch keeps the segments that have a width. Segment s of unit i is number s N + i.

    The M units whose ramps can bind form C groups, and each group shares a column of J slots. The
    other units' segments lie side by side in a pool. An index past the end stands for none.
    """

    units: Array  # [M] member k of group c has the place k C + c
    slots: Array  # [J, C] the segment in each
    members: Array  # [J, C] the k whose it is
    pool: Array  # [P] segments
    unit_places: Array  # [N] the inverse of `units`
    segment_places: Array  # [S, N] the inverse of `slots` and then `pool`


class Sparsity(NamedTuple):
    traits: Traits = ANY_TRAITS
    packing: Packing | None = None


def cooling_periods(lags: Numbers, down_minimum: Numbers, hours: float, periods: int) -> int:
    """A lag beyond the horizon never comes about."""
    times = np.append(lags, down_minimum) / hours
    return int(np.ceil(times[times < periods].max(initial=1)))


def packing_of(
    is_live: Numbers, is_slow: Numbers, rung_for: Callable[[int], int]
) -> Packing | None:
    """Of segments [S, N] that have a width, and units [N] whose ramps can bind; if that pays.

    `rung_for` rounds a length up, so that similar cases get one shape.
    """
    units = is_live.shape[1]
    slow, counts = np.flatnonzero(is_slow), is_live.sum(0)
    places = -(-rung_for(max(len(slow), 1)) // GROUP_SIZES[-1]) * GROUP_SIZES[-1]
    options = [_grouped(slow, counts, size, places // size) for size in GROUP_SIZES]

    def work(groups: list[list[int]]) -> float:
        """Each sum over a unit's segments reads all the slots of its group."""
        depth = max(int(counts[group].sum()) for group in groups)
        return depth * (len(groups) + places / 16)

    groups = min(options, key=work)
    depth = max(1, *(int(counts[group].sum()) for group in groups))
    pool = np.flatnonzero(is_live & ~is_slow)
    pool = np.pad(pool, (0, rung_for(len(pool)) - len(pool)), constant_values=is_live.size)
    packed_work = RAMP_WORK * places + depth * len(groups) + len(pool)
    if packed_work > MOST_PACKED_WORK * (RAMP_WORK * units + is_live.size):
        return None

    placed = np.full((places // len(groups), len(groups)), units)
    slots, members = (np.full((depth, len(groups)), x) for x in (is_live.size, 0))
    for column, group in enumerate(groups):
        placed[: len(group), column] = group
        member, segment = np.nonzero(is_live[:, group].T)
        slots[: len(member), column] = segment * units + placed[member, column]
        members[: len(member), column] = member
    segment_places = _inverse(np.append(slots, pool), is_live.size).reshape(is_live.shape)
    fields = (placed.ravel(), slots, members, pool, _inverse(placed.ravel(), units), segment_places)
    return Packing._make(x.astype(np.int32) for x in fields)


def _grouped(units: Numbers, counts: Numbers, size: int, columns: int) -> list[list[int]]:
    """Longest curve first, each to the emptiest group that has room (Graham's rule)."""
    groups: list[list[int]] = [[] for _ in range(columns)]
    emptiest = [(0, column) for column in range(columns)]
    for unit in units[np.argsort(-counts[units], kind="stable")].tolist():
        filled, column = heapq.heappop(emptiest)
        groups[column].append(unit)
        if len(groups[column]) < size:
            heapq.heappush(emptiest, (filled + int(counts[unit]), column))
    return groups


def _inverse(indices: Numbers, length: int) -> Numbers:
    places = np.full(length + 1, len(indices))
    places[indices] = np.arange(len(indices))
    return places[:length]
