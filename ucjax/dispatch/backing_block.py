"""Eliminate the rows that back what plants and fleets hold (docs/formulation.md, R7).

Each asset has four in each period. They meet the rest of the system at its *ports*: its injection,
a fleet's intake and energy, and each product that it holds.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.interior_point import REGULARISATION
from ucjax.dispatch.programme import Variables
from ucjax.model.providers import Backing
from ucjax.numerics.arrays import summed
from ucjax.numerics.loops import computed_once

INTAKE, ENERGY, INJECTION = 0, 1, 2  # the ports; the products follow
PIVOT_ULPS = 4  # as `WIDE_ULPS`


class BackingBlock:
    def __init__(self, backing: Backing, inverse_hessian: Variables, link: Array) -> None:
        """`link` [T, F] is the Schur complement's entry between an intake and an injection."""
        assert inverse_hessian.held is not None
        assert inverse_hessian.spare is not None
        of_injection = backing.side_by_side(inverse_hessian.plants, summed(inverse_hessian.flows))
        of_energy = backing.of_fleets(inverse_hessian.energy)
        of_held = inverse_hessian.held[..., -of_energy.shape[1] :]
        weights = (backing.on_injection, backing.on_energy, backing.on_held)
        met = [w * x for w, x in zip(weights, (of_injection, of_energy, of_held), strict=True)]

        def entry(i: int, j: int) -> Array:
            plain = met[0][i] * weights[0][j] + met[1][i] * weights[1][j]
            return plain + summed(met[2][i] * weights[2][j])

        # Cholesky's method, unrolled: a library would take the small matrices one by one.
        root: list[list[Array]] = []
        margin = 1 + PIVOT_ULPS * jnp.finfo(link.dtype).eps
        for i, of_spare in enumerate(inverse_hessian.spare):
            row = _forward(root, [entry(i, j) for j in range(i)])
            own = margin * (entry(i, i) + of_spare + REGULARISATION)
            root.append([*row, jnp.sqrt(own - sum(x * x for x in row))])
        self._root = computed_once(root)
        ports = [backing.on_injection * backing.of_fleets(link), met[1], met[0]]
        meetings = jnp.concatenate([jnp.stack(ports, axis=1), met[2]], axis=1)
        # [4, ports, T, A] the rows take `through' through` off the ports' Schur complement.
        self.through: Array = computed_once(jnp.stack(_forward(self._root, meetings)))

    def taken(self, port: int) -> Array:
        """[ports, T, A] off the entries between this port and each."""
        return summed(self.through * self.through[:, port, None])

    def taken_from_sums(self) -> Array:
        """[1 + Q, 1 + Q, T] off those between the injection and the products, over all assets."""
        public = self.through[:, INJECTION:]
        return jnp.einsum("ijta,ikta->jkt", public, public, precision="highest")

    def eliminated(self, residual: Array) -> tuple[Array, Array]:
        """A half-solved residual [4, T, A], and what it takes off those of the ports."""
        half = computed_once(jnp.stack(_forward(self._root, residual)))
        return half, summed(self.through * half[:, None])

    def prices(self, half: Array, at_ports: Array) -> Array:
        """[4, T, A] once the prices at the ports are known."""
        left = half - summed((self.through * at_ports).swapaxes(0, 1))
        found: dict[int, Array] = {}
        for i in reversed(range(len(left))):
            known = sum(self._root[j][i] * x for j, x in found.items())
            found[i] = (left[i] - known) / self._root[i][i]
        return jnp.stack([found[i] for i in range(len(left))])


def _forward(root: Sequence[Sequence[Array]], right_side: Array | Sequence[Array]) -> list[Array]:
    """Substitution in a lower triangle that is given row by row."""
    found: list[Array] = []
    for (*row, pivot), value in zip(root, right_side, strict=True):
        found.append((value - sum(a * x for a, x in zip(row, found, strict=True))) / pivot)
    return found
