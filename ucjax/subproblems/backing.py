"""What plants and fleets hold of the reserve products at given prices (R5).

With prices on the energy rows, all of an asset's room in one direction goes to the product that
pays best. What that pays is the price of its power row, and shifts what its injection earns.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Supply
from ucjax.model.providers import ENERGY_ROWS, POWER_ROWS, Backing
from ucjax.numerics.arrays import largest_by_halves, summed


class Bids(NamedTuple):
    prices: Array  # [4, T, A] of the rows of `Backing`
    offers: Array  # [2, Q, T, A] what each product pays for a MW of room, up and down; or 0

    def with_rents(self, backing: Backing, earned: Supply) -> tuple[Supply, Array]:
        """The local prices with what the rows add; and what a stored MWh earns [T, F] by them."""
        rent = summed(backing.on_injection * self.prices)
        count, of_fleets = len(backing.plants), rent[:, backing.fleets]
        earned = earned._replace(
            plants=earned.plants.at[:, :count].add(rent[:, :count]),
            charge=earned.charge - of_fleets,
            discharge=earned.discharge + of_fleets,
        )
        return earned, summed(backing.on_energy * self.prices)[:, backing.fleets]

    def constant(self, backing: Backing) -> Array:
        """[T] the rows' part of the Lagrangian that no decision moves."""
        return summed(self.prices * backing.target).sum(1)

    def held(self, backing: Backing, injection: Array) -> Array:
        """[Q, T, A] at this injection. Products that tie share the room."""
        room = (backing.on_injection * injection - backing.target)[POWER_ROWS]
        best = self.prices[POWER_ROWS, None]
        wins = ((self.offers >= best) & (best > 0)).astype(room.dtype)
        return summed(wins * (room / jnp.maximum(summed(wins.swapaxes(0, 1)), 1))[:, None])


def bids_of(backing: Backing, earned: Array, on_stores: Array) -> Bids:
    """Products earn [T, Q], and the fleets' energy rows have the prices [2, T, F]."""
    on_energy = backing.of_fleets(on_stores)
    net = earned.T[..., None] + backing.on_held[ENERGY_ROWS] * on_energy[:, None]
    may_hold = (backing.on_held[POWER_ROWS] < 0) & (backing.most_held > 0)
    offers = jnp.where(may_hold & (net > 0), net, 0)
    return Bids(jnp.concatenate([largest_by_halves(offers.swapaxes(0, 1)), on_energy]), offers)
