"""Cut a window out of a long case, and carry the state across the seam before it."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Table
from ucjax.model.case import Budgets, Case, Thermal
from ucjax.model.fuels import weighted_budgets
from ucjax.model.shapes import in_periods
from ucjax.model.tolerances import BUDGET_TOLERANCE, TIME_TOLERANCE
from ucjax.studies.rolling.stores import energy_after

ROUNDING = 2e-7  # MW taken off the last output, which must not end up over a planned stop's limit


class Seam(NamedTuple):
    """The state before a window."""

    on: Table  # [N]
    time: Table  # [N] hours in that state
    power: Table  # [N]
    held: Table  # [N] MW of the up products
    energy: Table  # [F]
    planned: Table | None  # [N] who was to be on next; None before the first window
    used: Table  # [B] of each budget so far


def first_seam(case: Case) -> Seam:
    units = case.thermal
    used = np.zeros(0 if case.budgets is None else len(case.budgets.maximum))
    held, energy = np.zeros(len(units.on_t0)), case.fleets.energy_t0
    state: Any = (units.on_t0 > 0, units.time_t0, units.power_t0, held, energy, None, used)
    return Seam(*state)


def next_seam(case: Case, first: int, seam: Seam, kept: dict[str, Table], planned: Table) -> Seam:
    """After the periods from `first` on that were `kept`."""
    on, hours = kept["on"] > 0, float(case.period_hours)
    periods = on.shape[1]
    spell = (on == on[:, -1:])[:, ::-1].cumprod(1).sum(1)
    unbroken = (spell == periods) & (on[:, -1] == seam.on)
    fleets = in_periods(case.fleets, slice(first, first + periods))
    energy = energy_after(fleets, seam.energy, kept, hours)
    held = np.zeros(len(on))
    if (products := case.reserve_products) is not None:
        held = kept["thermal_held"][np.array(products.directions) == "up", :, -1].sum(0)
    used = seam.used
    if (budgets := weighted_budgets(case)) is not None:
        outputs = np.concatenate([kept["power"], kept["renewable_power"], kept["discharge"]])
        used = used + hours * _weights(budgets) @ outputs.sum(1)
    time = spell * hours + unbroken * seam.time
    return Seam(on[:, -1], time, kept["power"][:, -1], held, energy, planned, used)


def window_of(case: Case, first: int, periods: int, seam: Seam) -> Case:
    """`case` holds NumPy arrays. The budgets stay whole: see `with_budget_shares`."""
    window = in_periods(case, slice(first, first + periods))
    units = window.thermal
    if units.outage_from is not None:
        # An outage that has begun goes on, and one beyond the window is not seen yet.
        is_seen = (units.outage_from > 0) & (units.outage_from <= first + periods)
        units = units.replace(outage_from=is_seen * (units.outage_from - first).clip(min=1))
    if seam.planned is not None:
        needs_reserve = first > 0 and case.reserves[first - 1] > 0
        units = _resumed(units, seam, seam.planned, needs_reserve)
    return window.replace(thermal=units, fleets=window.fleets.replace(energy_t0=seam.energy))


def _resumed(units: Thermal, seam: Seam, planned: Table, needs_reserve: Any) -> Thermal:
    """A stop just after the seam caps the output and the reserve of the last period kept.

    So a planned stop stands, and no other is allowed where that period counts on the headroom.
    """
    on, time, power = seam.on, seam.time, seam.power - ROUNDING
    up_minimum, down_minimum = np.array([units.time_up_minimum, units.time_down_minimum])
    ramps = units.ramps
    if units.minimum.ndim == units.maximum.ndim == 1:
        power = power.clip(units.minimum, units.maximum)
    if ramps is not None:
        stops = on & ~planned
        is_relied_on = needs_reserve & np.isfinite(ramps.shutdown)
        is_relied_on |= seam.held > np.maximum(ramps.shutdown - seam.power, 0)
        stays = on & planned & (is_relied_on | (units.minimum.ndim > 1))
        # Both are locked for one period: as units that are a moment short of their minimum time.
        moment = 1e-3
        up_minimum, down_minimum = (np.maximum(x, moment) for x in (up_minimum, down_minimum))
        almost = up_minimum * (1 - 3 * TIME_TOLERANCE)
        time = np.where(stops, 0, np.where(stays, np.minimum(time, almost), time))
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


def with_budget_shares(window: Case, case: Case, first: int, seam: Seam, *, strict: bool) -> Case:
    """Give the window from period `first` its part of what is left of each budget.

    The last window gets all of it. Any other gets its share of the load that remains, if
    `strict`. If not, it is only kept from a use that the later periods could never make good.
    """
    if (budgets := case.budgets) is None or (weighted := weighted_budgets(case)) is None:
        return window
    weights, end = _weights(weighted), first + len(window.demand)
    horizon_hours = len(case.demand) * float(case.period_hours)
    # A minimum is a maximum on the opposite weights, so each rule below serves for both.
    highest = _left_of_maximum(np.asarray(budgets.maximum), seam.used, weights, horizon_hours)
    lowest = -_left_of_maximum(-np.asarray(budgets.minimum), -seam.used, -weights, horizon_hours)
    if strict or end >= len(case.demand):
        share = _shares(case, weighted, first, len(window.demand))
        lowest, highest = _share_of_limit(lowest, share), _share_of_limit(highest, share)
    else:
        highest = highest - _least_later_use(case, weights, end)
        # A minimum can wait, unless no weight is positive: then it is a cap under another name.
        is_cap = (weights <= 0).all(1)
        lowest = np.where(is_cap, lowest + _least_later_use(case, -weights, end), -np.inf)
    return window.replace(budgets=budgets.replace(minimum=lowest, maximum=highest))


def _weights(budgets: Budgets) -> Table:
    """[B, N + R + F]"""
    return np.hstack([budgets.thermal, budgets.renewables, budgets.fleets])


def _left_of_maximum(maximum: Table, used: Table, weights: Table, horizon_hours: float) -> Table:
    """An overdraft within half the validator's tolerance must not ask for a negative use."""
    left = maximum - used
    forgiven = BUDGET_TOLERANCE / 2 * np.abs(weights).max(1) * horizon_hours
    is_overdrawn = (-forgiven <= left) & (left < 0)
    return np.where(is_overdrawn & (weights >= 0).all(1), 0, left)


