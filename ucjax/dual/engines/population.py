"""What the two engines that use no gradient share: a scored population of system prices."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.engines.rule import PriceRule, Turn, admissible_system, with_system
from ucjax.dual.lagrangian import solve_subproblems
from ucjax.model.problem import Prices, Problem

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


def population_rule(generation: Callable[[Population, Judge, Turn], Population]) -> PriceRule:
    def init(problem: Problem, prices: Prices, price_scale: Array, key: Array) -> Population:
        centre, spread = problem.coupling.system(prices.rows), SPREAD * price_scale
        lower = admissible_system(problem, centre - spread)
        return _judge(problem, prices)(scatter(lower, centre + spread, SIZE, key))

    def step(population: Population, turn: Turn) -> tuple[Population, Array]:
        judge = _judge(turn.problem, turn.prices)
        if turn.prices.ramps or turn.prices.stored.size or turn.problem.coupling.has_others:
            # The other prices have moved since these points were scored.
            population = judge(population.points)
        population = generation(population, judge, turn)
        return population, leader(population)

    return PriceRule(init, step)


def _judge(problem: Problem, prices: Prices) -> Judge:
    def judge(points: Array) -> Population:
        def value(system: Array) -> Array:
            return solve_subproblems(problem, with_system(problem, prices, system)).value

        points = admissible_system(problem, points)
        return Population(points, jax.vmap(value)(points))

    return judge
