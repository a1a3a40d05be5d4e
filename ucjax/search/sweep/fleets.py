"""What the fleets can do in one period of a sweep. A label holds each one's exact energy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import Supply
from ucjax.model.storage import Storage
from ucjax.numerics.arrays import following
from ucjax.search.period_models import FleetModels
from ucjax.subproblems.storage import net_costs


class FleetPlan(NamedTuple):
    """Each field is [T, F], or [F, 1] for one period."""

    storage: Storage  # whose energy limits also leave room for the later ones
    stored_price: Array  # at which the energy left after a period is valued
    buy_under: Array  # as in `FleetModels`
    sell_over: Array
    reference_flow: Array
    part_load: Array  # a share of the most power, which stands in for a minimum of 0


def fleet_plan(
    storage: Storage, extra: Supply, stored_price: Array, reference_flow: Array, part_load: Array
) -> FleetPlan:
    def step(later: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        least, most, gain, loss = row
        limits = jnp.stack([jnp.maximum(later[0], least), jnp.minimum(later[1], most)])
        return limits - jnp.stack([gain, loss]), limits

    gain = storage.inflow + storage.stored_per_charge * storage.charge_maximum
    loss = storage.inflow - storage.drawn_per_discharge * storage.discharge_maximum
    rows = (storage.energy_minimum, storage.energy_maximum, gain, loss)
    limits = lax.scan(step, jnp.stack([rows[0][-1], rows[1][-1]]), rows, reverse=True)[1]
    storage = storage._replace(energy_minimum=limits[:, 0], energy_maximum=limits[:, 1])

    stored_price = following(stored_price, 0)
    per_charge, per_discharge = net_costs(storage, extra, stored_price)
    return FleetPlan(
        storage=jax.tree.map(lambda x: jnp.broadcast_to(x, gain.shape), storage),
        stored_price=stored_price,
        buy_under=-per_charge,
        sell_over=per_discharge,
        reference_flow=reference_flow,
        part_load=part_load,
    )


def models(plan: FleetPlan, energy: Array) -> FleetModels:
    """[F, L] over the whole range of net flows that keeps the energy within its limits."""
    storage = plan.storage

    def flow_to(target: Array) -> Array:
        spare = energy + storage.inflow - target
        return spare / jnp.where(spare > 0, storage.drawn_per_discharge, storage.stored_per_charge)

    return FleetModels(
        flow=plan.reference_flow + 0 * energy,
        lowest=jnp.maximum(flow_to(storage.energy_maximum), -storage.charge_maximum),
        highest=jnp.minimum(flow_to(storage.energy_minimum), storage.discharge_maximum),
        buy_under=plan.buy_under + 0 * energy,
        sell_over=plan.sell_over + 0 * energy,
    )


def flow_options(
    plan: FleetPlan, model: FleetModels, wished: Array, needed: Array, room: Array, rounding: Array
) -> tuple[Array, Array]:
    """Net flows [options, L] of one fleet, and which of them are allowed and new.

    The rest of the system can balance any flow between `needed` and `room`. The flows are the ends
    of the fleet's ranges, the reference's, and those `wished` [..., L].
    """
    storage = plan.storage
    least_in, least_out = storage.charge_minimum, storage.discharge_minimum
    low_in = jnp.where(least_in > 0, least_in, plan.part_load * storage.charge_maximum)
    low_out = jnp.where(least_out > 0, least_out, plan.part_load * storage.discharge_maximum)
    ends = jnp.stack(jnp.broadcast_arrays(model.lowest, -low_in, low_out, model.highest))
    flows = jnp.clip(jnp.concatenate([ends, wished]), needed, jnp.maximum(room, needed))
    flows = jnp.clip(jnp.concatenate([model.flow[None], flows]), model.lowest, model.highest)
    flows = jnp.where(flows > rounding, jnp.maximum(flows, least_out), flows)
    flows = jnp.where(flows < -rounding, jnp.minimum(flows, -least_in), flows)
    flows = jnp.concatenate([0 * flows[:1], flows])

    is_allowed = (flows >= model.lowest - rounding) & (flows <= model.highest + rounding)
    is_earlier = jnp.tri(len(flows), k=-1, dtype=bool)[..., None]
    is_repeated = (is_earlier & (jnp.abs(flows[:, None] - flows) <= rounding)).any(1)
    return flows, is_allowed & ~is_repeated


def energy_after(storage: Storage, energy: Array, flow: Array) -> Array:
    rate = jnp.where(flow > 0, storage.drawn_per_discharge, storage.stored_per_charge)
    return energy + storage.inflow - rate * flow


def energy_level(storage: Storage, energy: Array, levels: Array) -> Array:
    span = storage.energy_maximum - storage.energy_minimum
    share = (energy - storage.energy_minimum) / jnp.where(span > 0, span, 1)
    return jnp.round(share * levels).astype(jnp.int32)


def fullness(storage: Storage, energy: Array) -> Array:
    """[..., L] the share of their joint range that the fleets' energy [..., F, L] fills."""
    span = (storage.energy_maximum - storage.energy_minimum).sum()
    return (energy - storage.energy_minimum).sum(-2) / jnp.where(span > 0, span, 1)
