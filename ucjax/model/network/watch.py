"""Which limits are monitored, and which of their rows a dispatch enforces (N3).

The lists have a fixed length, so that nothing recompiles. Each screen of some flows refills them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.network.arranged import AFTER_LOSS, INTACT, Network
from ucjax.model.network.limit_rows import NONE, Monitored, limits_of, signed_flows
from ucjax.model.network.screen import after_losses, worst_outage
from ucjax.model.settings import (
    RELIEVED_PER_PLACE,
    NetworkSettings,
    enforced_rows,
    monitored_places,
)

# A row's heat is its excess as a share of its limit, if it is within that. One that binds is the
# last to leave, so that each pass of a dispatch costs more than the one before.
BINDING, BROKEN = 2.0, 1.0
TOUCHING = 1e-3  # the share of its limit within which a row binds
LEAST_LIMIT = 0.01  # in typical units, against which an excess is measured
WORTHWHILE = 1e-4  # the share of its price that relief must earn beyond that
NEWCOMER_SHARE = 3  # one screen fills the places over this, at most


class Watch(NamedTuple):
    monitored: Monitored
    heat: Array  # [T, G] in float32; minus infinity where there is no row
    enforced: Array  # [M] the hottest places in [T, G]
    relieved: Array | None  # [Q] the buses at which a dispatch may use relief; None for all


class Screened(NamedTuple):
    watch: Watch  # the next one
    missed: Array  # [T, E] MW over the limits, beyond the excess on the rows that were held
    has_news: Array  # [] whether the next watch enforces a row that these flows break
    pressure: Array  # [] the places that are wanted, over those that there are


def first_monitored(network: Network, room: int) -> Monitored:
    """The islands alone."""
    elements = network.limits.shape[-1]
    places = monitored_places(network.lines, elements - network.first_island, room)
    element = network.first_island + jnp.arange(places, dtype=jnp.int32)
    is_island = (element < elements) & jnp.isfinite(network.limits[INTACT, 0, 0, element])
    none = jnp.full_like(element, NONE)
    return Monitored(jnp.where(is_island, element, none), none, jnp.zeros_like(element))


def first_watch(network: Network, monitored: Monitored) -> Watch:
    """Of limits that no flows have been screened against."""
    periods, places = len(network.load), len(monitored.element)
    islands = network.limits.shape[-1] - network.first_island
    heat = jnp.where(monitored.element >= network.first_island, BINDING, -1).astype(jnp.float32)
    heat = jnp.where(jnp.isfinite(limits_of(network, monitored)), heat, -jnp.inf)
    enforced = _hottest(heat, enforced_rows(periods, places, islands))
    relieved, count = None, RELIEVED_PER_PLACE * places
    if network.reliefs and count < len(network.centre):
        relieved = lax.top_k(network.centre, count)[1]
    return Watch(monitored, heat, enforced, relieved)


def with_relief(
    network: Network, watch: Watch, at_buses: Array, used: tuple[Array, Array], tolerance: Array
) -> tuple[Watch, Array, Array]:
    """Refill the relieved buses, at these prices [T, Z] and this unserved load and surplus.

    Also returns the most that the other buses could save, and whether one of them has come in.
    """
    assert watch.relieved is not None
    gain, margin = jnp.zeros_like(network.centre), jnp.full_like(network.centre, -jnp.inf)
    for sign, (price, most) in network.reliefs:
        earned = sign * at_buses - price[:, None]
        gain += (most * jnp.where(earned > WORTHWHILE * price[:, None], earned, 0)).sum(0)
        margin = jnp.maximum(margin, jnp.where(most > 0, earned, -jnp.inf).max(0))
    gain = gain.at[watch.relieved].set(0)
    # Those in use stay, so that each pass costs less than the one before. Margins are ranked last.
    rank = jnp.where(gain > 0, gain, jnp.minimum(margin, 0) - 1 + network.centre)
    rank = jnp.where((used[0] + used[1] > tolerance).any(0), jnp.inf, rank)
    relieved = lax.top_k(rank, len(watch.relieved))[1]
    return watch._replace(relieved=relieved), gain.sum(), (gain[relieved] > 0).any()


def _hottest(heat: Array, rows: int) -> Array:
    return lax.top_k(heat.ravel(), rows)[1]


def screened(
    network: Network,
    watch: Watch,
    flows: Array,
    is_held: Array,
    scales: tuple[Array, Array],
    settings: NetworkSettings,
) -> Screened:
    """`flows` [T, E] came about while the rows `is_held` [T, G] were enforced, or had a price.

    `scales` are the tolerance and the size of a typical unit.
    """
    (tolerance, unit_size), monitored = scales, watch.monitored
    excess, limit, is_after_loss = _worst_excess(network, flows, settings.near)
    known, _ = _excess_of(network, monitored, flows)
    # What the rows that were held have paid for already, or have shown as a violation.
    paid = _by_element(monitored, jnp.where(is_held, known, 0), excess).max(0).clip(0)
    is_broken = ~(excess <= paid + tolerance)
    missed = jnp.where(is_broken, jnp.nan_to_num(excess - paid, nan=network.most_power), 0)

    # A newcomer is the worst limit of an element's direction, where no monitored one is as bad.
    is_unknown = excess > _by_element(monitored, known, excess) + tolerance
    share = _share_of(excess, limit, unit_size)
    urgency = jnp.where(is_broken, BROKEN + share, jnp.minimum(share, 0))
    urgency = jnp.where(is_unknown & (share > -settings.near), urgency, -jnp.inf)

    def heat_of(monitored: Monitored, is_held: Array, before: Array) -> Array:
        excess, limit = _excess_of(network, monitored, flows)
        share = _share_of(excess, limit, unit_size)
        is_island = (monitored.element >= network.first_island) & jnp.isfinite(limit)
        breaks = excess > paid[:, monitored.element] + tolerance
        heat = jnp.maximum(jnp.minimum(share, 0), jnp.minimum(before, 0) - settings.cooling)
        heat = jnp.where(breaks, BROKEN + share / (1 + share), heat)
        return jnp.where((is_held & (share > -TOUCHING)) | is_island, BINDING, heat)

    by_place = heat_of(monitored, is_held, watch.heat).max(0)
    renewed = _with_newcomers(network, monitored, by_place, urgency, is_after_loss, flows)
    stays = renewed.is_same_as(monitored)
    heat = heat_of(renewed, is_held & stays, jnp.where(stays, watch.heat, -jnp.inf))
    enforced, is_needed = _hottest(heat, len(watch.enforced)), heat >= BROKEN
    wanted_places = (by_place >= BROKEN).sum() + (urgency.max(1) >= BROKEN).sum()
    pressure = jnp.maximum(wanted_places / len(stays), is_needed.sum() / len(enforced))
    return Screened(
        watch=Watch(renewed, heat, enforced, watch.relieved),
        missed=missed.sum(0),
        has_news=(is_needed & ~(is_held & stays)).ravel()[enforced].any(),
        pressure=pressure.astype(heat.dtype),
    )


def _worst_excess(network: Network, flows: Array, near: float) -> tuple[Array, Array, Array]:
    """[2, T, E] in each direction; the limit that it is over; and whether that is after a loss."""
    is_island = jnp.arange(flows.shape[1]) >= network.first_island
    normal, emergency = network.limits[INTACT], network.limits[AFTER_LOSS]
    intact = jnp.stack([jnp.where(is_island, jnp.abs(flows), flows), -flows]) - normal
    after_loss = after_losses(network, flows, near) - emergency
    is_worse = after_loss > intact
    return jnp.where(is_worse, after_loss, intact), jnp.where(is_worse, emergency, normal), is_worse


def _share_of(excess: Array, limit: Array, unit_size: Array) -> Array:
    share = excess / jnp.maximum(jnp.abs(limit), LEAST_LIMIT * unit_size)
    return jnp.where(jnp.isfinite(limit), share, -jnp.inf).astype(jnp.float32)


def _excess_of(network: Network, monitored: Monitored, flows: Array) -> tuple[Array, Array]:
    """[T, G] and the limits."""
    flow, limit = signed_flows(network, monitored, flows), limits_of(network, monitored)
    return jnp.where(monitored.element >= network.first_island, jnp.abs(flow), flow) - limit, limit


def _by_element(monitored: Monitored, values: Array, like: Array) -> Array:
    """[2, T, E] the greatest of the values [T, G] for each direction of each element."""
    return jnp.full_like(like, -jnp.inf).at[monitored.way, :, monitored.element].max(values.T)


def _with_newcomers(
    network: Network,
    monitored: Monitored,
    heat: Array,
    urgency: Array,
    is_after_loss: Array,
    flows: Array,
) -> Monitored:
    """The most urgent [2, T, E] take the coldest places [G]. Only a broken one ousts another."""
    elements = urgency.shape[-1]
    count = min(len(heat) // NEWCOMER_SHARE, 2 * elements)
    most_urgent, chosen = lax.top_k(urgency.max(1).ravel(), count)
    way, element = jnp.divmod(chosen, jnp.int32(elements))
    period = lax.argmax(urgency[way, :, element], 1, jnp.int32)
    outage = jnp.full_like(element, NONE)
    if len(network.factors.outages):
        worst = worst_outage(network.factors, flows, element, period, way)
        outage = jnp.where(is_after_loss[way, period, element], worst, outage)

    cold, places = lax.top_k(-heat, count)
    is_spare = monitored.element[places] == NONE
    enters = jnp.where(is_spare, most_urgent > -jnp.inf, (most_urgent >= BROKEN) & (-cold < BROKEN))
    return Monitored(
        *(
            old.at[places].set(jnp.where(enters, new, old[places]))
            for old, new in zip(monitored, (element, outage, way), strict=True)
        )
    )
