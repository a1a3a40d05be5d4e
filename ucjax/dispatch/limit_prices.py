"""Give a limit no more of a price than some asset needs it to have (docs/formulation.md, N8).

Where a line is exactly full and nothing beyond it could give more, any price from some level up is
optimal. An interior-point method ends in the middle of that range, which only reflects the penalty.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.optimality import reduced_costs
from ucjax.dispatch.programme import Variables
from ucjax.model.network.limit_rows import limit_rows_of
from ucjax.model.problem import Problem

MOST_STEPS = 20  # of Newton's method on a concave, piecewise linear function; it needs a few
# Powers of the float type's precision, as shares of a limit's price: what rounding leaves of an
# offer's room, and the least fall that is more than that.
ROUNDING, LEAST_FALL = 0.6, 0.25


class _Room(NamedTuple):
    """[T, V] how far what each variable earns can move before the variable would follow."""

    up: Array
    down: Array

    def after(self, change: Array) -> "_Room":
        return _Room(jnp.maximum(self.up - change, 0), jnp.maximum(self.down + change, 0))


def with_least_limit_prices(problem: Problem, dispatch: Dispatch) -> Dispatch:
    """`problem` is the dispatch's own. The prices fall limit by limit, and stay optimal."""
    coupling, family = problem.coupling, limit_rows_of(problem.coupling)
    weights = jnp.hstack([family.units, family.plants, -family.fleets, family.fleets])
    units, plants, fleets = (
        jnp.ones_like(x[0]) for x in (family.units, family.plants, family.fleets)
    )
    supplied = jnp.hstack([units, problem.balance.of_plants(plants), -fleets, fleets])

    def lower(limit: Array, state: tuple[_Room, Array, Array]) -> tuple[_Room, Array, Array]:
        room, balance, prices = state
        sign = jnp.sign(prices[:, limit])  # an island's price may be negative
        own = sign[:, None] * weights[limit]
        fall, shift = _longest_move(room, supplied, own, jnp.abs(prices[:, limit]))
        room = room.after(shift[:, None] * supplied - fall[:, None] * own)
        return room, balance + shift, prices.at[:, limit].add(-sign * fall)

    rows = dispatch.prices.rows
    start = (_room_of(problem, dispatch), coupling.part("balance", rows), coupling.limits(rows))
    _, balance, prices = lax.fori_loop(0, len(weights), lower, start)
    rows = coupling.with_limits(rows, prices).at[: coupling.periods].set(balance)
    return dispatch._replace(prices=dispatch.prices._replace(rows=rows))


def _room_of(problem: Problem, dispatch: Dispatch) -> _Room:
    """The variables are the units, the plants, and the fleets' charge and discharge."""
    data = terms_of(problem, dispatch)
    reduced = reduced_costs(problem, data, dispatch)

    def towards(bounds: Variables, way: int) -> Array:
        def room(field: str) -> Array:
            distance = jnp.abs(getattr(dispatch.x, field) - getattr(bounds, field))
            return jnp.where(distance > problem.tolerance, way * getattr(reduced, field), jnp.inf)

        return jnp.hstack([room("segments").min(0), room("plants"), *room("flows")]).clip(0)

    return _Room(towards(data.upper, 1), towards(data.lower, -1))


def _longest_move(
    room: _Room, supplied: Array, weights: Array, price: Array
) -> tuple[Array, Array]:
    """[T] the most that a limit's price can fall, and the shift in the balance's that it takes.

    Each variable then earns `shift * supplied - fall * weights` more, which must be in its room.
    """
    eps, is_free = jnp.finfo(price.dtype).eps, supplied == 0
    rounding = eps**ROUNDING * price
    # A variable that supplies nothing caps the fall. Any other bounds the shift on both sides.
    alone = jnp.where(weights > 0, room.down, room.up) + rounding[:, None]
    alone = jnp.where(is_free & (weights != 0), alone / jnp.abs(weights), jnp.inf)
    per_mw = 1 / jnp.where(is_free, 1, supplied)
    slope, edges = weights * per_mw, (room.up * per_mw, -room.down * per_mw)
    highest = jnp.where(is_free, jnp.inf, jnp.maximum(*edges))
    lowest = jnp.where(is_free, -jnp.inf, jnp.minimum(*edges))

    def shifts_at(fall: Array) -> tuple[Array, Array, Array]:
        """The least and the most, and how fast they close in."""
        low, high = (x + fall[:, None] * slope for x in (lowest, highest))
        least, most = low.max(1), high.min(1)
        rising = jnp.where(low == least[:, None], slope, -jnp.inf).max(1)
        return least, most, rising - jnp.where(high == most[:, None], slope, jnp.inf).min(1)

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        done, fall, _, _ = state
        least, most, closing = shifts_at(fall)
        is_too_far = least > most + rounding
        fall -= jnp.where(is_too_far, (least - most) / closing, 0)
        return done + 1, fall, jnp.clip(0, least, most), is_too_far

    start = (jnp.int32(0), jnp.minimum(price, alone.min(1)), 0 * price, price > 0)
    _, fall, shift, is_too_far = lax.while_loop(
        lambda state: state[3].any() & (state[0] < MOST_STEPS), step, start
    )
    counts = ~is_too_far & (fall > eps**LEAST_FALL * price)
    return jnp.where(counts, fall, 0), jnp.where(counts, shift, 0)
