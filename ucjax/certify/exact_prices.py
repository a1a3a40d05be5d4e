"""Sharpen the convex-hull prices of a finished solution."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from ucjax.certify.conclusion import relative_gap
from ucjax.certify.marginal_prices import product_prices
from ucjax.certify.network_prices import hull_prices_at_buses, mean_over_buses
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted, published, resumed
from ucjax.dual.polish import polish
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.solution import Solution
from ucjax.model.status import Status
from ucjax.numerics.arrays import choose


def with_exact_prices(case: Case, solution: Solution, steps: Array) -> Solution:
    problem = resumed(prepare(case), solution.multipliers)
    cold, price_scale = merit_order(problem)
    prices = polish(problem, adopted(problem, solution.multipliers, cold), price_scale, steps)
    bound, multipliers = problem.hours * proven_bound(problem, prices), published(problem, prices)
    rough = solution.lower_bound if solution.dual_bound is None else solution.dual_bound
    solution = dataclasses.replace(solution, dual_bound=rough)
    lower_bound = jnp.maximum(bound, solution.lower_bound)  # a proof's may be higher
    gap, (energy, reserve) = (
        relative_gap(solution.cost, lower_bound),
        problem.coupling.system(prices.rows),
    )
    budgets = solution.budgets
    if budgets is not None and multipliers.budgets is not None:
        budgets = dataclasses.replace(budgets, convex_hull_price=multipliers.budgets)
    at_buses = solution.network
    if at_buses is not None and problem.network is not None:
        hull = hull_prices_at_buses(problem, prices)
        at_buses = dataclasses.replace(at_buses, convex_hull=hull.T)
        energy = mean_over_buses(problem.network, hull)
    products = solution.reserve_products
    if products is not None and (exact := product_prices(case, multipliers)) is not None:
        products = dataclasses.replace(products, convex_hull_price=exact)
    sharper = dataclasses.replace(
        solution,
        status=jnp.where(gap <= 0, Status.OPTIMAL, solution.status).astype(jnp.int32),
        lower_bound=lower_bound,
        dual_bound=bound,
        gap=gap,
        prices=dataclasses.replace(
            solution.prices, convex_hull=energy, convex_hull_reserve=reserve
        ),
        multipliers=multipliers,
        budgets=budgets,
        network=at_buses,
        reserve_products=products,
    )
    is_better = jnp.isfinite(solution.cost) & (rough < bound) & (bound <= solution.cost)
    return choose(is_better, sharper, solution)
