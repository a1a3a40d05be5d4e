"""Check a stochastic commitment's input, and put it in the shapes and types of its programs."""

import math
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.options import DEFAULT_CVAR_LEVEL
from ucjax.model.probabilities import check_shape, checked_probabilities
from ucjax.model.scenarios import Scenarios, checked_arrays, checked_shapes
from ucjax.model.settings import (
    Settings,
    Shape,
    is_small,
    stochastic_effort_for,
    stochastic_settings_for,
)
from ucjax.model.shapes import resized, sizes_of
from ucjax.model.traced import is_traced, values_of
from ucjax.runtime.job import Options, checked, request_for, typed, with_more_room
from ucjax.runtime.padding import padded
from ucjax.stochastic.study import Future, Risk, Study

VECTOR_LANES = 8


class Aversion(NamedTuple):
    cvar_weight: ArrayLike = 0.0
    cvar_level: ArrayLike = DEFAULT_CVAR_LEVEL


class StochasticJob(NamedTuple):
    study: Study  # padded
    futures: Future  # padded
    settings: Settings
    is_averse: bool  # whether the CVaR may have a weight
    shape: Shape  # before padding

    @property
    def case(self) -> Case:
        return self.study.case

    @property
    def scenario_count(self) -> int:
        return len(self.futures.probability)

    def with_more_room(self, pressure: float) -> "StochasticJob | None":
        """As for a `Job`."""
        case = with_more_room(self.case, pressure)
        return None if case is None else self._replace(study=self.study._replace(case=case))


def stochastic_job_for(
    case: Case, futures: Future, aversion: Aversion, options: Options, platform: str
) -> StochasticJob:
    """`futures` come from `checked_futures`."""
    (numbers, shape), (scenarios, probabilities) = checked(case), futures
    dtype = numbers.demand.dtype
    if scenarios.outage_from is not None and numbers.thermal.outage_from is None:
        # The plan's rules must be of the same kind as the scenarios'.
        never = np.zeros(shape.sizes["N"], dtype)
        numbers = numbers.replace(thermal=numbers.thermal.replace(outage_from=never))
    numbers = padded(numbers, _lengths(shape))
    sizes = sizes_of(numbers)

    settings = stochastic_settings_for(shape, platform)
    effort = stochastic_effort_for(shape, settings, len(probabilities))
    risk, is_averse = checked_risk(aversion, dtype)
    request = request_for(options, effort, shape, dtype)
    study = Study(numbers, _quick_starts(case, shape.sizes["N"], sizes["N"]), risk, request)
    futures = Future(resized(scenarios, sizes), probabilities)
    return StochasticJob(study, futures, settings, is_averse, shape)


def checked_futures(case: Case, scenarios: Scenarios, probabilities: ArrayLike | None) -> Future:
    """In the float type of the case. Under `jit` or `vmap`, only shapes can be checked."""
    dtype = case.demand.dtype
    if (known := values_of(scenarios)) is not None:
        checked_arrays(case, known)
    given = {name: typed(x, dtype) for name, x in vars(scenarios).items() if x is not None}
    count = checked_shapes(case, {name: x.shape for name, x in given.items()})

    if not is_traced(probabilities):
        weights: Any = checked_probabilities(probabilities, count).astype(dtype)
        return Future(Scenarios(**given), weights)
    if (known := values_of(probabilities)) is not None:
        checked_probabilities(known, count)
    weights = typed(probabilities, dtype)
    check_shape(weights.shape, count)
    return Future(Scenarios(**given), weights / weights.sum())


def checked_risk(aversion: Aversion, dtype: Any) -> tuple[Risk, bool]:
    """Also whether the CVaR may have a weight."""
    try:
        risk = Risk(*(typed(x, dtype) for x in aversion))
    except (TypeError, ValueError) as error:
        raise InputError(f"cvar_weight and cvar_level: expected numbers: {error}") from None
    for name, value in zip(Aversion._fields, risk, strict=True):
        if value.shape:
            raise InputError(f"{name} has the shape {value.shape}; expected one number")
    weight, level = map(values_of, risk)
    if weight is not None and not 0 <= float(weight) <= 1:
        raise InputError(f"cvar_weight is {float(weight):g}; expected 0 to 1")
    if level is not None and not 0 <= float(level) < 1:
        raise InputError(f"cvar_level is {float(level):g}; expected 0 or more, and less than 1")
    return risk, weight is None or float(weight) > 0


def _lengths(shape: Shape) -> dict[str, int]:
    """Padding is paid for in every scenario, so only a small case is worth a shared program."""
    if is_small(shape.sizes):
        return {}
    return {"N": VECTOR_LANES * math.ceil(shape.sizes["N"] / VECTOR_LANES), "S": shape.sizes["S"]}


def _quick_starts(case: Case, units: int, length: int) -> Any:
    """[length], or None if it is known that there are none."""
    if (given := case.thermal.quick_start) is None:
        return None
    known = values_of(given)
    is_quick = typed(given if known is None else known, None) > 0.5
    if is_quick.shape not in ((), (1,), (units,)):
        raise InputError(f"thermal.quick_start has the shape {is_quick.shape}; expected {(units,)}")
    if known is not None and not is_quick.any():
        return None
    places = np.arange(length)
    return is_quick.reshape(-1)[np.minimum(places, is_quick.size - 1)] & (places < units)