def _shares(case: Case, budgets: Budgets, first: int, periods: int) -> Table:
    """[B] A budget that counts only units follows the load that the plants leave to them.

    By demand alone, a calm window would get too little, and shed load if that has a price.
    """
    demand = np.asarray(case.demand[first:])
    net_load = (demand - np.asarray(case.renewables.maximum)[:, first:].sum(0)).clip(min=0)
    counts_others = np.hstack([budgets.renewables, budgets.fleets]).any(1)
    by_demand, by_net_load = (_share_of_demand(x, periods) for x in (demand, net_load))
    return np.where(counts_others | ~net_load.any(), by_demand, by_net_load)


def _share_of_demand(remaining: Table, periods: int) -> float:
    """That the first `periods` hold. Demand may be negative, and a share may not."""
    if remaining.sum() <= 0:
        return periods / len(remaining)
    return float(np.clip(remaining[:periods].sum() / remaining.sum(), 0, 1))


def _share_of_limit(limit: Table, share: Table) -> Table:
    """An absent limit stays infinite, even at a share of 0."""
    return np.multiply(limit, share, out=limit.copy(), where=np.isfinite(limit))


def _least_later_use(case: Case, weights: Table, end: int) -> Table:
    """[B] from period `end` on, by the assets' limits alone. It is 0 unless the use can fall."""
    later = in_periods(case, slice(end, None))
    units, plants, fleets = later.thermal, later.renewables, later.fleets
    by_unit = np.broadcast_to(units.maximum.T, (len(later.demand), len(units.maximum))).T
    most = np.concatenate([by_unit, plants.maximum, fleets.discharge_maximum]).clip(min=0)
    # Only a plant's output can be negative.
    least = np.concatenate(
        [np.zeros_like(by_unit), plants.minimum, np.zeros_like(fleets.discharge_maximum)]
    ).clip(max=0)
    use: Table = weights.clip(max=0) @ most.sum(1) + weights.clip(min=0) @ least.sum(1)
    return float(case.period_hours) * use
