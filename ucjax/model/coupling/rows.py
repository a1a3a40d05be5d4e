"""Coupling rows as data. Every row, of any family, reads (docs/formulation.md, P2)

    activity(supply) + shortfall - surplus = target

where the activity is linear. The dual, the dispatch, the search and the gradients know no more of
a family than that. M counts the rows of all families, which share one axis.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

SHORTFALL, SURPLUS = 0, 1  # the first axis of a slack


class Supply(NamedTuple):
    """What the assets provide, in MW; or what one more MW of each earns."""

    power: Array  # [T, N] of the thermal units
    reserve: Array  # [T, N]
    plants: Array  # [T, P]
    charge: Array  # [T, F]
    discharge: Array  # [T, F]
    held: Array | None = None  # [T, Q] of each reserve product, by all assets together


class Rows(NamedTuple):
    """Rows in MW, whose largest coefficient is 1.

    A hard side of a row has a slack limit of 0. An inequality has free, unlimited slack on one
    side, and a soft row has slack at a price.
    """

    target: Array  # [M]
    scale: Array  # [M] the number of periods that a row sums over
    slack_price: Array  # [2, M] of a shortfall, and of a surplus
    slack_limit: Array  # [2, M] the most that is allowed, or else the most that can be needed
    is_unlimited: Array  # [2, M] whether any slack is allowed
    penalty: Array  # [M] on breaking the row, as a multiple of that on the balance

    @classmethod
    def hard(cls, target: Array, *, scale: float = 1, penalty: Array | float = 1) -> Self:
        none = jnp.zeros((2, *target.shape), target.dtype)
        ones = jnp.ones_like(target)
        return cls(target, scale * ones, none, none, none > 0, penalty * ones)

    def allowing(
        self, side: int, limit: Array | float, price: Array | float, is_unlimited: Array | bool
    ) -> Self:
        """These rows with slack on one side."""
        is_side = (jnp.arange(2) == side)[:, None]
        return self._replace(
            slack_price=jnp.where(is_side, price, self.slack_price),
            slack_limit=jnp.where(is_side, limit, self.slack_limit),
            is_unlimited=jnp.where(is_side, is_unlimited, self.is_unlimited),
        )

    def price_box(self) -> tuple[Array, Array]:
        """Nobody pays more for a row than its unlimited slack costs."""
        most = jnp.where(self.is_unlimited, self.slack_price, jnp.inf)
        return -most[SURPLUS], most[SHORTFALL]

    def net_slack_cost(self, price: Array) -> Array:
        """[2, M] what a MW of slack costs, less what it earns at these prices."""
        return self.slack_price - jnp.stack([price, -price])


class Family(Protocol):
    """A pytree that holds the coefficients of some rows."""

    def activity(self, supply: Supply) -> Array: ...


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Coupling:
    """All families of a problem.

    Balance and reserve come first. They are the *system* rows: one of each in every period, whose
    structure the dispatch and the search use for speed. A network's limits and the reserve
    products come next, period by period, and those two know them as well. Any further rows need no
    code there. All but the system rows are the *other* rows.
    """

    rows: Rows
    families: tuple[Family, ...]
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    sizes: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, parts: Mapping[str, tuple[Family, Rows]]) -> Self:
        families, rows = zip(*parts.values(), strict=True)
        joined = jax.tree.map(lambda *x: jnp.concatenate(x, axis=-1), *rows)
        return cls(joined, families, tuple(parts), tuple(len(x.target) for x in rows))

    @property
    def periods(self) -> int:
        return self.sizes[0]

    @property
    def has_others(self) -> bool:
        return len(self.families) > 2

    @property
    def has_limits(self) -> bool:
        return "limits" in self.names

    @property
    def has_products(self) -> bool:
        return "products" in self.names

    @property
    def rows_by_period(self) -> int:
        """The count of the first rows, each of which belongs to one period."""
        return sum(self.sizes[: 2 + self.has_limits + self.has_products])

    def parts(self) -> dict[str, tuple[Family, Rows]]:
        """The inverse of `of`."""
        return {
            name: (family, Rows(*(self.part(name, x) for x in self.rows)))
            for name, family in zip(self.names, self.families, strict=True)
        }

    def with_rows(self, **changes: Array) -> Self:
        return dataclasses.replace(self, rows=self.rows._replace(**changes))

    def activity(self, supply: Supply) -> Array:
        return jnp.concatenate([family.activity(supply) for family in self.families])

    def local_prices(self, price: Array, like: Supply) -> Supply:
        """What each asset earns per MW at the rows' prices: the transpose of `activity` (L2).

        `like` gives the shapes. The system rows only sum over assets, so without other rows one
        column serves them all.
        """

        def shape(x: Array) -> jax.ShapeDtypeStruct:
            columns = x.shape[1] if self.has_others else 1
            return jax.ShapeDtypeStruct((self.periods, columns), price.dtype)

        local: Supply = jax.linear_transpose(self.activity, jax.tree.map(shape, like))(price)[0]
        return local

    def part(self, name: str, values: Array) -> Array:
        """One family's entries of values [..., M]."""
        place = self.names.index(name)
        first = sum(self.sizes[:place])
        return values[..., first : first + self.sizes[place]]

    def system(self, values: Array) -> Array:
        """[..., 2, T] the entries of balance and reserve."""
        return values[..., : 2 * self.periods].reshape(*values.shape[:-1], 2, self.periods)

    def limits(self, values: Array) -> Array:
        """[..., T, G] the entries of the network's limits."""
        return self.part("limits", values).reshape(*values.shape[:-1], self.periods, -1)

    def with_limits(self, values: Array, limits: Array) -> Array:
        """Values [M], with those entries replaced."""
        return values.at[2 * self.periods : 2 * self.periods + limits.size].set(limits.ravel())

    def products(self, values: Array) -> Array:
        """[..., T, Q] the entries of the reserve products."""
        return self.part("products", values).reshape(*values.shape[:-1], self.periods, -1)

    def is_of(self, *names: str) -> NDArray[np.bool_]:
        """[M] which rows belong to these families."""
        return np.repeat([name in names for name in self.names], self.sizes)

    def shortfall_prices(self, if_hard: Array | float) -> tuple[Array, Array, Array]:
        """Each [T]: of unserved load, of surplus and of missing reserve."""
        rows = self.rows
        prices = jnp.where(rows.is_unlimited | (rows.slack_limit > 0), rows.slack_price, if_hard)
        balance, reserve = (self.part(name, prices) for name in ("balance", "reserve"))
        return balance[SHORTFALL], balance[SURPLUS], reserve[SHORTFALL]

    def others(self, values: Array) -> Array:
        return values[..., 2 * self.periods :]

    def joined(self, system: Array, others: Array) -> Array:
        """The inverse of `system` and `others`."""
        return jnp.concatenate([system.ravel(), others]) if self.has_others else system.ravel()

    def by_period(self, values: Array) -> Array:
        """[T] with the same sum. What belongs to no one period is spread over all."""
        own = self.system(values).sum(0)
        if self.has_limits:
            own += self.limits(values).sum(1)
        if self.has_products:
            own += self.products(values).sum(1)
        return own + values[self.rows_by_period :].sum() / self.periods
