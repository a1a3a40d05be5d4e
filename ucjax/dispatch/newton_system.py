"""The Newton system of the dispatch, solved through its structure (docs/formulation.md, D2).

    H dx - A' dprice = right-hand side,     A dx + regularisation dprice = residual

Each asset's block of H is a chain in time. Eliminating the chains leaves a dense 2T x 2T Schur
complement in the system prices. A network's enforced rows extend it, and any others border it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.tree import map as each

from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.limit_block import Chains, LimitBlock
from ucjax.dispatch.programme import Limits, Variables, above_minimum, equalities
from ucjax.model.problem import Prices, Problem
from ucjax.numerics import chain
from ucjax.numerics.arrays import following, previous, product

FIXED = 1e-30  # the inverse Hessian that stands in for a fixed variable's 0
# Rounding must not make a Schur complement indefinite, so its diagonal grows by so many units in
# the last place. The next step mends the error that this adds. The border inherits more rounding.
SCHUR_ULPS, BORDER_ULPS = 8, 64

PriceSolver = Callable[[Prices], Prices]  # from the equalities' residuals to steps in their prices


class _UnitBlocks(NamedTuple):
    solve: Callable[[Array, Array], tuple[Array, Array]]  # right-hand sides to steps: p', reserve
    schur: Array  # [2T, 2T] the units' part of the Schur complement
    # What a network's rows need: the inverse Hessian [T, N] of p', or with ramps its chains.
    response: Array | Chains


def factor(
    problem: Problem, inverse_hessian: Variables, weights: Limits
) -> Callable[[Variables, Prices], tuple[Variables, Prices]]:
    """Return the map from a right-hand side and a residual to the steps.

    `inverse_hessian` is that of each variable alone, and `weights` are the ramp rows' own.
    """
    # A unit's segments act in parallel, as one variable: its power above the minimum.
    of_above = jnp.maximum(above_minimum(inverse_hessian.segments), FIXED)
    share = inverse_hessian.segments / of_above
    if problem.units.ramps is None:
        units = _free_units(of_above)
    else:
        units = _ramping_units(of_above, inverse_hessian.reserve, weights)

    def divide(right_side: Variables) -> Variables:
        """By H, with each unit's segments merged."""
        above, reserve = units.solve(right_side.segments[0], right_side.reserve)
        return Variables(
            above[None], reserve, *each(jnp.multiply, inverse_hessian[2:], right_side[2:])
        )

    def transposed(prices: Prices) -> Variables:
        shapes = inverse_hessian._replace(segments=of_above[None])
        merged: Variables = jax.linear_transpose(lambda x: equalities(problem, x), shapes)(prices)[
            0
        ]
        return merged

    find_prices = _system_solver(problem, inverse_hessian, units)
    if len(problem.coupling.rows.target) > problem.coupling.rows_by_period:
        find_prices = _bordered(
            problem, find_prices, lambda prices: equalities(problem, divide(transposed(prices)))
        )

    def solve(right_side: Variables, residual: Prices) -> tuple[Variables, Prices]:
        mean = above_minimum(share * right_side.segments)
        merged = right_side._replace(segments=mean[None])
        prices = find_prices(each(jnp.subtract, residual, equalities(problem, divide(merged))))
        step = divide(each(jnp.add, merged, transposed(prices)))
        if len(share) == 1:
            return step, prices
        apart = inverse_hessian.segments * (right_side.segments - mean)
        # Rounding spoils the segments' sum, and a tight ramp row would magnify that.
        segments = apart + share * (step.segments - above_minimum(apart))
        return step._replace(segments=segments), prices

    return solve


def _free_units(of_above: Array) -> _UnitBlocks:
    """Without ramps, a MW more of output is a MW less of reserve."""
    total = of_above.sum(1)
    schur = chain.period_blocks(jnp.array([[1, -1], [-1, 1]], total.dtype)[..., None] * total)
    return _UnitBlocks(
        lambda on_above, on_reserve: (of_above * on_above, on_reserve), schur, of_above
    )


def _ramping_units(of_above: Array, of_reserve: Array, weights: Limits) -> _UnitBlocks:
    """Eliminate the reserve r by hand, which leaves a chain in p (D3).

    A period's part of x'Hx is  h p^2 + k r^2 + c (p + r)^2 + u (p + r - q)^2 + d (q - p)^2,
    where q is the period before's p. With s = k + c + u, the least over r is
    h p^2 + (k c / s) p^2 + (u c / s) q^2 + (d + k u / s) (p - q)^2.
    """
    on_ceiling, on_up, on_down = weights  # c, u, d
    own = 1 / jnp.maximum(of_reserve, FIXED)  # k
    total = own + on_ceiling + on_up  # s
    own_share, ceiling_share, up_share = own / total, on_ceiling / total, on_up / total
    chains = chain.factor(
        diagonal=1 / of_above + own_share * on_ceiling + following(up_share * on_ceiling, 0),
        edge=on_down + own_share * on_up,
    )

    def solve(on_above: Array, on_reserve: Array) -> tuple[Array, Array]:
        passed_on = following(up_share * on_reserve, 0) - (ceiling_share + up_share) * on_reserve
        above = chain.solve(chains, on_above + passed_on)
        # r = (its right-hand side - c p - u (p - q)) / s
        rise = above - previous(above, 0)
        reserve = on_reserve / total - ceiling_share * above - up_share * rise
        return jnp.where(of_above > FIXED, above, 0), jnp.where(of_reserve > 0, reserve, 0)

    # The coefficients of p and of q, in the balance and in the reserve row, once r is gone.
    here = jnp.stack([jnp.ones_like(total), -ceiling_share - up_share])
    before = jnp.stack([jnp.zeros_like(total), up_share])
    direct = jnp.concatenate([jnp.zeros_like(total[:, 0]), (1 / total).sum(1)])
    schur = chain.summed_inverse(chains, here, before) + jnp.diag(direct)
    return _UnitBlocks(solve, schur, Chains(chains, here[1], before[1]))


