"""Between the public `Multipliers` and the solver's `Prices`."""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.lagrangian import admissible
from ucjax.model.coupling.budgets import budgets_of
from ucjax.model.network.limit_rows import NONE, checked_codes
from ucjax.model.problem import Prices, Problem
from ucjax.model.solution import Multipliers


def published(problem: Problem, prices: Prices) -> Multipliers:
    coupling, weights = problem.coupling, budgets_of(problem.coupling)
    monitored = problem.monitored
    up, down = jax.tree.map(jnp.transpose, prices.ramps or (None, None))
    backing_up, backing_down = (None, None) if prices.backing is None else prices.backing.mT
    return Multipliers(
        energy=coupling.part("balance", prices.rows),
        reserve=coupling.part("reserve", prices.rows),
        ramp_up=up,
        ramp_down=down,
        stored=prices.stored.T,
        budgets=None if weights is None else weights.charge(coupling.part("budgets", prices.rows)),
        limits=None if monitored is None else coupling.limits(prices.rows).T,
        limit_codes=None
        if monitored is None
        else jnp.stack(monitored, 1).astype(prices.rows.dtype),
        reserve_products=coupling.products(prices.rows).T if coupling.has_products else None,
        backing_up=backing_up,
        backing_down=backing_down,
    )


def resumed(problem: Problem, given: Multipliers | None) -> Problem:
    """Monitoring the limits that the multipliers price, and with no fewer places than before."""
    network, monitored = problem.network, problem.monitored
    if network is None or monitored is None or given is None or given.limit_codes is None:
        return problem
    codes = _with_rows(given.limit_codes, len(monitored.element), NONE)
    return problem.monitoring(checked_codes(network, codes))


def adopted(problem: Problem, given: Multipliers, otherwise: Prices) -> Prices:
    """The nearest admissible prices. What is left out, or not finite, comes from `otherwise`.

    The problem must have been `resumed`.
    """
    return admissible(problem, as_prices(problem, given, otherwise))


def as_prices(problem: Problem, given: Multipliers, otherwise: Prices) -> Prices:
    """The same, whether they are admissible or not."""
    defaults = published(problem, otherwise)

    def pick(name: str) -> Array:
        value, default = getattr(given, name), getattr(defaults, name)
        value = default if value is None else jnp.asarray(value, default.dtype)
        if name == "limits":
            value = _with_rows(value, len(default), 0)
        return jnp.where(jnp.isfinite(value), value, default).T

    rows = [pick("energy"), pick("reserve")]
    if problem.network is not None:
        rows.append(pick("limits").ravel())
    if problem.coupling.has_products:
        rows.append(pick("reserve_products").ravel())
    if (weights := budgets_of(problem.coupling)) is not None:
        rows.append(weights.row_price(pick("budgets")))
    ramps = None if otherwise.ramps is None else (pick("ramp_up"), pick("ramp_down"))
    backing = problem.backing and jnp.stack([pick("backing_up"), pick("backing_down")])
    return Prices(jnp.concatenate(rows), ramps, pick("stored"), backing)


def _with_rows(table: Array, least: int, fill: int) -> Array:
    return jnp.pad(table, ((0, max(least - len(table), 0)), (0, 0)), constant_values=fill)
