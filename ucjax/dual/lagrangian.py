"""The dual function (equations 4 and 5): every row that joins assets or periods has a price."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.problem import Problem
from ucjax.numerics.arrays import rounding_error, with_gradient_of
from ucjax.subproblems import plants, storage, thermal, unit_dp


class AssetPrices(NamedTuple):
    """Prices of the rows that join one asset's periods."""

    ramps: tuple[Array, Array] | None  # up and down, each [T, N], at least 0
    stored: Array  # [T, F] the value of a MWh in the batteries


class Prices(NamedTuple):
    system: Array  # [2, T] of energy, and of reserve (at least 0)
    assets: AssetPrices


class Reply(NamedTuple):
    value: Array  # [] the dual value
    on: Array  # [T, N]
    shortfall: Prices  # what each priced row lacks: a subgradient


def admissible_system(system: Array) -> Array:
    return system.at[..., 1, :].max(0)


def admissible(prices: Prices) -> Prices:
    assets = prices.assets
    if assets.ramps is not None:
        # The first period's ramp limits are plain bounds, and need no price.
        up, down = (jnp.maximum(price, 0).at[0].set(0) for price in assets.ramps)
        assets = assets._replace(ramps=(up, down))
    return Prices(admissible_system(prices.system), assets)


def proven_bound(problem: Problem, prices: Prices) -> Array:
    """The exact dual value at admissible prices, less what rounding may have added to it."""
    least, by_period = _unit_terms(problem, prices)
    # The envelope theorem: the gradient of a minimum is that of the schedule that has it.
    terms = jnp.append(with_gradient_of(by_period.sum(0), least), _other_terms(problem, prices))
    return terms.sum() - lax.stop_gradient(rounding_error(jnp.abs(terms).sum()))


def value_by_period(problem: Problem, prices: Prices) -> Array:
    """The dual value, booked to the periods [T] in which it arises. Only the sum is a bound."""
    return _unit_terms(problem, prices)[1].sum(1) + _other_terms(problem, prices).sum(0)


def best_reply(problem: Problem, prices: Prices, bias: Array | float = 0.0) -> Reply:
    """What every asset does at these prices, and what the priced rows then lack.

    `bias` [T, N] is added to the cost of being on.
    """
    units, (energy_price, reserve_price) = problem.units, prices.system
    costs, lifts, reserves = _priced_periods(problem, prices)
    unit_costs, on = unit_dp.best_schedule(
        units.rules, unit_dp.RunCosts(*(c + bias for c in costs))
    )
    lift, reserve = (unit_dp.by_place(on, units.rules.on_t0, x) for x in (lifts, reserves))
    flows = storage.best_flows(problem.storage, energy_price[:, None], prices.assets.stored)
    supply = (
        (on * units.minimum + lift).sum(1)
        + (flows.discharge - flows.charge).sum(1)
        + plants.best_output(problem.plants, energy_price)[0]
    )
    covered = reserve.sum(1) + plants.best_waiver(problem, reserve_price)[0]
    shortfall = Prices(
        system=jnp.stack([problem.load - supply, problem.reserves - covered]),
        assets=AssetPrices(
            ramps=None if units.ramps is None else thermal.ramp_excess(units, on, lift, reserve),
            stored=storage.missing_energy(problem.storage, flows),
        ),
    )
    return Reply(unit_costs.sum() + _other_terms(problem, prices).sum(), on, shortfall)


def _unit_terms(problem: Problem, prices: Prices) -> tuple[Array, Array]:
    """Each unit's least net cost [N], and the same by period [T, N]."""
    costs, *_ = _priced_periods(problem, prices)
    rules = problem.units.rules
    least, on = unit_dp.best_schedule(*lax.stop_gradient((rules, costs)))
    return least, unit_dp.by_place(on, rules.on_t0, costs) + unit_dp.switching_costs(rules, on)


def _priced_periods(
    problem: Problem, prices: Prices
) -> tuple[unit_dp.RunCosts, unit_dp.RunCosts, unit_dp.RunCosts]:
    energy, reserve = prices.system[:, :, None]
    return thermal.priced_periods(problem.units, energy, reserve, prices.assets.ramps)


def _other_terms(problem: Problem, prices: Prices) -> Array:
    (energy, reserve), stored = prices.system, prices.assets.stored
    # Choices, not minima: the gradient of `min` is NaN if XLA rounds two copies of it differently.
    flows = storage.best_flows(problem.storage, energy[:, None], stored)
    buy_under, sell_over = storage.break_even_prices(problem.storage, stored)
    trades = (energy[:, None] - buy_under) * flows.charge
    trades += (sell_over - energy[:, None]) * flows.discharge
    profit = plants.best_output(problem.plants, energy)[1] + plants.best_waiver(problem, reserve)[1]
    holding = storage.holding_cost(problem.storage, stored).sum(1)
    fixed = energy * problem.load + reserve * problem.reserves + holding
    return jnp.stack([trades.sum(1), -profit, fixed])
