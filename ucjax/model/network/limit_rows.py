"""The monitored limits as a family of coupling rows (N2).

A *limit* is one direction of one element, with the network intact or after one loss. G of them are
monitored at a time, and each has a row in every period:

    overload - sign x flow - surplus = -limit
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Coupling, Rows, Supply
from ucjax.model.network.arranged import Network
from ucjax.numerics.arrays import product

NONE = -1


class Monitored(NamedTuple):
    """Each is [G], of whole numbers."""

    element: Array  # NONE in a spare place
    outage: Array  # the place in `ShiftFactors.outages`, or NONE
    way: Array  # the place in `SIGNS`

    def is_same_as(self, other: "Monitored") -> Array:
        return (jnp.stack(self) == jnp.stack(other)).all(0)


class LimitRows(NamedTuple):
    monitored: Monitored
    buses: Array  # [G, Z] each row's weight on an injection
    units: Array  # [G, N]
    plants: Array  # [G, P]
    fleets: Array  # [G, F]
    is_active: Array  # [T, G]
    # [M] the places in [T, G] of the only rows that a dispatch holds. None where all have a price.
    enforced: Array | None

    def activity(self, supply: Supply) -> Array:
        flows = product(supply.power, self.units.T) + product(supply.plants, self.plants.T)
        flows += product(supply.discharge - supply.charge, self.fleets.T)
        return jnp.where(self.is_active, flows, 0).ravel()

    def most_excess(self, network: Network, rows: Rows) -> Array:
        """[] more MW than any of these rows can be missed by, or have to spare."""
        most = network.most_power * jnp.maximum(jnp.abs(self.buses).max(), 1)
        return lax.stop_gradient(2 * most + jnp.abs(rows.target).max())


def limit_rows(
    network: Network, monitored: Monitored, enforced: Array | None
) -> tuple[LimitRows, Rows]:
    # Measured from the centre of the load, the price of the balance is about the mean one.
    buses = -signed_flows(network, monitored, network.factors.matrix).T
    buses -= product(buses, network.centre)[:, None]
    limit = limits_of(network, monitored)
    is_active = jnp.isfinite(limit)
    if enforced is not None:
        is_active &= is_among(enforced, limit.shape)
    target = product(network.load, buses.T) - jnp.where(is_active, limit, 0)
    if network.shifted is not None:
        target += signed_flows(network, monitored, network.shifted[1])
        target -= product(network.shifted[0], buses.T)

    plants, is_island = network.of_plants(buses), monitored.element >= network.first_island
    if network.overload_price is not None:
        plants = jnp.concatenate([plants, overload_columns(network, monitored)], axis=1)
    family = LimitRows(
        monitored,
        buses,
        buses[:, network.unit_bus],
        plants,
        buses[:, network.fleet_bus],
        is_active,
        enforced,
    )
    # A row that is not active has a price box of 0 to 0, and a scale of 0 leaves it no slack.
    is_idle = ~is_active.ravel()
    rows = Rows.hard(jnp.where(is_active, target, 0).ravel())
    rows = rows.allowing(SURPLUS, 0, 0, is_unlimited=(~is_island | ~is_active).ravel())
    rows = rows.allowing(SHORTFALL, 0, 0, is_unlimited=is_idle)
    return family, rows._replace(scale=jnp.where(is_idle, 0, rows.scale))


def limit_rows_of(coupling: Coupling) -> LimitRows:
    return next(x for x in coupling.families if isinstance(x, LimitRows))


def is_among(places: Array, shape: tuple[int, ...]) -> Array:
    return jnp.zeros(shape[0] * shape[1], bool).at[places].set(True).reshape(shape)


def limits_of(network: Network, monitored: Monitored) -> Array:
    """[T, G], with infinity for none."""
    element, outage, way = monitored
    limit = network.limits[(outage >= 0).astype(jnp.int32), way, :, element].T
    return jnp.where(element >= 0, limit, jnp.inf)


def signed_flows(network: Network, monitored: Monitored, intact: Array) -> Array:
    """[..., G] sign x flow, from the elements' flows [..., E] in the intact network."""
    factors, (element, outage, way) = network.factors, monitored
    flows = intact[..., element]
    if len(factors.outages):
        lost = factors.outages[outage]
        share = jnp.subtract(*factors.matrix[factors.ends[:, lost], element])
        flows += jnp.where(outage >= 0, share * factors.outage_gain[outage], 0) * intact[..., lost]
    return flows * jnp.where(element >= 0, 1 - 2 * way, 0)


def shares_overload(network: Network, monitored: Monitored) -> Array:
    """[G, G] whether two limits are of one line or interface, whose worst excess is paid once."""
    element = monitored.element
    return (element[:, None] == element) & (element >= 0) & (element < network.first_island)


def overload_columns(network: Network, monitored: Monitored) -> Array:
    """[G, G] each row's weight on each overload. An element's first limit holds its overload."""
    shared = shares_overload(network, monitored)
    return (shared & ~jnp.triu(shared, 1).any(0)).astype(network.load.dtype)


def within_overload_price(network: Network, monitored: Monitored, prices: Array) -> Array:
    """Prices [..., T, G], scaled so that those of an element sum to the overload's at most."""
    if network.overload_price is None:
        return prices
    most = lax.stop_gradient(network.overload_price_of(monitored.element))
    total = product(prices, shares_overload(network, monitored).astype(prices.dtype))
    is_over = total > most
    return prices * jnp.where(is_over, most, 1) / jnp.where(is_over, total, 1)


def checked_codes(network: Network, codes: Array) -> Monitored:
    """From a caller's [G, 3]. What is no limit of this network becomes a spare place."""
    element, outage, way = jnp.nan_to_num(codes, nan=NONE).astype(jnp.int32).T
    outages = jnp.append(network.factors.outages, NONE)
    lost = outages[jnp.clip(outage, NONE, len(outages) - 1)]
    is_known = (outage == NONE) | ((lost >= 0) & (lost != element) & (element < network.lines))
    is_known &= (element >= 0) & (element < network.limits.shape[-1]) & ((way == 0) | (way == 1))
    return Monitored(jnp.where(is_known, element, NONE), jnp.where(is_known, outage, NONE), way % 2)
