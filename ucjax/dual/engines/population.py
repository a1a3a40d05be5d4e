"""What the two engines that use no gradient share: a scored population of system prices."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.ascent import PriceRule, Turn
from ucjax.dual.lagrangian import Prices, admissible_system, best_reply
from ucjax.model.problem import Problem

SIZE = 16  # within the usual 15 to 25
SPREAD = 0.5  # of the starting box about the merit-order prices, in typical prices


class Population(NamedTuple):
    points: Array  # [B, ...]
    values: Array  # [B] higher is better


# Makes points admissible and scores them.
Judge = Callable[[Array], Population]


def scatter(lower: Array, upper: Array, size: int, key: Array) -> Array:
    """Uniform points in a box (equation 19)."""
    return lower + jax.random.uniform(key, (size, *lower.shape), lower.dtype) * (upper - lower)


def keep_better(old: Population, new: Population) -> Population:
    better = new.values > old.values
    points = jnp.where(better.reshape(-1, *[1] * (old.points.ndim - 1)), new.points, old.points)
    return Population(points, jnp.where(better, new.values, old.values))


def leader(population: Population) -> Array:
    return population.points[jnp.argmax(population.values)]


def population_rule(
    generation: Callable[[Population, Judge, Turn], Population], least_steps: int
) -> PriceRule:
    def init(problem: Problem, prices: Prices, price_scale: Array, key: Array) -> Population:
        lower = admissible_system(prices.system - SPREAD * price_scale)
        return _judge(problem, prices)(
            scatter(lower, prices.system + SPREAD * price_scale, SIZE, key)
        )

    def step(population: Population, turn: Turn) -> tuple[Population, Array]:
        judge = _judge(turn.problem, turn.prices)
        if any(price.size for price in jax.tree.leaves(turn.prices.assets)):
            # The assets' own prices have moved since these points were scored.
            population = judge(population.points)
        population = generation(population, judge, turn)
        return population, leader(population)

    return PriceRule(init, step, least_steps)


def _judge(problem: Problem, prices: Prices) -> Judge:
    def judge(points: Array) -> Population:
        def value(system: Array) -> Array:
            return best_reply(problem, prices._replace(system=system)).value

        points = admissible_system(points)
        return Population(points, jax.vmap(value)(points))

    return judge
