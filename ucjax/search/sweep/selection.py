"""Which labels stay in the beam."""

import jax.numpy as jnp
from jax import Array, lax

from ucjax.numerics.arrays import BARRED
from ucjax.numerics.loops import computed_once
from ucjax.search.fingerprints import joint_code, mixed
from ucjax.search.sweep import fleets
from ucjax.search.sweep.labels import Constants, Drafts, Period
from ucjax.search.sweep.outlook import state_of
from ucjax.search.sweep.units import OFF, STOPS

FLOW_LEVELS = 4  # of the fleets' joint net flow, over its whole range


def best(
    scores: Array, fullness: Array, count: int, constants: Constants
) -> tuple[Array, Array, Array]:
    """The best of the scores [options, L] in their order, and the option and label of each.

    Stored energy may be worth far more than its price says. So a label is ranked among those whose
    fleets are about as full, unless the best of them has broken a rule.
    """
    scores = computed_once(jnp.where(scores < BARRED / 2, scores, jnp.inf))
    rank = scores.ravel()
    if len(constants.energy_levels):
        strata = constants.settings.strata
        stratum = jnp.clip(strata * fullness, 0, strata - 1).astype(jnp.int32)
        stratum = computed_once(jnp.broadcast_to(stratum, scores.shape).ravel())
        is_in = stratum == jnp.arange(strata, dtype=jnp.int32)[:, None]
        least = jnp.where(is_in, rank, BARRED).min(1)
        half_a_miss = constants.hard_price * constants.least_miss / 2
        rank -= jnp.minimum(least, least.min() + half_a_miss)[stratum]
    option, label = jnp.divmod(lax.top_k(-rank, count)[1], scores.shape[1])
    return scores[option, label], option, label


def kinds(
    states: Array, energy: Array, drafts: Drafts, period: Period, constants: Constants
) -> Array:
    """[L] codes. Labels of one kind have about the same future, so only the best need go on."""
    on, storage = drafts.options != OFF, period.fleets.storage
    since = states - state_of(on, 0, constants.periods)
    lock = jnp.where(on, constants.lock[1, :, None], constants.lock[0, :, None])
    held = jnp.where(since < 0, -1, jnp.minimum(period.number + 1 - since, lock))
    levels = fleets.energy_level(storage, energy, constants.energy_levels)
    of_units = (held * (STOPS + 1) + drafts.options).astype(levels.dtype)
    kind = joint_code(constants.codes, jnp.concatenate([of_units, levels]))
    if len(levels) and period.units.ramps is not None:  # the next ramps start from other outputs
        whole = (storage.charge_maximum + storage.discharge_maximum).sum() + constants.rounding
        kind += jnp.round(FLOW_LEVELS * (1 + drafts.flows.sum(0) / whole)).astype(kind.dtype)
    return mixed(kind)


def is_first_of_its_kind(kind: Array) -> Array:
    is_earlier = jnp.tri(len(kind), k=-1, dtype=bool).T
    return ~(is_earlier & (kind[:, None] == kind)).any(0)
