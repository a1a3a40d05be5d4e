"""Hand the dispatch programme to the interior-point method, in numbers near 1."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from optax.tree import scale

from ucjax.dispatch import interior_point, newton_system, packing
from ucjax.dispatch.answer import Dispatch, flow_limits, true_cost, violation_of
from ucjax.dispatch.programme import (
    Limits,
    Variables,
    equalities,
    inequalities,
    penalty_for,
    terms,
)
from ucjax.dispatch.wide_system import is_wide
from ucjax.model.coupling.rows import SHORTFALL
from ucjax.model.problem import Prices, Problem
from ucjax.model.settings import DispatchSettings
from ucjax.numerics.arrays import BARRED, choose

# At the usual error float32 leaves a row unmet now and then, and on a network often.
CONVERGED_IN_FLOAT32 = 0.85
# The usual error can leave a weakly binding output 0.03 MW off, and its finite differences 15%.
EXACTLY_CONVERGED = 0.9
WIDE_DAMPING = 4  # in float32, for a system whose eliminations lose more to rounding
TRACE_SHARE = 0.1  # of the tolerance, that dropping the traces of a network's shortfalls may use
DEAR_RESERVE = 2.0  # typical prices
TRACE_POWER = 1 / 3  # of the float type's precision, in typical units: well over the method's error

# The small variables share one array: each leaf costs compile time, and each copy of a large one
# costs run time.
Ravelled = tuple[Array, Array, Array, Array | None]
Answer = tuple[Ravelled, Prices, Limits]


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
    whole = terms(problem, on, flow_limits(problem.storage, modes), penalty)
    (packed, data), layout = packing.packed(problem, whole), packing.layout_of(problem)
    _, unravel = ravel_pytree(data.cost[2:-1])

    def ravelled(x: Variables) -> Ravelled:
        return x.segments, x.reserve, ravel_pytree(x[2:-1])[0], x.held

    def unravelled(x: Ravelled) -> Variables:
        return Variables(x[0], x[1], *unravel(x[2]))._replace(held=x[3])

    def factor(inverse_hessian: Ravelled, weights: Limits) -> interior_point.NewtonStep:
        solve = newton_system.factor(packed, unravelled(inverse_hessian), weights, layout)

        def step(right_side: Ravelled, residual: Prices) -> tuple[Ravelled, Prices]:
            dx, dprice = solve(unravelled(right_side), residual)
            return ravelled(dx), dprice

        return step

    programme = interior_point.Programme(
        cost=scale(1 / price_scale, ravelled(data.cost)),
        curvature=scale(size / price_scale, ravelled(data.curvature)),
        lower=scale(1 / size, ravelled(data.lower)),
        upper=scale(1 / size, ravelled(data.upper)),
        limit=scale(1 / size, data.limit),
        target=scale(1 / size, data.target),
    )
    structure = interior_point.Structure(
        inequalities=lambda x: inequalities(packed, unravelled(x)),
        equalities=lambda x: equalities(packed, unravelled(x)),
        sums=lambda x: (layout.summed(x[0])[None], *x[1:]),
        spread=lambda x: (layout.spread(x[0][0]), *x[1:]),
        factor=factor,
        damping=WIDE_DAMPING if is_wide(problem) and size.dtype == jnp.float32 else 1,
    )
    converged = EXACTLY_CONVERGED if settings.is_exact else interior_point.CONVERGED
    converged = CONVERGED_IN_FLOAT32 if size.dtype == jnp.float32 else converged

    def minimise(target: Prices) -> Answer:
        return interior_point.minimise(
            programme._replace(target=target), structure, settings, converged
        )

    if problem.coupling.has_products:
        found, prices, limit_prices = _at_least_prices(problem, programme, minimise, unravelled)
    else:
        found, prices, limit_prices = minimise(programme.target)
    prices, limit_prices = scale(price_scale, (prices, limit_prices))
    x = unravelled(scale(size, found))
    x, limit_prices = packing.unpacked(problem, whole, x, prices, limit_prices)
    if problem.coupling.has_products:  # a schedule states, and pays for, only the net shortfall
        x = x._replace(slack=x.slack - x.slack.min(0))
    if problem.network is not None:
        most_dropped = TRACE_SHARE * problem.tolerance
        x = x._replace(plants=problem.network.without_traces(x.plants, most_dropped))
    cost, violation = true_cost(problem, on, x), violation_of(problem, whole, x)
    is_valid = (violation == 0).all() & (cost < BARRED / 2)
    return Dispatch(
        on=on,
        modes=modes,
        x=x,
        prices=prices,
        ceiling_price=None,
        penalty=penalty,
        violation=violation,
        cost=jnp.where(is_valid, cost, jnp.inf),
    ).with_prices(prices, limit_prices)


def _at_least_prices(
    problem: Problem,
    programme: interior_point.Programme,
    minimise: Callable[[Prices], Answer],
    unravelled: Callable[[Ravelled], Variables],
) -> Answer:
    """Where reserve is just enough, any price from some level up to the penalty is optimal.

    The method ends in the middle of that range. So if a reserve comes out dear, the prices come
    from a second solve that asks for a trace less. A loop, so that the method is compiled once.
    """
    target, is_reserve = programme.target, problem.coupling.is_of("reserve", "products")
    trace = jnp.finfo(target.rows.dtype).eps ** TRACE_POWER * is_reserve

    def solve(state: tuple[Array, Array, Answer]) -> tuple[Array, Array, Answer]:
        done, _, first = state
        x, prices, limit_prices = minimise(target._replace(rows=target.rows - done * trace))
        found, tolerance = unravelled(x), problem.tolerance / problem.unit_size
        is_dear = is_reserve & (prices.rows > DEAR_RESERVE) & (found.slack[SHORTFALL] < tolerance)
        again = (done == 0) & is_dear.any() & (found.violation.max() < tolerance)
        return done + 1, again, (choose(done == 0, x, first[0]), prices, limit_prices)

    blank = jax.tree.map(jnp.zeros_like, (programme.cost, target, programme.limit))
    return lax.while_loop(lambda state: state[1], solve, (jnp.int32(0), jnp.array(True), blank))[2]
