"""Where a range of prices is optimal, choose one that an asset sets.

An interior-point method ends in the middle of such a range, which only reflects the penalty.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.tree import map as each

from ucjax.dispatch.answer import Dispatch, terms_of
from ucjax.dispatch.limit_prices import with_least_limit_prices
from ucjax.dispatch.optimality import reduced_costs
from ucjax.dispatch.programme import Terms, Variables
from ucjax.dispatch.store_prices import with_least_store_prices
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import Problem
from ucjax.numerics.arrays import rounding_error


def with_least_reserve_price(
    problem: Problem, dispatch: Dispatch, *, stays_optimal: bool = False
) -> Dispatch:
    """Where reserve is met exactly, both system prices can rise together and still be optimal.

    Go back along that ray until a plant, a fleet, a priced slack or a unit's ramp would act
    differently. Where a row is broken, that shows the price of energy apart from the penalty,
    unless it `stays_optimal`. With reserve products the dispatch has seen to its own prices.
    """
    if problem.coupling.has_products:
        return dispatch
    problem = dispatch.own(problem)
    coupling, data = problem.coupling, terms_of(problem, dispatch)
    system, reduced = coupling.system(dispatch.prices.rows), reduced_costs(problem, data, dispatch)
    _, *others = _offers(problem, data, dispatch.x, reduced, -1)
    room = jnp.minimum(system[1], _least(others))
    lacks_reserve = coupling.part("reserve", dispatch.x.slack[SHORTFALL]) > problem.tolerance
    if stays_optimal:
        lacks_reserve |= coupling.system(_is_broken(problem, dispatch)).any(0)
    shift = jnp.where(lacks_reserve, 0, jnp.maximum(room, 0))
    if dispatch.ceiling_price is not None:
        applies = jnp.isfinite(data.limit[0])
        shift = jnp.minimum(shift, jnp.where(applies, dispatch.ceiling_price, jnp.inf).min(1))
        dispatch = dispatch._replace(
            ceiling_price=dispatch.ceiling_price - applies * shift[:, None]
        )
    rows = coupling.joined(system - shift, coupling.others(dispatch.prices.rows))
    return dispatch._replace(prices=dispatch.prices._replace(rows=rows))


def with_marginal_prices(problem: Problem, dispatch: Dispatch) -> Dispatch:
    """The prices that a user sees, and that gradients rest on. They stay optimal.

    `problem` is the dispatch's own, and its reserve already has the least price.
    """
    problem, dispatch = lax.stop_gradient((problem, dispatch))
    data = terms_of(problem, dispatch)
    if dispatch.limit_prices:
        dispatch = _with_least_unit_prices(problem, data, dispatch)
    if problem.network is not None:
        dispatch = with_least_limit_prices(problem, dispatch)
    rows = dispatch.prices.rows.at[: len(dispatch.on)].add(_to_the_margin(problem, data, dispatch))
    dispatch = dispatch._replace(prices=dispatch.prices._replace(rows=rows))
    return with_least_store_prices(problem, data, dispatch)


def _with_least_unit_prices(problem: Problem, data: Terms, dispatch: Dispatch) -> Dispatch:
    """At either end of its range a unit's own row repeats a bound, and the two share a price.

    The row keeps only what reserve needs of it. The rest then shows as the unit's room.
    """
    reduced, holding = reduced_costs(problem, data, dispatch), problem.units.holding
    rising, falling = (_room(problem, data, dispatch.x, reduced, way) for way in (1, -1))
    ceiling, up, down, *floor = dispatch.limit_prices
    under_ceiling, over_floor = [*rising.segments, rising.reserve], [*falling.segments]
    if holding is not None and rising.held is not None:
        held = rising.held[..., : ceiling.shape[1]]
        under_ceiling += [*held[: len(holding.up)]]
        over_floor += [*held[len(holding.up) :]]

    def lowered(price: Array, rooms: list[Array]) -> Array:
        return jnp.maximum(price - _just_over(jnp.stack(rooms).min(0).clip(0)), 0)

    floor = [lowered(price, over_floor) for price in floor]
    return dispatch.with_prices(
        dispatch.prices, (lowered(ceiling, under_ceiling), up, down, *floor)
    )


def _to_the_margin(problem: Problem, data: Terms, dispatch: Dispatch) -> Array:
    """[T] the change in the price of energy that makes it the cost of the next MW.

    If no unit or plant has one, it becomes that of the last MW; and without either, nearest to 0.
    """
    reduced, coupling = reduced_costs(problem, data, dispatch), problem.coupling
    offers = [_offers(problem, data, dispatch.x, reduced, way) for way in (1, -1)]
    up, down = (_just_over(_least(x)) for x in offers)
    renewables = problem.renewables.cost.shape[1]
    has_next, has_last = (
        jnp.isfinite(_least([units, plants[:, :renewables]])) for units, plants, *_ in offers
    )
    to_zero = jnp.clip(-coupling.part("balance", dispatch.prices.rows), -down, up)
    change = jnp.where(has_next, up, jnp.where(has_last, -down, to_zero))
    return jnp.where(coupling.part("balance", _is_broken(problem, dispatch)), 0, change)


def _is_broken(problem: Problem, dispatch: Dispatch) -> Array:
    """[M]"""
    return (dispatch.x.violation > problem.tolerance).any(0)


def _just_over(room: Array) -> Array:
    """So that rounding leaves no price on the bound of the asset that sets the new one."""
    return room + rounding_error(room)


def _room(problem: Problem, data: Terms, x: Variables, reduced: Variables, way: int) -> Variables:
    """How much more (`way` 1) or less (-1) each variable can earn before it would follow."""

    def room(value: Array, bound: Array, reduced: Array) -> Array:
        return jnp.where(jnp.abs(value - bound) > problem.tolerance, way * reduced, jnp.inf)

    rooms: Variables = each(room, x, data.upper if way > 0 else data.lower, reduced)
    return rooms


def _offers(
    problem: Problem, data: Terms, x: Variables, reduced: Variables, way: int
) -> list[Array]:
    """How far the price of energy can rise (`way` 1) or fall (-1) before each asset follows.

    They are [T, assets]: of the units, of the plants, and then of the rest.
    """
    supplying, taking = (_room(problem, data, x, reduced, sign * way) for sign in (1, -1))
    slack = jnp.minimum(supplying.slack[SHORTFALL], taking.slack[SURPLUS])
    plants = supplying.plants
    if (supplied := problem.balance.plants) is not None:
        plants = jnp.where(supplied > 0, plants, taking.plants)
        plants = jnp.where(supplied == 0, jnp.inf, plants / jnp.abs(supplied))
    on_balance = problem.coupling.part("balance", slack)[:, None]
    return [supplying.segments.min(0), plants, supplying.flows[1], taking.flows[0], on_balance]


def _least(offers: list[Array]) -> Array:
    return jnp.concatenate(offers, axis=1).min(1).clip(0)
