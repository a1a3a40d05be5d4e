"""Cut a window out of a long case, and carry the state across the seam before it.

The long case holds NumPy arrays. A seam, and with it the number of the first period, may be traced.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from ucjax.formats.series import Table
from ucjax.model.case import Budgets, Case, Thermal
from ucjax.model.fuels import weighted_budgets
from ucjax.model.shapes import in_periods, periods_from
from ucjax.model.tolerances import BUDGET_TOLERANCE, TIME_TOLERANCE
from ucjax.model.traced import is_traced, numpy_for
from ucjax.numerics.arrays import choose
from ucjax.studies.rolling.stores import Stores, energy_after

ROUNDING = 2e-7  # MW taken off the last output, which must not end up over a planned stop's limit


class Seam(NamedTuple):
    """The state before a window."""

    period: Table  # [] the number of those that are done
    on: Table  # [N]
    time: Table  # [N] hours in that state
    power: Table  # [N]
    held: Table  # [N] MW of the up products
    energy: Table  # [F]
    planned: Table  # [N] who was to be on next
    used: Table  # [B] of each budget so far


def first_seam(case: Case) -> Seam:
    units, dtype = case.thermal, case.demand.dtype
    on, budgets = units.on_t0 > 0, 0 if case.budgets is None else len(case.budgets.maximum)
    used = np.zeros(budgets, dtype)
    held, energy = np.zeros(len(on), dtype), case.fleets.energy_t0
    state: Any = (np.int32(0), on, units.time_t0, units.power_t0, held, energy, on, used)
    return Seam(*state)


def next_seam(case: Case, first: int, seam: Seam, kept: dict[str, Table], planned: Table) -> Seam:
    """After the periods from `first` on that were `kept`. The energy follows their flows."""
    fleets = in_periods(case.fleets, slice(first, first + kept["on"].shape[1]))
    energy = energy_after(fleets, seam.energy, kept, float(case.period_hours))
    return seam_after(case, seam, kept, planned, energy)


def seam_after(
    case: Case, seam: Seam, kept: dict[str, Table], planned: Table, energy: Table
) -> Seam:
    on, hours = kept["on"] > 0, float(case.period_hours)
    periods = on.shape[1]
    spell = (on == on[:, -1:])[:, ::-1].cumprod(1).sum(1)  # periods since the last switch
    unbroken = (spell == periods) & (on[:, -1] == seam.on)
    held, used = seam.held, seam.used
    if (products := case.reserve_products) is not None:
        held = kept["thermal_held"][np.array(products.directions) == "up", :, -1].sum(0)
    if (budgets := _weighted(case)) is not None:
        series = [kept["power"], kept["renewable_power"], kept["discharge"]]
        used = used + hours * _weights(budgets) @ numpy_for(series).concatenate(series).sum(1)
    time = spell * hours + unbroken * seam.time
    period = seam.period + periods
    return Seam(period, on[:, -1], time, kept["power"][:, -1], held, energy, planned, used)


def window_of(case: Case, first: Any, periods: int, seam: Seam) -> Case:
    """The budgets stay whole: see `with_later_needs`."""
    window, numpy = periods_from(case, first, periods), numpy_for(first, seam)
    units = window.thermal
    if units.outage_from is not None:
        # An outage that has begun goes on, and one beyond the window is not seen yet.
        is_seen = (units.outage_from > 0) & (units.outage_from <= first + periods)
        units = units.replace(outage_from=is_seen * (units.outage_from - first).clip(min=1))
    needs_reserve = (first > 0) & (numpy.asarray(case.reserves)[first - 1] > 0)
    resumed = _resumed(units, seam, needs_reserve)
    at_the_start = units.replace(on_t0=1.0 * seam.on, time_t0=seam.time, power_t0=seam.power)
    units = _where(seam.period > 0, resumed, at_the_start)
    return window.replace(thermal=units, fleets=window.fleets.replace(energy_t0=seam.energy))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if not is_traced(condition):
        return if_true if condition else if_false
    return choose(condition, if_true, if_false)


def _resumed(units: Thermal, seam: Seam, needs_reserve: Any) -> Thermal:
    """A stop just after the seam caps the output and the reserve of the last period kept.

    So a planned stop stands, and no other is allowed where that period counts on the headroom.
    """
    on, planned, time, power = seam.on, seam.planned, seam.time, seam.power - ROUNDING
    numpy = numpy_for(seam)
    up_minimum, down_minimum = np.array([units.time_up_minimum, units.time_down_minimum])
    ramps = units.ramps
    if units.minimum.ndim == units.maximum.ndim == 1:
        power = power.clip(units.minimum, units.maximum)
    if ramps is not None:
        stops = on & ~planned
        is_relied_on = needs_reserve & np.isfinite(ramps.shutdown)
        is_relied_on = is_relied_on | (seam.held > numpy.maximum(ramps.shutdown - seam.power, 0))
        stays = on & planned & (is_relied_on | (units.minimum.ndim > 1))
        # Both are locked for one period: as units that are a moment short of their minimum time.
        moment = 1e-3
        up_minimum, down_minimum = (np.maximum(x, moment) for x in (up_minimum, down_minimum))
        almost = up_minimum * (1 - 3 * TIME_TOLERANCE)
        time = numpy.where(stops, 0, numpy.where(stays, numpy.minimum(time, almost), time))
        on = on & ~stops
        if ramps.free_at_first is not None:
            ramps = ramps.replace(free_at_first=0 * ramps.free_at_first)
    return units.replace(
        on_t0=1.0 * on,
        time_t0=time,
        power_t0=on * power.clip(0),
        time_up_minimum=up_minimum,
        time_down_minimum=down_minimum,
        ramps=ramps,
    )


def with_later_needs(window: Case, case: Case, stores: Stores, seam: Seam, *, strict: bool) -> Case:
    """The window must leave energy in the fleets, and room in the budgets, for what follows."""
    first, fleets = seam.period, case.fleets
    goes_on = first + len(window.demand) < len(case.demand)
    usual = np.maximum(fleets.energy_t0, fleets.energy_final_minimum) * (goes_on & strict)
    window = window.replace(fleets=stores.with_targets(window.fleets, first, usual))
    return with_budget_shares(window, case, first, seam, strict=strict)


def with_budget_shares(window: Case, case: Case, first: Any, seam: Seam, *, strict: bool) -> Case:
    """Give the window from period `first` its part of what is left of each budget.

    The last window gets all of it. Any other gets its share of the load that remains, if
    `strict`. If not, it is only kept from a use that the later periods could never make good.
    """
    if (budgets := case.budgets) is None or (weighted := _weighted(case)) is None:
        return window
    weights, end = _weights(weighted), first + len(window.demand)
    horizon_hours = len(case.demand) * float(case.period_hours)
    # A minimum is a maximum on the opposite weights, so each rule below serves for both.
    highest = _left_of_maximum(np.asarray(budgets.maximum), seam.used, weights, horizon_hours)
    lowest = -_left_of_maximum(-np.asarray(budgets.minimum), -seam.used, -weights, horizon_hours)
    share = _shares(case, weighted, first, end)
    limits = _share_of_limit(lowest, share), _share_of_limit(highest, share)
    if not strict:
        highest = highest - _least_later_use(case, weights, end)
        # A minimum can wait, unless no weight is positive: then it is a cap under another name.
        is_cap, lowest = (weights <= 0).all(1), lowest + _least_later_use(case, -weights, end)
        loose = numpy_for(lowest).where(is_cap, lowest, -np.inf), highest
        limits = _where(end >= len(case.demand), limits, loose)
    return window.replace(budgets=budgets.replace(minimum=limits[0], maximum=limits[1]))


def _weighted(case: Case) -> Budgets | None:
    """In NumPy, even while a step is traced."""
    with jax.core.eval_context():
        budgets: Budgets | None = jax.device_get(weighted_budgets(case))
    return budgets


def _weights(budgets: Budgets) -> Table:
    """[B, N + R + F]"""
    return np.hstack([budgets.thermal, budgets.renewables, budgets.fleets])


def _left_of_maximum(maximum: Table, used: Table, weights: Table, horizon_hours: float) -> Table:
    """An overdraft within half the validator's tolerance must not ask for a negative use."""
    left = maximum - used
    forgiven = BUDGET_TOLERANCE / 2 * np.abs(weights).max(1) * horizon_hours
    is_overdrawn = (-forgiven <= left) & (left < 0)
    return numpy_for(left).where(is_overdrawn & (weights >= 0).all(1), 0, left)


