"""Fleets and batteries rearranged for the solver (docs/formulation.md, P5)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Fleets
from ucjax.numerics.arrays import at_least, at_most, following, previous, rounding_error


class Storage(NamedTuple):
    """A mode that cannot reach its minimum power has both limits at 0.

    An axis marked (T) is there only where the case varies with time.
    """

    charge_minimum: Array  # [T, F]
    charge_maximum: Array  # [T, F]
    discharge_minimum: Array  # [T, F]
    discharge_maximum: Array  # [T, F]
    energy_minimum: Array  # [T, F] with the final requirement in its last row
    energy_maximum: Array  # [T, F]
    inflow: Array  # [T, F] less driving; the first row also holds the initial energy
    stored_per_charge: Array  # [(T), F]
    drawn_per_discharge: Array  # [(T), F]
    discharge_cost: Array  # [(T), F]
    charge_cost: Array | None = None  # [(T), F]
    spillable: Array | None = None  # [T, F] the part of the inflow that may be let go
    # [T, F] the share of the energy at the end of the period before that is still there. Before the
    # first period comes the last, if a store is cyclic. None if all keep all, and none is cyclic.
    retention: Array | None = None

    def carried(self, energy: Array) -> Array:
        """[T, F] what each period inherits of these levels."""
        if self.retention is None:
            return previous(energy, 0)
        return self.retention * previous(energy, energy[-1])

    def later_value(self, price: Array) -> Array:
        """[T, F] of a MWh that is left at the end of a period: the transpose of `carried`."""
        if self.retention is None:
            return following(price, 0)
        value = self.retention * price
        return following(value, value[0])

    def intake(self, charge: Array, discharge: Array, spill: Array | None) -> Array:
        net = self.stored_per_charge * charge - self.drawn_per_discharge * discharge
        return net if spill is None else net - spill

    def without_costs(self) -> "Storage":
        return self._replace(discharge_cost=0 * self.discharge_cost, charge_cost=None)


def arrange_storage(fleets: Fleets, hours: Array) -> Storage:
    stored, drawn = fleets.charge_efficiency.T, 1 / fleets.discharge_efficiency.T
    low, high = fleets.energy_minimum.T / hours, fleets.energy_maximum.T / hours
    low = low.at[-1].set(at_least(fleets.energy_final_minimum / hours, low[-1]))
    driving, initial = fleets.driving_energy.T / hours, fleets.energy_t0 / hours
    natural = None if fleets.inflow is None else fleets.inflow.T
    inflow = -driving if natural is None else natural - driving

    retention = None
    if fleets.standing_loss is None and fleets.cyclic is None:
        least_before, most_before = previous(low, initial), previous(high, initial)
    else:
        loss = 0 if fleets.standing_loss is None else fleets.standing_loss.T
        kept = jnp.broadcast_to((1 - loss) ** hours, low.shape)
        is_cyclic = False if fleets.cyclic is None else fleets.cyclic > 0
        least_before, most_before = (
            kept * previous(x, jnp.where(is_cyclic, x[-1], initial)) for x in (low, high)
        )
        initial = jnp.where(is_cyclic, 0, kept[0] * initial)
        retention = kept.at[0].set(jnp.where(is_cyclic, kept[0], 0))

    # With exclusive modes a full fleet cannot charge, nor an empty one discharge. Saying so here
    # keeps the relaxation from burning a surplus by doing both.
    room = (high - least_before + driving) / stored
    content = (most_before - low + inflow) / drawn

    def usable(minimum: Array, maximum: Array, most: Array) -> tuple[Array, Array]:
        maximum = at_most(maximum, most + rounding_error(high))
        possible = maximum >= minimum
        return jnp.where(possible, minimum, 0), jnp.where(possible, maximum, 0)

    return Storage(
        *usable(fleets.charge_minimum.T, fleets.charge_maximum.T, room),
        *usable(fleets.discharge_minimum.T, fleets.discharge_maximum.T, content),
        energy_minimum=low,
        energy_maximum=high,
        inflow=inflow.at[0].add(initial),
        stored_per_charge=stored,
        drawn_per_discharge=drawn,
        discharge_cost=fleets.discharge_cost.T,
        charge_cost=None if fleets.charge_cost is None else fleets.charge_cost.T,
        spillable=natural,
        retention=retention,
    )
