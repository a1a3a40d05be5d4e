"""The Newton system of the dispatch, solved through its structure (docs/formulation.md, D2).

    H dx - A' dprice = right-hand side,     A dx + regularisation dprice = residual

Each asset's block of H is a chain in time. Eliminating the chains leaves a dense 2T x 2T Schur
complement in the system prices. A network's enforced rows extend it, and any others border it.
Reserve products, and stores that are cyclic or lossy, take `wide_system.py` for that step.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.tree import map as each

from ucjax.dispatch import wide_system
from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.limit_block import LimitBlock
from ucjax.dispatch.packing import STACKED, Layout
from ucjax.dispatch.programme import Limits, Variables, equalities, intake_terms
from ucjax.dispatch.unit_block import Parallel, UnitBlock, free_units, holding_units, ramping_units
from ucjax.model.problem import Prices, Problem
from ucjax.numerics import chain
from ucjax.numerics.arrays import previous, product

# Rounding must not make a Schur complement indefinite, so its diagonal grows by so many units in
# the last place. The next step mends the error that this adds. The border inherits more rounding.
SCHUR_ULPS, BORDER_ULPS = 8, 64
WIDE_PASSES = 3  # in float32, whose first leaves too much of that system unmet

PriceSolver = Callable[[Prices], Prices]  # from the equalities' residuals to steps in their prices


def factor(
    problem: Problem, inverse_hessian: Variables, weights: Limits, layout: Layout = STACKED
) -> Callable[[Variables, Prices], tuple[Variables, Prices]]:
    """Return the map from a right-hand side and a residual to the steps.

    `inverse_hessian` is that of each variable alone, and `weights` are the ramp rows' own.
    """
    # A unit's segments act in parallel, as one variable: its power above the minimum.
    segments = Parallel(inverse_hessian.segments, layout)
    of_above, of_held, count = segments.total, inverse_hessian.held, len(problem.units.span)
    if problem.units.holding is not None and of_held is not None:
        ups = len(problem.units.holding.up)
        units = holding_units(of_above, inverse_hessian.reserve, of_held[..., :count], ups, weights)
    elif problem.units.ramps is None:
        units = free_units(of_above)
    else:
        units = ramping_units(of_above, inverse_hessian.reserve, weights)

    def divide(right_side: Variables) -> Variables:
        """By H, with each unit's segments merged."""
        on_units = (right_side.segments[0], right_side.reserve)
        *rest, held = each(jnp.multiply, inverse_hessian[2:], right_side[2:])
        if right_side.held is None:
            above, reserve = units.solve(*on_units)
        else:
            above, reserve, by_units = units.solve(*on_units, right_side.held[..., :count])
            held = jnp.concatenate([by_units, held[..., count:]], axis=2)
        return Variables(above[None], reserve, *rest)._replace(held=held)

    def transposed(prices: Prices) -> Variables:
        shapes = inverse_hessian._replace(segments=of_above[None])
        merged: Variables = jax.linear_transpose(lambda x: equalities(problem, x), shapes)(prices)[
            0
        ]
        return merged

    solver = wide_system.price_solver if wide_system.is_wide(problem) else _system_solver
    find_prices = solver(problem, inverse_hessian, units)
    if len(problem.coupling.rows.target) > problem.coupling.rows_by_period:
        find_prices = _bordered(
            problem, find_prices, lambda prices: equalities(problem, divide(transposed(prices)))
        )

    def refined(unpriced: Variables, residual: Prices) -> tuple[Variables, Prices]:
        """Each pass prices what the step still leaves unmet."""

        def refine(_: Array, state: tuple[Variables, Prices]) -> tuple[Variables, Prices]:
            more = find_prices(each(jnp.subtract, residual, equalities(problem, state[0])))
            return each(jnp.add, state[0], divide(transposed(more))), each(jnp.add, state[1], more)

        start = (unpriced, each(jnp.zeros_like, residual))
        found: tuple[Variables, Prices] = jax.lax.fori_loop(0, WIDE_PASSES, refine, start)
        return found

    def solve(right_side: Variables, residual: Prices) -> tuple[Variables, Prices]:
        mean = segments.merged(right_side.segments)
        merged = right_side._replace(segments=mean[None])
        if wide_system.is_wide(problem) and of_above.dtype == jnp.float32:
            step, prices = refined(divide(merged), residual)
        else:
            prices = find_prices(each(jnp.subtract, residual, equalities(problem, divide(merged))))
            step = divide(each(jnp.add, merged, transposed(prices)))
        if segments.share.shape == step.segments.shape:
            return step, prices
        return step._replace(
            segments=segments.spread(right_side.segments, mean, step.segments[0])
        ), prices

    return solve


def _system_solver(problem: Problem, inverse_hessian: Variables, units: UnitBlock) -> PriceSolver:
    """Eliminate each fleet's chain of stored-energy prices, and factor what is left.

    The prices of the rows that border it are held at 0.
    """
    coupling, (charge, discharge) = problem.coupling, inverse_hessian.flows
    periods, fleets = charge.shape
    of_slack = (inverse_hessian.slack + inverse_hessian.violation).sum(0)
    slack = coupling.system(of_slack)
    of_plants = problem.balance.of_plants
    on_balance = of_plants(of_plants(inverse_hessian.plants)).sum(1) + (charge + discharge).sum(1)
    own = jnp.concatenate([slack[0] + on_balance, slack[1]])
    schur = units.schur + jnp.diag(own + REGULARISATION)
    if (on_reserve := problem.reserve.plants) is not None:
        across, held = (product(inverse_hessian.plants, x) for x in (on_reserve, on_reserve**2))
        schur += chain.period_blocks(jnp.array([[0 * held, across], [across, held]]))
    schur = _padded_diagonal(schur, SCHUR_ULPS)
    if fleets:
        (diagonal, link), energy = (
            intake_terms(problem.storage, inverse_hessian),
            inverse_hessian.energy,
        )
        stores = chain.factor(diagonal.at[-1].add(energy[-1]), previous(energy, 0))
        relief = chain.summed_inverse(stores, link[None], jnp.zeros_like(link[None]))
        schur -= jnp.pad(relief, (0, periods))
    limits = None
    if coupling.has_limits:
        limits = LimitBlock(problem)
        across, corner = limits.schur(
            inverse_hessian, units.response, (stores, link) if fleets else None
        )
        corner += jnp.diag(limits.gathered(of_slack))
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
        backing = problem.backing and jnp.zeros_like(problem.backing.target)
        own = Prices(rows, None, jnp.zeros_like(problem.storage.inflow), backing)
        column = schur_times(own)
        # How all prices move with this row's, if the inner rows are to stay met.
        return column, each(jnp.subtract, own, inner(column))

    columns, directions = jax.vmap(eliminate)(identity)

    def along_directions(vector: Prices) -> Array:
        products = jax.tree.leaves(each(jnp.multiply, directions, vector))
        first, *rest = (x.sum(tuple(range(1, x.ndim))) for x in products)
        return sum(rest, start=first)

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
