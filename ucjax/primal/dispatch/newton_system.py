"""The Newton system of the dispatch, solved through its structure.

Each asset is a chain in time. Assets meet only in the 2T system balances, so eliminating the
chains leaves one dense 2T x 2T Schur complement.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from ucjax.model.problem import Problem, following, previous
from ucjax.primal.dispatch import chain
from ucjax.primal.dispatch.interior_point import BALANCE_GIVE
from ucjax.primal.dispatch.programme import Balances, Limits, Variables, balanced, total_lift

RIGID = 1e-30  # the compliance that stands in for a fixed variable's 0


def factor(
    problem: Problem, compliance: Variables, weights: Limits
) -> Callable[[Variables, Balances], tuple[Variables, Balances]]:
    """Return the map from forces and balance errors to steps in the variables and the prices."""
    build = _free_units if problem.units.ramps is None else _ramping_units
    move_units, unit_block = build(compliance, weights)

    def move(force: Variables) -> Variables:
        segments, reserve = move_units(force)
        step = jax.tree.map(jnp.multiply, compliance, force)
        return step._replace(segments=segments, reserve=reserve)

    own = compliance.slack.sum(0).at[0].add(compliance.renewable + compliance.flows.sum((0, 2)))
    schur = unit_block + jnp.diag(own.ravel() + BALANCE_GIVE)
    # Rounding must not make the matrix indefinite; the next step mends the error that this adds.
    schur += jnp.diag(8 * jnp.finfo(own.dtype).eps * jnp.diag(schur))
    find_prices = _price_solver(problem, compliance, schur)

    def solve(force: Variables, error: Balances) -> tuple[Variables, Balances]:
        unmet = jax.tree.map(jnp.subtract, error, balanced(problem, move(force)))
        prices = find_prices(unmet)
        (pull,) = jax.linear_transpose(lambda x: balanced(problem, x), force)(prices)
        return move(jax.tree.map(jnp.add, force, pull)), prices

    return solve


_UnitSolver = tuple[Callable[[Variables], tuple[Array, Array]], Array]


def _free_units(compliance: Variables, _weights: Limits) -> _UnitSolver:
    total = total_lift(compliance.segments).sum(1)
    block = chain.period_blocks(jnp.array([[total, -total], [-total, total]]))
    return lambda force: (compliance.segments * force.segments, force.reserve), block


def _ramping_units(compliance: Variables, weights: Limits) -> _UnitSolver:
    """Eliminate segments and reserve by hand; what remains of a unit is a chain of lifts."""
    on_ceiling, on_up, on_down = weights
    lift_compliance = jnp.maximum(total_lift(compliance.segments), RIGID)
    share = compliance.segments / lift_compliance
    on_reserve = 1 / jnp.maximum(compliance.reserve, RIGID)
    total = on_reserve + on_ceiling + on_up
    to_reserve, to_ceiling, to_up = on_reserve / total, on_ceiling / total, on_up / total
    lifts = chain.factor(
        ground=1 / lift_compliance + to_reserve * on_ceiling + following(to_up * on_ceiling, 0),
        edge=on_down + to_reserve * on_up,
    )

    def move(force: Variables) -> tuple[Array, Array]:
        mean = total_lift(share * force.segments)
        through_reserve = following(to_up * force.reserve, 0) - (to_ceiling + to_up) * force.reserve
        lift = chain.solve(lifts, mean + through_reserve)
        reserve = force.reserve / total - to_ceiling * lift - to_up * (lift - previous(lift, 0))
        segments = compliance.segments * (force.segments - mean) + share * lift
        # Rounding spoils the segments' sum, and a tight ramp row would magnify that.
        segments += share * (lift - total_lift(segments))
        return segments, jnp.where(compliance.reserve > 0, reserve, 0)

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
