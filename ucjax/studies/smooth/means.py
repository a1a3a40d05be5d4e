"""The smooth form of a case: the means of its random schedule, at the top of the smoothed dual."""

import jax
import jax.numpy as jnp
from jax import Array
from optax.tree import vdot

from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import as_prices, published
from ucjax.dual.smoothed import Tolls, smoothed_terms, soft_commitment_cost
from ucjax.model.case import Case
from ucjax.model.coupling.budgets import budgets_of
from ucjax.model.problem import Prices, Problem, prepare
from ucjax.model.solution import Multipliers, SmoothSolution
from ucjax.studies.smooth.climb import Top, climb

MOST_PIECES = 24  # of a cost curve, beyond which its segments are not cut any further


def smooth_problem(case: Case) -> Problem:
    """Its plants are never pooled, and gradients reach the scales that set each choice's blur."""
    plants = case.renewables
    if plants.cost is None:
        case = case.replace(renewables=plants.replace(cost=jnp.zeros_like(plants.maximum)))
    return prepare(case, hold=lambda scale: scale)


def first_prices(problem: Problem, warm: Multipliers | None) -> Prices:
    cold = merit_order(problem)[0]
    return cold if warm is None else as_prices(problem, warm, cold)


def top_of(problem: Problem, temperature: Array, warm: Multipliers | None, method: str) -> Top:
    return climb(_value, problem, temperature, first_prices(problem, warm), method)


def smooth_solution(
    case: Case, temperature: Array, warm: Multipliers | None, method: str
) -> SmoothSolution:
    problem = smooth_problem(case)
    top, hours = top_of(problem, temperature, warm, method), problem.hours
    no_tolls = (Tolls.none(problem), jnp.zeros_like(problem.units.ceiling))
    value, (unmet, by_temperature, means, on) = jax.value_and_grad(_value, (1, 2, 3, 4))(
        problem, top.prices, temperature, *no_tolls
    )
    # The value is the mean cost, plus prices x unmet rows, less the temperature x the entropy.
    cost = value - vdot(top.prices, unmet) - temperature * by_temperature

    supply, weights = means.supply, budgets_of(problem.coupling)
    (unserved, no_reserve), (surplus, _) = problem.coupling.system(means.slack)
    return SmoothSolution(
        is_converged=top.is_converged,
        residual=top.residual,
        cost=hours * cost,
        value=hours * top.value,
        # The dynamic programme takes differences of running sums, which leaves some rounding.
        on_probability=jnp.where(on < 0, 0, jnp.where(on > 1, 1, on)).T,
        power=jnp.where(supply.power < 0, 0, supply.power).T,
        renewable_power=supply.plants.T,
        charge=supply.charge.T,
        discharge=supply.discharge.T,
        energy=hours * means.energy.T,
        spill=None if problem.storage.spillable is None else means.spill.T,
        unserved=unserved,
        surplus=surplus,
        reserve_shortfall=no_reserve,
        budget_use=None if weights is None else weights.used(supply, hours),
        multipliers=published(problem, top.prices),
    )


def _value(
    problem: Problem,
    prices: Prices,
    temperature: Array,
    tolls: Tolls | None = None,
    toll_on_running: Array | float = 0.0,
) -> Array:
    costs, rest = smoothed_terms(problem, prices, temperature, MOST_PIECES, tolls)
    costs = jax.tree.map(lambda cost: cost + toll_on_running, costs)
    return soft_commitment_cost(problem.units, costs, temperature) + rest
