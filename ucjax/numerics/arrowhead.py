"""Solve with a positive definite matrix that is known by its products with vectors.

The matrix is an arrowhead: a few rows meet all others, and the rest fall into independent blocks.

    [ corner    edge_1' edge_2' ]
    [ edge_1    block_1         ]
    [ edge_2            block_2 ]

One product reads the same column of every block, so the whole matrix takes `border + width`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

Product = Callable[[Array], Array]
Solver = Callable[[Array, Array], Array]  # (shift, b) gives the x of (matrix + shift I) x = b

MOST_ENTRIES = 30_000_000  # beyond these the matrix is never formed, and conjugate gradients serve
MOST_IN_FLIGHT = 4_000_000  # numbers, which sets how many products are taken at once


class Arrowhead(NamedTuple):
    """A vector holds the border first, and then block after block."""

    border: int
    blocks: int
    width: int  # of a block
    work: int  # the numbers that one product holds

    def split(self, vectors: Array) -> tuple[Array, Array]:
        """[..., border] and [..., blocks, width]."""
        own = vectors[..., self.border :]
        return vectors[..., : self.border], own.reshape(*own.shape[:-1], self.blocks, self.width)

    @property
    def fits(self) -> bool:
        return (self.border + self.width) * (self.border + self.blocks * self.width) <= MOST_ENTRIES


def solver_for(
    shape: Arrowhead, product: Product, like: Array, cg_limits: tuple[float, int]
) -> Solver:
    """Exact if the matrix `fits`. Otherwise `cg_limits` are the tolerance and the most steps."""
    if not shape.fits:
        tolerance, steps = cg_limits
        return lambda shift, target: cg(
            lambda x: product(x) + shift * x, target, tol=tolerance, maxiter=steps
        )[0]

    on_border, on_blocks = shape.split(_columns(shape, product, like.dtype))
    corner = on_border[: shape.border]
    edges, blocks = jnp.split(jnp.moveaxis(on_blocks, 0, -1), [shape.border], axis=-1)

    def solve(shift: Array, target: Array) -> Array:
        def shifted(matrix: Array) -> Array:
            return matrix + shift * jnp.eye(matrix.shape[-1], dtype=matrix.dtype)

        shared, own = shape.split(target)
        if not shape.blocks:
            return jnp.linalg.solve(shifted(corner), shared)
        # The blocks are eliminated, which leaves the Schur complement on the border.
        solved = jnp.linalg.solve(shifted(blocks), jnp.concatenate([edges, own[..., None]], -1))
        taken = jnp.einsum("akm,akn->mn", edges, solved, precision="highest")
        first = jnp.linalg.solve(shifted(corner) - taken[:, :-1], shared - taken[:, -1])
        rest = solved[..., -1] - (solved[..., :-1] * first).sum(-1)
        return jnp.concatenate([first, rest.ravel()])

    return solve


def _columns(shape: Arrowhead, product: Product, dtype: jnp.dtype) -> Array:
    """The products with each unit vector of the border, and then of all blocks at once."""
    count = shape.border + shape.width
    column_of = jnp.concatenate(
        [jnp.arange(shape.border), jnp.tile(jnp.arange(shape.border, count), shape.blocks)]
    )
    turns = -(-count // max(MOST_IN_FLIGHT // shape.work, 1))
    batch = -(-count // turns)  # a remainder would be compiled a second time
    columns: Array = lax.map(
        lambda column: product((column_of == column).astype(dtype)),
        jnp.arange(turns * batch),
        batch_size=batch,
    )
    return columns[:count]
