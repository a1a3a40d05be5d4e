"""What an engine is: a rule that moves the 2T prices of balance and reserve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import Prices, Problem


class Turn(NamedTuple):
    """What an engine is shown at each step. It holds no gradient."""

    problem: Problem
    prices: Prices
    number: Array  # [] of this step, from 0
    steps: int
    step_size: Array  # [] in price units
    price_scale: Array  # [] a typical price
    key: Array


class PriceRule(NamedTuple):
    # Its first state. It also gets the price scale and a key.
    init: Callable[[Problem, Prices, Array, Array], Any] | None = None
    # Returns its state and the next prices [2, T]. Without one, they move like all other prices.
    step: Callable[[Any, Turn], tuple[Any, Array]] | None = None


def system_box(problem: Problem) -> tuple[Array, Array]:
    """The least and the most [2, T] that the system prices may be."""
    least, most = problem.coupling.rows.price_box()
    return problem.coupling.system(least), problem.coupling.system(most)


def admissible_system(problem: Problem, system: Array) -> Array:
    return jnp.clip(system, *system_box(problem))


def with_system(problem: Problem, prices: Prices, system: Array) -> Prices:
    coupling = problem.coupling
    return prices._replace(rows=coupling.joined(system, coupling.others(prices.rows)))
