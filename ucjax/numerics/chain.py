"""Linear algebra for many independent chains: a path Laplacian in time plus a positive diagonal.

Each node t has a diagonal weight, and an edge to node t - 1. Elimination then only adds and
multiplies positive numbers, so weights that span many orders of magnitude lose no precision.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.numerics.arrays import following, previous, product
from ucjax.numerics.loops import computed_once, tight_scan

# Rows of a Gram matrix that are joined by doubling: a share of all, within this range.
TILES, TILE_RANGE = 24, (16, 128)


class Chain(NamedTuple):
    pivot: Array  # [T, N]
    ratio: Array  # [T, N] the share of row t that elimination adds to row t + 1


def factor(diagonal: Array, edge: Array) -> Chain:
    """`edge[t]` joins nodes t - 1 and t; `edge[0]` adds to the first diagonal weight."""

    def step(behind: Array, weights: tuple[Array, Array]) -> tuple[Array, Array]:
        own, onward = behind + weights[0], weights[1]
        return own * (onward / (own + onward)), own + onward

    onward = following(edge, 0)
    pivot = tight_scan(step, edge[0], (diagonal, onward))[1]
    return Chain(pivot, onward / pivot)


def solve(chain: Chain, right_side: Array) -> Array:
    passed = _recurrence(right_side, previous(chain.ratio, 0), reverse=False)
    return _recurrence(passed / chain.pivot, chain.ratio, reverse=True)


def summed_inverse(chain: Chain, here: Array, before: Array) -> Array:
    """The sum over chains of `M' inverse(L) M`, as a matrix [P * T, P * T].

    Column (p, t) of M is `here[p, t]` on node t and `before[p, t]` on node t - 1. The inverse of
    a chain is a product of ratios away from its diagonal, so it is never formed.
    """
    diagonal, ratio = _inverse_diagonal(chain), previous(chain.ratio, 0)
    emitted = here + before * ratio
    received = here * diagonal * ratio + before * previous(diagonal, 0)
    earlier = _between_periods(emitted, ratio, received)[-1]
    blocks = computed_once(
        emitted[:, None] * emitted * diagonal
        + before[:, None] * before * previous(1 / chain.pivot, 0)
    ).sum(-1)
    return earlier + earlier.T + period_blocks(blocks)


def gram(chain: Chain, weights: Array, node: Array, rows: int | None = None) -> Array:
    """The first `rows` of the same [M, M], where column m is `weights[m]` on the node `node[m]`.

    Every node must have a column. In the order of their nodes, the columns then form a chain of
    their own, along which tile after tile is carried past the later ones.
    """
    count, order = len(node), jnp.argsort(node)
    tile = min(max(1 << (count // TILES).bit_length(), TILE_RANGE[0]), TILE_RANGE[1])
    order = jnp.pad(order, (0, -count % tile), mode="edge")
    weights, node = weights[order], node[order]
    ratio = jnp.where((node > previous(node, 0))[:, None], chain.ratio[node - 1], 1)
    own = weights * _inverse_diagonal(chain)[node]
    tiles = [x.reshape(-1, 1, tile, x.shape[-1]) for x in (weights, own * ratio)]
    emitted, received, across, within = jax.vmap(_between_periods)(
        tiles[0], ratio.reshape(len(tiles[0]), tile, -1), tiles[1]
    )

    def pass_tile(carried: Array, own: tuple[Array, ...]) -> tuple[Array, Array]:
        first, emitted, received, across, within = own
        column = lax.dynamic_update_slice_in_dim(product(carried, received.T), within, first, 0)
        return lax.dynamic_update_slice_in_dim(carried * across, emitted, first, 0), column.T

    firsts = jnp.arange(0, len(order), tile, dtype=jnp.int32)
    inputs = (firsts, emitted[:, 0], received[:, 0], across[:, 0], within)
    below = lax.scan(pass_tile, jnp.zeros_like(weights), inputs)[1].reshape(len(order), -1)
    matrix = below + below.T + jnp.diag((weights * own).sum(1))
    place = jnp.argsort(order[:count])
    return matrix[place[:rows]][:, place]


def _inverse_diagonal(chain: Chain) -> Array:
    return _recurrence(1 / chain.pivot, chain.ratio**2, reverse=True)


def _between_periods(emitted: Array, ratio: Array, received: Array) -> tuple[Array, ...]:
    """For s < t: the sum over chains of `emitted[p, s]` x the ratios between x `received[q, t]`.

    Blocks of periods double at each step. All pairs that straddle two sibling blocks meet at their
    common edge, in one matrix product. The sums come last, after the three inputs as they are once
    carried to the ends of the whole.
    """
    kinds, periods, _ = emitted.shape
    period = jnp.arange(periods, dtype=jnp.int32)
    source, target = jnp.tile(period, kinds)[:, None], jnp.tile(period, kinds)

    def double(state: tuple[Array, ...], level: Array) -> tuple[tuple[Array, ...], None]:
        # Each has been carried to the edge of its block; `across` spans that block.
        emitted, received, across, pairs = state
        meeting = jnp.einsum("psn,qtn->psqt", emitted, received, precision="highest")
        straddles = (source < target) & ((source ^ target) >> level == 1)
        block = (period >> level)[:, None]
        sibling = across.at[(block[:, 0] ^ 1) << level].get(mode="fill", fill_value=1)
        return (
            jnp.where(block % 2 == 0, emitted * sibling, emitted),
            jnp.where(block % 2 == 1, received * sibling, received),
            across * sibling,
            jnp.where(straddles, meeting.reshape(pairs.shape), pairs),
        ), None

    levels = jnp.arange((periods - 1).bit_length(), dtype=jnp.int32)
    nothing = jnp.zeros((kinds * periods, kinds * periods), emitted.dtype)
    start: tuple[Array, ...] = (emitted, received, ratio, nothing)
    return lax.scan(double, start, levels)[0]


def period_blocks(blocks: Array) -> Array:
    """Spread one P x P block per period, [P, P, T], over a matrix [P * T, P * T]."""
    kinds, _, periods = blocks.shape
    spread = blocks[:, None] * jnp.eye(periods, dtype=blocks.dtype)[:, None]
    return spread.reshape(kinds * periods, -1)


def _recurrence(source: Array, gain: Array, *, reverse: bool) -> Array:
    def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        state = inputs[0] + inputs[1] * state
        return state, state

    return tight_scan(step, jnp.zeros_like(source[0]), (source, gain), reverse=reverse)[1]
