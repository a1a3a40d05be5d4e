"""The loop that climbs the dual, and then dives from its top to a commitment.

An engine moves the system prices, and Adam moves the rest. In the dive a growing pull draws each
unit toward its own recent replies. Units lock one by one, and the prices make the rest make up for
them. The dive is the tail of the same loop, so that its step is compiled once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ucjax.dual.lagrangian import Prices, admissible, best_reply
from ucjax.model.problem import Problem
from ucjax.numerics.arrays import choose

# Ranges over which a value moves geometrically, in typical prices.
ASCENT_STEP = (0.1, 0.0005)
DIVE_STEP = (0.002, 0.005)  # grows, since the prices must keep up with the pull
DIVE_PULL = (0.001, 0.3)  # from too weak to matter to enough to hold any unit
# Extra reserve in the dive, as a share of the load. Priced ramps hold only on average, and it is
# far easier to drop a spare unit than to mend a chain of ramps that falls short.
DIVE_MARGIN = 0.0025
WARM_STEP = 0.02  # given multipliers skip the steps above this, which would wipe them out
HABIT_STEPS = 50  # over which a unit's replies are averaged
SAMPLES = 32  # replies kept from the last two thirds of the ascent


class Turn(NamedTuple):
    """What an engine is shown at each step."""

    problem: Problem
    prices: Prices
    uphill: Array  # [2, T] the subgradient in the system prices, as Adam scales it
    number: Array  # [] of this step, from 0
    steps: int
    step_size: Array  # [] in price units
    price_scale: Array  # [] a typical price
    key: Array


class PriceRule(NamedTuple):
    """A way to move the 2T system prices."""

    # Also gets the price scale and a key.
    init: Callable[[Problem, Prices, Array, Array], Any] = lambda *_: None
    # Returns its state and the next prices. Without one, they move like all other prices.
    step: Callable[[Any, Turn], tuple[Any, Array]] | None = None
    least_steps: int = 0  # a search without gradients needs more than the budget's


class Ascent(NamedTuple):
    prices: Prices  # the best found
    values: Array  # [steps] the dual value at each step
    samples: Array  # [SAMPLES, T, N] late replies, whose mean is near the relaxation's optimum
    on_share: Array  # [T, N] the mean of all replies
    commitment: Array  # [T, N] where the dive ended


class _State(NamedTuple):
    prices: Prices
    rule: Any
    adam: optax.OptState
    best: tuple[Array, Prices]
    samples: Array  # one row more than is kept, for the dive's latest reply
    habit: Array
    on_count: Array


def step_sizes(steps: int, *, warm: bool = False) -> np.ndarray:
    sizes = np.geomspace(*ASCENT_STEP, steps)
    return sizes[sizes <= WARM_STEP] if warm else sizes


def _in_proportion(uphill: Prices, prices: Prices, price_scale: Array) -> Prices:
    """Where a shortfall sets a price, all prices of that period take steps to match it."""
    stride = jnp.maximum(jnp.abs(prices.system).max(0) / price_scale - 1, 1)
    return Prices(stride * uphill.system, optax.tree.scale(stride[:, None], uphill.assets))


def _grips(size: Array, key: Array) -> Array:
    """The MW [N] on which the pull acts. Unequal, so that identical units part ways."""
    return size * jnp.exp(jax.random.uniform(key, size.shape, size.dtype, -1, 1))


def ascend(
    problem: Problem,
    start: Prices,
    price_scale: Array,
    rule: PriceRule,
    sizes: np.ndarray,
    dive_steps: int,
    key: Array,
) -> Ascent:
    init_key, grip_key, step_key = jax.random.split(key, 3)
    steps, dtype, grip = len(sizes), price_scale.dtype, _grips(problem.units.size, grip_key)
    margin = DIVE_MARGIN * (problem.units.ramps is not None) * jnp.abs(problem.load)
    # Short memories, because the subgradient jumps whenever a unit switches.
    adam = optax.scale_by_adam(b1=0.9, b2=0.99)

    def step(state: _State, inputs: tuple[Any, ...]) -> tuple[_State, Array]:
        index, step_size, pull, slot, key = inputs
        diving = index >= steps
        padded = problem._replace(reserves=problem.reserves + diving * margin)
        reply = best_reply(padded, state.prices, pull * grip * (0.5 - state.habit))
        uphill, adam_state = adam.update(reply.shortfall, state.adam)
        if problem.shortfall_prices is not None:
            uphill = _in_proportion(uphill, state.prices, price_scale)
        prices = admissible(optax.tree.add_scale(state.prices, step_size, uphill))
        rule_state, system = state.rule, prices.system
        if (own_step := rule.step) is not None:
            turn = Turn(
                problem, state.prices, uphill.system, index, steps, step_size, price_scale, key
            )
            rule_state, system = lax.cond(
                diving, lambda: (state.rule, prices.system), lambda: own_step(state.rule, turn)
            )
        # Under a pull the value is no bound.
        is_best = ~diving & (reply.value > state.best[0])
        return _State(
            prices=prices._replace(system=system),
            rule=rule_state,
            adam=adam_state,
            best=choose(is_best, (reply.value, state.prices), state.best),
            samples=lax.dynamic_update_index_in_dim(state.samples, reply.on, slot, 0),
            habit=state.habit + (reply.on - state.habit) / HABIT_STEPS,
            on_count=state.on_count + reply.on,
        ), reply.value

    state = _State(
        prices=start,
        rule=rule.init(problem, start, price_scale, init_key),
        adam=adam.init(start),
        best=(jnp.asarray(-jnp.inf, dtype), start),
        samples=jnp.zeros((SAMPLES + 1, *problem.units.ceiling.shape), bool),
        habit=jnp.zeros_like(problem.units.ceiling),
        on_count=jnp.zeros_like(problem.units.ceiling),
    )
    index, settling = np.arange(steps + dive_steps, dtype=np.int32), steps // 3
    inputs = (
        index,
        price_scale * np.append(sizes, np.geomspace(*DIVE_STEP, dive_steps)).astype(dtype),
        price_scale * np.append(0 * sizes, np.geomspace(*DIVE_PULL, dive_steps)).astype(dtype),
        np.clip((index - settling) * SAMPLES // (steps - settling), 0, SAMPLES),
        jax.random.split(step_key, len(index)),
    )
    state, values = lax.scan(step, state, inputs)
    return Ascent(
        prices=state.best[1],
        values=values[:steps],
        samples=state.samples[:-1],
        on_share=state.on_count / len(index),
        commitment=state.samples[-1],
    )
