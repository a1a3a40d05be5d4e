"""The dispatch programme without its idle segments and ramp rows (docs/formulation.md, D11).

A unit whose ramps cannot bind holds all its headroom as reserve. Each of its segments is then a
plant, of which a MW takes a MW from the reserve, and it needs no rows and no chain of its own.
"""

import dataclasses
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.programme import Limits, Terms, Variables, above_minimum
from ucjax.model.coupling.rows import SURPLUS
from ucjax.model.coupling.system import Reserve
from ucjax.model.problem import Prices, Problem
from ucjax.model.sparsity import Packing
from ucjax.numerics.arrays import of_number, summed
from ucjax.numerics.loops import computed_once


class Layout(Protocol):
    """Of variables that a unit's rows only sum over."""

    def summed(self, values: Array) -> Array:
        """[T, N] by unit."""

    def spread(self, by_unit: Array) -> Array:
        """What broadcasts each unit's value [T, N] over its variables."""


class Stacked:
    """[S, T, N]"""

    def summed(self, values: Array) -> Array:
        return above_minimum(values)

    def spread(self, by_unit: Array) -> Array:
        return by_unit[None]


STACKED = Stacked()


class Slotted(NamedTuple):
    """[J, T, C], as `Packing` has them."""

    packing: Packing

    def summed(self, values: Array) -> Array:
        members = self.packing.members
        size = len(self.packing.units) // members.shape[1]
        is_own = members[:, None, None] == jnp.arange(size, dtype=members.dtype)[:, None]
        by_member: Array = computed_once(
            summed([jnp.where(own, x[:, None], 0) for own, x in zip(is_own, values, strict=True)])
        )
        return by_member.reshape(len(by_member), -1)

    def spread(self, by_unit: Array) -> Array:
        members = self.packing.members
        by_member = computed_once(by_unit).reshape(len(by_unit), -1, members.shape[1])
        return of_number(by_member.swapaxes(0, 1)[:, None], members[:, None])


def layout_of(problem: Problem) -> Layout:
    """Of the segments in the `packed` programme."""
    packing = problem.packing
    if packing is None or len(packing.units) == packing.members.shape[1]:
        return STACKED
    return Slotted(packing)


def packed(problem: Problem, data: Terms) -> tuple[Problem, Terms]:
    """Only the problem's coupling rows are those of the new programme."""
    if (packing := problem.packing) is None:
        return problem, data

    def pack(x: Variables) -> Variables:
        in_slots, in_pool = (_segments(x.segments, i) for i in (packing.slots, packing.pool))
        return x._replace(segments=in_slots, plants=jnp.concatenate([x.plants, in_pool], axis=1))

    cost, curvature, lower, upper = map(pack, data[:4])
    most_reserve, *limit = (
        _columns(x, packing.units, none)
        for x, none in ((upper.reserve, 0), *((x, jnp.inf) for x in data.limit))
    )
    zero = jnp.zeros_like(most_reserve)
    coupling, plants = problem.coupling, data.cost.plants
    on_reserve = jnp.pad(-jnp.ones(len(packing.pool), plants.dtype), (plants.shape[1], 0))
    families = (problem.balance, Reserve(plants=on_reserve))
    balance, reserve = coupling.system(data.target.rows)
    rows = jnp.concatenate([balance, reserve - _pooled_ceilings(packing, data).sum(1)])
    return problem._replace(coupling=dataclasses.replace(coupling, families=families)), Terms(
        cost=cost._replace(reserve=zero),
        curvature=curvature._replace(reserve=zero),
        lower=lower._replace(reserve=zero),
        upper=upper._replace(reserve=most_reserve),
        limit=tuple(limit),
        target=data.target._replace(rows=rows),
    )


def unpacked(
    problem: Problem, data: Terms, x: Variables, prices: Prices, limit_prices: Limits
) -> tuple[Variables, Limits]:
    """The optimum of the whole programme `data`, from that of the packed one."""
    if (packing := problem.packing) is None:
        return x, limit_prices
    coupling, plants = problem.coupling, data.cost.plants.shape[1]
    in_slots = x.segments.swapaxes(0, 1).reshape(len(x.plants), -1)
    kept = jnp.concatenate([in_slots, x.plants[:, plants:]], axis=1)
    segments = _columns(kept, packing.segment_places, 0).swapaxes(0, 1)

    # As the method would have, leave the pool inside its rows where reserve is to spare.
    ceilings = _pooled_ceilings(packing, data)
    headroom = jnp.maximum(ceilings - above_minimum(segments), 0)
    whole = headroom.sum(1)
    unheld = jnp.minimum(coupling.part("reserve", x.slack[SURPLUS]), whole) / 2
    held = headroom * (1 - unheld / jnp.where(whole > 0, whole, 1))[:, None]
    slack = x.slack - jnp.pad(unheld[None], ((SURPLUS, 0), (len(unheld), 0)))

    reserve, on_ceiling, *on_ramps = (
        _columns(values, packing.unit_places, 0) for values in (x.reserve, *limit_prices)
    )
    on_ceiling += (ceilings > 0) * jnp.maximum(coupling.part("reserve", prices.rows), 0)[:, None]
    x = x._replace(
        segments=segments, reserve=reserve + held, plants=x.plants[:, :plants], slack=slack
    )
    return x, (on_ceiling, *on_ramps)


def _pooled_ceilings(packing: Packing, data: Terms) -> Array:
    """[T, N] of the units in the pool, and 0 for the others."""
    is_pooled, ceiling = packing.unit_places == len(packing.units), data.limit[0]
    return jnp.where(is_pooled & jnp.isfinite(ceiling), ceiling, 0)


def _segments(values: Array, numbers: Array) -> Array:
    """Of values [S, T, N], those of the segments [..., K], as [..., T, K]."""
    segment, unit = jnp.divmod(numbers[..., None, :], values.shape[2])
    period = jnp.arange(values.shape[1], dtype=numbers.dtype)[:, None]
    return values.at[segment, period, unit].get(mode="fill", fill_value=0)


def _columns(series: Array, indices: Array, otherwise: float) -> Array:
    return jnp.take(series, indices, axis=1, mode="fill", fill_value=otherwise)
