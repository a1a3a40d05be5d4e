"""Proofs that a case has no schedule."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dual.ascent import ascend, step_sizes
from ucjax.dual.engines import gradient
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.model.problem import BARRED, Problem, cast, tolerance

PROOF_STEPS = 600


def is_plainly_infeasible(problem: Problem) -> Array:
    """Whether one unit, one fleet or one period already has no answer."""
    units, rules, storage = problem.units, problem.units.rules, problem.storage
    may_start = lax.cummax((rules.first_start_cost < BARRED).astype(jnp.int32)) > 0
    may_stop = lax.cummax((rules.stop_cost < BARRED).astype(jnp.int32)) > 0
    may_run = rules.on_t0 | may_start
    must_run = (rules.idle_cost >= BARRED) & ~may_stop

    capacity = (may_run * (units.minimum + units.ceiling)).sum(1)
    least = (must_run * (units.minimum + units.floor)).sum(1)
    others_most = problem.renewable_maximum + storage.discharge_maximum.sum(1)
    others_least = problem.renewable_minimum - storage.charge_maximum.sum(1)
    missing = jnp.maximum(problem.load - others_most, least) + problem.reserves - capacity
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
    units = problem.units
    costless = problem._replace(
        units=units._replace(
            base_cost=0 * units.base_cost,
            quadratic=0 * units.quadratic,
            marginal=0 * units.marginal,
            rules=units.rules.without_costs(),
        ),
        storage=problem.storage._replace(wear=0 * problem.storage.wear),
    )
    single = cast(costless, jnp.float32)
    start, sizes = jax.tree.map(jnp.zeros_like, merit_order(single)[0]), step_sizes(PROOF_STEPS)
    found = ascend(single, start, jnp.float32(1), gradient.RULE, sizes, 0, jax.random.key(0))
    prices = cast(found.prices, problem.load.dtype)
    # A schedule may miss each row by the tolerance, and that must not be what the proof rests on.
    weight = sum(jnp.abs(price).sum() for price in jax.tree.leaves(prices))
    return proven_bound(costless, prices) > tolerance(problem) * weight
