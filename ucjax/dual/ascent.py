"""The loop that climbs the dual. An engine moves the system prices; Adam moves the rest."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ucjax.dual.lagrangian import Prices, Reply, admissible_assets, best_reply
from ucjax.model.problem import Problem, choose

# Steps shrink geometrically between these shares of the typical price.
FIRST_STEP, LAST_STEP = 0.1, 0.0005
SAMPLES = 32  # replies kept from the last two thirds of the ascent


class Turn(NamedTuple):
    """What an engine is shown at each step."""

    problem: Problem
    prices: Prices
    reply: Reply
    number: Array  # [] of this step, from 0
    steps: int
    step_size: Array  # [] in price units
    price_scale: Array  # [] a typical price
    key: Array


class PriceRule(NamedTuple):
    """A way to move the 2T system prices."""

    init: Callable[[Problem, Prices, Array, Array], Any]  # with the price scale and a key
    step: Callable[[Any, Turn], tuple[Any, Array]]  # returns its state and the next prices


class Ascent(NamedTuple):
    prices: Prices  # the best found
    values: Array  # [steps] the dual value at each step
    samples: Array  # [SAMPLES, T, N] late replies, whose mean is near the relaxation's optimum
    on_share: Array  # [T, N] the mean of all replies


def adam() -> optax.GradientTransformation:
    """Short memories, because the subgradient jumps whenever a unit switches."""
    return optax.scale_by_adam(b1=0.9, b2=0.99)


def ascend(
    problem: Problem, start: Prices, price_scale: Array, rule: PriceRule, steps: int, key: Array
) -> Ascent:
    init_key, step_key = jax.random.split(key)
    settling = steps // 3
    step_size = optax.exponential_decay(FIRST_STEP, steps, LAST_STEP / FIRST_STEP)

    def step(state: _State, inputs: tuple[Array, Array]) -> tuple[_State, Array]:
        index, key = inputs
        reply = best_reply(problem, state.prices)
        size = (price_scale * step_size(index)).astype(price_scale.dtype)
        turn = Turn(problem, state.prices, reply, index, steps, size, price_scale, key)
        rule_state, system = rule.step(state.rule, turn)
        direction, adam_state = adam().update(reply.shortfall.assets, state.adam)
        assets = admissible_assets(optax.tree.add_scale(state.prices.assets, size, direction))
        slot = jnp.maximum(index - settling, 0) * SAMPLES // (steps - settling)
        return _State(
            prices=Prices(system, assets),
            rule=rule_state,
            adam=adam_state,
            best=choose(reply.value > state.best[0], (reply.value, state.prices), state.best),
            samples=lax.dynamic_update_index_in_dim(state.samples, reply.on, slot, 0),
            on_count=state.on_count + reply.on,
        ), reply.value

    state = _State(
        prices=start,
        rule=rule.init(problem, start, price_scale, init_key),
        adam=adam().init(start.assets),
        best=(jnp.asarray(-jnp.inf, price_scale.dtype), start),
        samples=jnp.zeros((SAMPLES, *problem.units.ceiling.shape), bool),
        on_count=jnp.zeros_like(problem.units.ceiling),
    )
    inputs = (jnp.arange(steps, dtype=jnp.int32), jax.random.split(step_key, steps))
    state, values = lax.scan(step, state, inputs)
    return Ascent(state.best[1], values, state.samples, state.on_count / steps)


class _State(NamedTuple):
    prices: Prices
    rule: Any
    adam: optax.OptState
    best: tuple[Array, Prices]
    samples: Array
    on_count: Array
