"""What a sweep knows of each period, and what it carries from one to the next."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.problem import Plants
from ucjax.model.settings import SweepSettings
from ucjax.model.units import Units
from ucjax.search.sweep.fleets import FleetPlan
from ucjax.search.sweep.outlook import Outlook, state_of
from ucjax.search.sweep.units import OFF, UnitStates


class Period(NamedTuple):
    """The data of one period; or of all, along a first axis T."""

    number: Array  # []
    load: Array  # []
    reserves: Array  # []
    prices: Array  # [G] rising
    bids: Array  # [2, levels, F] the prices under which a fleet may buy, and over which it may sell
    energy_price: Array  # [] of what a reshuffle supplies
    shortfall_prices: Array  # [3] of unserved load, surplus and missing reserve
    units: Units  # whose fields end in the axes [N, 1]
    ramp_adder: Array  # [N, 1] what a MW is worth to the next ramps; it is off the marginal costs
    outlook: Outlook
    plants: Plants  # [P]
    fleets: FleetPlan  # [F, 1]
    tried: Array  # [memory] the codes of the paths that must not be proposed again
    blamed: Array  # [memory] and those of the last few periods that must not recur


class Constants(NamedTuple):
    """Of one sweep."""

    periods: int
    settings: SweepSettings
    codes: Array  # [N + F]
    counts_modes: Array  # [] whether other modes make a path new
    lock: Array  # [2, N] periods off, and on, from which a unit's past no longer binds it
    energy_levels: Array  # [F, 1] within one of which two labels count as alike
    reshuffle_price: Array  # []
    leeway: Array  # [] MW beyond a reshuffle, which a dispatch may find in ways that no label sees
    leeway_price: Array  # []
    hard_price: Array  # [] of a shortfall that breaks a rule
    least_miss: Array  # [] MW added to such a shortfall, so that a tiny one is not overlooked
    rounding: Array  # [] MW


class Labels(NamedTuple):
    """After a period."""

    cost: Array  # [L] so far; infinite in a place that is not in use
    paths: Array  # [BLAMED_PERIODS, L] the code of the path up to each last period, newest first
    is_tried: Array  # [L] whether a path that was tried begins so
    units: UnitStates
    energy: Array  # [F, L]
    plants_way: Array  # [2, L] by how much the plants could have given less, and more


class Drafts(NamedTuple):
    """Labels within a period."""

    score: Array  # [L] infinite in a place that is not in use
    parent: Array  # [L] among the last period's labels
    base: Array  # [L] the score without the period's cost
    sums: Array  # [rows, L] a packed `Bundle`
    options: Array  # [N, L]
    flows: Array  # [F, L]

    def at(self, places: Array) -> "Drafts":
        return Drafts(*(x[..., places] for x in self))


def next_states(labels: Labels, drafts: Drafts, period: Period, constants: Constants) -> Array:
    """[N, L] as `outlook.state_of` numbers them."""
    state, on = labels.units.state[:, drafts.parent], drafts.options != OFF
    switched = state_of(on, period.number, constants.periods).astype(state.dtype)
    return jnp.where(on == (state > constants.periods), state, switched)
