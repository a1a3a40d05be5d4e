"""Proofs that a case has no schedule."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.dual.ascent import ascend
from ucjax.dual.engines import gradient
from ucjax.dual.lagrangian import proven_bound
from ucjax.dual.merit_order import merit_order
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS
from ucjax.model.problem import Problem
from ucjax.model.rules import possible_states
from ucjax.model.settings import PROOF_ASCENT
from ucjax.numerics.arrays import cast, total
from ucjax.numerics.draws import key_of


def is_plainly_infeasible(problem: Problem) -> Array:
    """Whether one unit, one fleet or one period already has no answer."""
    units, storage, coupling = problem.units, problem.storage, problem.coupling
    may_run, must_run = possible_states(units.rules)
    slack = jnp.where(coupling.rows.is_unlimited, jnp.inf, coupling.rows.slack_limit)
    least_load, reserves = coupling.system(coupling.rows.target - slack[SHORTFALL])
    most_load = problem.load + coupling.part("balance", slack[SURPLUS])

    capacity = (may_run * (units.minimum + units.ceiling)).sum(1)
    least = (must_run * (units.minimum + units.floor)).sum(1)
    supplied = [problem.balance.of_plants(x) for x in problem.plants[:2]]
    others_most = jnp.maximum(*supplied).sum(1) + storage.discharge_maximum.sum(1)
    others_least = jnp.minimum(*supplied).sum(1) - storage.charge_maximum.sum(1)
    missing = jnp.maximum(least_load - others_most, least) + jnp.maximum(reserves, 0) - capacity
    surplus = least + others_least - most_load

    def fill(most: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        most = jnp.minimum(row[0] * most + row[1], row[2])
        return most, most

    gain = storage.inflow + storage.stored_per_charge * storage.charge_maximum
    rows = (storage.carried(jnp.ones_like(gain)), gain, storage.energy_maximum)
    fullest = lax.scan(fill, storage.energy_maximum[-1], rows)[1]
    unreachable = (storage.energy_minimum - fullest).max(1, initial=0)
    worst = jnp.stack([missing, surplus, unreachable]).max()
    return (must_run & ~may_run).any() | (worst > problem.tolerance)


def has_unbounded_dual(problem: Problem) -> Array:
    """Look for a Farkas certificate.

    With all costs at 0 every schedule costs 0, so a positive lower bound shows that there is none.
    """
    units, rows = problem.units, problem.coupling.rows
    costless = problem._replace(
        coupling=problem.coupling.with_rows(slack_price=0 * rows.slack_price),
        units=units._replace(
            base_cost=0 * units.base_cost,
            quadratic=0 * units.quadratic,
            marginal=0 * units.marginal,
            rules=units.rules.without_costs(),
        ),
        storage=problem.storage.without_costs(),
        plants=problem.plants._replace(cost=0 * problem.plants.cost),
        network=problem.network and problem.network.without_costs(),
    )
    single = cast(costless, jnp.float32)
    start = jax.tree.map(jnp.zeros_like, merit_order(single)[0])
    found, _ = ascend(single, start, jnp.float32(1), gradient.RULE, PROOF_ASCENT, key_of(0, 0))
    prices, costless = cast(found.prices, rows.target.dtype), costless.monitoring(found.monitored)
    rows = costless.coupling.rows
    # A schedule may miss each row by the tolerance, and that must not be what the proof rests on.
    weight = total(jax.tree.map(jnp.abs, prices._replace(rows=prices.rows * rows.scale)))
    return proven_bound(costless, prices) > problem.tolerance * weight
