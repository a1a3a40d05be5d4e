"""The surrogate cost of a plan: that of each of K scenarios, weighted (docs/formulation.md, U4).

The nests see it as an ordinary system. Its first U units are the plan's. With quick starts, U more
follow for each scenario, which holds its own decisions there. A column that is not in use is idle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.rules import Rules
from ucjax.model.units import Units
from ucjax.search.switching import Rater, movers
from ucjax.stochastic.study import commitment_in
from ucjax.subproblems.unit_dp import ByPosition


class Ensemble(NamedTuple):
    members: Rater  # with a first axis K
    weights: Array  # [K]
    is_available: Array  # [K, T', U]
    is_quick: Array | None  # [U]
    units: Units  # by column; only their sizes and rules count
    penalties: tuple[Array, Array]  # a mild one, and the strict one
    is_valid: Array  # [] whether the reference is, so that all its shortfalls have a price

    def commitments(self, columns: Array) -> Array:
        """[K, T, U] of each scenario."""
        plan, own = self.split(columns)
        return commitment_in(self.is_quick, self.is_available, plan, own)

    def split(self, columns: Array) -> tuple[Array, Array]:
        """[..., U] of the plan, and [K, ..., U] of the scenarios."""
        count = self.is_available.shape[-1]
        plan, own = columns[..., :count], columns[..., count:]
        if self.is_quick is None:
            return plan, jnp.broadcast_to(plan, (len(self.weights), *plan.shape))
        return plan, jnp.moveaxis(own.reshape(*plan.shape[:-1], -1, count), -2, 0)

    def joined(self, plan: Array, own: Array) -> Array:
        """The inverse of `split`."""
        return plan if self.is_quick is None else side_by_side(plan, own)

    def estimate(self, on: Array, penalty: Array) -> tuple[Array, Array]:
        penalties = self._penalties(penalty)
        costs, shortfalls = jax.vmap(lambda x, *at: x.estimate(*at))(
            self.members, self.commitments(on), penalties
        )
        cost = (self.weights[:, None] * costs).sum(0)
        shortfall = ((self.weights * penalties / penalty)[:, None] * shortfalls).sum(0)
        # Some priced shortfall is usual in a good plan, and no reason for a nest to stop exploring.
        return cost + self.is_valid * penalty * shortfall, ~self.is_valid * shortfall

    def on_costs(self, on: Array, penalty: Array, ramp_memory: int) -> ByPosition:
        costs = jax.vmap(lambda x, *at: x.on_costs(*at, ramp_memory))(
            self.members, self.commitments(on), self._penalties(penalty)
        )

        def by_column(cost: Array) -> Array:
            cost = self.weights[:, None, None] * jnp.where(self.is_available, cost, 0)
            return self.joined(cost.sum(0), cost)

        return ByPosition(*map(by_column, costs))

    def movers(self, changes: Array, saving: Array) -> Array:
        """Units compete in each scenario, by what they would save in all."""
        has_ramps = self.units.ramps is not None
        if self.is_quick is None:
            return movers(changes, saving, has_ramps=has_ramps)
        changes, saving = (
            jnp.where(self.is_quick, *self.split(x)[::-1]) for x in (changes, saving)
        )
        priority = jnp.where(self.is_quick, saving.sum(0), saving) * (saving > 0)
        wins = jax.vmap(lambda *x: movers(*x, has_ramps=has_ramps))(changes, priority)
        return self.joined(wins.all(0) & ~self.is_quick, wins & self.is_quick)

    def _penalties(self, penalty: Array) -> Array:
        """[K] A mild one is weighted like any cost. A strict one counts in full in any scenario."""
        mild, strict = self.penalties
        strictness = jnp.clip(jnp.log(penalty / mild) / jnp.log(strict / mild), 0, 1)
        return penalty * self.weights**-strictness


class Pinned(NamedTuple):
    """One scenario's surrogate, in which only some units may move."""

    rater: Rater
    is_free: Array  # [U]

    @property
    def units(self) -> Units:
        return self.rater.units

    def estimate(self, on: Array, penalty: Array) -> tuple[Array, Array]:
        return self.rater.estimate(on, penalty)

    def on_costs(self, on: Array, penalty: Array, ramp_memory: int) -> ByPosition:
        return self.rater.on_costs(on, penalty, ramp_memory)

    def movers(self, changes: Array, saving: Array) -> Array:
        return self.rater.movers(changes, self.is_free * saving)


def column_units(
    own: Units, plan_rules: Rules, weights: Array, is_available: Array, is_quick: Array | None
) -> Units:
    """`own` are the units [U] of each of the K scenarios."""
    shares = weights[:, None, None] * is_available
    plan = jax.tree.map(lambda x: x[0], own)._replace(rules=plan_rules.weighted(shares.sum(0)))
    if is_quick is None:
        return plan
    own = own._replace(
        minimum=weights[:, None] * own.minimum,
        span=weights[:, None] * own.span,
        rules=jax.vmap(Rules.weighted)(own.rules, shares),
    )
    units: Units = jax.tree.map(side_by_side, plan, own)
    return units


def side_by_side(plan: Array, own: Array) -> Array:
    """[..., (1 + K) U] from [..., U] and [K, ..., U]."""
    columns = jnp.moveaxis(jnp.concatenate([plan[None], own]), 0, -2)
    return columns.reshape(*plan.shape[:-1], -1)
