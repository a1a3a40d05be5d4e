"""The dual with every minimum made soft: concave, and with derivatives of any order.

A choice of so many MW is blurred over `temperature` per MWh. The value guides, and is no bound.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Supply
from ucjax.model.problem import Prices, Problem
from ucjax.model.units import Units
from ucjax.subproblems import storage, thermal, unit_dp
from ucjax.subproblems.backing import bids_of

# A quadratic cost becomes this many linear pieces, since a soft minimum of it has no closed form.
QUADRATIC_PIECES = 4


def smoothed_value(
    problem: Problem, prices: Prices, temperature: Array, bias: Array | float = 0.0
) -> Array:
    """Any prices will do, negative ones too, if the first period's ramp prices are 0.

    `bias` [T, N] is added to the cost of being on, so the slope in it is the chance of being on.
    """
    units, fleets, plants = problem.units, problem.storage, problem.plants
    rows, earned, stored = problem.coupling.rows, problem.local_prices(prices.rows), prices.stored

    def least(price: Array, low: Array | float, high: Array) -> Array:
        """The soft minimum of price x amount, over amounts between the two."""
        return (price * low - (high - low) * _soft_positive(-price, temperature)).sum()

    def soft_choice(size: Array) -> Array:
        return temperature * jnp.where(size > 0, size, 1)

    of_products, rent = jnp.zeros_like(temperature), None
    if units.holding is None:
        costs = _run_costs(units, earned, prices.ramps, temperature)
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
    costs = unit_dp.ByPosition(*(cost + bias for cost in costs))
    modes = storage.mode_costs(fleets, earned, stored)
    fleet_size = jnp.maximum(fleets.charge_maximum, fleets.discharge_maximum)
    return (
        unit_dp.soft_least_cost(units.rules, costs, soft_choice(units.size)).sum()
        # A ramp row's slack, which is what keeps its price from falling far under 0.
        + sum(least(price[1:], 0, 2 * units.span) for price in prices.ramps or ())
        + unit_dp.least_row(modes, soft_choice(fleet_size)).sum()
        + least(
            storage.keeping_cost(fleets, stored, rent), fleets.energy_minimum, fleets.energy_maximum
        )
        - (stored * fleets.inflow).sum()
        + (0 if fleets.spillable is None else least(stored, 0, fleets.spillable))
        + least(plants.cost - earned.plants, plants.minimum, plants.maximum)
        + least(rows.net_slack_cost(prices.rows), 0, rows.slack_limit)
        + (prices.rows * rows.target).sum()
        + of_products
    )


def _run_costs(
    units: Units, earned: Supply, ramp_prices: thermal.RampPrices, temperature: Array
) -> unit_dp.ByPosition:
    on_above, on_reserve, allowances = thermal.with_ramp_prices(units, earned, ramp_prices)
    on_reserve = _soft_positive(on_reserve, temperature)
    on_above = on_above - on_reserve

    pieces = max(QUADRATIC_PIECES // len(units.width), 1)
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
