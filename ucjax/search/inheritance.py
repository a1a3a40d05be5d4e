"""Which of the reference's modes a candidate keeps.

Settling all modes anew seldom matches a good set. So only some periods are opened again, few enough
for the dispatch to branch on.
"""

import jax.numpy as jnp
from jax import Array

from ucjax.dispatch.answer import Dispatch, Mode
from ucjax.model.problem import Problem
from ucjax.model.settings import SearchSettings
from ucjax.subproblems.storage import mode_costs, net_costs

STRETCHES = 2  # energy that one gives up must be able to go to another
LEAST_WEIGHT = 0.2  # of a period, as a share of the mean
TINY = 1e-9


def draws_shape(reference: Dispatch) -> tuple[int, int]:
    periods, fleets = reference.modes.shape
    return STRETCHES, (2 + periods) * (fleets > 0)


def with_modes(
    problem: Problem, reference: Dispatch, on: Array, uniform: Array, settings: SearchSettings
) -> tuple[Array, Array]:
    """A commitment, which is `on` or else the reference's, and its modes [T, F].

    They are open where the commitment changes, and about periods in which another mode would pay at
    the reference's prices.
    """
    if not reference.modes.size:
        return on, reference.modes
    (keeps, inherits), lengths, by_period = uniform[:, 0], uniform[:, 1], uniform[:, 2:]
    on = jnp.where(reference.has_rounded_modes & (keeps < settings.mode_share), reference.on, on)

    prices = (problem.storage, problem.local_prices(reference.prices.rows), reference.prices.stored)
    paid = (jnp.stack(net_costs(*prices)) * reference.x.flows).sum(0)
    gain = jnp.sqrt(jnp.maximum(paid - mode_costs(*prices).min(0), 0).sum(1))
    middle = ((gain + LEAST_WEIGHT * gain.mean() + TINY) / -jnp.log(by_period)).argmax(1)
    length = jnp.ceil(settings.longest_opening * lengths).astype(middle.dtype)
    offset = jnp.arange(len(on))[:, None] - middle + (length - 1) // 2
    is_open = ((offset >= 0) & (offset < length)).any(1) | (on != reference.on).any(1)
    is_open |= inherits > settings.inheriting_share
    return on, jnp.where(is_open[:, None], Mode.OPEN, reference.modes)
