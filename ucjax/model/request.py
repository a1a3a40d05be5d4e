"""What a solve is asked, in the form that its compiled programs take."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ucjax.model.case import About, Case, Names
from ucjax.model.errors import InputError
from ucjax.model.options import LONGEST_SOLVE, MOST_ROUNDS
from ucjax.model.solution import Multipliers


class Stopping(NamedTuple):
    """When the search ends. It steers nothing, so a later stop continues the same search."""

    gap: Array  # []
    rounds: Array  # []
    is_automatic: Array  # [] whether the budget's patience and its cap on work apply too


class WarmStart(NamedTuple):
    multipliers: Multipliers | None = None
    on: Array | None = None  # [N, T]


def commitment_for(case: Case, on: ArrayLike) -> Array:
    on, shape = jnp.asarray(on), (len(case.thermal.maximum), len(case.demand))
    if on.shape != shape:
        raise InputError(f"on has the shape {on.shape}; expected {shape}, units by periods")
    return on > 0.5


def stopping(gap: ArrayLike, rounds: ArrayLike | None) -> Stopping:
    """In fixed types, so that all settings share one compiled program."""
    if isinstance(rounds, int | float) and not 0 <= rounds <= MOST_ROUNDS:
        raise InputError(f"rounds is {rounds}; expected 0 to {MOST_ROUNDS}")
    most = MOST_ROUNDS if rounds is None else rounds
    return Stopping(
        _typed(gap, jnp.result_type(float)), _typed(most, np.int32), _typed(rounds is None, bool)
    )


def _typed(value: ArrayLike, dtype: Any) -> Array:
    """Converting a plain number on the device would compile a program for it."""
    is_plain = isinstance(value, int | float)
    return jnp.asarray(jax.device_put(np.asarray(value, dtype)) if is_plain else value, dtype)


def normalised(case: Case) -> Case:
    """One float type throughout, and no labels, which would make every case compile anew."""
    if len(case.demand) > LONGEST_SOLVE:
        raise InputError(
            f"the case has {len(case.demand):,} periods, and one solve takes {LONGEST_SOLVE:,} at "
            "most; use ucjax.solve_rolling"
        )
    fleets = case.fleets.replace(vehicles=None, charge_on_arrival=None)
    case = case.replace(fleets=fleets, names=Names(), about=About())
    dtype = jnp.result_type(jnp.float32, case.thermal.maximum)
    numbers: Case = jax.tree.map(lambda x: jnp.asarray(x, dtype), case)
    return numbers
