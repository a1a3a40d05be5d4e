"""The subproblems that have no memory: renewable plants, and the slack of the coupling rows."""

import jax.numpy as jnp
from jax import Array

from ucjax.model.coupling.rows import Rows
from ucjax.model.problem import Plants


def best_output(plants: Plants, price: Array) -> tuple[Array, Array]:
    """Each plant's output and net cost [T, P], at prices [T, 1] or [T, P]."""
    net_cost = plants.cost - price
    output = jnp.where(net_cost < 0, plants.maximum, plants.minimum)
    return output, net_cost * output


def best_slack(rows: Rows, price: Array) -> tuple[Array, Array]:
    """The shortfall and surplus [2, M] that cost less than they earn, and their net cost."""
    net_cost = rows.net_slack_cost(price)
    slack = jnp.where(net_cost < 0, rows.slack_limit, 0)
    return slack, net_cost * slack
