"""The prices of the Newton system with reserve products, or with cyclic or lossy stores (D7).

The rows that back reserve go first, and then each fleet's stored energy. What is left is dense. Its
unknowns are the prices of each kind of row, period by period, and then the enforced limits'.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag, cho_solve

from ucjax.dispatch.backing_block import ENERGY, INJECTION, INTAKE, BackingBlock
from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.limit_block import LimitBlock
from ucjax.dispatch.programme import Variables, intake_terms
from ucjax.dispatch.store_block import StoreBlock
from ucjax.dispatch.unit_block import UnitBlock
from ucjax.model.coupling.products import product_rows_of
from ucjax.model.problem import Prices, Problem
from ucjax.numerics import chain
from ucjax.numerics.arrays import product, summed

# Rounding must not make the matrix indefinite, so its diagonal grows by so many units in the last
# place of what it was before any elimination.
WIDE_ULPS = 8


def is_wide(problem: Problem) -> bool:
    return problem.coupling.has_products or problem.storage.retention is not None


class _Layout:
    """Between the coupling rows [M] and the unknowns, and between products' rows and holdings."""

    def __init__(self, problem: Problem) -> None:
        self._coupling = coupling = problem.coupling
        self.limits = LimitBlock(problem) if coupling.has_limits else None
        self._counts = jnp.eye(2, dtype=problem.hours.dtype)
        if coupling.has_products:
            self._counts = block_diag(self._counts, product_rows_of(coupling).counts)
        self.kinds, self.periods = len(self._counts), coupling.periods

    def gathered(self, values: Array) -> Array:
        parts = [self._coupling.system(values).ravel()]
        if self._coupling.has_products:
            parts.append(self._coupling.products(values).T.ravel())
        if self.limits is not None:
            parts.append(self.limits.gathered(values))
        return jnp.concatenate(parts)

    def scattered(self, unknowns: Array) -> Array:
        by_kind, of_limits = self.split(unknowns)
        parts = [by_kind[:2], by_kind[2:].T]
        if self.limits is not None:
            parts.insert(1, self.limits.spread(of_limits))
        rows = jnp.concatenate([x.ravel() for x in parts])
        return jnp.pad(rows, (0, len(self._coupling.rows.target) - len(rows)))

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """[kinds, T, ...] and the limits' part, along the first axis."""
        by_kind, of_limits = jnp.split(unknowns, [self.kinds * self.periods])
        return by_kind.reshape(self.kinds, self.periods, *unknowns.shape[1:]), of_limits

    def in_rows(self, values: Array) -> Array:
        """From amounts that are held to the rows in which they count, along the first axis."""
        return self._mixed(self._counts.T, values)

    def as_held(self, prices: Array) -> Array:
        """The transpose of `in_rows`."""
        return self._mixed(self._counts, prices)

    def _mixed(self, weights: Array, values: Array) -> Array:
        if not self._coupling.has_products:
            return values
        by_kind, of_limits = self.split(values)
        by_kind = jnp.tensordot(weights, by_kind, 1, precision="highest")
        return jnp.concatenate([by_kind.reshape(-1, *values.shape[1:]), of_limits])


