"""A fleet's subproblem. Its stored energy has a price, which makes its periods independent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Supply
from ucjax.model.storage import Storage


class Flows(NamedTuple):
    charge: Array  # [T, F]
    discharge: Array  # [T, F]
    energy: Array  # [T, F] at the end of the period
    spill: Array | None = None  # [T, F]


def net_costs(storage: Storage, earned: Supply, stored_price: Array) -> tuple[Array, Array]:
    """[T, F] of a MW of charging, and of discharging, at the local prices."""
    charging = -earned.charge - stored_price * storage.stored_per_charge
    return (
        charging if storage.charge_cost is None else charging + storage.charge_cost,
        storage.discharge_cost + stored_price * storage.drawn_per_discharge - earned.discharge,
    )


def mode_costs(storage: Storage, earned: Supply, stored_price: Array) -> Array:
    """The net cost [3, T, F] of idling, charging in full and discharging in full."""
    per_charge, per_discharge = net_costs(storage, earned, stored_price)
    charging = per_charge * storage.charge_maximum
    discharging = per_discharge * storage.discharge_maximum
    return jnp.stack([jnp.zeros_like(charging), charging, discharging])


def keeping_cost(storage: Storage, stored_price: Array, rent: Array | None) -> Array:
    """[T, F] of a MWh that is left at the end of a period, where it earns a `rent` as reserve."""
    fall = stored_price - storage.later_value(stored_price)
    return fall if rent is None else fall - rent


def best_flows(
    storage: Storage, earned: Supply, stored_price: Array, rent: Array | None = None
) -> tuple[Flows, Array]:
    """The flows, and their net cost [T, F] with that of driving.

    A fleet is full before the price of stored energy rises, and empty before it falls.
    """
    _, charging, discharging = mode_costs(storage, earned, stored_price)
    charges = (charging < 0) & (charging <= discharging)
    discharges = (discharging < 0) & (discharging < charging)
    fall = keeping_cost(storage, stored_price, rent)
    flows = Flows(
        charge=jnp.where(charges, storage.charge_maximum, 0),
        discharge=jnp.where(discharges, storage.discharge_maximum, 0),
        energy=jnp.where(fall < 0, storage.energy_maximum, storage.energy_minimum),
    )
    # Choices, not minima: the gradient of `min` is NaN if XLA rounds two copies of it differently.
    trading = jnp.where(charges, charging, jnp.where(discharges, discharging, 0))
    inflow = storage.inflow
    if storage.spillable is not None:
        spill = jnp.where(stored_price < 0, storage.spillable, 0)
        flows, inflow = flows._replace(spill=spill), inflow - spill
    return flows, trading + fall * flows.energy - stored_price * inflow


def missing_energy(storage: Storage, flows: Flows) -> Array:
    """The rise in stored energy that the flows and the driving do not account for."""
    intake = (
        storage.inflow
        + storage.stored_per_charge * flows.charge
        - storage.drawn_per_discharge * flows.discharge
    )
    intake = intake if flows.spill is None else intake - flows.spill
    return flows.energy - storage.carried(flows.energy) - intake