def _system_solver(problem: Problem, inverse_hessian: Variables, units: _UnitBlocks) -> PriceSolver:
    """Eliminate each fleet's chain of stored-energy prices, and factor what is left.

    The prices of the rows that border it are held at 0.
    """
    coupling, storage, (charge, discharge) = (
        problem.coupling,
        problem.storage,
        inverse_hessian.flows,
    )
    periods, fleets = charge.shape
    slack = coupling.system((inverse_hessian.slack + inverse_hessian.violation).sum(0))
    of_plants = problem.balance.of_plants
    on_balance = of_plants(of_plants(inverse_hessian.plants)).sum(1) + (charge + discharge).sum(1)
    own = jnp.concatenate([slack[0] + on_balance, slack[1]])
    schur = _padded_diagonal(units.schur + jnp.diag(own + REGULARISATION), SCHUR_ULPS)
    if fleets:
        stored, drawn = storage.stored_per_charge, storage.drawn_per_discharge
        diagonal = stored**2 * charge + drawn**2 * discharge
        diagonal += inverse_hessian.energy_slack.sum(0) + REGULARISATION
        energy = inverse_hessian.energy
        stores = chain.factor(diagonal.at[-1].add(energy[-1]), previous(energy, 0))
        link = stored * charge + drawn * discharge  # between a fleet's row and the balance
        relief = chain.summed_inverse(stores, link[None], jnp.zeros_like(link[None]))
        schur -= jnp.pad(relief, (0, periods))
    limits = None
    if coupling.has_limits:
        limits = LimitBlock(problem)
        across, corner = limits.schur(
            inverse_hessian, units.response, (stores, link) if fleets else None
        )
        padding = jnp.append(SCHUR_ULPS * schur.diagonal(), BORDER_ULPS * corner.diagonal())
        corner = _padded_diagonal(
            corner + REGULARISATION * jnp.eye(len(corner), dtype=corner.dtype), BORDER_ULPS
        )
        schur = jnp.block([[schur, across.T], [across, corner]])
    root = jax.lax.linalg.cholesky(schur, symmetrize_input=False)

    def find(residual: Prices) -> Prices:
        system, stored_price = coupling.system(residual.rows), residual.stored
        passed_on = link * chain.solve(stores, residual.stored) if fleets else residual.stored
        if fleets:
            system = system.at[0].add(passed_on.sum(1))
        unknowns = system.ravel()
        if limits is not None:
            unknowns = jnp.concatenate([unknowns, limits.right_side(residual.rows, passed_on)])
        unknowns = cho_solve((root, True), unknowns)
        if limits is not None and unknowns.dtype == jnp.float32:
            # As in `_bordered`, take back what the larger diagonal held off.
            unknowns += cho_solve((root, True), jnp.finfo(jnp.float32).eps * padding * unknowns)
        rows = coupling.joined(
            unknowns[: 2 * periods], jnp.zeros_like(coupling.others(residual.rows))
        )
        at_fleets = unknowns[:periods, None]
        if limits is not None:
            of_limits = limits.spread(unknowns[2 * periods :])
            rows = coupling.with_limits(rows, of_limits)
            at_fleets += product(of_limits, limits.family.fleets)
        if fleets:
            stored_price = chain.solve(stores, residual.stored + link * at_fleets)
        return Prices(rows, None, stored_price)

    return find


def _bordered(problem: Problem, inner: PriceSolver, schur_times: PriceSolver) -> PriceSolver:
    """Add the last rows by block elimination (D4). It needs no knowledge of their families.

    `schur_times` multiplies by the whole Schur complement, which gives each other row's column.
    """
    coupling, target = problem.coupling, problem.coupling.rows.target
    first = coupling.rows_by_period
    identity = jnp.eye(len(target) - first, dtype=target.dtype)

    def eliminate(unit_vector: Array) -> tuple[Prices, Prices]:
        rows = jnp.pad(unit_vector, (first, 0))
        own = Prices(rows, None, jnp.zeros_like(problem.storage.inflow))
        column = schur_times(own)
        # How all prices move with this row's, if the inner rows are to stay met.
        return column, each(jnp.subtract, own, inner(column))

    columns, directions = jax.vmap(eliminate)(identity)

    def along_directions(vector: Prices) -> Array:
        on_rows = (directions.rows * vector.rows).sum(1)
        return on_rows + (directions.stored * vector.stored).sum((1, 2))

    rounding = BORDER_ULPS * jnp.finfo(target.dtype).eps * columns.rows[:, first:]
    corner = jax.vmap(along_directions)(columns) + identity * (rounding + REGULARISATION)
    root = jnp.linalg.cholesky(corner)

    def find(residual: Prices) -> Prices:
        others = cho_solve((root, True), along_directions(residual))
        # Take back what the larger diagonal held off, or float32's last step leaves a row unmet.
        others += cho_solve((root, True), rounding.diagonal() * others)
        moved = each(lambda x: jnp.tensordot(others, x, 1, precision="highest"), directions)
        prices: Prices = each(jnp.add, inner(residual), moved)
        return prices

    return find


def _padded_diagonal(matrix: Array, ulps: int) -> Array:
    on_diagonal = jnp.eye(len(matrix), dtype=bool)
    return jnp.where(on_diagonal, matrix * (1 + ulps * jnp.finfo(matrix.dtype).eps), matrix)