def price_solver(
    problem: Problem, inverse_hessian: Variables, units: UnitBlock
) -> Callable[[Prices], Prices]:
    """From the equalities' residuals to steps in their prices. Budgets' prices are held at 0."""
    layout, backing = _Layout(problem), problem.backing
    limits, fleets = layout.limits, inverse_hessian.energy.shape[1]
    of_intake, link = intake_terms(problem.storage, inverse_hessian)
    # Each fleet's entries between its two ports, and from those to the kinds of rows.
    own = jnp.zeros((2, 2, *link.shape), link.dtype)
    own = own.at[INTAKE, INTAKE].set(of_intake).at[ENERGY, ENERGY].set(inverse_hessian.energy)
    meetings = jnp.zeros((2, layout.kinds, *link.shape), link.dtype).at[INTAKE, 0].set(-link)

    schur = _before_elimination(problem, layout, inverse_hessian, units)
    size = layout.in_rows(schur.diagonal())
    backed = None
    if backing is not None:
        backed = BackingBlock(backing, inverse_hessian, -link)
        schur -= _taken_by_backing(problem, layout, backed)
        taken = jnp.stack([backed.taken(port)[..., backing.fleets] for port in (INTAKE, ENERGY)])
        own -= taken[:, :INJECTION]
        meetings -= jnp.insert(taken[:, INJECTION:], 1, 0, axis=1)  # none holds plain reserve
    if fleets:
        stores = StoreBlock(problem.storage, own, (of_intake, inverse_hessian.energy))
        by_kind = stores.through(meetings)
        through = by_kind.reshape(fleets * layout.periods, -1)
        if limits is not None:
            of_limits = limits.from_fleets(by_kind[:, :, 0]).reshape(len(through), -1)
            through = jnp.concatenate([through, of_limits], axis=1)
        schur -= product(through.T, through)

    slack = layout.gathered(summed(inverse_hessian.slack + inverse_hessian.violation))
    margin = WIDE_ULPS * jnp.finfo(size.dtype).eps * (size + slack)
    schur = layout.in_rows(layout.in_rows(schur).T) + jnp.diag(slack + margin + REGULARISATION)
    root = lax.linalg.cholesky(schur, symmetrize_input=False)

    def find(residual: Prices) -> Prices:
        stored, passed_on = residual.stored, jnp.zeros_like(slack)
        if backing is not None and backed is not None:
            assert residual.backing is not None
            half_backed, at_ports = backed.eliminated(residual.backing)
            passed_on = _from_ports(problem, layout, at_ports[INJECTION:])
            if fleets:
                stored -= stores.from_ports(at_ports[:INJECTION, :, backing.fleets])
        if fleets:
            half_stored = stores.eliminated(stored)
            passed_on += product(half_stored, through)
        unknowns = cho_solve(
            (root, True), layout.gathered(residual.rows) - layout.in_rows(passed_on)
        )
        # Take back what the larger diagonal held off, or the last step leaves a row unmet.
        unknowns += cho_solve((root, True), margin * unknowns)

        as_held, backing_price = layout.as_held(unknowns), None
        if fleets:
            stored = stores.prices(half_stored, through, as_held)
        if backing is not None and backed is not None:
            of_stores = stores.at_ports(stored) if fleets else own[0]
            at_ports = jnp.concatenate(
                [backing.of_fleets(of_stores), _to_ports(problem, layout, as_held)]
            )
            backing_price = backed.prices(half_backed, at_ports)
        return Prices(layout.scattered(unknowns), None, stored, backing_price)

    return find


def _before_elimination(
    problem: Problem, layout: _Layout, inverse_hessian: Variables, units: UnitBlock
) -> Array:
    """The Schur complement if plants and fleets had no rows of their own, and rows no slack."""
    of_plants = problem.balance.of_plants
    on_balance = of_plants(of_plants(inverse_hessian.plants)).sum(1)
    on_balance += summed(inverse_hessian.flows).sum(1)
    own = jnp.zeros((layout.kinds, layout.periods), on_balance.dtype).at[0].set(on_balance)
    if inverse_hessian.held is not None:
        own = own.at[2:].set(inverse_hessian.held[..., len(problem.units.span) :].sum(2))
    schur = units.schur + jnp.diag(own.ravel())
    if layout.limits is None:
        return schur
    across, corner = layout.limits.schur(inverse_hessian, units.response, None)
    return jnp.block([[schur, across.T], [across, corner]])


def _limit_weights(problem: Problem, limits: LimitBlock) -> Array:
    """[G, A] of the limits, on the injections of the assets that have backing rows."""
    assert problem.backing is not None
    return problem.backing.side_by_side(limits.family.plants, limits.family.fleets)


def _taken_by_backing(problem: Problem, layout: _Layout, backed: BackingBlock) -> Array:
    blocks = backed.taken_from_sums()
    taken = chain.period_blocks(jnp.insert(jnp.insert(blocks, 1, 0, axis=0), 1, 0, axis=1))
    if (limits := layout.limits) is None:
        return taken
    by_kind = jnp.insert(backed.taken(INJECTION)[INJECTION:], 1, 0, axis=0)
    across, corner = limits.of_injections(_limit_weights(problem, limits), by_kind)
    return jnp.block([[taken, across.T], [across, corner]])


def _from_ports(problem: Problem, layout: _Layout, at_ports: Array) -> Array:
    """From [1 + Q, T, A] at the injections and the products, to the unknowns as they are held."""
    sums = jnp.insert(at_ports.sum(2), 1, 0, axis=0).ravel()
    if (limits := layout.limits) is None:
        return sums
    flows = product(at_ports[0], _limit_weights(problem, limits).T)
    return jnp.concatenate([sums, limits.enforced_among(flows)])


def _to_ports(problem: Problem, layout: _Layout, as_held: Array) -> Array:
    """The transpose of `_from_ports`."""
    assert problem.backing is not None
    by_kind, of_limits = layout.split(as_held)
    at_ports = jnp.delete(by_kind, 1, axis=0)[..., None] + jnp.zeros_like(problem.backing.target[0])
    if (limits := layout.limits) is None:
        return at_ports
    return at_ports.at[0].add(product(limits.spread(of_limits), _limit_weights(problem, limits)))
