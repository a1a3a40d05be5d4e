"""The rows and columns that a network's enforced limits add to the Schur complement (N5).

M counts those rows. Each belongs to one period, and meets the rows of other periods only through
the chains of units with ramps and of fleets.
"""

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.programme import Variables
from ucjax.dispatch.unit_block import Chains
from ucjax.model.network.limit_rows import limit_rows_of
from ucjax.model.problem import Problem
from ucjax.numerics import chain
from ucjax.numerics.arrays import product


class LimitBlock:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.family = problem, limit_rows_of(problem.coupling)
        assert self.family.enforced is not None
        self._places = self.family.enforced
        self._period, self._limit = jnp.divmod(self._places, self.family.is_active.shape[1])
        self._is_active = self.family.is_active.ravel()[self._places]

    def schur(
        self,
        inverse_hessian: Variables,
        units: Array | Chains,
        stores: tuple[chain.Chain, Array] | None,
    ) -> tuple[Array, Array]:
        """The blocks [M, kinds T] against the kinds of `unit_block.py`, and [M, M] without slack.

        `stores` are the chains of the fleets' prices, with their link [T, F] to an injection.
        """
        family, coupling, period = self.family, self._problem.coupling, self._period
        t = jnp.arange(coupling.periods, dtype=period.dtype)
        across, corner = self._within_periods(inverse_hessian, units)
        if isinstance(units, Chains):
            kinds, ones = len(units.here), jnp.ones_like(units.here[0])
            weights = [self._rows(family.units), ones, *units.here, *units.before.at[:, 0].set(0)]
            nodes = [period, *(1 + kinds) * [t], *kinds * [jnp.maximum(t - 1, 0)]]
            gram = chain.gram(
                units.chains, jnp.concatenate(weights), jnp.concatenate(nodes), len(period)
            )
            own, balance, rest = jnp.split(gram, self._edges(2), axis=1)
            here, before = jnp.split(rest, 2, axis=1)
            across = jnp.pad(across, ((0, 0), (0, (kinds - 1) * len(t))))
            across, corner = across + jnp.concatenate([balance, here + before], 1), corner + own
        if stores is not None:
            weights = [self._rows(family.fleets) * stores[1][period], stores[1]]
            gram = chain.gram(
                stores[0], jnp.concatenate(weights), jnp.concatenate([period, t]), len(period)
            )
            own, balance = jnp.split(gram, self._edges(1), axis=1)
            across, corner = across - jnp.pad(balance, ((0, 0), (0, len(t)))), corner - own
        return across, corner

    def of_injections(self, weights: Array, by_kind: Array) -> tuple[Array, Array]:
        """The same two blocks, for injections with the `weights` [G, A] and no chain.

        `by_kind` [kinds, T, A] are their entries against each kind. The first is their own.
        """
        rows, period = self._rows(weights), self._period
        is_in = period[:, None, None] == jnp.arange(by_kind.shape[1])
        across = (rows * by_kind[:, period]).sum(2).T[..., None] * is_in
        meetings = product(rows * by_kind[0, period], rows.T)
        return across.reshape(len(rows), -1), jnp.where(period[:, None] == period, meetings, 0)

    def from_fleets(self, by_period: Array) -> Array:
        """[F, K, M] each row's share of values [F, K, T] at the fleets' injections."""
        return by_period[..., self._period] * self._rows(self.family.fleets).T[:, None]

    def gathered(self, values: Array) -> Array:
        """[M] among those of all coupling rows."""
        return self._problem.coupling.part("limits", values)[self._places]

    def enforced_among(self, values: Array) -> Array:
        """[M] among [T, G], with 0 for a row that is not active."""
        return jnp.where(self._is_active, values.ravel()[self._places], 0)

    def right_side(self, residual: Array, from_fleets: Array) -> Array:
        """[M] of all rows' residuals, and what the fleets [T, F] pass on."""
        whole = self._problem.coupling.limits(residual) + product(from_fleets, self.family.fleets.T)
        return self.enforced_among(whole)

    def spread(self, prices: Array) -> Array:
        """From [M] to [T, G]."""
        shape = self.family.is_active.shape
        return jnp.zeros(shape, prices.dtype).at[self._period, self._limit].set(prices)

    def _within_periods(
        self, inverse_hessian: Variables, units: Array | Chains
    ) -> tuple[Array, Array]:
        """What the variables without a chain bring."""
        family, period, ones = self.family, self._period, jnp.ones_like
        # Each kind's inverse Hessian, and its coefficients in the limits, balance and reserve.
        flows = inverse_hessian.flows.sum(0)
        on_balance = self._problem.balance.of_plants(ones(family.plants[0]))
        kinds = [
            (inverse_hessian.plants, family.plants, on_balance, 0 * on_balance),
            (flows, family.fleets, ones(flows[0]), 0 * flows[0]),
        ]
        if not isinstance(units, Chains):
            kinds.append((units, family.units, ones(units[0]), -ones(units[0])))
        inverse, weights, *system = (jnp.concatenate(x, axis=-1) for x in zip(*kinds, strict=True))
        meetings = product(self._rows(weights) * inverse[period], jnp.vstack([weights, *system]).T)
        is_in = period[:, None] == jnp.arange(len(flows))
        across = jnp.concatenate([meetings[:, x, None] * is_in for x in (-2, -1)], axis=1)
        is_together = (period[:, None] == period) & self._is_active
        return across, jnp.where(is_together, meetings[:, self._limit], 0)

    def _rows(self, weights: Array) -> Array:
        return weights[self._limit] * self._is_active[:, None]

    def _edges(self, kinds: int) -> list[int]:
        periods = self._problem.coupling.periods
        return [len(self._period) + periods * kind for kind in range(kinds)]
