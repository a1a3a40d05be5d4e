"""From the end of a search to a `Solution`: the certified bound, the status and the gradients."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.certify.marginal_prices import dispatch_prices, product_prices
from ucjax.certify.network_prices import hull_prices_at_buses, mean_over_buses, network_prices
from ucjax.dispatch.answer import Dispatch
from ucjax.dispatch.cost_slopes import differentiable_cost
from ucjax.dispatch.prices import with_marginal_prices
from ucjax.dispatch.schedule import schedule_of, supply_of
from ucjax.dispatch.sensitivity import differentiable_dispatch
from ucjax.dual.lagrangian import admissible, differentiable_bound, for_the_dual, solve_subproblems
from ucjax.dual.multipliers import published
from ucjax.model.case import Case
from ucjax.model.coupling.budgets import budgets_of
from ucjax.model.network.limit_rows import Monitored
from ucjax.model.problem import Prices, Problem
from ucjax.model.solution import (
    BudgetUse,
    History,
    ProductPrices,
    Solution,
    SystemPrices,
    schedule_fields,
)
from ucjax.model.status import Status
from ucjax.model.tolerances import LEAST_BOUND
from ucjax.numerics.arrays import cast, with_gradient_of

# Where there is no gap, the dispatch's own tolerance can leave its cost under the bound, by this
# power of the float type's precision.
COST_PRECISION = 0.45


def relative_gap(cost: Array, bound: Array) -> Array:
    """The paper's relative duality gap (equation 6)."""
    return jnp.maximum(cost - bound, 0) / jnp.maximum(jnp.abs(bound), LEAST_BOUND)


def bound_beside(cost: Array, bound: Array, is_valid: Array) -> Array:
    """The cost, where only the dispatch's tolerance has left it under the bound.

    A bound that meets the cost has its slopes: those at fixed prices miss a marginal unit's share.
    """
    hair = jnp.finfo(cost.dtype).eps ** COST_PRECISION * jnp.maximum(jnp.abs(cost), 1)
    meets = is_valid & (jnp.abs(bound - cost) <= hair)
    return jnp.where(meets, with_gradient_of(cost, jnp.minimum(cost, bound)), bound)


def status_of(is_valid: Array, meets_gap: Array, is_infeasible: Array) -> Array:
    return jnp.where(
        is_valid,
        jnp.where(meets_gap, Status.OPTIMAL, Status.FEASIBLE),
        jnp.where(is_infeasible, Status.INFEASIBLE, Status.NO_SCHEDULE),
    ).astype(jnp.int32)


def conclude(
    case: Case,
    problem: Problem,
    best: Dispatch,
    climbed: Prices,
    price_scale: Array,
    history: History,
    gap: Array,
    infeasible: Array,
    is_crowded: Array,
) -> Solution:
    """`climbed` are the best prices that the dual has reached, and `gap` is the target."""
    own, dispatched = best.own(problem), for_the_dual(problem, best.prices)
    bound, prices, relaxed = _best_bound(
        problem, cast(climbed, best.cost.dtype), own.monitored, dispatched
    )
    problem = own
    best = differentiable_dispatch(problem, with_marginal_prices(problem, best), price_scale)
    cost = differentiable_cost(problem, best, jnp.where(best.is_valid, best.cost, 0))
    bound = bound_beside(cost, bound, best.is_valid)
    cost, bound = problem.hours * cost, problem.hours * bound
    achieved = relative_gap(cost, bound)

    x, marginal = best.x, dispatch_prices(case, problem, best)
    relaxed = lax.stop_gradient(relaxed)
    multipliers = published(relaxed, prices)
    hull_energy, hull_reserve = problem.coupling.system(prices.rows)
    budgets = products = at_buses = None
    if (weights := budgets_of(problem.coupling)) is not None:
        assert marginal.budgets is not None
        assert multipliers.budgets is not None
        used = weights.used(supply_of(problem, best.on, x), problem.hours)
        budgets = BudgetUse(
            used=used, price=marginal.budgets, convex_hull_price=multipliers.budgets
        )
    if (hull := product_prices(case, multipliers)) is not None:
        assert marginal.reserve_products is not None
        products = ProductPrices(price=marginal.reserve_products, convex_hull_price=hull)
    if relaxed.network is not None:
        hull = hull_prices_at_buses(relaxed, prices)
        at_buses = network_prices(problem, best, hull, is_crowded)
        hull_energy = mean_over_buses(relaxed.network, hull)
    cost, bound = jnp.where(best.is_valid, cost, jnp.inf), jnp.where(infeasible, jnp.inf, bound)
    return Solution(
        **schedule_fields(schedule_of(case, problem, best.on, x, x.slack)),
        status=status_of(best.is_valid, achieved <= gap, infeasible),
        cost=cost,
        lower_bound=bound,
        gap=jnp.where(best.is_valid, achieved, jnp.inf),
        violation=best.violation,
        prices=SystemPrices(
            convex_hull=hull_energy,
            convex_hull_reserve=hull_reserve,
            marginal=marginal.marginal,
            reserve=marginal.reserve,
        ),
        history=history,
        multipliers=multipliers,
        budgets=budgets,
        network=at_buses,
        reserve_products=products,
        dual_bound=bound,
        search_cost=cost,
    )


def _best_bound(
    problem: Problem, climbed: Prices, dispatched: Monitored | None, marginal: Prices
) -> tuple[Array, Prices, Problem]:
    """Try the dispatch's prices too, which are exact where the relaxation has no gap; and 0.

    Also returns the problem that monitors the winner's limits. The dispatch's are `dispatched`.
    """
    fixed, climbed, marginal = lax.stop_gradient((problem, climbed, marginal))

    def attempt(trial: tuple[Prices, Monitored | None]) -> tuple[Any, ...]:
        watched = fixed.monitoring(trial[1])
        prices = admissible(watched, trial[0])
        relaxed = solve_subproblems(watched, prices)
        return relaxed.value - relaxed.rounding, prices, relaxed.on, trial[1]

    trials = jax.tree.map(
        lambda a, b: jnp.stack([a, b, jnp.zeros_like(a)]),
        (climbed, problem.monitored),
        (marginal, dispatched),
    )
    results = lax.map(attempt, trials)
    winner = jnp.where(jnp.isnan(results[0]), -jnp.inf, results[0]).argmax()
    bound, prices, on, monitored = jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, winner, keepdims=False), results
    )
    problem = problem.monitoring(monitored)
    return differentiable_bound(problem, prices, bound, on), prices, problem
