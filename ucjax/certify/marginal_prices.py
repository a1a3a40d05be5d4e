"""The prices of a dispatch, as a user sees them."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.certify.network_prices import marginal_prices_at_buses, mean_over_buses
from ucjax.dispatch.answer import Dispatch
from ucjax.dual.lagrangian import admissible, for_the_dual
from ucjax.dual.multipliers import published
from ucjax.model.case import Case
from ucjax.model.coupling.products import counted_in
from ucjax.model.problem import Problem
from ucjax.model.solution import DispatchPrices, Multipliers
from ucjax.numerics.arrays import product


def dispatch_prices(case: Case, problem: Problem, found: Dispatch) -> DispatchPrices:
    """`found` has been through `with_marginal_prices`, and `problem` is its own."""
    energy, reserve = problem.coupling.system(found.prices.rows)
    rows, buses = published(problem, admissible(problem, for_the_dual(problem, found.prices))), None
    if problem.network is not None:
        at_buses, _ = marginal_prices_at_buses(problem, found)
        energy, buses = mean_over_buses(problem.network, at_buses), at_buses.T
    return DispatchPrices(
        marginal=energy,
        reserve=jnp.maximum(reserve, 0),
        buses=buses,
        budgets=rows.budgets,
        reserve_products=product_prices(case, rows),
    )


def product_prices(case: Case, multipliers: Multipliers) -> Array | None:
    """[Q, T] what a MW of each earns, with all that it counts toward."""
    if case.reserve_products is None or multipliers.reserve_products is None:
        return None
    counts = lax.stop_gradient(counted_in(case.reserve_products))
    return product(counts, multipliers.reserve_products)
