"""Where a range of prices is optimal, choose one that an asset sets.

An interior-point method ends in the middle of such a range, which only reflects the penalty.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.programme import Terms, Variables
from ucjax.dispatch.sensitivity import reduced_costs
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import Problem


def with_least_reserve_price(problem: Problem, dispatch: Dispatch) -> Dispatch:
    """Where reserve is met exactly, both system prices can rise together and still be optimal.

    Go back along that ray until a plant, a fleet, a priced slack or a unit's ramp would act
    differently. Where a row is broken, the result is no longer optimal: it shows the price of
    energy apart from the penalty. With reserve products the dispatch has seen to its own prices.
    """
    if problem.coupling.has_products:
        return dispatch
    problem = dispatch.own(problem)
    coupling, data = problem.coupling, terms_of(problem, dispatch)
    system, reduced = coupling.system(dispatch.prices.rows), reduced_costs(problem, data, dispatch)
    room = jnp.minimum(system[1], _room(problem, data, dispatch.x, reduced, -1, units=False))
    lacks_reserve = coupling.part("reserve", dispatch.x.slack[SHORTFALL]) > problem.tolerance
    shift = jnp.where(lacks_reserve, 0, jnp.maximum(room, 0))
    if dispatch.ceiling_price is not None:
        applies = jnp.isfinite(data.limit[0])
        shift = jnp.minimum(shift, jnp.where(applies, dispatch.ceiling_price, jnp.inf).min(1))
        dispatch = dispatch._replace(
            ceiling_price=dispatch.ceiling_price - applies * shift[:, None]
        )
    rows = coupling.joined(system - shift, coupling.others(dispatch.prices.rows))
    return dispatch._replace(prices=dispatch.prices._replace(rows=rows))


def marginal_price(problem: Problem, dispatch: Dispatch) -> Array:
    """[T] of energy.

    A negative one is raised to the cost of the next MW, or to 0 if there is none. Any other is
    lowered to the cost of the last MW if there is no next.
    """
    problem, dispatch = jax.lax.stop_gradient((problem, dispatch))
    data = terms_of(problem, dispatch)
    reduced = reduced_costs(problem, data, dispatch)
    up, down = (_room(problem, data, dispatch.x, reduced, way, units=True) for way in (1, -1))
    price = problem.coupling.part("balance", dispatch.prices.rows)
    raised = jnp.where(jnp.isfinite(up), price + up, 0)
    lowered = jnp.where(jnp.isinf(up) & (down < price), price - down, price)
    return jnp.where(price < 0, raised, lowered)


def _room(
    problem: Problem, data: Terms, x: Variables, reduced: Variables, way: int, *, units: bool
) -> Array:
    """[T] how far the price of energy can rise (`way` 1) or fall (-1) before an asset follows."""

    def room(field: str, sign: int) -> Array:
        """`sign` is 1 for what supplies power, and -1 for what takes it."""
        bound = getattr(data.upper if way == sign else data.lower, field)
        can_follow = jnp.abs(getattr(x, field) - bound) > problem.tolerance
        return jnp.where(can_follow, way * sign * getattr(reduced, field), jnp.inf)

    slack = jnp.minimum(room("slack", 1)[SHORTFALL], room("slack", -1)[SURPLUS])
    plants = room("plants", 1)
    if (supplied := problem.balance.plants) is not None:
        plants = jnp.where(supplied > 0, plants, room("plants", -1))
        plants = jnp.where(supplied == 0, jnp.inf, plants / jnp.abs(supplied))
    offers = [
        plants,
        room("flows", 1)[1],
        room("flows", -1)[0],
        problem.coupling.part("balance", slack)[:, None],
    ]
    if units:
        offers.append(room("segments", 1).min(0))
    return jnp.concatenate(offers, axis=1).min(1).clip(0)
