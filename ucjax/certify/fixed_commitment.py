"""How a given commitment fares: dispatch only, with what it cannot cover measured."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.certify.marginal_prices import dispatch_prices
from ucjax.dispatch.answer import Dispatch, terms_of, true_cost, violation_of
from ucjax.dispatch.cost_slopes import Shortage, differentiable_cost
from ucjax.dispatch.modes import dispatch
from ucjax.dispatch.prices import with_least_reserve_price, with_marginal_prices
from ucjax.dispatch.programme import penalty_for
from ucjax.dispatch.schedule import schedule_of
from ucjax.dispatch.sensitivity import differentiable_dispatch
from ucjax.dual.merit_order import merit_order
from ucjax.model.case import Case
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.network.arranged import Relief, sheddable, spillable
from ucjax.model.problem import Problem, prepare
from ucjax.model.settings import DispatchSettings, dispatch_settings_for
from ucjax.model.shapes import sizes_of
from ucjax.model.solution import Redispatch, schedule_fields
from ucjax.numerics.arrays import BARRED, choose
from ucjax.numerics.draws import key_of


def redispatch(case: Case, on: Array, seed: Array) -> Redispatch:
    """`on` is [N, T]. Balance and reserves may be missed, and no other rule."""
    problem, on = prepare(case), on.T
    fixed, coupling = lax.stop_gradient(problem), problem.coupling
    price_scale = merit_order(fixed)[1]
    settings = dataclasses.replace(dispatch_settings_for(sizes_of(case)), is_exact=True)
    if problem.network is not None:
        return _on_a_network(case, problem, on, price_scale, key_of(seed, 0), settings)
    found, _ = dispatch(fixed, on, price_scale, key_of(seed, 0), None, settings)
    found = _with_slopes(problem, found, price_scale)
    x = found.x

    may_miss = coupling.is_of("balance", "reserve", "products")
    missed = jnp.where(may_miss & (x.violation > fixed.tolerance), x.violation, 0)
    eased = problem.with_target(coupling.rows.target - missed[SHORTFALL] + missed[SURPLUS])
    violation = violation_of(
        eased, terms_of(eased, found), x._replace(violation=x.violation - missed)
    )
    cost = true_cost(problem, on, x)
    is_possible = (violation == 0).all() & (cost < BARRED / 2)
    cost = differentiable_cost(problem, found, cost, Shortage(missed.any(), problem, x))
    slack = missed + jnp.where(x.slack > fixed.tolerance, x.slack, 0)
    return Redispatch(
        **schedule_fields(schedule_of(case, problem, on, x, slack)),
        is_possible=is_possible,
        cost=jnp.where(is_possible, problem.hours * cost, jnp.inf),
        prices=dispatch_prices(case, problem, found),
    )


def _with_slopes(problem: Problem, found: Dispatch, price_scale: Array) -> Dispatch:
    found = with_least_reserve_price(lax.stop_gradient(problem), found, stays_optimal=True)
    return differentiable_dispatch(problem, with_marginal_prices(problem, found), price_scale)


def _on_a_network(
    case: Case,
    problem: Problem,
    on: Array,
    price_scale: Array,
    key: Array,
    settings: DispatchSettings,
) -> Redispatch:
    """A shortfall needs a place there. If the commitment falls short, a second try offers every
    kind that the case does not price, at the penalty."""
    fixed = lax.stop_gradient(problem)
    penalty = penalty_for(fixed, on, price_scale, settings)

    def attempt(is_open: Array) -> tuple[Array, Dispatch]:
        eased = _with_last_resorts(fixed, is_open, is_open * penalty)
        return is_open, dispatch(eased, on, price_scale, key, None, settings)[0]

    blank = jax.tree.map(
        lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(attempt, jnp.array(False))
    )
    _, (is_open, found) = lax.while_loop(
        lambda state: (state[0] == 0) | ((state[0] == 1) & ~state[1][1].is_valid),
        lambda state: (state[0] + 1, attempt(state[0] > 0)),
        (jnp.int32(0), blank),
    )
    eased = found.own(_with_last_resorts(problem, is_open, is_open * penalty))
    found = _with_slopes(eased, found, price_scale)
    x = found.x
    assert eased.network is not None
    shown = x._replace(plants=eased.network.without_traces(x.plants, fixed.tolerance))
    slack = jnp.where(x.slack > fixed.tolerance, x.slack, 0)
    unpenalised = found.own(_with_last_resorts(problem, is_open, 0 * penalty))
    cost = true_cost(unpenalised, on, x)
    cost = differentiable_cost(eased, found, cost, Shortage(is_open, unpenalised, x))
    assert found.security is not None
    cost += found.security.unseen_cost
    return Redispatch(
        **schedule_fields(schedule_of(case, eased, on, shown, slack)),
        is_possible=found.is_valid,
        cost=jnp.where(found.is_valid, problem.hours * cost, jnp.inf),
        is_crowded=found.is_crowded,
        prices=dispatch_prices(case, eased, found),
    )


def _with_last_resorts(problem: Problem, is_open: Array, price: Array) -> Problem:
    """With the shortfalls that the case bars, at this price; unless `is_open`, none can be used."""
    network, coupling, prices = problem.network, problem.coupling, price + 0 * problem.load
    assert network is not None
    most = spillable(network.factors, network.load, network.most_power)
    if (fold := network.fold) is not None:  # its cost curve assumes that all output leaves
        most *= fold.unit < 0
    network = network._replace(
        unserved=network.unserved or Relief(prices, is_open * sheddable(network.load)),
        surplus=network.surplus or Relief(prices, is_open * most),
    )
    parts = coupling.parts()
    for name in parts.keys() & {"reserve", "products"}:
        family, rows = parts[name]
        soft = rows.allowing(
            SHORTFALL, rows.target.clip(0), rows.penalty * price, is_unlimited=True
        )
        parts[name] = (family, choose(is_open & ~rows.is_unlimited[SHORTFALL], soft, rows))
    return problem._replace(network=network, coupling=coupling.of(parts)).monitoring(
        problem.monitored
    )
