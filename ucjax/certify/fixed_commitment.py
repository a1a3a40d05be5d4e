"""How a given commitment fares: dispatch only, with what it cannot cover measured."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ucjax.certify.conclusion import by_asset
from ucjax.dispatch.continuous import period_costs, violation_of
from ucjax.dispatch.modes import dispatch, flow_limits
from ucjax.dispatch.programme import priced_shortfalls, terms
from ucjax.dispatch.sensitivity import differentiable_dispatch
from ucjax.dual.merit_order import merit_order
from ucjax.model.case import Case
from ucjax.model.problem import prepare, tolerance
from ucjax.model.request import commitment_for, normalised
from ucjax.model.solution import Redispatch
from ucjax.numerics.arrays import BARRED


def redispatch(case: Case, on: ArrayLike, *, seed: ArrayLike = 0) -> Redispatch:
    """Run the units that are `on` [N, T] at least cost. A pure function, like `solve`.

    Reserve is given up first and load last, and either only where nothing else helps. `seed`
    rounds the modes of fleets that have a minimum power.
    """
    result: Redispatch = _redispatch(normalised(case), commitment_for(case, on).T, seed)
    return result


@jax.jit
def _redispatch(case: Case, on: Array, seed: Array) -> Redispatch:
    problem = prepare(case)
    fixed = lax.stop_gradient(problem)
    price_scale = merit_order(fixed)[1]
    schedule, _ = dispatch(fixed, on, price_scale, jax.random.key(seed), None)
    x = differentiable_dispatch(problem, schedule, price_scale)
    allowed = tolerance(fixed)
    (unserved, reserve_shortfall), (surplus, _) = jnp.where(x.slack > allowed, x.slack, 0)

    # With those shortfalls forgiven, the schedule must be valid.
    eased = problem._replace(
        load=problem.load - unserved + surplus, reserves=problem.reserves - reserve_shortfall
    )
    data = terms(eased, on, flow_limits(eased.storage, schedule.modes), price_scale)
    cost = period_costs(problem, on, x).sum()
    violation = violation_of(eased, data, x._replace(slack=0 * x.slack))
    is_possible = (violation == 0).all() & (cost < BARRED / 2)
    priced = priced_shortfalls(problem, x)
    return Redispatch(
        is_possible=is_possible,
        cost=jnp.where(is_possible, problem.hours * cost, jnp.inf),
        unserved=unserved + jnp.where(priced[0] > allowed, priced[0], 0),
        surplus=surplus + jnp.where(priced[1] > allowed, priced[1], 0),
        reserve_shortfall=reserve_shortfall,
        **by_asset(case, problem, on, x),
    )
