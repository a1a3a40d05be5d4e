"""How a given commitment fares: dispatch only, with what it cannot cover measured."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import terms_of, true_cost, violation_of
from ucjax.dispatch.modes import dispatch
from ucjax.dispatch.schedule import schedule_of
from ucjax.dispatch.sensitivity import differentiable_dispatch
from ucjax.dual.merit_order import merit_order
from ucjax.model.case import Case
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import prepare
from ucjax.model.settings import dispatch_settings_for
from ucjax.model.shapes import sizes_of
from ucjax.model.solution import Redispatch, schedule_fields
from ucjax.numerics.arrays import BARRED
from ucjax.numerics.draws import key_of


def redispatch(case: Case, on: Array, seed: Array) -> Redispatch:
    """`on` is [N, T]. Balance and reserve may be missed, and no other rule."""
    problem, on = prepare(case), on.T
    fixed, coupling = lax.stop_gradient(problem), problem.coupling
    price_scale = merit_order(fixed)[1]
    settings = dispatch_settings_for(sizes_of(case))
    found, _ = dispatch(fixed, on, price_scale, key_of(seed, 0), None, settings)
    x = differentiable_dispatch(problem, found, price_scale)

    is_system = jnp.arange(len(coupling.rows.target)) < 2 * coupling.periods
    missed = jnp.where(is_system & (x.violation > fixed.tolerance), x.violation, 0)
    eased = problem.with_target(coupling.rows.target - missed[SHORTFALL] + missed[SURPLUS])
    violation = violation_of(
        eased, terms_of(eased, found), x._replace(violation=x.violation - missed)
    )
    cost = true_cost(problem, on, x)
    is_possible = (violation == 0).all() & (cost < BARRED / 2)
    slack = missed + jnp.where(x.slack > fixed.tolerance, x.slack, 0)
    return Redispatch(
        **schedule_fields(schedule_of(case, problem, on, x, slack)),
        is_possible=is_possible,
        cost=jnp.where(is_possible, problem.hours * cost, jnp.inf),
    )
