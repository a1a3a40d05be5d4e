"""Reserve products: in each period, what is held toward each one meets its requirement (R3)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.coupling.rows import SHORTFALL, SURPLUS, Coupling, Rows, Supply
from ucjax.model.coupling.system import RESERVE_PENALTY, slack_if_none
from ucjax.model.providers import solver_order
from ucjax.model.reserve_products import ReserveProducts
from ucjax.numerics.arrays import product


class ProductRows(NamedTuple):
    """Rows are [T, Q] in the case's order of products, and holdings in the solver's."""

    counts: Array  # [Q held, Q rows] 1 where a MW of the one counts in the other

    def activity(self, supply: Supply) -> Array:
        assert supply.held is not None
        return product(supply.held, self.counts).ravel()


def product_rows(products: ReserveProducts, load: Array) -> tuple[ProductRows, Rows]:
    required, price = products.requirement.T, products.shortfall_price.T.ravel()
    counts = lax.stop_gradient(counted_in(products))
    most_spare = jnp.broadcast_to(required.sum(1, keepdims=True), required.shape).ravel()
    is_soft = ~(price == jnp.inf)
    # A MW may count in several rows, and must still be given up before any load is.
    penalty = RESERVE_PENALTY / counts.sum(1).max()
    rows = Rows.hard(slack_if_none(required, load).ravel(), penalty=penalty)
    rows = rows.allowing(SURPLUS, lax.stop_gradient(most_spare), 0, is_unlimited=True)
    rows = rows.allowing(
        SHORTFALL, is_soft * required.ravel(), jnp.where(is_soft, price, 0), is_unlimited=is_soft
    )
    return ProductRows(counts[solver_order(products)[0]]), rows


def counted_in(products: ReserveProducts) -> Array:
    """[Q, Q] in the case's order: each product's own row, and all that it reaches from there."""
    reach = jnp.eye(len(products.directions), dtype=products.requirement.dtype)
    if products.counts_toward is not None:
        reach = jnp.maximum(reach, products.counts_toward > 0)
        for _ in range((len(reach) - 1).bit_length()):
            reach = jnp.minimum(product(reach, reach), 1)
    return reach


def product_rows_of(coupling: Coupling) -> ProductRows:
    return next(x for x in coupling.families if isinstance(x, ProductRows))