def _shares(case: Case, budgets: Budgets, first: Any, end: Any) -> Any:
    """[B] A budget that counts only units follows the load that the plants leave to them.

    By demand alone, a calm window would get too little, and shed load if that has a price.
    """
    numpy, demand = numpy_for(first), np.asarray(case.demand)
    remains, is_inside = np.arange(len(demand)) >= first, np.arange(len(demand)) < end
    net_load = (demand - np.asarray(case.renewables.maximum).sum(0)).clip(min=0)

    def share_of(load: Table) -> Any:
        """Demand may be negative, and a share may not. Without any, each period counts alike."""
        load = numpy.where((load * remains).sum() > 0, load, 1) * remains
        return ((load * is_inside).sum() / load.sum()).clip(0, 1)

    counts_others = np.hstack([budgets.renewables, budgets.fleets]).any(1)
    by_demand = counts_others | ~(net_load * remains).any()
    return numpy.where(by_demand, share_of(demand), share_of(net_load))


def _share_of_limit(limit: Table, share: Table) -> Any:
    """An absent limit stays infinite, even at a share of 0."""
    numpy = numpy_for(limit, share)
    return limit * numpy.where(numpy.isfinite(limit), share, 1)


def _least_later_use(case: Case, weights: Table, end: Any) -> Table:
    """[B] from period `end` on, by the assets' limits alone. It is 0 unless the use can fall."""
    units, plants, fleets, periods = case.thermal, case.renewables, case.fleets, len(case.demand)
    by_unit = np.broadcast_to(units.maximum.T, (periods, len(units.maximum))).T
    most = np.concatenate([by_unit, plants.maximum, fleets.discharge_maximum]).clip(min=0)
    # Only a plant's output can be negative.
    least = np.concatenate(
        [np.zeros_like(by_unit), plants.minimum, np.zeros_like(fleets.discharge_maximum)]
    ).clip(max=0)
    by_period = weights.clip(max=0) @ most + weights.clip(min=0) @ least
    use: Table = float(case.period_hours) * (by_period * (np.arange(periods) >= end)).sum(1)
    return use
