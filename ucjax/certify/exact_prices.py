"""Sharpen a solution's convex-hull prices. `solve` leaves this out, since it adds little bound."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from ucjax.certify.conclusion import relative_gap
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted, published
from ucjax.dual.polish import polish, steps_for
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.solution import Solution
from ucjax.model.status import Status
from ucjax.numerics.arrays import choose


def with_exact_prices(case: Case, solution: Solution, gap: Array | float) -> Solution:
    """`gap` is the target, which a higher bound may now meet."""
    steps = steps_for(len(case.demand), len(case.thermal.on_t0), len(case.fleets.energy_t0))
    if case.thermal.ramps is not None or not steps:
        return solution
    problem = prepare(case)
    cold, price_scale = merit_order(problem)
    prices = polish(problem, adopted(solution.multipliers, cold), price_scale, steps)
    bound = problem.hours * proven_bound(problem, prices)
    achieved = relative_gap(solution.cost, bound)
    hull = {"convex_hull": prices.system[0], "convex_hull_reserve": prices.system[1]}
    sharper = dataclasses.replace(
        solution,
        status=jnp.where(achieved <= gap, Status.OPTIMAL, solution.status).astype(jnp.int32),
        lower_bound=bound,
        gap=achieved,
        prices=dataclasses.replace(solution.prices, **hull),
        multipliers=published(prices),
    )
    is_better = (
        jnp.isfinite(solution.cost) & (solution.lower_bound < bound) & (bound <= solution.cost)
    )
    return choose(is_better, sharper, solution)
