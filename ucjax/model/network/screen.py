"""The worst flow on every line after any listed loss (N3).

Lines x outages x periods is too many to go through on a real grid. A bound over all periods at once
clears most lines, and only the rest are worked out in full.
"""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.grid import ShiftFactors
from ucjax.model.network.arranged import AFTER_LOSS, Network
from ucjax.numerics.arrays import larger, largest_by_halves

ALL_AT_ONCE = 2**18  # lines x outages x periods
OUTAGES_AT_ONCE, LINES_AT_ONCE = 32, 16


def after_losses(network: Network, flows: Array, near: float) -> Array:
    """[2, T, E] the most sign x flow after a loss, from the intact flows [T, E].

    It is exact for each line that comes within the share `near` of its limit, and else may be 0.
    """
    factors, lines = network.factors, network.lines
    worst = jnp.zeros((2, *flows.shape), flows.dtype)
    if not (lines and len(factors.outages)):
        return worst
    if lines * len(factors.outages) * len(flows) <= ALL_AT_ONCE:
        return worst.at[..., :lines].set(_worst(factors, flows, jnp.arange(lines, dtype=jnp.int32)))

    most = jnp.stack([flows, -flows]) + _most_change(factors, flows)
    is_suspect = (most >= (1 - near) * network.limits[AFTER_LOSS]).any((0, 1))
    # The list is filled up with line 0, which does no harm.
    suspects = jnp.nonzero(is_suspect, size=lines + LINES_AT_ONCE)[0].astype(jnp.int32)

    def work_out(turn: Array, worst: Array) -> Array:
        chosen = lax.dynamic_slice_in_dim(suspects, turn * LINES_AT_ONCE, LINES_AT_ONCE)
        return worst.at[..., chosen].set(_worst(factors, flows, chosen))

    turns = -(-is_suspect.sum(dtype=jnp.int32) // LINES_AT_ONCE)
    exact: Array = lax.fori_loop(0, turns, work_out, worst)
    return exact


def worst_outage(
    factors: ShiftFactors, flows: Array, line: Array, period: Array, way: Array
) -> Array:
    """For some lines, each in one period and direction: the place of the worst loss in the list."""
    at_period = flows[period]
    own = jnp.take_along_axis(at_period, line[:, None], axis=1)[:, 0]
    is_real, shares = _outage_shares(factors, line)
    after = (1 - 2 * way) * (own + shares * at_period[:, factors.outages].T)
    return lax.argmax(jnp.where(is_real, after, -jnp.inf), 0, jnp.int32)


def _outage_shares(factors: ShiftFactors, lines: Array) -> tuple[Array, Array]:
    """[O, lines] whether a loss bears on a line, and the share of the lost flow that it takes."""
    lost, columns = factors.outages[:, None], factors.matrix[:, lines]
    transfer = jnp.subtract(*columns[factors.ends[:, factors.outages]])
    return (lost >= 0) & (lost != lines), transfer * factors.outage_gain[:, None]


def _worst(factors: ShiftFactors, flows: Array, lines: Array) -> Array:
    is_real, shares = _outage_shares(factors, lines)
    after = flows[:, lines] + shares[:, None] * flows[:, factors.outages].T[..., None]
    after = jnp.where(is_real[:, None], after, 0)
    return jnp.stack([largest_by_halves(after), largest_by_halves(-after)])


def _most_change(factors: ShiftFactors, flows: Array) -> Array:
    """[E] by which any loss moves each flow in any period."""
    element = jnp.arange(flows.shape[1], dtype=jnp.int32)
    moved = jnp.abs(flows).max(0)[factors.outages] * jnp.abs(factors.outage_gain)

    def take_in(most: Array, outages: tuple[Array, Array]) -> tuple[Array, None]:
        lost, moved = outages
        sending, receiving = (factors.matrix[end] for end in factors.ends[:, lost])
        change = jnp.where(
            lost[:, None] == element, 0, jnp.abs(sending - receiving) * moved[:, None]
        )
        return larger(most, largest_by_halves(change)), None

    spare = -len(moved) % OUTAGES_AT_ONCE
    lost, moved = (
        jnp.pad(x, (0, spare)).reshape(-1, OUTAGES_AT_ONCE) for x in (factors.outages, moved)
    )
    return lax.scan(take_in, jnp.zeros_like(flows[0]), (lost, moved))[0]
