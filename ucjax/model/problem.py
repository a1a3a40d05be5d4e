"""A case rearranged for the solver.

Time is the first axis and assets are the last, where they vectorise. Costs and energies are divided
by the hours in a period. The solver then never sees that length, and its prices are still per MWh.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Case, Fleets
from ucjax.model.units import Units, arrange_units
from ucjax.numerics.arrays import BARRED, previous, rounding_error

SOFT_PLANTS = 2  # the last ones, where a case prices shortfalls: unserved load, and surplus


class Storage(NamedTuple):
    """Fleets. A mode that cannot reach its minimum power has both limits at 0."""

    charge_minimum: Array  # [T, F]
    charge_maximum: Array  # [T, F]
    discharge_minimum: Array  # [T, F]
    discharge_maximum: Array  # [T, F]
    energy_minimum: Array  # [T, F] with the final requirement in its last row
    energy_maximum: Array  # [T, F]
    inflow: Array  # [T, F] less driving; the first row also holds the initial energy
    stored_per_charge: Array  # [F]
    drawn_per_discharge: Array  # [F]
    wear: Array  # [F]


class Plants(NamedTuple):
    """What runs between two limits at a price per MWh. Free renewables are pooled into one."""

    minimum: Array  # [T, P]
    maximum: Array  # [T, P]
    cost: Array  # [T, P]


class Problem(NamedTuple):
    load: Array  # [T] demand with losses
    reserves: Array  # [T]
    plants: Plants
    units: Units
    storage: Storage
    shortfall_prices: Array | None  # [3, T] unserved, surplus, reserve; BARRED on a hard row
    hours: Array  # [] in a period

    @property
    def renewables(self) -> Plants:
        soft = self.shortfall_prices is not None
        return Plants(*(x[:, :-SOFT_PLANTS] for x in self.plants)) if soft else self.plants

    @property
    def reserve_is_soft(self) -> Array | bool:
        return self.shortfall_prices is not None and self.shortfall_prices[2] < BARRED

    @property
    def waiver_price(self) -> Array:
        """Of missing reserve; 0 where none may be missing."""
        if self.shortfall_prices is None:
            return jnp.zeros_like(self.hours)
        return jnp.where(self.reserve_is_soft, self.shortfall_prices[2], 0)


def prepare(case: Case) -> Problem:
    """Rearrange a case. Differentiable, so gradients reach the case's own fields."""
    chex.assert_rank(case.demand, 1)
    periods, plants = case.demand.shape[0], case.renewables
    chex.assert_axis_dimension(plants.maximum, 1, periods)
    hours = jnp.asarray(case.period_hours, case.demand.dtype)
    if plants.cost is None:
        pooled = [x.sum(0)[:, None] for x in (plants.minimum, plants.maximum)]
        offers = Plants(pooled[0], pooled[1], jnp.zeros_like(pooled[0]))
    else:
        offers = Plants(plants.minimum.T, plants.maximum.T, plants.cost.T)
    problem = Problem(
        load=case.demand * (1 + case.loss_fraction),
        reserves=jnp.broadcast_to(case.reserves, (periods,)),
        plants=offers,
        units=arrange_units(case.thermal, periods, hours),
        storage=_storage(case.fleets, hours),
        shortfall_prices=None,
        hours=hours,
    )
    prices = list(vars(case.shortfall_prices).values())
    return problem if all(x is None for x in prices) else _softened(problem, prices)


def tolerance(problem: Problem) -> Array:
    """By how many MW a valid schedule may miss a row.

    Half of what the validator allows, unless the float type cannot resolve that.
    """
    size = jnp.maximum(jnp.abs(problem.load).max(), problem.storage.energy_maximum.max(initial=0))
    return jnp.maximum(5e-5 / jnp.maximum(problem.hours, 1), 4 * rounding_error(size))


def _softened(problem: Problem, given: list[Array | None]) -> Problem:
    """Shedding load is one more plant, and dumping power is one whose output is negative."""
    load, plants = problem.load, problem.plants
    prices = jnp.stack([jnp.full_like(load, BARRED if x is None else x) for x in given])
    most_supply = (
        problem.units.size.sum() + plants.maximum.sum(1) + problem.storage.discharge_maximum.sum(1)
    )
    extra = Plants(
        minimum=jnp.stack([0 * load, jnp.minimum(load - most_supply, 0)]),
        maximum=jnp.stack([jnp.maximum(load, 0), 0 * load]),
        cost=jnp.stack([prices[0], -prices[1]]),
    )
    joined = (
        jnp.concatenate([old, jnp.where(prices[:2] < BARRED, new, 0).T], axis=1)
        for old, new in zip(plants, extra, strict=True)
    )
    return problem._replace(plants=Plants(*joined), shortfall_prices=prices)


def _storage(fleets: Fleets, hours: Array) -> Storage:
    stored, drawn = fleets.charge_efficiency, 1 / fleets.discharge_efficiency
    low, high = fleets.energy_minimum.T / hours, fleets.energy_maximum.T / hours
    low = low.at[-1].set(jnp.maximum(low[-1], fleets.energy_final_minimum / hours))
    driving, initial = fleets.driving_energy.T / hours, fleets.energy_t0 / hours

    # With exclusive modes a full fleet cannot charge, nor an empty one discharge. Saying so here
    # keeps the relaxation from burning a surplus by doing both.
    room = (high - previous(low, initial) + driving) / stored
    content = (previous(high, initial) - low - driving) / drawn

    def usable(minimum: Array, maximum: Array, most: Array) -> tuple[Array, Array]:
        maximum = jnp.minimum(maximum, most + rounding_error(high))
        possible = maximum >= minimum
        return jnp.where(possible, minimum, 0), jnp.where(possible, maximum, 0)

    return Storage(
        *usable(fleets.charge_minimum.T, fleets.charge_maximum.T, room),
        *usable(fleets.discharge_minimum.T, fleets.discharge_maximum.T, content),
        energy_minimum=low,
        energy_maximum=high,
        inflow=(-driving).at[0].add(initial),
        stored_per_charge=stored,
        drawn_per_discharge=drawn,
        wear=fleets.discharge_cost,
    )
