"""The thermal units' part of the dispatch's Newton system (docs/formulation.md, D3 and R6).

The *kinds* of rows are the balance, plain reserve, and then each reserve product as it is held.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.packing import STACKED, Layout
from ucjax.dispatch.programme import Limits
from ucjax.numerics import chain
from ucjax.numerics.arrays import following, previous

FIXED = 1e-30  # the inverse Hessian that stands in for a fixed variable's 0


class Chains(NamedTuple):
    """Of the units' p', with the coefficients [kinds - 1, T, N] of all but the balance on it."""

    chains: chain.Chain
    here: Array  # in the row's own period
    before: Array  # in the one before


class UnitBlock(NamedTuple):
    # From right-hand sides to steps: of p', of reserve and, with products, of what is held.
    solve: Callable[..., tuple[Array, ...]]
    schur: Array  # [kinds T, kinds T] the units' part of the Schur complement
    # What a network's rows need: the inverse Hessian [T, N] of p', or with ramps its chains.
    response: Array | Chains


class Parallel:
    """Variables [K, T, N] that a unit's own rows only sum over, and which therefore act as one."""

    def __init__(self, inverse_hessian: Array, layout: Layout = STACKED) -> None:
        self._own, self._layout = inverse_hessian, layout
        self.sum = layout.summed(inverse_hessian)
        self.total = jnp.maximum(self.sum, FIXED)
        self.share = inverse_hessian / layout.spread(self.total)

    def merged(self, right_side: Array) -> Array:
        return self._layout.summed(self.share * right_side)

    def spread(self, right_side: Array, merged: Array, step: Array) -> Array:
        """Each one's step, from that of their sum."""
        apart = self._own * (right_side - self._layout.spread(merged))
        # Rounding spoils their sum, and a tight row would magnify that.
        return apart + self.share * self._layout.spread(step - self._layout.summed(apart))

    def schur(self, of_sum: Array) -> Array:
        """[K, K, T] over all units, if the sum alone has this inverse Hessian [T, N].

        Trades among them form a Laplacian, whose diagonal is summed so that nothing cancels.
        """
        trades, together = (
            jnp.einsum("jtn,ktn->jkt", x, self.share, precision="highest")
            for x in (self._own, self.share * of_sum)
        )
        is_own = jnp.eye(len(trades), dtype=bool)[..., None]
        trades = jnp.where(is_own, 0, trades)
        return together + jnp.where(is_own, trades.sum(1, keepdims=True), -trades)


def free_units(of_above: Array) -> UnitBlock:
    """Without ramps, a MW more of output is a MW less of reserve."""
    total = of_above.sum(1)
    schur = chain.period_blocks(jnp.array([[1, -1], [-1, 1]], total.dtype)[..., None] * total)
    return UnitBlock(
        lambda on_above, on_reserve: (of_above * on_above, on_reserve), schur, of_above
    )


class _Ramping:
    """Eliminate the reserve r by hand, which leaves a chain in p (D3).

    A period's part of x'Hx is  h p^2 + k r^2 + c (p + r)^2 + u (p + r - q)^2 + d (q - p)^2,
    where q is the period before's p. With s = k + c + u, the least over r is
    h p^2 + (k c / s) p^2 + (u c / s) q^2 + (d + k u / s) (p - q)^2.
    """

    def __init__(
        self, of_above: Array, of_reserve: Array, weights: Limits, added: Array | None = None
    ) -> None:
        """`added` is more curvature on p."""
        on_ceiling, on_up, on_down = weights  # c, u, d
        own = 1 / jnp.maximum(of_reserve, FIXED)  # k
        self._is_free = (of_above > FIXED, of_reserve > 0)
        self.total = total = own + on_ceiling + on_up  # s
        own_share, self._ceiling_share, self.up_share = (
            x / total for x in (own, on_ceiling, on_up)
        )
        diagonal = 1 / of_above + own_share * on_ceiling + following(self.up_share * on_ceiling, 0)
        self.chains = chain.factor(
            diagonal if added is None else diagonal + added, edge=on_down + own_share * on_up
        )
        # Once r is gone, its row has this coefficient on p, and `up_share` on q.
        self.here = -self._ceiling_share - self.up_share

    def solve(self, on_above: Array, on_reserve: Array) -> tuple[Array, Array]:
        passed_on = following(self.up_share * on_reserve, 0) + self.here * on_reserve
        above = chain.solve(self.chains, on_above + passed_on)
        # r = (its right-hand side - c p - u (p - q)) / s
        rise = above - previous(above, 0)
        reserve = on_reserve / self.total - self._ceiling_share * above - self.up_share * rise
        return jnp.where(self._is_free[0], above, 0), jnp.where(self._is_free[1], reserve, 0)


def _through(chains: Chains) -> Array:
    """The Schur complement that comes about through p'."""
    ones = jnp.ones_like(chains.here[:1])
    here, before = jnp.concatenate([ones, chains.here]), jnp.concatenate([0 * ones, chains.before])
    return chain.summed_inverse(chains.chains, here, before)


def ramping_units(of_above: Array, of_reserve: Array, weights: Limits) -> UnitBlock:
    units = _Ramping(of_above, of_reserve, weights)
    chains = Chains(units.chains, units.here[None], units.up_share[None])
    direct = jnp.concatenate([jnp.zeros_like(of_above[:, 0]), (1 / units.total).sum(1)])
    return UnitBlock(units.solve, _through(chains) + jnp.diag(direct), chains)


def holding_units(
    of_above: Array, of_reserve: Array, of_held: Array, ups: int, weights: Limits
) -> UnitBlock:
    """Plain reserve and the up products act as one r, and the down products as one d (R6).

    That adds  k d^2 + f (d - p)^2  to x'Hx, whose least over d is  (k f / (k + f)) p^2.
    """
    up = Parallel(jnp.concatenate([of_reserve[None], of_held[:ups]]))
    down, added = None, None
    if len(of_held) > ups:
        down, on_floor = Parallel(of_held[ups:]), weights[3]  # f
        of_down = 1 / (1 / down.total + on_floor)
        follows = on_floor * of_down  # the share of a step in p that d takes too
        added = follows / down.total
    units = _Ramping(of_above, up.sum, weights[:3], added)

    def solve(on_above: Array, on_reserve: Array, on_held: Array) -> tuple[Array, Array, Array]:
        on_ups, on_downs = jnp.concatenate([on_reserve[None], on_held[:ups]]), on_held[ups:]
        on_up = up.merged(on_ups)
        if down is not None:
            on_down = down.merged(on_downs)
            on_above += follows * on_down
        above, reserve = units.solve(on_above, on_up)
        steps = up.spread(on_ups, on_up, reserve)
        if down is not None:
            downs = down.spread(on_downs, on_down, of_down * on_down + follows * above)
            steps = jnp.concatenate([steps, downs])
        return above, steps[0], steps[1:]

    here, before = up.share * units.here, up.share * units.up_share
    later = (1, len(of_held) - ups)
    direct = jnp.pad(up.schur(1 / units.total), (later, later, (0, 0)))
    if down is not None:
        here = jnp.concatenate([here, down.share * follows])
        before = jnp.concatenate([before, jnp.zeros_like(down.share)])
        direct = direct.at[2 + ups :, 2 + ups :].set(down.schur(of_down))
    chains = Chains(units.chains, here, before)
    return UnitBlock(solve, _through(chains) + chain.period_blocks(direct), chains)
