"""Fleets and batteries rearranged for the solver (docs/formulation.md, P5)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Fleets
from ucjax.numerics.arrays import previous, rounding_error


class Storage(NamedTuple):
    """A mode that cannot reach its minimum power has both limits at 0."""

    charge_minimum: Array  # [T, F]
    charge_maximum: Array  # [T, F]
    discharge_minimum: Array  # [T, F]
    discharge_maximum: Array  # [T, F]
    energy_minimum: Array  # [T, F] with the final requirement in its last row
    energy_maximum: Array  # [T, F]
    inflow: Array  # [T, F] less driving; the first row also holds the initial energy
    stored_per_charge: Array  # [F]
    drawn_per_discharge: Array  # [F]
    discharge_cost: Array  # [F]


def arrange_storage(fleets: Fleets, hours: Array) -> Storage:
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
        discharge_cost=fleets.discharge_cost,
    )
