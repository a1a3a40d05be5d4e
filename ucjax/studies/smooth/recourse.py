"""What the actual day costs in the smooth form, under the random commitment of a forecast.

Each unit draws its schedule as it does in the forecast's smooth form. With q the chances of its
positions in a run, and c the net costs of those at the forecast's prices,

    soft minimum(c) - q . c = the mean cost of its switches, less the temperature x its entropy.

The day is then dispatched with q held still, which needs no dynamic programme.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax
from optax.tree import vdot

from ucjax.dual.merit_order import merit_order
from ucjax.dual.multipliers import published
from ucjax.dual.smoothed import smoothed_terms, soft_commitment_cost
from ucjax.model.case import Case
from ucjax.model.fuels import with_fuel_costs
from ucjax.model.problem import Prices, Problem
from ucjax.studies.smooth.climb import climb
from ucjax.studies.smooth.means import MOST_PIECES, first_prices, smooth_problem, top_of
from ucjax.subproblems.unit_dp import ByPosition, at_position

USUAL_TEMPERATURE = 0.02  # in typical prices
# The share of the way from the chances to a found commitment. At the very end of it, the ramp rows
# of a unit that is off would have no finite price.
SHARE_TOWARD_FOUND = 0.9


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Committed:
    value: Array  # [] comparable with that of the actual day's own smooth form, and no lower
    residual: Array  # []
    is_converged: Array  # []


def usual_temperature(case: Case) -> Array:
    return USUAL_TEMPERATURE * merit_order(smooth_problem(case))[1]


def committed_on(forecast: Case, actual: Case, temperature: Array, on: Array | None) -> Committed:
    """With `on` [N, T], the day is dispatched near that commitment. It moves as the chances do."""
    expected, problem = smooth_problem(forecast), smooth_problem(actual)
    ahead = top_of(expected, temperature, None, "nr")
    costs, _ = smoothed_terms(expected, ahead.prices, temperature, MOST_PIECES)
    chances, of_switching = _commitment(forecast, actual, costs, temperature)
    if on is not None:
        chances = _near(on.T, expected.units.rules.on_t0, chances)
    start = first_prices(problem, published(expected, ahead.prices))
    day = climb(_dispatch_value, problem, temperature, start, "nr", chances)
    return Committed(
        value=problem.hours * (day.value + of_switching),
        residual=jnp.maximum(ahead.residual, day.residual),
        is_converged=ahead.is_converged & day.is_converged,
    )


def _near(on: Array, on_t0: Array, chances: ByPosition) -> ByPosition:
    """The chances, shifted by a constant."""
    each = jnp.eye(len(chances), dtype=chances.middle.dtype)
    found = (at_position(on, on_t0, ByPosition(*is_this)) for is_this in each)
    return ByPosition(
        *(
            q + lax.stop_gradient(SHARE_TOWARD_FOUND * (x - q))
            for q, x in zip(chances, found, strict=True)
        )
    )


def _commitment(
    forecast: Case, actual: Case, costs: ByPosition, temperature: Array
) -> tuple[ByPosition, Array]:
    """The chances; and the switches' mean cost on the actual day, with the entropy's term."""
    forecast = with_fuel_costs(forecast)
    starts = [x.thermal.startup_costs for x in (forecast, with_fuel_costs(actual))]
    if starts[0].ndim != starts[1].ndim:  # only one varies with time
        starts = jnp.broadcast_arrays(*map(jnp.atleast_3d, starts))
    stops = [x.thermal.shutdown_cost for x in (forecast, actual)]
    free = jnp.zeros_like(actual.thermal.on_t0)
    foreseen, paid = zip(starts, (free if x is None else x for x in stops), strict=True)

    def least_cost(costs: ByPosition, of_switches: tuple[Array, Array]) -> Array:
        start, stop = of_switches
        thermal = forecast.thermal.replace(startup_costs=start, shutdown_cost=stop)
        units = smooth_problem(forecast.replace(thermal=thermal)).units
        return soft_commitment_cost(units, costs, temperature)

    least, (chances, switches) = jax.value_and_grad(least_cost, (0, 1))(costs, foreseen)
    unforeseen = jax.tree.map(jnp.subtract, paid, foreseen)
    return chances, least - vdot(chances, costs) + vdot(switches, unforeseen)


def _dispatch_value(
    problem: Problem, prices: Prices, temperature: Array, chances: ByPosition
) -> Array:
    costs, rest = smoothed_terms(problem, prices, temperature, MOST_PIECES)
    return vdot(chances, costs) + rest
