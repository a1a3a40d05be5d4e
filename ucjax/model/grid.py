"""The parts of a `Case` that describe its network."""
# ruff: noqa: RUF009

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ucjax.model.fields import Replaceable, declare
from ucjax.model.traced import numpy_for


def _overload_price(axes: str) -> Any:
    meaning = "Its own price of an overload; infinity where `shortfall_prices.overload` holds."
    return declare(
        axes, default=None, unit="cost/MWh", meaning=meaning, if_absent=math.inf, padding=math.inf
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Buses(Replaceable):
    """Where assets and loads sit."""

    demand: Array = declare(
        "ZT",
        unit="MW",
        meaning="The load at each bus, without losses.",
        made_from=("demand", "demand_share"),
        if_absent=0,
    )
    demand_total: Array = declare(
        "T",
        unit="MW",
        meaning="The case's `demand` at which the buses have these loads. `replace` keeps it.",
        made_from=("demand",),
    )
    x: Array | None = declare(
        "Z", default=None, meaning="A coordinate.", if_absent=math.nan, is_for_studies=True
    )
    y: Array | None = declare(
        "Z", default=None, meaning="A coordinate.", if_absent=math.nan, is_for_studies=True
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Lines(Replaceable):
    """Lines and transformers. Their ends and reactances are in the `Topology`."""

    limit: Array = declare(
        "LT",
        unit="MW",
        meaning="The most flow either way, with the network intact.",
        if_absent=math.inf,
        padding=math.inf,
    )
    emergency_limit: Array = declare(
        "LT",
        unit="MW",
        meaning="The most flow either way after the loss of another line.",
        made_from=("emergency_limit",),
        if_absent="limit",
        padding=math.inf,
    )
    phase_shift: Array | None = declare(
        "LT",
        default=None,
        unit="degrees",
        meaning="What is taken off the angle between the line's ends.",
        if_absent=0,
    )
    overload_price: Array | None = _overload_price("LT")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Links(Replaceable):
    """Flows that can be chosen, such as those of DC lines."""

    from_bus: Array = declare(
        "X", meaning="The number of the bus that gives the flow.", made_from=("from_bus",)
    )
    to_bus: Array = declare(
        "X", meaning="The number of the bus that gets it.", made_from=("to_bus",)
    )
    minimum: Array = declare("XT", unit="MW", meaning="The least flow.", if_absent=0)
    maximum: Array = declare("XT", unit="MW", meaning="The most flow.")
    efficiency: Array = declare(
        "X", meaning="The share of the flow that arrives.", if_absent=1, padding=1
    )
    cost: Array = declare("XT", unit="cost/MWh", meaning="The cost of the flow.", if_absent=0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Interfaces(Replaceable):
    """Limits on weighted sums of the flows in the intact network."""

    minimum: Array = declare(
        "IT", unit="MW", meaning="The least sum.", if_absent=-math.inf, padding=-math.inf
    )
    maximum: Array = declare(
        "IT", unit="MW", meaning="The most sum.", if_absent=math.inf, padding=math.inf
    )
    overload_price: Array | None = _overload_price("IT")


class Topology(NamedTuple):
    """What the shift factors follow from. They are found on the host, so none of it is traced.

    A line carries `base_mva` x (the angle between its ends, less its phase shift) / its reactance.
    Buses and lines are given by their numbers, from 0.
    """

    from_bus: tuple[int, ...] = ()
    to_bus: tuple[int, ...] = ()
    reactance: tuple[float, ...] = ()
    contingencies: tuple[int, ...] = ()  # the lines that may be lost
    interface_weights: tuple[tuple[tuple[int, float], ...], ...] = ()  # (line, weight) of each
    base_mva: float = 100.0  # it matters only to phase shifts

    def __repr__(self) -> str:
        return f"Topology({len(self.reactance)} lines, {len(self.contingencies)} contingencies)"


class ShiftFactors(NamedTuple):
    """A topology as the solver reads it.

    E counts the *elements*, whose flows have limits: the lines, then the interfaces, and then the
    islands after the first, whose net injections must be 0. O counts the outages.
    """

    matrix: Array  # [Z, E] the flow per MW that a bus sends to its island's reference
    is_bus: Array  # [Z] false where a bus only fills the shape
    ends: Array  # [2, L] of each line
    mw_per_degree: Array  # [L] that a phase shift would drive between ends of equal angle
    interface_weights: Array  # [I, L]
    is_radial: Array  # [L] whether the line's loss would split its island
    outages: Array  # [O] lines; -1 fills the shape
    outage_gain: Array  # [O] 1 / (1 - the line's share of a transfer between its own ends)


def demand_at(buses: Buses, total: Any) -> Array:
    """[Z, T] the loads in proportion to a new total.

    In a period whose total was 0, the buses share it as they do over the horizon.
    """
    numpy = numpy_for(buses.demand, buses.demand_total, total)
    demand, before = numpy.asarray(buses.demand), numpy.asarray(buses.demand_total)
    size = abs(demand).sum(1, keepdims=True)
    size = numpy.where(size.any(), size, 1)
    is_known = before != 0
    share = numpy.where(is_known, demand / numpy.where(is_known, before, 1), size / size.sum())
    scaled: Array = demand + share * (numpy.asarray(total, demand.dtype) - before)
    return scaled


def scaled_to(buses: Buses, total: Any) -> Buses:
    if np.shape(total) not in ((), (1,), buses.demand_total.shape):
        return buses  # the solve says what is wrong with that shape
    demand = demand_at(buses, total)
    return buses.replace(demand=demand, demand_total=demand.sum(0))


def summed(buses: Buses, periods: int) -> Buses:
    """With the total of their demands."""
    numpy = numpy_for(buses.demand)
    demand = numpy.asarray(buses.demand, buses.demand_total.dtype)
    if demand.ndim == 1:
        demand = numpy.broadcast_to(demand[:, None], (len(demand), periods))
    return buses.replace(demand=demand, demand_total=demand.sum(0))
