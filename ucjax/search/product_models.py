"""Reserve products as they act in a single period, at fixed prices (docs/formulation.md, R8)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch
from ucjax.model.coupling.products import product_rows_of
from ucjax.model.coupling.rows import SHORTFALL, Supply
from ucjax.model.problem import Problem
from ucjax.model.providers import ENERGY_ROWS, POWER_ROWS
from ucjax.numerics.arrays import product
from ucjax.subproblems.backing import bids_of


class Needs(NamedTuple):
    """[T] room that the running units must have in all, whatever the prices."""

    up: Array
    down: Array


def least_needs(problem: Problem) -> Needs:
    """Of the requirements that may not be missed, less all that the other assets could hold."""
    coupling, holding, backing = problem.coupling, problem.units.holding, problem.backing
    assert holding is not None
    hard = jnp.where(coupling.rows.is_unlimited[SHORTFALL], 0, coupling.rows.target.clip(0))
    required, counts = coupling.products(hard), product_rows_of(coupling).counts
    needs = []
    for own in jnp.split(counts, [len(holding.up)]):
        # A MW that counts in several rows is needed once.
        rows = required * own.any(0)
        uses = product((rows > 0).astype(rows.dtype), own.T).max(1, initial=1)
        needs.append(jnp.maximum(rows.sum(1) / uses, rows.max(1)))
    up, down = needs
    if holding.offline is not None:
        up -= holding.offline.max(0).sum(1)
    if backing is not None:
        by_others = backing.most_spare[POWER_ROWS].sum(2) / 2
        up, down = up - by_others[0], down - by_others[1]
    return Needs(coupling.part("reserve", hard) + up.clip(0), down.clip(0))


def with_backing(
    problem: Problem, reference: Dispatch, extra: Supply, reach: Array
) -> tuple[Supply, Array]:
    """The local prices with what holding reserve adds, and the cost [T] that they leave out.

    A fleet keeps the reference's energy, give or take `reach` [T, F]. Any price of that energy
    overstates what the fleet can earn, so it gets the one of three that does so least.
    """
    backing, x, paid = problem.backing, reference.x, extra.held
    assert backing is not None
    assert paid is not None
    assert reference.prices.backing is not None
    injection = backing.side_by_side(x.plants, x.flows[1] - x.flows[0])
    spare = (backing.available(injection, x.energy) - backing.target).clip(0)
    energy = jnp.minimum(
        backing.of_stores(spare) + reach, backing.of_stores(backing.most_spare) / 2
    )

    per_mw = -backing.on_held[ENERGY_ROWS, ..., backing.fleets]
    takes_all = jnp.where(per_mw > 0, paid.T[..., None] / per_mw, 0).max(1)
    own = jnp.clip(backing.of_stores(reference.prices.backing), 0, takes_all)
    trials = jnp.stack([own, jnp.zeros_like(own), takes_all])
    on_power = jax.vmap(lambda y: bids_of(backing, paid, y).prices[POWER_ROWS])(trials)
    earned = (on_power * spare[POWER_ROWS])[..., backing.fleets] + trials * energy
    on_energy = jnp.take_along_axis(trials, earned.argmin(0)[None], axis=0)[0]

    bids = bids_of(backing, paid, on_energy)
    of_power = (bids.prices * backing.target)[POWER_ROWS].sum((0, 2))
    return bids.with_rents(backing, extra)[0], of_power - (on_energy * energy).sum((0, 2))
