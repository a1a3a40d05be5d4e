"""Between the public `Multipliers` and the solver's `Prices`."""

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.dual.lagrangian import admissible
from ucjax.model.coupling.budgets import budgets_of
from ucjax.model.problem import Prices, Problem
from ucjax.model.solution import Multipliers


def published(problem: Problem, prices: Prices) -> Multipliers:
    coupling, weights = problem.coupling, budgets_of(problem.coupling)
    up, down = jax.tree.map(jnp.transpose, prices.ramps or (None, None))
    return Multipliers(
        energy=coupling.part("balance", prices.rows),
        reserve=coupling.part("reserve", prices.rows),
        ramp_up=up,
        ramp_down=down,
        stored=prices.stored.T,
        budgets=None if weights is None else weights.charge(coupling.part("budgets", prices.rows)),
    )


def adopted(problem: Problem, given: Multipliers, otherwise: Prices) -> Prices:
    """The nearest admissible prices. What is left out, or not finite, comes from `otherwise`."""
    defaults = published(problem, otherwise)

    def pick(name: str) -> Array:
        value, default = getattr(given, name), getattr(defaults, name)
        value = default if value is None else jnp.asarray(value, default.dtype)
        return jnp.where(jnp.isfinite(value), value, default).T

    rows = [pick("energy"), pick("reserve")]
    if (weights := budgets_of(problem.coupling)) is not None:
        rows.append(weights.row_price(pick("budgets")))
    ramps = None if otherwise.ramps is None else (pick("ramp_up"), pick("ramp_down"))
    return admissible(problem, Prices(jnp.concatenate(rows), ramps, pick("stored")))
