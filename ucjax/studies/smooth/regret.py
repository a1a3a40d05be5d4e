"""What it costs to commit the units on a forecast, and not on what then happens."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.fields import AXES
from ucjax.model.solution import SmoothSolution, Solution
from ucjax.model.soundness import marked, soundness
from ucjax.numerics.arrays import by_envelope
from ucjax.runtime.library import call, redispatch, solve
from ucjax.runtime.tracing import values_outside_jit
from ucjax.studies.smooth.library import checked_for_smoothing, checked_temperature, warn_unless
from ucjax.studies.smooth.means import smooth_solution
from ucjax.studies.smooth.recourse import Committed, committed_on, usual_temperature


def regret(
    forecast: Case,
    actual: Case,
    temperature: ArrayLike | None = None,
    *,
    rounds: ArrayLike | None = None,
    seed: ArrayLike = 0,
) -> Array:
    """What the actual day costs under the forecast's commitment, beyond its cost in hindsight.

    The value is `redispatch(actual, solve(forecast).on).cost`, less the same for a perfect
    forecast. It is 0 where the forecast's commitment is the cheaper, since the search is not exact.
    It is infinite if the forecast has no schedule, or if its commitment breaks a rule of the actual
    day that has no price.

    That value is a staircase in the forecast, and its own slope is 0 almost everywhere. Every
    derivative is instead that of `smooth_regret` with one change: its chances q of running become
    q + 0.9 (on - q0), where `on` is the commitment that was found, and q0 is q at this forecast.
    Both are held still. So the smooth form says how the commitment moves, and the schedule that
    was found says whether the day is short. Where a smooth form fails, derivatives are NaN.

    Args:
        forecast: the case on which the units are committed.
        actual: the same system on the day. It must price unserved load.
        temperature: as in `smooth_regret`. It does not change the value. A unit whose cost is many
            times this above the forecast's price is never felt, so raise it if the gradient is 0.
        rounds: of each search, as in `solve`.
        seed: likewise.
    """
    expected, day, temperature = _checked(forecast, actual, temperature, "regret")
    inputs = (*lax.stop_gradient((expected, day)), rounds, seed)
    if (values := values_outside_jit(inputs)) is None:
        value, on = _searched(*inputs)
    else:  # at most a derivative is being taken, so the programs of plain calls serve
        with jax.core.eval_context():
            value, on = _searched(*values)
    # Each smooth form is solved only if a derivative reaches it.
    with_slope = by_envelope(_paid, value, (expected, day, temperature), on)
    return with_slope - by_envelope(_in_hindsight, jnp.zeros_like(value), (day, temperature), None)


def smooth_regret(forecast: Case, actual: Case, temperature: ArrayLike | None = None) -> Array:
    """The regret in the smooth form, which needs no search. Its derivatives are its own slopes.

    Each unit draws its schedule as in `solve_smooth(forecast)`, and the actual day is dispatched
    with those chances held still. The result is the smoothed value of that, less
    `solve_smooth(actual).value`. It is 0 for a perfect forecast, and never below 0 if both cases
    have the same units' sizes and rules on switching; the chances keep the forecast's rules.

    It is NaN if a smooth form has not converged, as when a row without a price cannot be met. A
    call outside `jit` and `vmap` then warns.

    Args:
        forecast: the case on which the units are committed.
        actual: the same system on the day. It must price unserved load.
        temperature: as in `solve_smooth`. By default it is 2% of the actual day's typical price.
    """
    expected, day, temperature = _checked(forecast, actual, temperature, "smooth_regret")
    return _paid((expected, day, temperature), None) - _in_hindsight((day, temperature), None)


def _checked(
    forecast: Case, actual: Case, temperature: ArrayLike | None, caller: str
) -> tuple[Case, Case, Array | None]:
    (expected, shape), (day, its_shape) = (
        checked_for_smoothing(case, caller) for case in (forecast, actual)
    )
    for axis in "TNKRFB":
        if (foreseen := shape.sizes[axis]) != (found := its_shape.sizes[axis]):
            raise InputError(
                f"the forecast has {foreseen} {AXES[axis]} and the actual case has {found}; "
                f"{caller} needs the same system in both"
            )
    if (dtype := day.demand.dtype) != expected.demand.dtype:
        raise InputError(
            f"the forecast is in {expected.demand.dtype} and the actual case in {dtype}; "
            f"{caller} needs one float type"
        )
    if day.shortfall_prices.unserved is None:
        raise InputError(
            f"{caller} needs shortfall_prices.unserved in the actual case: without a price, a "
            "forecast that commits too little has no finite regret"
        )
    return expected, day, None if temperature is None else checked_temperature(temperature, dtype)


def _searched(
    forecast: Case, day: Case, rounds: ArrayLike | None, seed: ArrayLike
) -> tuple[Array, Array]:
    """The regret, and the forecast's commitment."""
    ahead, hindsight = (solve(case, rounds=rounds, seed=seed) for case in (forecast, day))
    paid, least = (_cost_under(plan, day, seed) for plan in (ahead, hindsight))
    return jnp.where(jnp.isinf(paid), paid, jnp.maximum(paid - least, 0)), ahead.on


def _cost_under(plan: Solution, day: Case, seed: ArrayLike) -> Array:
    found, prices = redispatch(day, plan.on, seed=seed), day.shortfall_prices
    cost = jnp.where(jnp.isfinite(plan.cost), found.cost, plan.cost)
    for missed, price in (found.surplus, prices.surplus), (found.reserve_shortfall, prices.reserve):
        if price is None:
            cost += jnp.where((missed > 0).any(), jnp.inf, 0)
    return cost


def _paid(inputs: tuple[Case, Case, Array | None], on: Array | None) -> Array:
    forecast, day, temperature = inputs
    found = call(committed_on, (forecast, day, _or_usual(temperature, day), on), like=day.demand)
    found = marked(found, soundness(forecast, day))
    return _value_of(found, "the smooth form of the forecast, or its dispatch on the actual day,")


def _in_hindsight(inputs: tuple[Case, Array | None], _: None) -> Array:
    day, temperature = inputs
    arguments = (day, _or_usual(temperature, day), None)
    found = call(smooth_solution, arguments, like=day.demand, method="nr")
    return _value_of(found, "the smooth form of the actual day")


def _or_usual(temperature: Array | None, day: Case) -> Array:
    return call(usual_temperature, (day,), like=day.demand) if temperature is None else temperature


def _value_of(found: Committed | SmoothSolution, subject: str) -> Array:
    warn_unless(found.is_converged, found.residual, subject)
    return found.value + jnp.where(found.is_converged, 0, jnp.nan)  # `where` alone has a slope of 0
