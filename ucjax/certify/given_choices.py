"""What a proof asks of the core: a dispatch of whole choices, and the bound at given prices."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ucjax.certify.conclusion import conclude
from ucjax.dispatch.prices import with_least_reserve_price
from ucjax.dispatch.security import any_watch, secure
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import adopted, resumed
from ucjax.model.case import Case
from ucjax.model.problem import prepare
from ucjax.model.settings import DispatchSettings
from ucjax.model.solution import History, Multipliers, Schedule, schedule_fields


def dispatch_choices(
    case: Case, on: Array, modes: Array, factors: Array
) -> tuple[Schedule[Array], dict[str, Any]]:
    """`on` is [N, T] and `modes` [F, T]. Returns the schedule, and the figures that follow it.

    `factors` [2] are on the typical price and on the penalty. Nothing of the dual is returned, so
    none of it is compiled.
    """
    problem = prepare(case)
    cold, price_scale = merit_order(problem)
    choices, unbeaten = (on.T, modes.T, factors[0] * price_scale), jnp.array(jnp.inf)
    found, _ = secure(
        problem, *choices, unbeaten, DispatchSettings(), any_watch(problem), factors[1]
    )
    found, nothing = with_least_reserve_price(problem, found), jnp.zeros(())
    history = History(dual_values=nothing, costs=nothing, rounds=nothing)
    solution = conclude(
        case,
        problem,
        found,
        cold,
        price_scale,
        history,
        nothing,
        jnp.array(False),
        found.is_crowded,
    )
    at_buses = solution.network and {
        key: x for key, x in vars(solution.network).items() if key != "convex_hull"
    }
    budgets, products = solution.budgets, solution.reserve_products
    return Schedule(**schedule_fields(solution)), {
        "cost": solution.cost,
        "violation": solution.violation,
        "prices": {"marginal": solution.prices.marginal, "reserve": solution.prices.reserve},
        "budgets": None if budgets is None else {"used": budgets.used, "price": budgets.price},
        "network": at_buses,
        "reserve_products": None if products is None else {"price": products.price},
    }


def bound_at(case: Case, multipliers: Multipliers) -> Array:
    problem = resumed(prepare(case), multipliers)
    prices = adopted(problem, multipliers, merit_order(problem)[0])
    return problem.hours * proven_bound(problem, prices)
