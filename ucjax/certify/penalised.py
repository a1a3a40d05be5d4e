"""A cost of a given commitment in which no shortfall is free, for use in a loss."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from ucjax.certify import fixed_commitment
from ucjax.model.case import Case
from ucjax.model.fuels import with_fuel_costs
from ucjax.model.solution import Redispatch

PENALTY_FACTOR = 10  # times the dearest MWh that a unit makes


def redispatch(case: Case, on: Array, seed: Array) -> Redispatch:
    result = fixed_commitment.redispatch(case, on, seed)
    prices, products = case.shortfall_prices, case.reserve_products
    shortfalls = (
        (prices.unserved, result.unserved),
        (prices.surplus, result.surplus),
        (prices.reserve, result.reserve_shortfall),
    )
    unpriced = sum(mw.sum() for price, mw in shortfalls if price is None)
    if products is not None and result.product_shortfall is not None:
        is_unpriced = jnp.isinf(products.shortfall_price)
        unpriced += jnp.where(is_unpriced, result.product_shortfall, 0).sum()
    penalty = PENALTY_FACTOR * _dearest_mwh(case) * case.period_hours * unpriced
    penalised = result.cost + jnp.where(result.is_possible, penalty, 0)
    return dataclasses.replace(result, penalised_cost=penalised)


def _dearest_mwh(case: Case) -> Array:
    """Of a unit that starts, and runs at its maximum for one period. 1 if all are free."""
    units = with_fuel_costs(case).thermal

    def most(values: Array) -> Array:
        """[N] over segments, tiers and periods."""
        return values.reshape(len(values), -1).max(1)

    size = most(units.maximum)
    fixed = most(units.cost_constant) + most(units.startup_costs) / case.period_hours
    running = most(units.cost_slopes) + most(units.cost_quadratic) * size
    dearest = jnp.where(size > 0, running + fixed / jnp.where(size > 0, size, 1), 0).max()
    return jnp.where(dearest > 0, dearest, 1)
