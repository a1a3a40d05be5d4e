"""Move the sessions' own schedules toward the sums that their groups were dispatched to.

The sums are *rows* [R, T]: loads, and room for reserve. Each has a price, a quadratic cost for
leaving its target, and a stiffer one beyond its walls. Block-coordinate Frank-Wolfe minimises that:
a chunk of sessions answers the present slopes, and goes the best share of the way to its answer.
Every schedule is thus a mix of valid ones.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ucjax.model.sessions import Reach, Sessions
from ucjax.numerics.arrays import product
from ucjax.subproblems.sessions import best_levels

SHARES = np.append(0, 4.0 ** -np.arange(5))  # of the way, that are tried

# The direction of each kind of reserve, and the periods for which it must be kept up.
ReserveKinds = tuple[tuple[str, float], ...]


class Aim(NamedTuple):
    """Rows are in MWh a period. They are the places' loads, then each fleet's room for each kind
    of reserve, and last the cost of all discharging."""

    places: Any  # [P, F] 1 where a fleet of sessions counts in a place's load
    discharge_cost: Any  # [F]
    price: Any  # [R, T]
    target: Any  # [R, T]
    stiffness: Any  # [R, 1]
    floor: Any  # [R, T]
    ceiling: Any  # [R, T]
    wall_stiffness: Any  # [R, 1]

    def cost(self, rows: Array) -> Array:
        offset, excess = rows - self.target, rows - jnp.clip(rows, self.floor, self.ceiling)
        squares = self.stiffness * offset**2 + self.wall_stiffness * excess**2
        return jnp.sum(self.price * offset + squares / 2)


def one_pass(
    chunks: Sessions, levels: Array, rows: Array, aim: Aim, kinds: ReserveKinds
) -> tuple[Array, Array]:
    """`chunks` are [C, n], and their `levels` [C, n, W] make these `rows`. Returns both anew."""

    def improve(rows: Array, chunk: tuple[Sessions, Array]) -> tuple[Array, Array]:
        sessions, levels = chunk
        reach = sessions.reach(levels.shape[1])

        def rows_at(levels: Array) -> Array:
            return rows_of(sessions, reach, aim, kinds, levels, *sessions.flows(levels))

        per_level, per_charge, per_discharge = jax.grad(
            lambda *x: jnp.vdot(jax.grad(aim.cost)(rows), rows_of(sessions, reach, aim, kinds, *x)),
            argnums=(0, 1, 2),
        )(levels, *sessions.flows(levels))
        later = lax.cumsum(per_level, axis=1, reverse=True) if kinds else 0
        efficiency = sessions.efficiency[:, None]
        answer = best_levels(
            reach, later + per_charge / efficiency, later - per_discharge * efficiency
        )

        trials = jax.vmap(lambda share: rows_at(levels + share * (answer - levels)))(SHARES)
        trials += rows - trials[0]
        best = jax.vmap(aim.cost)(trials).argmin()
        return trials[best], levels + jnp.asarray(SHARES)[best] * (answer - levels)

    rows, levels = lax.scan(improve, rows, (chunks, levels))
    return levels, rows


def rows_of(
    sessions: Sessions,
    reach: Reach,
    aim: Aim,
    kinds: ReserveKinds,
    levels: Array,
    charge: Array,
    discharge: Array,
) -> Array:
    """[R, T] of one chunk."""
    periods, net = aim.price.shape[1], charge - discharge
    members = (jnp.arange(len(aim.discharge_cost))[:, None] == sessions.fleet).astype(net.dtype)

    def by_fleet(values: Array) -> Array:
        return product(members, sessions.by_period(values, periods))

    rooms = [by_fleet(sessions.reserve_room(reach, levels, net, *kind)) for kind in kinds]
    paid = jnp.vdot(aim.discharge_cost[sessions.fleet], discharge.sum(1))
    return jnp.concatenate(
        [product(aim.places, by_fleet(net)), *rooms, jnp.full((1, periods), paid / periods)]
    )
