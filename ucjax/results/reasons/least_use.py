"""Lower bounds on a budget's use, from a merit order by weight.

Each asset may run anywhere between its floor and its cap, which no schedule can do better than.
"""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, period_hours, series_of
from ucjax.results.fleet_limits import fleet_limits
from ucjax.results.reasons.needs import system_needs
from ucjax.results.reasons.reach import UnitReach


class _Range(NamedTuple):
    """In MWh. The last axis is time."""

    low: Table
    high: Table

    def over_the_horizon(self) -> "_Range":
        return _Range(self.low.sum(-1, keepdims=True), self.high.sum(-1, keepdims=True))


class UseBounds:
    """Lower bounds on `weights @ generated energy`, with weights in the order of `names`."""

    def __init__(self, case: Entry, reach: UnitReach, fleet_powers: list[Table]) -> None:
        periods, hours = int(case["time_periods"]), period_hours(case)
        plants, fleets = case.get("renewable_generators", {}), case.get("ev_fleets", {})
        self.names = [*case["thermal_generators"], *plants, *fleets]

        least, most = (
            series_of(list(plants.values()), f"power_output_{end}", periods)
            for end in ("minimum", "maximum")
        )
        self.generators = _Range(
            hours * np.vstack([reach.floor, least]), hours * np.vstack([reach.cap, most])
        )

        fed = _Range(*hours * np.reshape(fleet_powers, (-1, 2, periods)).swapaxes(0, 1))
        self.discharge = _Range(fed.low.clip(min=0), fed.high.clip(min=0))
        self.charge = _Range(fed.low.clip(max=0), fed.high.clip(max=0))
        caps = np.reshape([_energy_caps(x, periods, hours) for x in fleets.values()], (-1, 2))
        self.fed_in_all = _capped(fed.over_the_horizon(), caps[:, :1])
        self.discharge_in_all = _capped(self.discharge.over_the_horizon(), caps[:, 1:])

        self.supply = _Range(*hours * system_needs(case))

    def least_alone(self, weights: Table) -> float:
        """With each asset at whichever end of its range uses less."""
        return _at_the_best_ends(
            weights, _stacked(self.generators.over_the_horizon(), self.discharge_in_all)
        )

    def least_serving_the_load(self, weights: Table) -> float:
        """Period by period, a fleet seems never to run empty. A merit order of the whole horizon's
        energy knows that it does, so the better of the two counts."""
        of_generators, of_fleets = np.split(weights, [len(self.generators.low)])
        free = np.zeros_like(of_fleets)
        by_period = _in_merit_order(
            np.concatenate([of_generators, of_fleets, free]),
            _stacked(self.generators, self.discharge, self.charge),
            self.supply,
        )
        in_all = _in_merit_order(
            np.concatenate([of_generators, free]),
            _stacked(self.generators.over_the_horizon(), self.fed_in_all),
            self.supply.over_the_horizon(),
        )
        return max(by_period, in_all + _at_the_best_ends(of_fleets, self.discharge_in_all))


def _energy_caps(fleet: Entry, periods: int, hours: float) -> tuple[float, float]:
    """Over the horizon: the most MWh of discharge less charge, and of discharge."""
    limits = fleet_limits(fleet, periods, hours)
    spare = limits.inflow.sum() - limits.driving.sum()  # standing losses only leave less
    spare += 0 if fleet.get("cyclic") else fleet["energy_t0"] - limits.least[-1]
    inward, outward = (np.max(fleet.get(f"{x}_efficiency", 1)) for x in ("charge", "discharge"))
    net = spare * outward if spare > 0 else spare / inward
    return net, (spare + limits.most_in.sum()) * outward


def _capped(energy: _Range, cap: Table) -> _Range:
    return _Range(energy.low, np.maximum(np.minimum(energy.high, cap), energy.low))


def _stacked(*ranges: _Range) -> _Range:
    return _Range(np.vstack([x.low for x in ranges]), np.vstack([x.high for x in ranges]))


def _at_the_best_ends(weights: Table, energy: _Range) -> float:
    return float(np.minimum(weights[:, None] * energy.low, weights[:, None] * energy.high).sum())


def _in_merit_order(weights: Table, energy: _Range, supply: _Range) -> float:
    """The least of `weights @ x`, over x within `energy` whose sum is within `supply`."""
    order = np.argsort(weights)
    room, floor = (energy.high - energy.low).clip(min=0)[order], energy.low.sum(0)
    wanted = room[weights[order] < 0].sum(0).clip(supply.low - floor, supply.high - floor)
    taken = (wanted - (room.cumsum(0) - room)).clip(0, room)
    return float((weights @ energy.low + weights[order] @ taken).sum())
