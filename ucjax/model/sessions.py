"""Charging sessions, and the limits of each one's battery (docs/formulation.md, V1).

A session's *level* is the energy that it has stored since it arrived. Arrays [n, W] run over the
periods of each stay, from its first. All of this works in NumPy and in JAX alike.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

BLOCK = 8_192  # sessions whose limits are held at once


class Reach(NamedTuple):
    """[n, W] in MWh stored. After the stay both levels are the session's energy."""

    gain: Any  # the most that a period can add
    drain: Any  # the most that V2G can draw in it
    least: Any  # the level at its end under the latest charging
    most: Any  # and under the earliest


class Sessions(NamedTuple):
    """[n] Energies are MWh in the batteries of all the vehicles that a session stands for."""

    fleet: Any  # its number among the fleets of sessions
    first: Any  # period of the stay, from 0
    length: Any  # the periods that it touches; those past the horizon's end are the first ones
    lead: Any  # periods, less than one, from the start of the first to the arrival
    stay: Any  # periods
    vehicles: Any
    energy: Any  # to be stored by the departure
    gain: Any  # that a whole period can add
    drain: Any  # that V2G can draw in one
    depth: Any  # that V2G may draw from what the vehicles came with
    efficiency: Any  # each way

    def only(self, rows: Any) -> "Sessions":
        return Sessions(*(x[rows] for x in self))

    def blocks(self) -> Iterator[tuple[slice, "Sessions"]]:
        for first in range(0, len(self.first), BLOCK):
            yield (rows := slice(first, first + BLOCK)), self.only(rows)

    def reach(self, width: int) -> Reach:
        each, steps = self.only((..., None)), np.arange(width)
        before, elapsed = ((steps + end - each.lead).clip(0, each.stay) for end in (0, 1))
        most = (each.gain * elapsed).clip(None, each.energy)
        most += (steps >= each.length - 1) * (each.energy - most)
        drawn = (each.drain * elapsed).clip(None, each.depth)
        least = (each.energy - each.gain * (each.stay - elapsed)).clip(-drawn, most)
        least += (steps >= each.length - 1) * (each.energy - least)
        return Reach(each.gain * (elapsed - before), each.drain * (elapsed - before), least, most)

    def flows(self, levels: Any) -> tuple[Any, Any]:
        """[n, W] MWh from the grid and to it, for these levels."""
        width, efficiency = levels.shape[-1], self.efficiency[:, None]
        rise = levels - levels[..., np.arange(width) - 1] * (np.arange(width) > 0)
        return rise.clip(0, None) / efficiency, (-rise).clip(0, None) * efficiency

    def by_period(self, values: Any, periods: int) -> Any:
        """[n, T] from [n, W], with 0 outside each stay."""
        steps = (np.arange(periods) - self.first[:, None]) % periods
        rows = np.arange(len(self.first))[:, None]
        return values[rows, steps.clip(0, values.shape[1] - 1)] * (steps < self.length[:, None])

    def while_staying(self, levels: Any) -> Any:
        """The energy leaves with the vehicle, in the last period of its stay."""
        return levels * (np.arange(levels.shape[-1]) < self.length[:, None] - 1)

    def reserve_room(
        self, reach: Reach, levels: Any, net: Any, direction: str, sustained: Any
    ) -> Any:
        """[n, W] MWh a period, that can be kept up for `sustained` periods. `net` is drawn."""
        efficiency = self.efficiency[:, None]
        if direction == "up":
            power, energy = reach.drain * efficiency + net, (levels - reach.least) * efficiency
        else:
            power, energy = reach.gain / efficiency - net, (reach.most - levels) / efficiency
        return power.clip(None, energy / sustained) if sustained else power
