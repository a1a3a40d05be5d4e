"""Proofs that a case has no schedule."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dual.ascent import ascend, step_sizes
from ucjax.dual.engines import gradient
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.model.problem import Problem, tolerance
from ucjax.model.rules import possible_states
from ucjax.numerics.arrays import BARRED, cast

PROOF_STEPS = 600


def is_plainly_infeasible(problem: Problem) -> Array:
    """Whether one unit, one fleet or one period already has no answer."""
    units, storage = problem.units, problem.storage
    may_run, must_run = possible_states(units.rules)
    reserves = jnp.where(problem.reserve_is_soft, 0, problem.reserves)

    capacity = (may_run * (units.minimum + units.ceiling)).sum(1)
    least = (must_run * (units.minimum + units.floor)).sum(1)
    others_most = problem.plants.maximum.sum(1) + storage.discharge_maximum.sum(1)
    others_least = problem.plants.minimum.sum(1) - storage.charge_maximum.sum(1)
    missing = jnp.maximum(problem.load - others_most, least) + reserves - capacity
    surplus = least + others_least - problem.load

    def fill(most: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        most = jnp.minimum(most + row[0], row[1])
        return most, most

    gain = storage.inflow + storage.stored_per_charge * storage.charge_maximum
    fullest = lax.scan(fill, jnp.zeros_like(storage.wear), (gain, storage.energy_maximum))[1]
    unreachable = (storage.energy_minimum - fullest).max(1, initial=0)
    worst = jnp.stack([missing, surplus, unreachable]).max()
    return (must_run & ~may_run).any() | (worst > tolerance(problem))


def has_unbounded_dual(problem: Problem) -> Array:
    """Look for a Farkas certificate.

    With all costs at 0 every schedule costs 0, so a positive lower bound shows that there is none.
    """
    units, given = problem.units, problem.shortfall_prices
    costless = problem._replace(
        units=units._replace(
            base_cost=0 * units.base_cost,
            quadratic=0 * units.quadratic,
            marginal=0 * units.marginal,
            rules=units.rules.without_costs(),
        ),
        storage=problem.storage._replace(wear=0 * problem.storage.wear),
        plants=problem.plants._replace(cost=0 * problem.plants.cost),
        shortfall_prices=None if given is None else jnp.where(given < BARRED, 0, given),
    )
    single = cast(costless, jnp.float32)
    start, sizes = jax.tree.map(jnp.zeros_like, merit_order(single)[0]), step_sizes(PROOF_STEPS)
    found = ascend(single, start, jnp.float32(1), gradient.RULE, sizes, 0, jax.random.key(0))
    prices = cast(found.prices, problem.load.dtype)
    # A schedule may miss each row by the tolerance, and that must not be what the proof rests on.
    weight = sum(jnp.abs(price).sum() for price in jax.tree.leaves(prices))
    return proven_bound(costless, prices) > tolerance(problem) * weight
