"""What each asset can hold of the reserve products (docs/formulation.md, R1 and R2).

The solver's Q products are in an order of its own: the up products, and then the down ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ucjax.model.case import PLANNED_OFF, Case, Thermal
from ucjax.model.reserve_products import ReserveProducts
from ucjax.model.rules import failed_periods
from ucjax.numerics.arrays import summed

POWER_ROWS, ENERGY_ROWS = slice(0, 2), slice(2, 4)  # of `Backing`, each up and then down


class Holding(NamedTuple):
    """The most that each unit holds of each product."""

    up: Array  # [ups, 1, N] while it runs
    down: Array  # [downs, 1, N]
    offline: Array | None  # [ups, T, N] while it is off; of all together, the largest of these
    least: Array  # [T', N] the p' of each period's own minimum, from which down reserve counts


class Backing(NamedTuple):
    """Four rows for each of A plants and fleets, in each period, on what it can deliver:

        on_injection x injection + on_energy x energy + sum of on_held x held >= target

    They are on its power up and down, and on its energy up and down. A row that does not apply is
    all 0. The A assets are the renewable plants, unless none of them provides, and all fleets.
    """

    on_injection: Array  # [4, 1, A]
    on_energy: Array  # [4, 1, A]
    on_held: Array  # [4, Q, T', A]
    target: Array  # [4, T, A]
    most_spare: Array  # [4, T, A] more than any row can have to spare
    most_held: Array  # [Q, T, A] more than can be held; 0 unless the asset is a provider
    plants: Array  # [R, 0] only its length counts

    @property
    def fleets(self) -> slice:
        return slice(len(self.plants), None)

    def side_by_side(self, of_plants: Array, of_fleets: Array) -> Array:
        """[..., A] from [..., P] and [..., F]."""
        return jnp.concatenate([of_plants[..., : len(self.plants)], of_fleets], axis=-1)

    def of_fleets(self, values: Array) -> Array:
        """[..., A] from [..., F], with 0 for the plants."""
        return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(len(self.plants), 0)])

    def of_stores(self, rows: Array) -> Array:
        """[2, T, F] the fleets' energy rows among all [4, T, A]."""
        return rows[ENERGY_ROWS, :, self.fleets]

    def available(self, injection: Array, energy: Array) -> Array:
        """[4, T, A] the rows' activity while nothing is held. `energy` is [T, F]."""
        return self.on_injection * injection + self.on_energy * self.of_fleets(energy)

    def taken(self, held: Array) -> Array:
        """[4, T, A] what the holdings [Q, T, A] add to that."""
        return summed(self.on_held.swapaxes(0, 1) * held[:, None])


def solver_order(products: ReserveProducts) -> tuple[NDArray[np.intp], int]:
    """The case's number of each of the solver's products, and how many of them are up."""
    is_down = np.array(products.directions) == "down"
    return np.argsort(is_down, kind="stable"), int((~is_down).sum())


def arrange_holding(
    products: ReserveProducts, thermal: Thermal, minimum: Array, span: Array, periods: int
) -> Holding:
    """`minimum` and `span` are those of `Units`."""
    assert thermal.ramps is not None
    order, ups = solver_order(products)
    minutes, provides = products.response_minutes[order, None], products.thermal[order] > 0
    unlimited = lax.stop_gradient(2 * span)

    def within_time(rate: Array, rows: slice) -> Array:
        is_finite = jnp.isfinite(rate) & jnp.isfinite(minutes[rows])  # or gradients would be NaN
        reach = jnp.where(is_finite, rate, 0) * jnp.where(is_finite, minutes[rows], 0) / 60
        most = jnp.where(is_finite & (reach < unlimited), reach, unlimited)
        return jnp.where(provides[rows], most, 0)[:, None]

    low, high = (jnp.atleast_2d(x.T) for x in (thermal.minimum, thermal.maximum))
    offline = None
    if products.offline is not None and ups:
        is_out = jnp.broadcast_to(high < low, (periods, len(span)))
        if thermal.fixed_off is not None:
            is_out |= thermal.fixed_off.T > PLANNED_OFF
        if (has_failed := failed_periods(thermal, periods)) is not None:
            is_out |= has_failed
        offline = jnp.where(is_out, 0, products.offline[order[:ups], None])
    return Holding(
        up=within_time(thermal.ramps.up, slice(ups)),
        down=within_time(thermal.ramps.down, slice(ups, None)),
        offline=offline,
        least=low - minimum,
    )


def arrange_backing(case: Case, hours: Array) -> Backing | None:
    """None unless some plant or fleet is a provider."""
    products, plants, fleets = case.reserve_products, case.renewables, case.fleets
    if products is None or (products.renewables is None and products.fleets is None):
        return None
    (order, ups), dtype = solver_order(products), hours.dtype
    count, stores = 0 if products.renewables is None else len(plants.maximum), len(fleets.energy_t0)
    flags = [
        jnp.zeros((len(order), size), bool) if x is None else x[order] > 0
        for x, size in ((products.renewables, count), (products.fleets, stores))
    ]
    provides, is_fleet = jnp.concatenate(flags, axis=1), np.arange(count + stores) >= count
    is_up = (np.arange(len(order)) < ups)[:, None]
    in_rows = jnp.stack([is_up & provides, ~is_up & provides])
    in_rows = jnp.concatenate([in_rows, in_rows & is_fleet])[:, :, None]  # [4, Q, 1, A]
    applies = in_rows.any(1).astype(dtype)

    def beside(of_plants: Array, of_fleets: Array) -> Array:
        return jnp.concatenate([of_plants[:count], of_fleets]).T

    none = jnp.zeros_like(plants.maximum)
    least = beside(plants.minimum, -fleets.charge_maximum)
    most = beside(plants.maximum, fleets.discharge_maximum)
    empty, full = (beside(none, x / hours) for x in (fleets.energy_minimum, fleets.energy_maximum))
    per_mw = jnp.broadcast_arrays(1 / fleets.discharge_efficiency.T, fleets.charge_efficiency.T)
    per_mw_up, per_mw_down = (jnp.pad(jnp.atleast_2d(x), ((0, 0), (count, 0))) for x in per_mw)
    duration = products.duration_hours[order, None, None] / hours
    energy = duration * jnp.where(is_up[..., None], per_mw_up, per_mw_down)  # [Q, T', A]

    power_range, energy_range, per_held = lax.stop_gradient((most - least, full - empty, energy))
    sustained = jnp.where(per_held > 0, energy_range / per_held, jnp.inf)
    signs = np.array([[-1, 1, 0, 0], [0, 0, 1, -1]], dtype)[..., None, None]
    return Backing(
        on_injection=signs[0] * applies,
        on_energy=signs[1] * applies,
        on_held=jnp.where(in_rows, -jnp.stack([*2 * [jnp.ones_like(energy)], energy, energy]), 0),
        target=applies * jnp.stack([-most, least, empty, -full]),
        most_spare=2 * applies * jnp.stack([power_range, power_range, energy_range, energy_range]),
        most_held=2 * provides[:, None] * jnp.minimum(power_range, sustained),
        plants=jnp.zeros((count, 0), dtype),
    )
