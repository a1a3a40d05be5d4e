"""Of all optimal values of stored energy, those at which more storage is worth least (D10).

A store that has no size, or must run flat out, leaves its prices open, and an interior-point method
ends anywhere among them. The least ones give the true gain from a slightly larger store.
"""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.dispatch.answer import Dispatch
from ucjax.dispatch.optimality import reduced_costs
from ucjax.dispatch.programme import Terms, Variables
from ucjax.model.problem import Problem

# The gain depends on the shape of what is added, and a gradient can be exact for only one shape.
ADDED_HOURS = 4  # of energy for each MW, half of which is there at the start and at the end


def with_least_store_prices(problem: Problem, data: Terms, dispatch: Dispatch) -> Dispatch:
    """All other prices stay as they are, and stay optimal."""
    if not dispatch.modes.size:
        return dispatch
    change = _change(problem, data, dispatch.x, reduced_costs(problem, data, dispatch))
    prices = dispatch.prices._replace(stored=dispatch.prices.stored + change)
    return dispatch._replace(prices=prices)


def _change(problem: Problem, data: Terms, x: Variables, reduced: Variables) -> Array:
    """[T, F] in the prices of stored energy.

    Each store, a trace larger, trades at the other prices. Amounts count from its schedule.
    """
    storage, trace = problem.storage, problem.tolerance
    kept = jnp.ones_like(x.energy) if storage.retention is None else storage.retention
    is_cyclic = False if storage.retention is None else kept[0] > 0
    kept = kept.at[0].set(1)

    def room(field: str) -> tuple[Array, Array]:
        now, low, high = (getattr(values, field) for values in (x, data.lower, data.upper))
        down, up = (jnp.where(gap > trace, gap, 0) for gap in (now - low, high - now))
        return down, up

    # Each trade: the change in the price at which it turns, and the energy that it adds under and
    # over that.
    stored, drawn = storage.stored_per_charge, storage.drawn_per_discharge
    down, up = room("flows")
    trades = [
        (reduced.flows[0] / stored, -stored * down[0], stored * (up[0] + trace)),
        (-reduced.flows[1] / drawn, -drawn * (up[1] + trace), drawn * down[1]),
    ]
    if reduced.spill is not None:
        down, up = room("spill")
        trades.append((-reduced.spill, -up, down))
    turns, under, over = (jnp.stack(part, axis=1) for part in zip(*trades, strict=True))

    def step_back(later: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        change = later - period[0]
        return period[1] * change, change

    # With this change no limit on energy has a price. The rest is reckoned in energy of period 1.
    neutral = lax.scan(step_back, 0 * kept[0], (reduced.energy, kept), reverse=True)[1]
    worth = jnp.cumprod(kept, 0)
    turns = (turns - neutral[:, None]) * worth[:, None]

    (down, up), added = room("energy"), trace * ADDED_HOURS / 2 / problem.hours
    limits = (-(down + added).at[-1].set(down[-1]), up + added)
    change = neutral + _prices_of_a_store(turns, under, over, kept, *limits) / worth
    # The ends of a cyclic store are not tied here, which only one that holds nothing can bear.
    applies = jnp.isfinite(change).all(0) & ~(is_cyclic & (down + up).any(0))
    return jnp.where(applies, change, 0)


def _prices_of_a_store(
    turns: Array, under: Array, over: Array, kept: Array, lowest: Array, highest: Array
) -> Array:
    """[T, F], for trades [T, trades, F] and a level that starts at 0 and stays within its limits.

    The level rises with the price, and every price is one of the `turns`. Going forward finds the
    prices between which each period's level is free. Going back, a price moves only to stay there.
    """
    tried = jnp.concatenate([turns.reshape(-1, kept.shape[1]), jnp.full_like(kept[:1], -jnp.inf)])

    def forward(level: Array, period: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        turns, under, over, kept, lowest, highest = period
        level = kept * level + jnp.where(tried[:, None] >= turns, over, under).sum(1)
        least = jnp.where(level >= lowest, tried, jnp.inf).min(0)
        most = jnp.where(level > highest, tried, jnp.inf).min(0)
        return jnp.clip(level, lowest, highest), (least, most)

    def backward(later: Array, free: tuple[Array, Array]) -> tuple[Array, Array]:
        price = jnp.clip(later, *free)
        return price, price

    periods = (turns, under, over, kept, lowest, highest)
    free = lax.scan(forward, jnp.zeros_like(tried), periods)[1]
    return lax.scan(backward, jnp.zeros_like(kept[0]), free, reverse=True)[1]
