"""Hand the dispatch programme to the interior-point method, in numbers near 1."""

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from optax.tree import scale

from ucjax.dispatch import interior_point, newton_system
from ucjax.dispatch.answer import Dispatch, flow_limits, true_cost, violation_of
from ucjax.dispatch.programme import (
    Limits,
    Variables,
    equalities,
    inequalities,
    penalty_for,
    terms,
)
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import BARRED

# At the usual error float32 leaves a row unmet now and then, and on a network often.
CONVERGED_IN_FLOAT32 = 0.85
TRACE_SHARE = 0.1  # of the tolerance, that dropping the traces of a network's shortfalls may use

# The small variables share one array: each leaf costs compile time, and each copy of a large one
# costs run time.
Packed = tuple[Array, Array, Array]


def optimise(
    problem: Problem,
    on: Array,
    modes: Array,
    price_scale: Array,
    settings: DispatchSettings,
    penalty_factor: Array | float = 1,
    scale_factor: Array | float = 1,
) -> Dispatch:
    penalty = penalty_factor * penalty_for(problem, on, price_scale, settings)
    price_scale, size = scale_factor * price_scale, problem.unit_size
    data = terms(problem, on, flow_limits(problem.storage, modes), penalty)
    _, unravel = ravel_pytree(data.cost[2:])

    def packed(x: Variables) -> Packed:
        return x.segments, x.reserve, ravel_pytree(x[2:])[0]

    def unpacked(x: Packed) -> Variables:
        return Variables(x[0], x[1], *unravel(x[2]))

    def factor(inverse_hessian: Packed, weights: Limits) -> interior_point.NewtonStep:
        solve = newton_system.factor(problem, unpacked(inverse_hessian), weights)

        def step(right_side: Packed, residual: Prices) -> tuple[Packed, Prices]:
            dx, dprice = solve(unpacked(right_side), residual)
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
            inequalities=lambda x: inequalities(problem, unpacked(x)),
            equalities=lambda x: equalities(problem, unpacked(x)),
            pooled=packed(data.cost._replace(segments=data.cost.segments[:1])),
            factor=factor,
        ),
        settings,
        CONVERGED_IN_FLOAT32 if size.dtype == jnp.float32 else interior_point.CONVERGED,
    )
    x = unpacked(scale(size, x))
    if problem.network is not None:
        most_dropped = TRACE_SHARE * problem.tolerance
        x = x._replace(plants=problem.network.without_traces(x.plants, most_dropped))
    prices, limit_prices = scale(price_scale, (prices, limit_prices))
    cost, violation = true_cost(problem, on, x), violation_of(problem, data, x)
    is_valid = (violation == 0).all() & (cost < BARRED / 2)
    return Dispatch(
        on=on,
        modes=modes,
        x=x,
        prices=prices._replace(ramps=limit_prices[1:] or None),
        ceiling_price=limit_prices[0] if limit_prices else None,
        penalty=penalty,
        violation=violation,
        cost=jnp.where(is_valid, cost, jnp.inf),
    )
