"""Budgets: a weighted sum of energy over the whole horizon stays between two limits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Budgets
from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Coupling, Rows, Supply
from ucjax.numerics.arrays import Hold, at_least

# A dispatch sheds load rather than break a budget, even at the budget's smallest weight. The
# multiple is capped, since a wide range of prices costs the dispatch its precision.
PENALTY, MOST_PENALTY = 2.0, 1e4


class BudgetWeights(NamedTuple):
    """Each budget's weights, divided by its largest."""

    units: Array  # [B, N]
    plants: Array  # [B, R] on the first plants, which are the renewable ones
    fleets: Array  # [B, F] on discharge
    largest: Array  # [B]

    def activity(self, supply: Supply) -> Array:
        return (
            (self.units * supply.power.sum(0)).sum(1)
            + (self.plants * supply.plants[:, : self.plants.shape[1]].sum(0)).sum(1)
            + (self.fleets * supply.discharge.sum(0)).sum(1)
        )

    def used(self, supply: Supply, hours: Array) -> Array:
        """[B] in each budget's own unit."""
        return hours * self.largest * self.activity(supply)

    def charge(self, row_price: Array) -> Array:
        """[B] on one more unit of use: positive at a maximum, and negative at a minimum."""
        return 0 - row_price / self.largest

    def row_price(self, charge: Array) -> Array:
        return -charge * self.largest


def budget_rows(
    budgets: Budgets, least: Supply, most: Supply, hours: Array, hold: Hold
) -> tuple[BudgetWeights, Rows]:
    """A row aims at the maximum, and may fall short of it as far as the minimum.

    A limit that no supply between `least` and `most` can pass is left out, so its size is harmless.
    """
    given = (budgets.thermal, budgets.renewables, budgets.fleets)
    sizes = hold(jnp.abs(jnp.concatenate(given, axis=1)))
    largest = jnp.where(sizes.max(1) > 0, sizes.max(1), 1)
    smallest = jnp.where(sizes > 0, sizes, largest[:, None]).min(1)
    units, plants, fleets = (x / largest[:, None] for x in given)
    weights = BudgetWeights(units, plants, fleets, largest)

    rising = BudgetWeights(*(jnp.maximum(x, 0) for x in weights))
    falling = BudgetWeights(*(jnp.minimum(x, 0) for x in weights))
    lowest = hold(rising.activity(least) + falling.activity(most))
    highest = hold(rising.activity(most) + falling.activity(least))

    # Written so that a limit of NaN stays, and leaves no schedule valid.
    per_mw = hours * largest
    has_minimum = ~(budgets.minimum <= per_mw * lowest)
    has_maximum = ~(budgets.maximum >= per_mw * highest)
    minimum = jnp.where(has_minimum, budgets.minimum, per_mw * lowest) / per_mw
    maximum = jnp.where(has_maximum, budgets.maximum, per_mw * highest) / per_mw
    leeway = at_least(maximum - minimum, 0.0)
    target = jnp.where(has_maximum, maximum, minimum)
    target = jnp.where(has_minimum & has_maximum & (minimum > maximum), 2 * highest + 1, target)

    penalty = jnp.minimum(PENALTY * largest / smallest, MOST_PENALTY)
    rows = Rows.hard(target, scale=len(most.plants), penalty=penalty)
    rows = rows.allowing(SHORTFALL, has_maximum * leeway, 0, is_unlimited=~has_minimum)
    return weights, rows.allowing(SURPLUS, ~has_maximum * leeway, 0, is_unlimited=~has_maximum)


def budgets_of(coupling: Coupling) -> BudgetWeights | None:
    return next((x for x in coupling.families if isinstance(x, BudgetWeights)), None)
