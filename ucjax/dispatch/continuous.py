"""Solve the dispatch programme, and measure what the answer costs and what it lacks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from optax.tree_utils import tree_scale as scale

from ucjax.dispatch import interior_point, newton_system
from ucjax.dispatch.programme import (
    Balances,
    FlowLimits,
    Limits,
    Terms,
    Variables,
    balanced,
    limited,
    priced_shortfalls,
    slack_price,
    terms,
    total_lift,
)
from ucjax.model.problem import Problem, tolerance
from ucjax.subproblems.storage import break_even_prices
from ucjax.subproblems.thermal import hourly_cost
from ucjax.subproblems.unit_dp import switching_costs

# The small variables share one array: each leaf costs compile time, and each copy of a large one
# costs run time.
Packed = tuple[Array, Array, Array]
SYSTEM_ROUNDING = 5e-4  # MW: half of what the validator allows


class Dispatch(NamedTuple):
    x: Variables
    prices: Balances
    limit_prices: Limits
    violation: Array  # [T] MW and MWh by which rules are broken; 0 within the tolerance


def typical_size(problem: Problem) -> Array:
    """The MW in which the programme is solved."""
    size = problem.units.size.mean()
    return jnp.where(size > 0, size, 1)


def optimise(problem: Problem, on: Array, flow_limits: FlowLimits, price_scale: Array) -> Dispatch:
    data = terms(problem, on, flow_limits, slack_price(problem, on, price_scale))
    size = typical_size(problem)
    _, unravel = ravel_pytree(data.cost[2:])

    def packed(x: Variables) -> Packed:
        return x.segments, x.reserve, ravel_pytree(x[2:])[0]

    def unpacked(x: Packed) -> Variables:
        return Variables(x[0], x[1], *unravel(x[2]))

    def factor(compliance: Packed, weights: Limits) -> interior_point.NewtonStep:
        solve = newton_system.factor(problem, unpacked(compliance), weights)

        def step(force: Packed, error: Balances) -> tuple[Packed, Balances]:
            dx, dprice = solve(unpacked(force), error)
            return packed(dx), dprice

        return step

    x, prices, limit_prices = interior_point.minimise(
        interior_point.Programme(
            cost=scale(1 / price_scale, packed(data.cost)),
            curvature=scale(size / price_scale, packed(data.curvature)),
            lower=scale(1 / size, packed(data.lower)),
            upper=scale(1 / size, packed(data.upper)),
            limit=scale(1 / size, data.limit),
            target=scale(1 / size, data.target),
        ),
        interior_point.Structure(
            limited=lambda x: limited(problem, unpacked(x)),
            balanced=lambda x: balanced(problem, unpacked(x)),
            pooled=packed(data.cost._replace(segments=data.cost.segments[:1])),
            factor=factor,
        ),
    )
    x = unpacked(scale(size, x))
    prices, limit_prices = scale(price_scale, (prices, limit_prices))
    return Dispatch(x, prices, limit_prices, violation_of(problem, data, x))


def with_least_reserve_price(
    problem: Problem, on: Array, flow_limits: FlowLimits, dispatch: Dispatch
) -> Dispatch:
    """Where reserve is met exactly, both system prices can rise together and still be optimal.

    The method ends midway along that ray, at a price that only reflects the slack's. Go back until
    a renewable plant, a fleet or a unit's ramp would act differently. Where slack is in use, the
    result is no longer optimal: it shows the price of energy apart from the slack's.
    """
    x, prices, limit_prices, violation = dispatch
    data = terms(problem, on, flow_limits, jnp.zeros((), problem.load.dtype))
    allowed = tolerance(problem)
    buy_under, sell_over = break_even_prices(problem.storage, prices.stored)
    could_charge = x.flows[0] < data.upper.flows[0] - allowed
    could_hold = x.flows[1] > data.lower.flows[1] + allowed
    bids = jnp.maximum(
        jnp.where(could_charge, buy_under, -jnp.inf), jnp.where(could_hold, sell_over, -jnp.inf)
    )
    curtail_under = jnp.where(x.plants > data.lower.plants + allowed, data.cost.plants, -jnp.inf)
    lowest = jnp.concatenate([bids, curtail_under], axis=1).max(1)
    room = jnp.minimum(prices.system[1], prices.system[0] - lowest)
    room = jnp.where(priced_shortfalls(problem, x)[2] > allowed, 0, room)
    if limit_prices:
        applies = jnp.isfinite(data.limit[0])
        room = jnp.minimum(room, jnp.where(applies, limit_prices[0], jnp.inf).min(1))
    shift = jnp.maximum(room, 0)
    if limit_prices:
        limit_prices = (limit_prices[0] - applies * shift[:, None], *limit_prices[1:])
    return Dispatch(x, prices._replace(system=prices.system - shift), limit_prices, violation)


def period_costs(problem: Problem, on: Array, x: Variables) -> Array:
    """The true cost [T] of a schedule."""
    running = jnp.where(on, hourly_cost(problem.units, total_lift(x.segments)), 0)
    wear = problem.storage.wear * x.flows[1]
    others = (problem.plants.cost * x.plants).sum(1) + problem.waiver_price * x.slack[0, 1]
    return (running + switching_costs(problem.units.rules, on)).sum(1) + wear.sum(1) + others


def violation_of(problem: Problem, data: Terms, x: Variables) -> Array:
    """Measured on the answer itself, so a solve that went wrong cannot pass as valid."""
    waived = jnp.zeros_like(x.slack).at[0, 1].set(priced_shortfalls(problem, x)[2])
    real = x._replace(leaks=jnp.zeros_like(x.leaks), slack=waived)
    unmet = jax.tree.map(jnp.subtract, data.target, balanced(problem, real))
    allowed = tolerance(problem)

    def beyond_tolerance(error: Array, allowed: Array = allowed) -> Array:
        return jnp.where(error <= allowed, 0, jnp.nan_to_num(error, nan=problem.load.max() + 1))

    # What slack does not explain is rounding, of which a sum over all assets may hold more.
    missed = jnp.stack([jnp.abs(unmet.system[0]), unmet.system[1]])
    uses_slack = (x.slack - waived).at[1, 1].set(0).max(0) > allowed
    on_system = jnp.where(uses_slack, allowed, jnp.maximum(allowed, SYSTEM_ROUNDING))
    # Small leaks add up, so it is their running sum that must stay within the tolerance.
    drifted = ~(jnp.abs(jnp.cumsum(unmet.stored, 0)) <= allowed)
    over_limits = map(excess_over, limited(problem, x), data.limit)
    return (
        beyond_tolerance(missed, on_system).sum(0)
        + sum(beyond_tolerance(rows.max(1)) for rows in over_limits)
        + beyond_tolerance((data.lower.energy - x.energy).max(1, initial=0))
        + jnp.where(drifted, jnp.nan_to_num(jnp.abs(unmet.stored)), 0).sum(1)
    )


def excess_over(value: Array, limit: Array) -> Array:
    return jnp.where(jnp.isfinite(limit), value - limit, 0)
