"""How much work a solve may do. It follows from the case's shape and the device, never a clock."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ucjax.model.case import Case

DEFAULT_ROUNDS = 300
SEARCH_WORK = 20_000_000  # variables that all the dispatches of a solve may add up to
NEST_WORK = 6.25  # what the nests cost per period, free unit and generation, in such variables
# Eight nests fill a CPU's vector lanes even at ten units. An accelerator has lanes to spare.
CPU_NESTS, ACCELERATOR_NESTS = 8, 32
DIVE_SHARE = 0.4  # steps of the dive per step of the ascent


class Budget(NamedTuple):
    ascent_steps: int
    dive_steps: int
    explore: bool  # whether the nests go on searching once a schedule is valid
    nests: int
    free_units: int  # that may switch in one round
    generations: int  # of the nests in one round
    patience: int  # rounds without a gain that end the search
    rounds: int  # that end it, if a schedule is valid
    brief_rounds: int | None  # a batch's default, where a few rounds bring nearly all of the gain

    def patience_at(self, gap: Array) -> Array:
        """A wide gap marks a lumpy case, whose local optima lie deep and far apart."""
        return jnp.maximum(self.patience, self.explore * jnp.minimum(10 * (gap / 0.01) ** 2, 50))


def is_linked_in_time(case: Case) -> bool:
    """Then assets have prices of their own to find, and the market is only an estimate."""
    return case.thermal.ramps is not None or len(case.fleets.energy_t0) > 0


def plan(case: Case, least_steps: int, *, explore: bool) -> Budget:
    periods, (units, segments) = len(case.demand), case.thermal.cost_knots.shape
    has_ramps, linked_in_time = case.thermal.ramps is not None, is_linked_in_time(case)
    is_large = units > 256  # a dispatch then costs more than the nests, and the dive leaves little
    free_units, generations = (64, 10) if is_large else (min(units, 32), 5)
    work = periods * (units * (segments + 4 * has_ramps) + NEST_WORK * free_units * generations)
    if linked_in_time:
        patience = 8 if is_large else 50 if units > 40 else 120  # a small case's rounds are cheap
    else:  # the market is exact, and what is left to try grows with the pairs of units
        patience = min(max(units**2 // 15, 6), 40)
    steps = 1500 if linked_in_time else 300
    return Budget(
        ascent_steps=max(least_steps, steps),
        dive_steps=int(DIVE_SHARE * steps),
        explore=explore,
        nests=CPU_NESTS if _platform() == "cpu" else ACCELERATOR_NESTS,
        free_units=free_units,
        generations=generations,
        patience=patience if explore else 2,
        rounds=min(max(int(SEARCH_WORK / work), 6), DEFAULT_ROUNDS),
        brief_rounds=None if linked_in_time or not explore else patience // 3,
    )


def _platform() -> str:
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return str(getattr(device, "platform", device))
