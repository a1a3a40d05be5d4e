"""Fold fuels and emissions into plain costs and weights, so that gradients reach them.

A last axis marked T' has length 1 where nothing varies with time.
"""

import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Budgets, Case, Thermal
from ucjax.model.fuel_data import Fuels


def with_fuel_costs(case: Case) -> Case:
    """The same problem without `fuels`. Every field must have all its axes."""
    if case.fuels is None:
        return case
    return case.replace(
        thermal=_priced_units(case.thermal, case.fuels), budgets=weighted_budgets(case), fuels=None
    )


def weighted_budgets(case: Case) -> Budgets | None:
    """With the weights that follow from each budget's fuel or pollutant."""
    fuels, budgets = case.fuels, case.budgets
    if fuels is None or budgets is None:
        return budgets
    weights = budgets.thermal
    if fuels.budget_emission is not None:
        emitted = fuels.heat_rate[:, None] * _contents(fuels) + _own_rates(fuels)
        weights = weights + _rows(emitted.T, fuels.budget_emission)
    if fuels.budget_fuel is not None:
        burns = (fuels.budget_fuel[:, None] == fuels.of_units) & (fuels.of_units >= 0)
        weights = weights + jnp.where(burns, fuels.heat_rate, 0)
    return budgets.replace(thermal=weights)


def _priced_units(units: Thermal, fuels: Fuels) -> Thermal:
    def charge(amounts: Array) -> Array:
        """[N, T'] of amounts [N, E]."""
        return (amounts[:, :, None] * _with_time(fuels.emission_prices, 1)).sum(1)

    price, on_fuel = _rows(_with_time(fuels.price, 1), fuels.of_units), charge(_contents(fuels))
    running_price = fuels.price_factor[:, None] * price + on_fuel
    burnt = fuels.use_slopes + fuels.heat_rate[:, None]
    per_mwh = burnt[..., None] * running_price[:, None] + charge(_own_rates(fuels))[:, None]
    units = units.replace(
        cost_constant=_added(units.cost_constant, fuels.use_constant[:, None] * running_price),
        cost_slopes=_added(units.cost_slopes, per_mwh),
    )
    if fuels.startup_use is None:
        return units
    per_start = fuels.startup_use[..., None] * (price + on_fuel)[:, None]
    return units.replace(startup_costs=_added(units.startup_costs, per_start))


def _contents(fuels: Fuels) -> Array:
    """[N, E] per unit of fuel, where the unit has no rate of its own."""
    return jnp.where(fuels.has_emission_rate > 0, 0, _rows(fuels.contents, fuels.of_units))


def _own_rates(fuels: Fuels) -> Array:
    return jnp.where(fuels.has_emission_rate > 0, fuels.emission_rates, 0)


def _rows(table: Array, numbers: Array) -> Array:
    """The number -1 picks a row of zeros."""
    return jnp.pad(table, ((0, 1), (0, 0)))[numbers.astype(jnp.int32)]


def _with_time(values: Array, fixed_axes: int) -> Array:
    return values[..., None] if values.ndim == fixed_axes else values


def _added(own: Array, extra: Array) -> Array:
    """`extra` ends in T'. The sum has a time axis only if it needs one, which is faster."""
    total = _with_time(own, extra.ndim - 1) + extra
    return total[..., 0] if total.shape[-1] == 1 else total
