"""One cuckoo's flight: force a few switches, then let the units reply until they settle."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.numerics.arrays import following, previous
from ucjax.numerics.levy import levy_step
from ucjax.numerics.loops import computed_once
from ucjax.search.surrogate import Market
from ucjax.search.switching import Offers, on_costs
from ucjax.subproblems.unit_dp import RunCosts, best_schedule, by_place, switching_costs

MOST_KICKS = 3  # far apart in time, they are tried for the price of one
REPLIES = 6  # enough for a kick, a chain of repairs and a check
STRICT_REPLIES = 2  # the last ones: kicks and noise are lifted, and a shortfall is dear
# In typical prices per MW. A mild penalty that grows fills a gap with the units that are
# cheapest per MW; a harsh one would pick the largest.
MILD_PENALTY, PENALTY_GROWTH, STRICT_PENALTY = 0.7, 1.5, 30.0
NOISE = 0.3  # the most by which a unit's cost is blurred, in typical prices per MW


class Luck(NamedTuple):
    """The random numbers of one flight. They are drawn in bulk, since each draw is slow."""

    kicks: Array  # [] how many
    cells: Array  # [MOST_KICKS] in (0, 1): where
    lengths: Array  # [2, MOST_KICKS] periods before and after
    penalty: Array  # [] in typical prices
    noise: Array  # [M] in typical prices


def draw_luck(key: Array, shape: tuple[int, ...], units: int) -> Luck:
    sizes = (3, 3 + MOST_KICKS, 3 + 5 * MOST_KICKS)
    uniform = jax.random.uniform(key, (*shape, sizes[-1] + units), jnp.float32, 1e-6, 1 - 1e-6)
    single, cells, for_lengths, for_noise = jnp.split(uniform, sizes, axis=-1)
    normals = jax.scipy.special.ndtri(for_lengths).reshape(*shape, 2, 2, MOST_KICKS)
    return Luck(
        kicks=jnp.ceil(single[..., 0] * MOST_KICKS),
        cells=cells,
        lengths=jnp.abs(levy_step(normals[..., 0, :, :], normals[..., 1, :, :])),
        penalty=MILD_PENALTY * jnp.exp(2 * single[..., 1] - 1),
        noise=NOISE * single[..., 2:] * (2 * for_noise - 1),
    )


def fly(
    market: Market, table: Offers, on: Array, doubt: Array, price_scale: Array, luck: Luck
) -> Array:
    """Return a new commitment [T, M]. Kicks land where `doubt` [T, M] is high."""
    units = market.bidders.units
    worth = price_scale * units.size
    push = computed_once(_kicks(on, units.rules.on_t0, doubt, luck))
    kicked = (push != 0).any(0)

    def reply(step: Array, on: Array) -> Array:
        strict = step >= REPLIES - STRICT_REPLIES
        mild = luck.penalty * PENALTY_GROWTH ** step.astype(jnp.float32)
        costs = on_costs(market, table, on, price_scale * jnp.where(strict, STRICT_PENALTY, mild))
        bias = jnp.where(strict, 0, worth * (STRICT_PENALTY * push + luck.noise))
        if units.ramps is None:
            costs = RunCosts(*4 * [computed_once(costs.middle + bias)])
        else:
            costs = computed_once(RunCosts(*(cost + bias for cost in costs)))
        least, wanted = best_schedule(units.rules, costs)
        now = by_place(on, units.rules.on_t0, costs) + switching_costs(units.rules, on)
        saving = now.sum(0) - least
        moves = _winners(
            wanted != on, jnp.where(saving > 1e-5 * worth, saving, 0), units.ramps is not None
        )
        return jnp.where(jnp.where((step == 0) & kicked.any(), kicked, moves), wanted, on)

    return lax.fori_loop(0, REPLIES, reply, on)


def _kicks(on: Array, on_t0: Array, doubt: Array, luck: Luck) -> Array:
    """+1 where a unit is pushed off and -1 where it is pushed on, over Levy-length windows."""
    periods, units = on.shape
    switches = on != previous(on, on_t0)
    appeal = doubt + (switches | following(switches, False)) * doubt.mean(0)
    # A period, then a unit: a running sum over all cells would be slow.
    by_period = jnp.cumsum(appeal.sum(1))
    target = luck.cells * by_period[-1]
    period = (by_period[:-1] < target[:, None]).sum(1)
    by_unit = previous(by_period, 0)[period, None] + jnp.cumsum(appeal[period], axis=1)
    unit = (by_unit[:, :-1] < target[:, None]).sum(1)

    offset = jnp.arange(periods)[:, None] - period
    inside = (offset >= -luck.lengths[0]) & (offset <= luck.lengths[1])
    direction = jnp.where(on[period, unit], 1, -1) * (jnp.arange(MOST_KICKS) < luck.kicks)
    push = sum(
        jnp.where(inside[:, k, None] & (jnp.arange(units) == unit[k]), direction[k], 0)
        for k in range(MOST_KICKS)
    )
    return jnp.sign(push).astype(jnp.float32)


def _winners(changes: Array, saving: Array, ramps: bool) -> Array:
    """The units that move: each saves the most in every period that it touches."""
    # Identical units would tie, and all move at once.
    saving = saving * (1 + 1e-5 * jnp.arange(len(saving), dtype=saving.dtype))
    if ramps:
        changes = changes | previous(changes, False) | following(changes, False)
    most = jnp.where(changes, saving, 0).max(1, keepdims=True)
    return (saving > 0) & ~(changes & (saving < most)).any(0)
