"""How much work a solve may do. It follows from the case's shape alone, never from a clock."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import Problem

MOST_ROUNDS = 300
DISPATCH_WORK = 5_000_000  # variables that all the dispatches of a solve may add up to


class Budget(NamedTuple):
    ascent_steps: int
    explore: bool  # whether the nests go on searching once a schedule is valid
    free_units: int  # that may switch in one round
    generations: int  # of the nests in one round
    patience: int  # rounds without a gain that end the search
    rounds: int  # that end it, if a schedule is valid
    most_rounds: int  # that end it in any case

    def patience_at(self, gap: Array) -> Array:
        """A wide gap marks a lumpy case, whose local optima lie deep and far apart."""
        return jnp.maximum(self.patience, self.explore * jnp.minimum(10 * (gap / 0.01) ** 2, 50))


def plan(problem: Problem, least_steps: int, *, explore: bool) -> Budget:
    periods, units = problem.units.ceiling.shape
    has_ramps = problem.units.ramps is not None
    # Then assets have prices of their own to find, and the market is only an estimate.
    linked_in_time = has_ramps or problem.storage.inflow.size > 0
    variables = periods * units * (len(problem.units.width) + 4 * has_ramps)
    is_large = units > 256  # a dispatch then costs far more than the nests do
    # With an exact market, what is left to try grows with the pairs of units.
    patience = 50 if linked_in_time else min(max(units**2 // 15, 6), 40)
    return Budget(
        ascent_steps=max(least_steps, 1500 if linked_in_time else 0),
        explore=explore,
        free_units=min(units, 64 if is_large else 32),
        generations=10 if is_large else 5,
        patience=patience if explore else 2,
        rounds=min(max(DISPATCH_WORK // variables, 6), MOST_ROUNDS),
        most_rounds=MOST_ROUNDS,
    )
