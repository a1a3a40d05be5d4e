"""Look at a padded case's numbers on the host, and find its `Sparsity`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ucjax.model.case import Case
from ucjax.model.soundness import known
from ucjax.model.sparsity import Packing, Sparsity, Traits, cooling_periods, packing_of
from ucjax.model.traced import is_traced

# Up to so many units, cases gain more from sharing their programs than from any of this.
LARGEST_DENSE_SYSTEM = 40
HEADROOM = 1e-5  # of a maximum that varies in time: over what `arrange_units` adds to it


def sparsity_of(case: Case, rung_for: Callable[[int], int]) -> Sparsity | None:
    """What is traced cannot be seen, and so is taken to be dense."""
    thermal, hours = case.thermal, known(case.period_hours)
    if len(thermal.on_t0) <= LARGEST_DENSE_SYSTEM or hours is None:
        return None
    cooling = None
    if (times := _all_known(thermal.startup_lags, thermal.time_down_minimum)) is not None:
        cooling = cooling_periods(times[0], times[1], float(hours), len(case.demand))
    # A coefficient of 0 that is being differentiated still has a slope.
    is_linear = not (
        is_traced(thermal.cost_quadratic) or np.any(np.asarray(thermal.cost_quadratic))
    )
    traits = Traits(cooling=cooling, has_quadratic_costs=not is_linear)
    return Sparsity(traits, _packing(case, hours, rung_for))


def _packing(case: Case, hours: Any, rung_for: Callable[[int], int]) -> Packing | None:
    """Other rows than balance and reserve tell the units apart, so that none can be pooled."""
    thermal, ramps = case.thermal, case.thermal.ramps
    others = (case.budgets, case.buses, case.reserve_products)
    if ramps is None or any(x is not None for x in others):
        return None
    limits = (thermal.minimum, thermal.maximum, thermal.power_t0, thermal.on_t0)
    if (values := _all_known(*limits, thermal.cost_knots, ramps.up, ramps.down)) is None:
        return None
    least, most, initial, on_t0, knots, up, down = values
    if max(least.ndim, most.ndim) > 1:
        least, most = np.atleast_2d(least.T).min(0), np.atleast_2d(most.T).max(0)
        initial = np.where(on_t0 > 0, initial, least)
        least, most = np.minimum(least, initial), np.maximum(most, initial) * (1 + HEADROOM)
    begins, ends = knots.T, np.append(knots.T[1:], np.full_like(knots.T[:1], np.inf), axis=0)
    is_live = np.minimum(ends, most) > np.maximum(begins, least)
    return packing_of(is_live, np.minimum(up, down) * hours < most - least, rung_for)


def _all_known(*arrays: Any) -> list[Any] | None:
    values = [known(x) for x in arrays]
    return None if any(x is None for x in values) else values
