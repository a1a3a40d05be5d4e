"""The two families that every case has: the balance of power, and spinning reserve."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.case import Case
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Rows, Supply
from ucjax.numerics.arrays import product

RESERVE_PENALTY = 0.5  # going without reserve is better than shedding load to make room for it
IDLE_SLACK = 1e-3  # of the peak load


class Balance(NamedTuple):
    """Supply equals the load, in each period."""

    plants: Array | None = None  # [P] what a MW of each supplies, where that is not always 1

    def of_plants(self, output: Array) -> Array:
        return output if self.plants is None else self.plants * output

    def activity(self, supply: Supply) -> Array:
        fleets = supply.discharge - supply.charge
        return supply.power.sum(1) + self.of_plants(supply.plants).sum(1) + fleets.sum(1)


class Reserve(NamedTuple):
    """The units hold at least the reserve that is asked for, in each period."""

    plants: Array | None = None  # [P] what a MW of each adds to it, where that is not always 0

    def activity(self, supply: Supply) -> Array:
        held = supply.reserve.sum(1)
        return held if self.plants is None else held + product(supply.plants, self.plants)


def balance_rows(case: Case, most: Supply) -> tuple[Balance, Rows]:
    load, prices = case.demand * (1 + case.loss_fraction), case.shortfall_prices
    rows = Rows.hard(load)
    if prices.unserved is not None:  # only the load can be shed, and not a fleet's charging
        rows = rows.allowing(SHORTFALL, jnp.maximum(load, 0), prices.unserved, is_unlimited=False)
    if prices.surplus is not None:
        most_supply = most.power.sum(1) + most.plants.sum(1) + most.discharge.sum(1)
        most_surplus = jnp.maximum(most_supply - load, 0)
        rows = rows.allowing(SURPLUS, most_surplus, prices.surplus, is_unlimited=True)
    return Balance(), rows


def slack_if_none(required: Array, load: Array) -> Array:
    """A requirement of 0 has no price, even where other products take all the headroom."""
    return jnp.where(required == 0, -IDLE_SLACK * lax.stop_gradient(jnp.abs(load).max()), required)


def reserve_rows(case: Case) -> tuple[Reserve, Rows]:
    required = jnp.broadcast_to(case.reserves, case.demand.shape)
    # Spare reserve is free. None is ever needed, since a unit may offer less than its headroom.
    target = required if case.reserve_products is None else slack_if_none(required, case.demand)
    rows = Rows.hard(target, penalty=RESERVE_PENALTY).allowing(SURPLUS, 0, 0, is_unlimited=True)
    if (price := case.shortfall_prices.reserve) is not None:
        rows = rows.allowing(SHORTFALL, required, price, is_unlimited=True)
    return Reserve(), rows
