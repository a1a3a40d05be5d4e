"""Pad a case to one of a few shapes, so that similar cases share a compiled program.

What is added is inert: see `padding` in the declarations of `model/case.py`. Periods are never
padded, since the end of the horizon has rules of its own.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ucjax.model.case import Case
from ucjax.model.fields import Declaration, map_declared
from ucjax.model.network.factoring import with_shift_factors
from ucjax.model.problem import pools_plants
from ucjax.model.shapes import resized, sizes_of
from ucjax.runtime.survey import LARGEST_DENSE_SYSTEM, sparsity_of

# Rows whose length is a large power of two compete for the same lines of a CPU's cache: 1,024 units
# take twice as long as 1,008. So long axes stop this far short of their round length.
LONGEST_ROUND_LENGTH, STAGGER = 208, 16


class Ladder(NamedTuple):
    """The lengths that an axis may have: the `rungs`, and after them even steps."""

    rungs: tuple[int, ...]
    steps_per_doubling: int

    def rung_for(self, length: int) -> int:
        """The lowest that holds `length`."""
        if (rung := self._round_rung_for(length)) <= LONGEST_ROUND_LENGTH:
            return rung
        return self._round_rung_for(length + STAGGER) - STAGGER

    def _round_rung_for(self, length: int) -> int:
        if length <= self.rungs[-1]:
            return min(rung for rung in self.rungs if rung >= length)
        base = self.rungs[-1]
        while 2 * base < length:
            base *= 2
        step = math.ceil(base / self.steps_per_doubling)
        return min(base + step * math.ceil((length - base) / step), 2 * base)


UNITS = Ladder((4, 8, 12, 16, 24, 32, 40, 48, 64, 80, 104, 128, 160, 208, 256), 8)
SEGMENTS = Ladder((1, 2, 3, 6, 8, 10, 14, 20), 2)
TIERS, TIERS_OF_MANY_UNITS = Ladder((4,), 1), Ladder((2, 3, 4), 1)
POOLED_PLANTS = Ladder((4,), 1)  # the solver sums them at once, so spare ones cost next to nothing
SEPARATE_PLANTS = UNITS
FLEETS = Ladder((0, 2, *UNITS.rungs), UNITS.steps_per_doubling)
BUDGETS = Ladder((0, 1), 1)
# A large network is not padded: its factors are large, and no other is likely to be its size.
LARGEST_PADDED_NETWORK = 64
NETWORK = {
    "Z": Ladder((8,), 1),
    "L": Ladder((8,), 1),
    "X": Ladder((2,), 1),
    "I": Ladder((2,), 1),
    "outages": Ladder((8,), 1),
    "islands": Ladder((1,), 1),
}


def padded_sizes(sizes: Mapping[str, int], *, plants_have_costs: bool = False) -> dict[str, int]:
    """The sizes, by axis letter, of the program that serves a case of these."""
    plants_are_pooled = not plants_have_costs and not sizes.get("B") and not sizes.get("Z")
    ladders = {
        "N": UNITS,
        "S": SEGMENTS,
        "K": TIERS_OF_MANY_UNITS if sizes.get("N", 0) > LARGEST_DENSE_SYSTEM else TIERS,
        "R": POOLED_PLANTS if plants_are_pooled else SEPARATE_PLANTS,
        "F": FLEETS,
        "B": BUDGETS,
    }
    lengths = {
        axis: ladders[axis].rung_for(x) if axis in ladders else x for axis, x in sizes.items()
    }
    if sizes.get("Z"):
        lengths |= {axis: _in_a_network(axis, sizes[axis]) for axis in "ZLXI"}
    return lengths


def _in_a_network(axis: str, length: int) -> int:
    return length if length > LARGEST_PADDED_NETWORK else NETWORK[axis].rung_for(length)


def padded(case: Case, lengths: Mapping[str, int] | None = None) -> Case:
    """`case` comes from `numbers_only`. Optional fields that are free to solve are filled in.

    The axes in `lengths` get those, and not their rungs.
    """
    sizes = padded_sizes(sizes_of(case), plants_have_costs=not pools_plants(case))
    sizes |= lengths or {}

    def fill_in(value: Any, field: Declaration) -> Any:
        if value is not None or not field.is_filled_in:
            return value
        shape = [sizes[axis] for axis in field.fixed_axes]
        return np.full(shape, field.if_absent, case.demand.dtype)

    filled = map_declared(fill_in, resized(case, sizes), even_if_none=True)
    filled = filled.replace(_sparsity=sparsity_of(filled, UNITS.rung_for))
    return with_shift_factors(filled, sizes_of(case)["Z"], _in_a_network)
