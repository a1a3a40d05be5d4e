"""One cuckoo's flight: force a few switches, then let the units respond until they settle."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucjax.model.settings import SearchSettings
from ucjax.numerics.arrays import following, previous
from ucjax.numerics.draws import levy_step, normal_pair
from ucjax.numerics.loops import computed_once
from ucjax.search.switching import Rater
from ucjax.subproblems.unit_dp import ByPosition, at_position, best_schedule, switching_costs

LEAST_SAVING = 1e-5  # in typical prices per MW of a unit: less is float32's rounding
_SINGLE_DRAWS, _DRAWS_PER_PERTURBATION = 5, 5


class FlightDraws(NamedTuple):
    """The random numbers of one flight."""

    perturbations: Array  # [] how many
    cells: Array  # [most] between 0 and 1: where each lands
    lengths: Array  # [2, most] periods before and after it
    penalty: Array  # [] the first one on a shortfall, in typical prices
    noise: Array  # [U] in typical prices
    responses: Array  # [] how many count


def draws_per_flight(units: int, settings: SearchSettings) -> int:
    return _SINGLE_DRAWS + _DRAWS_PER_PERTURBATION * settings.most_perturbations + units


def flight_draws(uniform: Array, settings: SearchSettings) -> FlightDraws:
    """From uniform draws [..., `draws_per_flight`]."""
    most, last = settings.most_perturbations, uniform.ndim - 1
    cuts = [_SINGLE_DRAWS + k * most for k in (0, 1, 3, _DRAWS_PER_PERTURBATION)]
    single, cells, radii, angles, for_noise = jnp.split(uniform, cuts, axis=last)
    is_short = single[..., 3] < settings.short_flight_share
    mild_responses = jnp.ceil(single[..., 4] * (settings.responses - settings.strict_responses))
    return FlightDraws(
        responses=jnp.where(is_short, mild_responses, settings.responses),
        perturbations=jnp.ceil(single[..., 0] * most),
        cells=cells,
        lengths=jnp.abs(levy_step(*normal_pair(radii, angles))).reshape(*cells.shape[:-1], 2, most),
        penalty=settings.mild_penalty * jnp.exp(2 * single[..., 1] - 1),
        noise=settings.cost_noise * single[..., 2:3] * (2 * for_noise - 1),
    )


def fly(
    offers: Rater,
    on: Array,
    weight: Array,
    price_scale: Array,
    draws: FlightDraws,
    settings: SearchSettings,
) -> Array:
    """Return a new commitment [T, U]. Perturbations land where `weight` [T, U] is high."""
    units = offers.units
    unit_scale = price_scale * units.size
    forced = computed_once(perturbation(on, units.rules.on_t0, weight, draws))
    is_perturbed = (forced != 0).any(0)

    def respond(step: Array, on: Array) -> Array:
        """Each unit's programme answers the others' commitment, and those that save most move."""
        is_strict = step >= settings.responses - settings.strict_responses
        mild = draws.penalty * settings.penalty_growth ** step.astype(jnp.float32)
        penalty = price_scale * jnp.where(is_strict, settings.strict_penalty, mild)
        costs = offers.on_costs(on, penalty, settings.ramp_memory)
        bias = unit_scale * (settings.strict_penalty * forced + draws.noise)
        bias = jnp.where(is_strict, 0, bias)
        if units.ramps is None:
            costs = ByPosition(*4 * [computed_once(costs.middle + bias)])
        else:
            costs = computed_once(ByPosition(*(cost + bias for cost in costs)))
        least, wanted = best_schedule(units.rules, costs)
        now = at_position(on, units.rules.on_t0, costs) + switching_costs(units.rules, on)
        saving = now.sum(0) - least
        saving = jnp.where(saving > LEAST_SAVING * unit_scale, saving, 0)
        moves = offers.movers(wanted != on, saving)
        moves = jnp.where((step == 0) & is_perturbed.any(), is_perturbed, moves)
        return jnp.where(moves & (step < draws.responses), wanted, on)

    return lax.fori_loop(0, settings.responses, respond, on)


def perturbation(on: Array, on_t0: Array, weight: Array, draws: FlightDraws) -> Array:
    """+1 where a unit is forced off and -1 where it is forced on, over Levy-length windows."""
    (periods, units), most = on.shape, len(draws.cells)
    switches = on != previous(on, on_t0)
    weight = weight + (switches | following(switches, False)) * weight.mean(0)
    # A period, then a unit: a running sum over all cells would be slow.
    by_period = jnp.cumsum(weight.sum(1))
    target = draws.cells * by_period[-1]
    period = (by_period[:-1] < target[:, None]).sum(1)
    by_unit = previous(by_period, 0)[period, None] + jnp.cumsum(weight[period], axis=1)
    unit = (by_unit[:, :-1] < target[:, None]).sum(1)

    offset = jnp.arange(periods)[:, None] - period
    inside = (offset >= -draws.lengths[0]) & (offset <= draws.lengths[1])
    direction = jnp.where(on[period, unit], 1, -1) * (jnp.arange(most) < draws.perturbations)
    forced = sum(
        jnp.where(inside[:, k, None] & (jnp.arange(units) == unit[k]), direction[k], 0)
        for k in range(most)
    )
    return jnp.sign(forced).astype(jnp.float32)
