"""The most promising neighbour of the reference that has not been dispatched yet.

Where periods are linked, the surrogate can be wrong about a small change, and the nests then never
propose it. Only a dispatch can tell, so a round that has nothing new to try takes one of these.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.settings import SearchSettings
from ucjax.numerics.arrays import BARRED, following, previous
from ucjax.search.cuts import Cuts
from ucjax.search.flight import draws_per_flight, flight_draws, perturbation
from ucjax.search.nests import Judge, rated

INNER_WEIGHT = 0.05  # of a cell, beside one at the edge of a run


def draws_shape(settings: SearchSettings) -> tuple[int, int]:
    return settings.neighbours, draws_per_flight(0, settings)


def best_untried(
    cuts: Cuts,
    start: Array,
    is_tried: Callable[[Array], Array],
    price_scale: Array,
    uniform: Array,
    settings: SearchSettings,
) -> Array:
    """A commitment [T, N] that differs from `start` in a few short stretches; or else `start`."""
    rules, draws = cuts.one(0).units.rules, flight_draws(uniform, settings)
    # One draw caps the changes of all, or the nearest neighbours would seldom have their turn.
    most = draws.perturbations[0]
    draws = draws._replace(
        perturbations=jnp.minimum(draws.perturbations, most), lengths=draws.lengths * most / 4
    )
    is_edge = (start != previous(start, rules.on_t0)) | (start != following(start, False))
    weight = (is_edge + INNER_WEIGHT * rules.can_run).astype(jnp.float32)
    forced = jax.vmap(perturbation, (None, None, None, 0))(start, rules.on_t0, weight, draws)
    candidates = jnp.concatenate([start[None], jnp.where(forced == 0, start, forced < 0)])

    # A shortfall in the surrogate may be none in the dispatch, so its price is mild.
    judge = Judge(rules, 4 * price_scale * draws.penalty[0], cuts.constants)
    nests = jax.vmap(rated, (None, None, 0))(cuts, judge, candidates)
    losses = jax.vmap(judge.loss, (None, 0))(jax.tree.map(lambda x: x[0], nests), nests)
    is_barred = jax.vmap(is_tried)(candidates) | ~(losses < BARRED / 2)
    return candidates[jnp.where(is_barred, BARRED, losses).argmin()]
