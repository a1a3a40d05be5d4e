"""From the end of a search to a `Solution`: the certified bound, the status and the gradients."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.continuous import Dispatch
from ucjax.dispatch.programme import Variables, priced_shortfalls, total_lift
from ucjax.dispatch.sensitivity import (
    differentiable_cost,
    differentiable_dispatch,
    marginal_price,
)
from ucjax.dual.ascent import Ascent
from ucjax.dual.lagrangian import AssetPrices, Prices, admissible, proven_bound
from ucjax.dual.multipliers import published
from ucjax.model.case import Case
from ucjax.model.problem import Problem, prepare
from ucjax.model.solution import History, Solution, SystemPrices
from ucjax.model.status import Status
from ucjax.numerics.arrays import cast
from ucjax.search.rounds import Search


def relative_gap(cost: Array, bound: Array) -> Array:
    """The paper's relative duality gap (equation 6). Rounding about a cost of 0 is no gap."""
    return jnp.maximum(cost - bound, 0) / jnp.maximum(jnp.abs(bound), 1e-6)


def conclude(
    case: Case, ascent: Ascent, search: Search, price_scale: Array, gap: Array, infeasible: Array
) -> Solution:
    problem, best = prepare(case), search.best
    dtype = problem.load.dtype
    bound, prices = _best_bound(problem, cast(ascent.prices, dtype), best.dispatch)
    cost = differentiable_cost(problem, best, price_scale)
    # Where there is no gap, the dispatch's own tolerance can leave its cost a hair under the bound.
    hair = jnp.finfo(dtype).eps ** 0.45 * jnp.maximum(jnp.abs(cost), 1)
    bound = jnp.where(best.is_valid & (cost < bound) & (bound <= cost + hair), cost, bound)
    cost, bound = problem.hours * cost, problem.hours * bound
    achieved = relative_gap(cost, bound)
    status = jnp.select(
        [best.is_valid & (achieved <= gap), best.is_valid, infeasible],
        [Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE],
        Status.NO_SCHEDULE,
    )

    x = differentiable_dispatch(problem, best, price_scale)
    unserved, surplus, reserve_shortfall = priced_shortfalls(problem, x)
    return Solution(
        status=status.astype(jnp.int32),
        cost=jnp.where(best.is_valid, cost, jnp.inf),
        lower_bound=jnp.where(infeasible, jnp.inf, bound),
        gap=jnp.where(best.is_valid, achieved, jnp.inf),
        **by_asset(case, problem, best.on, x),
        unserved=unserved,
        surplus=surplus,
        reserve_shortfall=reserve_shortfall,
        violation=best.dispatch.violation,
        prices=SystemPrices(
            convex_hull=prices.system[0],
            convex_hull_reserve=prices.system[1],
            marginal=marginal_price(problem, best, price_scale),
            reserve=jnp.maximum(best.dispatch.prices.system[1], 0),
        ),
        history=History(
            dual_values=lax.stop_gradient(problem.hours).astype(jnp.float32) * ascent.values,
            costs=lax.stop_gradient(problem.hours) * lax.cummin(search.costs),
            rounds=search.rounds,
        ),
        multipliers=published(prices),
    )


def by_asset(case: Case, problem: Problem, on: Array, x: Variables) -> dict[str, Any]:
    """The fields that lay out a schedule."""
    plants = case.renewables
    output = x.plants[:, : len(plants.maximum)].T
    if plants.cost is None:  # they were pooled, and are all curtailed alike
        room = plants.maximum - plants.minimum
        used = (x.plants[:, 0] - plants.minimum.sum(0)) / jnp.where(room.sum(0) > 0, room.sum(0), 1)
        output = plants.minimum + used * room
    return {
        "on": on.T,
        "power": jnp.where(on, problem.units.minimum + total_lift(x.segments), 0).T,
        "renewable_power": output,
        "charge": x.flows[0].T,
        "discharge": x.flows[1].T,
        "energy": problem.hours * x.energy.T,
    }


def _best_bound(problem: Problem, climbed: Prices, dispatch: Dispatch) -> tuple[Array, Prices]:
    """Try the dispatch's prices too: they are exact where the relaxation has no gap."""
    ramps = (
        None
        if problem.units.ramps is None
        else (dispatch.limit_prices[1], dispatch.limit_prices[2])
    )
    marginal = admissible(
        Prices(dispatch.prices.system, AssetPrices(ramps, dispatch.prices.stored))
    )
    trials = jax.tree.map(lambda *x: jnp.stack([*x, 0 * x[0]]), climbed, marginal)
    bounds = lax.map(lambda prices: proven_bound(problem, prices), trials)
    winner = jnp.nanargmax(lax.stop_gradient(bounds))
    return bounds[winner], jax.tree.map(lambda x: x[winner], trials)
