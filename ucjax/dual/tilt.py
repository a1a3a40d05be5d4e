"""Move the price of the balance along with those of a network's limits (docs/formulation.md, N6).

A limit's price must often rise while the price at some marginal unit stays where it is. That is a
narrow ridge across both axes, which steps along each axis climb very slowly. The unit switches back
and forth on the ridge, so its direction shows in how the two rows' subgradients vary together.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Coupling
from ucjax.model.problem import Prices


class Tilt(NamedTuple):
    """Running means of the subgradients' products."""

    together: Array  # [T, G] each limit's times the balance's
    balance: Array  # [T, 1] the balance's squared

    @classmethod
    def level(cls, coupling: Coupling) -> Self:
        none = jnp.zeros_like(coupling.limits(coupling.rows.target))
        return cls(none, none[:, :1])

    @property
    def ratio(self) -> Array:
        return self.together / jnp.where(self.balance > 0, self.balance, 1)

    def updated(self, coupling: Coupling, slope: Prices, decay: float) -> Self:
        own = coupling.part("balance", slope.rows)[:, None]
        newest = (own * coupling.limits(slope.rows), own**2)
        return type(self)(
            *(decay * old + (1 - decay) * new for old, new in zip(self, newest, strict=True))
        )

    def slope_along(self, coupling: Coupling, slope: Prices) -> Prices:
        """In each limit's price, if that of the balance is `followed`."""
        limits = (
            coupling.limits(slope.rows) - self.ratio * coupling.part("balance", slope.rows)[:, None]
        )
        return slope._replace(rows=coupling.with_limits(slope.rows, limits))

    def followed(self, coupling: Coupling, old: Prices, new: Prices) -> Prices:
        shift = (self.ratio * coupling.limits(new.rows - old.rows)).sum(1)
        return new._replace(rows=new.rows.at[: coupling.periods].add(-shift))
