"""Gradient search (equation 7), with Adam setting each price's step."""

import optax
from jax import Array

from ucjax.dual.ascent import PriceRule, Turn, adam
from ucjax.dual.lagrangian import Prices, admissible_system
from ucjax.model.problem import Problem


def _init(_problem: Problem, prices: Prices, _scale: Array, _key: Array) -> optax.OptState:
    return adam().init(prices.system)


def _step(state: optax.OptState, turn: Turn) -> tuple[optax.OptState, Array]:
    direction, state = adam().update(turn.reply.shortfall.system, state)
    return state, admissible_system(turn.prices.system + turn.step_size * direction)


RULE = PriceRule(_init, _step)
