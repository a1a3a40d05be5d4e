"""The dual with every minimum made soft: concave, and with derivatives of any order.

A choice of so many MW is blurred over `temperature` per MWh. The value guides, and is no bound.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Supply
from ucjax.model.problem import Prices, Problem
from ucjax.model.storage import Storage
from ucjax.model.units import Units
from ucjax.subproblems import storage, thermal, unit_dp
from ucjax.subproblems.backing import bids_of

# A quadratic cost becomes this many linear pieces, since a soft minimum of it has no closed form.
QUADRATIC_PIECES = 4


class Tolls(NamedTuple):
    """Costs that are added to each amount. The value's slope in one is that amount's mean."""

    supply: Supply
    energy: Array  # [T, F]
    spill: Array  # [T, F]
    slack: Array  # [2, M]

    @classmethod
    def none(cls, problem: Problem) -> "Tolls":
        fleets, slack = problem.storage.inflow, problem.coupling.rows.slack_price
        tolls: Tolls = jax.tree.map(
            jnp.zeros_like, cls(problem.like_a_supply, fleets, fleets, slack)
        )
        return tolls


def smoothed_value(problem: Problem, prices: Prices, temperature: Array) -> Array:
    """Any prices will do, negative ones too, if the first period's ramp prices are 0."""
    costs, rest = smoothed_terms(problem, prices, temperature, QUADRATIC_PIECES)
    return soft_commitment_cost(problem.units, costs, temperature) + rest


def soft_commitment_cost(units: Units, costs: unit_dp.ByPosition, temperature: Array) -> Array:
    """The soft minimum over all schedules. Its slope in a cost is the chance of that position."""
    return unit_dp.soft_least_cost(units.rules, costs, _blur(units.size, temperature)).sum()


def smoothed_terms(
    problem: Problem,
    prices: Prices,
    temperature: Array,
    most_pieces: int,
    tolls: Tolls | None = None,
) -> tuple[unit_dp.ByPosition, Array]:
    """The net cost of being on, and all of the value that does not depend on the commitment.

    A cost curve is cut no further than into `most_pieces`.
    """
    units, fleets, plants = problem.units, problem.storage, problem.plants
    rows, earned, stored = problem.coupling.rows, problem.local_prices(prices.rows), prices.stored
    on_energy, on_spill, on_slack = (0, 0, 0) if tolls is None else tolls[1:]
    if tolls is not None:
        earned = jax.tree.map(jnp.subtract, earned, tolls.supply)

    def least(price: Array, low: Array | float, high: Array) -> Array:
        """The soft minimum of price x amount, over amounts between the two."""
        return (price * low - (high - low) * _soft_positive(-price, temperature)).sum()

    of_products, rent = jnp.zeros_like(temperature), None
    if units.holding is None:
        costs = _run_costs(units, earned, prices.ramps, temperature, most_pieces)
    else:  # what is held of reserve products stays a hard choice
        periods = thermal.priced_periods(units, earned, prices.ramps)
        costs = periods.net_cost
        if periods.ladders is not None and periods.ladders.offline_value is not None:
            of_products -= periods.ladders.offline_value.sum()
    if problem.backing is not None:
        assert earned.held is not None
        assert prices.backing is not None
        bids = bids_of(problem.backing, earned.held, prices.backing)
        earned, rent = bids.with_rents(problem.backing, earned)
        of_products += bids.constant(problem.backing).sum()
    keeping = storage.keeping_cost(fleets, stored, rent) + on_energy
    return costs, (
        # A ramp row's slack, which is what keeps its price from falling far under 0.
        sum(least(price[1:], 0, 2 * units.span) for price in prices.ramps or ())
        + _trading_costs(fleets, earned, stored, temperature).sum()
        + least(keeping, fleets.energy_minimum, fleets.energy_maximum)
        - (stored * fleets.inflow).sum()
        + (0 if fleets.spillable is None else least(stored + on_spill, 0, fleets.spillable))
        + least(plants.cost - earned.plants, plants.minimum, plants.maximum)
        + least(rows.net_slack_cost(prices.rows) + on_slack, 0, rows.slack_limit)
        + (prices.rows * rows.target).sum()
        + of_products
    )


def _trading_costs(fleets: Storage, earned: Supply, stored: Array, temperature: Array) -> Array:
    """[T, F] the soft minimum over a fleet's three modes."""
    most = (fleets.charge_maximum, fleets.discharge_maximum)
    size = jnp.maximum(*most)
    trading = unit_dp.least_row(
        storage.mode_costs(fleets, earned, stored), _blur(size, temperature)
    )
    # While a fleet is away this is 0, with the slope of a first MW beside two idle modes.
    idle = -temperature * math.log(2)
    away = sum(
        limit * (idle - _soft_positive(idle - cost, temperature))
        for limit, cost in zip(most, storage.net_costs(fleets, earned, stored), strict=True)
    )
    return jnp.where(size > 0, trading, away)


def _blur(size: Array, temperature: Array) -> Array:
    return temperature * jnp.where(size > 0, size, 1)


def _run_costs(
    units: Units,
    earned: Supply,
    ramp_prices: thermal.RampPrices,
    temperature: Array,
    most_pieces: int,
) -> unit_dp.ByPosition:
    on_above, on_reserve, allowances = thermal.with_ramp_prices(units, earned, ramp_prices)
    on_reserve = _soft_positive(on_reserve, temperature)
    on_above = on_above - on_reserve

    pieces = min(max(most_pieces // len(units.width), 1), QUADRATIC_PIECES)
    width = (units.width / pieces)[:, None]
    offset = width * jnp.arange(pieces, dtype=width.dtype)[:, None, None]
    begin = units.begin[:, None] + offset
    slope = units.marginal[:, None] + units.quadratic * (2 * offset + width)
    begin, end, slope = (x.reshape(-1, *x.shape[2:]) for x in (begin, begin + width, slope))
    gain = _soft_positive(on_above - slope, temperature)

    def net_cost(cap: Array, ceiling: Array, allowance: Array) -> Array:
        floor = jnp.minimum(units.floor, cap)
        usable = jnp.clip(end, floor, cap) - jnp.clip(begin, floor, cap)
        revenue = earned.power * units.minimum + on_above * floor + on_reserve * ceiling + allowance
        return thermal.hourly_cost(units, floor) - revenue - (usable * gain).sum(0)

    return unit_dp.ByPosition(*map(net_cost, *thermal.caps_by_position(units), allowances))


def _soft_positive(price: Array, temperature: Array) -> Array:
    return temperature * jax.nn.softplus(price / temperature)
