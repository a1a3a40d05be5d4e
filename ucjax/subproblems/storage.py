"""A fleet's best reply when its stored energy has a price, which makes its periods independent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import Storage
from ucjax.numerics.arrays import following, previous


class Flows(NamedTuple):
    charge: Array  # [T, F]
    discharge: Array  # [T, F]
    energy: Array  # [T, F] at the end of the period


def break_even_prices(storage: Storage, stored_price: Array) -> tuple[Array, Array]:
    """The energy price under which charging pays, and the one over which discharging does."""
    return (
        stored_price * storage.stored_per_charge,
        stored_price * storage.drawn_per_discharge + storage.wear,
    )


def options(storage: Storage, energy_price: Array, stored_price: Array) -> Array:
    """The net cost [3, T, F] of idling, charging in full and discharging in full."""
    buy_under, sell_over = break_even_prices(storage, stored_price)
    charging = (energy_price - buy_under) * storage.charge_maximum
    discharging = (sell_over - energy_price) * storage.discharge_maximum
    return jnp.stack([jnp.zeros_like(charging), charging, discharging])


def best_energy(storage: Storage, stored_price: Array) -> Array:
    """Full before the price of stored energy rises, empty before it falls."""
    rises = following(stored_price, 0) > stored_price
    return jnp.where(rises, storage.energy_maximum, storage.energy_minimum)


def holding_cost(storage: Storage, stored_price: Array) -> Array:
    """The net cost [T, F] of the best energy level, and of driving."""
    fall = stored_price - following(stored_price, 0)
    return fall * best_energy(storage, stored_price) - stored_price * storage.inflow


def best_flows(storage: Storage, energy_price: Array, stored_price: Array) -> Flows:
    _, charging, discharging = options(storage, energy_price, stored_price)
    return Flows(
        charge=jnp.where((charging < 0) & (charging <= discharging), storage.charge_maximum, 0),
        discharge=jnp.where(
            (discharging < 0) & (discharging < charging), storage.discharge_maximum, 0
        ),
        energy=best_energy(storage, stored_price),
    )


def net_intake(storage: Storage, flows: Flows) -> Array:
    """What the flows and the driving add to the store in each period."""
    return (
        storage.inflow
        + storage.stored_per_charge * flows.charge
        - storage.drawn_per_discharge * flows.discharge
    )


def missing_energy(storage: Storage, flows: Flows) -> Array:
    """The rise in stored energy that the flows do not account for."""
    return flows.energy - previous(flows.energy, 0) - net_intake(storage, flows)
