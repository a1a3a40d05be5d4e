"""The rows whose prices a cut fixes: all but the system rows, and then perhaps plain reserve.

Plain reserve is among them where it competes for headroom with reserve products.
"""

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Coupling


def cut_part(coupling: Coupling, values: Array) -> Array:
    """Their entries of values [M]."""
    others = coupling.others(values)
    if not coupling.has_products:
        return others
    return jnp.concatenate([others, coupling.part("reserve", values)])


def as_row_prices(coupling: Coupling, cut: Array) -> Array:
    """[M] with 0 for the rest."""
    system = jnp.zeros((2, coupling.periods), cut.dtype)
    if not coupling.has_products:
        return coupling.joined(system, cut)
    others, reserve = jnp.split(cut, [len(cut) - coupling.periods])
    return coupling.joined(system.at[1].set(reserve), others)


def of_the_horizon(coupling: Coupling) -> slice:
    """The places of those that belong to no one period."""
    system = 2 * coupling.periods
    return slice(coupling.rows_by_period - system, len(coupling.rows.target) - system)


def has_period_cuts(coupling: Coupling) -> bool:
    """Whether each period takes its own greatest cut. A network with budgets alone does without."""
    whole = of_the_horizon(coupling)
    return coupling.has_products or (coupling.has_limits and whole.start == whole.stop)


def by_period(coupling: Coupling, cut: Array) -> Array:
    """[..., T, W] the limits, the products and plain reserve."""
    periods, whole = coupling.periods, of_the_horizon(coupling)
    limits = coupling.sizes[2] if coupling.has_limits else 0
    parts = (cut[..., :limits], cut[..., limits : whole.start], cut[..., whole.stop :])
    shaped = [x.reshape(*cut.shape[:-1], periods, x.shape[-1] // periods) for x in parts]
    return jnp.concatenate(shaped, axis=-1)


def from_periods(coupling: Coupling, table: Array, of_horizon: Array) -> Array:
    """The inverse of `by_period`."""
    limits = coupling.sizes[2] // coupling.periods if coupling.has_limits else 0
    parts = jnp.split(table, [limits, table.shape[-1] - coupling.has_products], axis=-1)
    first, second, last = (x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]) for x in parts)
    of_horizon = jnp.broadcast_to(of_horizon, (*table.shape[:-2], of_horizon.shape[-1]))
    return jnp.concatenate([first, second, of_horizon, last], axis=-1)
