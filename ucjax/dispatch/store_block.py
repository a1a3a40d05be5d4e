"""Eliminate the prices of stored energy with a dense matrix for each fleet (D7).

A chain cannot take a cyclic store, nor one whose reserve ties its energy to its flows. The *ports*
of a fleet are its intake, which sees the price y of a period, and its energy, which sees E y: what
a MWh is worth later, less y.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ucjax.model.storage import Storage
from ucjax.numerics.arrays import product

PIVOT_ULPS = 4  # as `WIDE_ULPS`


class StoreBlock:
    def __init__(self, storage: Storage, own: Array, size: tuple[Array, Array]) -> None:
        """`own` [2, 2, T, F] is the Schur complement between the two ports.

        `size` is its diagonal before anything was taken off, which is what rounding grows with.
        """
        self._storage, (periods, fleets) = storage, own.shape[2:]
        identity = jnp.eye(periods, dtype=own.dtype)
        by_period = jnp.broadcast_to(identity[..., None], (periods, periods, fleets))
        self._at_ports = jax.vmap(self.at_ports)(by_period).transpose(3, 1, 2, 0)  # [F, 2, T, T]
        weighted = (own.transpose(3, 0, 1, 2)[..., None] * self._at_ports[:, None]).sum(2)
        matrix = jnp.einsum("fpti,fptj->fij", self._at_ports, weighted, precision="highest")
        reach = size[0] + size[1] + storage.carried(size[1])
        margin = PIVOT_ULPS * jnp.finfo(own.dtype).eps * reach.T[:, None] * identity
        self._root = lax.linalg.cholesky(matrix + margin, symmetrize_input=False)

    def at_ports(self, price: Array) -> Array:
        """[2, T, F] from [T, F]."""
        return jnp.stack([price, self._storage.later_value(price) - price])

    def from_ports(self, values: Array) -> Array:
        """The transpose of `at_ports`."""
        return values[0] + self._storage.carried(values[1]) - values[1]

    def through(self, meetings: Array) -> Array:
        """[F, T, kinds, T] for rows that meet the ports by [2, kinds, T, F].

        The stores take `through' through` off those rows' Schur complement.
        """
        fleets, _, periods, _ = self._at_ports.shape
        ports = self._at_ports.reshape(fleets, 2 * periods, periods).mT
        solved = solve_triangular(self._root, ports, lower=True).reshape(fleets, periods, 2, 1, -1)
        by_port = solved * meetings.transpose(3, 0, 1, 2)[:, None]
        return by_port[:, :, 0] + by_port[:, :, 1]

    def eliminated(self, residual: Array) -> Array:
        """[F T] the half-solved residual [T, F]."""
        return solve_triangular(self._root, residual.T[..., None], lower=True).ravel()

    def prices(self, half: Array, through: Array, row_prices: Array) -> Array:
        """[T, F] once the prices of the rows are known. `through` is [F T, rows]."""
        left = (half - product(through, row_prices)).reshape(len(self._root), -1, 1)
        return solve_triangular(self._root, left, lower=True, trans=1)[..., 0].T
