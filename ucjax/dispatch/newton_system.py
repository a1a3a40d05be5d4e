"""The Newton system of the dispatch, solved through its structure.

Each asset is a chain in time. Assets meet only in the 2T system balances, so eliminating the
chains leaves one dense 2T x 2T Schur complement.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from ucjax.dispatch.interior_point import BALANCE_GIVE
from ucjax.dispatch.programme import Balances, Limits, Variables, balanced, total_lift
from ucjax.model.problem import Problem
from ucjax.numerics import chain
from ucjax.numerics.arrays import following, previous

RIGID = 1e-30  # the compliance that stands in for a fixed variable's 0


def factor(
    problem: Problem, compliance: Variables, weights: Limits
) -> Callable[[Variables, Balances], tuple[Variables, Balances]]:
    """Return the map from forces and balance errors to steps in the variables and the prices."""
    # A unit's segments act in parallel, as one variable: its lift.
    of_lift = jnp.maximum(total_lift(compliance.segments), RIGID)
    share = compliance.segments / of_lift
    build = _free_units if problem.units.ramps is None else _ramping_units
    move_units, unit_block = build(of_lift, compliance.reserve, weights)

    def move(force: Variables) -> Variables:
        lift, reserve = move_units(force.segments[0], force.reserve)
        others = map(jnp.multiply, compliance[2:], force[2:])
        return Variables(lift[None], reserve, *others)

    own = compliance.slack.sum(0).at[0].add(compliance.plants.sum(1) + compliance.flows.sum((0, 2)))
    schur = unit_block + jnp.diag(own.ravel() + BALANCE_GIVE)
    # Rounding must not make the matrix indefinite; the next step mends the error that this adds.
    schur += jnp.diag(8 * jnp.finfo(own.dtype).eps * jnp.diag(schur))
    find_prices = _price_solver(problem, compliance, schur)

    def solve(force: Variables, error: Balances) -> tuple[Variables, Balances]:
        mean = total_lift(share * force.segments)
        merged = force._replace(segments=mean[None])
        prices = find_prices(jax.tree.map(jnp.subtract, error, balanced(problem, move(merged))))
        (pull,) = jax.linear_transpose(lambda x: balanced(problem, x), merged)(prices)
        step = move(jax.tree.map(jnp.add, merged, pull))
        if len(share) == 1:
            return step, prices
        apart = compliance.segments * (force.segments - mean)
        # Rounding spoils the segments' sum, and a tight ramp row would magnify that.
        return step._replace(segments=apart + share * (step.segments - total_lift(apart))), prices

    return solve


# From forces on lift and reserve to their steps; and the units' part of the Schur complement.
_UnitSolver = tuple[Callable[[Array, Array], tuple[Array, Array]], Array]


def _free_units(of_lift: Array, _of_reserve: Array, _weights: Limits) -> _UnitSolver:
    total = of_lift.sum(1)
    block = chain.period_blocks(jnp.array([[total, -total], [-total, total]]))
    return lambda on_lift, on_reserve: (of_lift * on_lift, on_reserve), block


def _ramping_units(of_lift: Array, of_reserve: Array, weights: Limits) -> _UnitSolver:
    """Eliminate reserve by hand; what remains of a unit is a chain of lifts."""
    on_ceiling, on_up, on_down = weights
    stiffness = 1 / jnp.maximum(of_reserve, RIGID)
    total = stiffness + on_ceiling + on_up
    to_reserve, to_ceiling, to_up = stiffness / total, on_ceiling / total, on_up / total
    lifts = chain.factor(
        ground=1 / of_lift + to_reserve * on_ceiling + following(to_up * on_ceiling, 0),
        edge=on_down + to_reserve * on_up,
    )

    def move(on_lift: Array, on_reserve: Array) -> tuple[Array, Array]:
        through_reserve = following(to_up * on_reserve, 0) - (to_ceiling + to_up) * on_reserve
        lift = chain.solve(lifts, on_lift + through_reserve)
        reserve = on_reserve / total - to_ceiling * lift - to_up * (lift - previous(lift, 0))
        return jnp.where(of_lift > RIGID, lift, 0), jnp.where(of_reserve > 0, reserve, 0)

    here = jnp.stack([jnp.ones_like(total), -to_ceiling - to_up])
    before = jnp.stack([jnp.zeros_like(total), to_up])
    direct = jnp.concatenate([jnp.zeros_like(total[:, 0]), (1 / total).sum(1)])
    return move, chain.summed_inverse(lifts, here, before) + jnp.diag(direct)


def _price_solver(
    problem: Problem, compliance: Variables, schur: Array
) -> Callable[[Balances], Balances]:
    """Eliminate each fleet's chain of stored-energy prices, and factor what is left."""
    storage, (charge, discharge) = problem.storage, compliance.flows
    periods, fleets = charge.shape
    if fleets:
        stored, drawn = storage.stored_per_charge, storage.drawn_per_discharge
        ground = stored**2 * charge + drawn**2 * discharge + compliance.leaks.sum(0) + BALANCE_GIVE
        stores = chain.factor(
            ground.at[-1].add(compliance.energy[-1]), previous(compliance.energy, 0)
        )
        link = stored * charge + drawn * discharge
        relief = chain.summed_inverse(stores, link[None], jnp.zeros_like(link[None]))
        schur = schur.at[:periods, :periods].add(-relief)
    root = jnp.linalg.cholesky(schur)

    def system_prices(unmet: Array) -> Array:
        return cho_solve((root, True), unmet.ravel()).reshape(2, periods)

    def find(unmet: Balances) -> Balances:
        if not fleets:
            return unmet._replace(system=system_prices(unmet.system))
        passed = (link * chain.solve(stores, unmet.stored)).sum(1)
        system = system_prices(unmet.system.at[0].add(passed))
        return Balances(system, chain.solve(stores, unmet.stored + link * system[0][:, None]))

    return find
