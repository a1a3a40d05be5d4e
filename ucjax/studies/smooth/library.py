"""`solve_smooth`, and the checks that it shares with the regret."""

import warnings
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.settings import Shape
from ucjax.model.solution import Multipliers, SmoothSolution
from ucjax.model.soundness import marked, soundness
from ucjax.model.traced import values_of
from ucjax.runtime.job import checked, checked_multipliers, typed
from ucjax.runtime.library import call
from ucjax.studies.smooth.means import smooth_solution

METHODS = ("gs", "nr")


def solve_smooth(
    case: Case,
    temperature: ArrayLike,
    *,
    method: str = "nr",
    multipliers: Multipliers | None = None,
) -> SmoothSolution:
    """The expected commitment, output and cost, in a relaxation whose choices are all soft.

    A pure function, like `solve`. Derivatives of every order are those of the values, and include
    the shift in the prices and in the commitment; only `residual` carries none. Where
    `is_converged` is false they are NaN, and a call outside `jit` and `vmap` warns. A store of
    size 0 has no price of its own, so take the slope in its size at a small one.

    Args:
        case: the problem, without buses or reserve products.
        temperature: in cost per MWh, above 0. A unit whose cost is within about this of the price
            is undecided. Lower is closer to the true relaxation, and slower to converge.
        method: "nr" or "gs". Both find the same point.
        multipliers: start here. They do not change the answer.
    """
    if method not in METHODS:
        raise InputError(f"method {method!r} has no smooth form; expected {' or '.join(METHODS)}")
    numbers, shape = checked_for_smoothing(case, "solve_smooth")
    dtype = numbers.demand.dtype
    warm = checked_multipliers(multipliers, shape, dtype)
    arguments = (numbers, checked_temperature(temperature, dtype), warm)
    solution: SmoothSolution = call(smooth_solution, arguments, like=case.demand, method=method)
    solution = marked(solution, soundness(numbers))
    warn_unless(solution.is_converged, solution.residual, "the smooth form")
    return solution


def checked_for_smoothing(case: Case, caller: str) -> tuple[Case, Shape]:
    """It is not padded: every soft choice adds to the value, so an idle unit would show."""
    if case.buses is not None:
        raise InputError(
            f"{caller} cannot take a case with buses; load it with ignore_network=True, or "
            "differentiate ucjax.solve"
        )
    if case.reserve_products is not None:
        raise InputError(
            f"{caller} cannot take a case with reserve_products; differentiate ucjax.solve"
        )
    return checked(case)


def checked_temperature(temperature: ArrayLike, dtype: Any) -> Any:
    number = typed(temperature, dtype)
    if number.shape:
        raise InputError(
            f"temperature has the shape {number.shape}; expected one number, or use jax.vmap"
        )
    if (known := values_of(number)) is not None and not 0 < float(known) < np.inf:
        raise InputError(f"temperature is {float(known):g}; expected a cost per MWh above 0")
    return number


def warn_unless(is_converged: Array, residual: Array, subject: str) -> None:
    """It stays silent under `jit` and `vmap`, where the values are not known."""
    if (known := values_of((is_converged, residual))) is not None and not known[0]:
        warnings.warn(
            f"{subject} has not converged: a row is missed by {float(known[1]):.3g} MW, and "
            "derivatives are NaN. Give shortfall_prices to a case that may have no schedule; "
            "otherwise raise the temperature, or use float64",
            RuntimeWarning,
            stacklevel=3,
        )
