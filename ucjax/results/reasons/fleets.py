"""What a fleet or a store can do at most in any schedule, and why it may have none."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, one_series
from ucjax.results.fleet_limits import FleetLimits, energy_reach, fleet_limits, has_vehicles
from ucjax.results.reasons.reach import SLACK
from ucjax.results.reasons.reason import reason


class FleetReach(NamedTuple):
    limits: FleetLimits
    emptiest: Table  # [T] at the end of each period
    fullest: Table  # [T]
    power: Table  # [2, T] the least and the most that it can feed the grid


def fleet_reach(fleet: Entry, periods: int, hours: float) -> FleetReach:
    limits = fleet_limits(fleet, periods, hours)
    # A cycle may begin at any level at which it may end.
    ends = (limits.least[-1], limits.most[-1]) if fleet.get("cyclic") else [fleet["energy_t0"]] * 2
    emptiest, fullest = (energy_reach(limits, level)[k] for k, level in enumerate(ends))
    # Negative room forces a discharge, and negative content a charge.
    room = limits.most - limits.kept * emptiest[:-1] + limits.driving
    content = limits.kept * fullest[:-1] + limits.inflow - limits.least - limits.driving
    room, content = np.minimum(room, limits.most_in), np.minimum(content, limits.most_out)
    gain = 1 / one_series(fleet, "charge_efficiency", periods, 1)
    loss = one_series(fleet, "discharge_efficiency", periods, 1)
    power = [-room * np.where(room > 0, gain, loss), content * np.where(content > 0, loss, gain)]
    return FleetReach(limits, emptiest[1:], fullest[1:], np.array(power) / hours)


def fleet_reasons(name: str, fleet: Entry, reach: FleetReach) -> list[Entry]:
    kind, aim = ("Fleet", "for its trips") if has_vehicles(fleet) else ("Store", "enough")
    texts = {
        "fleet_charging": f"{kind} {{assets}} cannot charge {aim}: even at full power it is "
        "{size} short of the energy that it needs at the end of {period}.",
        "fleet_overflow": f"{kind} {{assets}} cannot shed its energy: it is {{size}} over its "
        "maximum at the end of {period}.",
    }
    misses = (reach.limits.least - reach.fullest, reach.emptiest - reach.limits.most)
    reasons = [
        reason(rule, int(missed.argmax()), missed.max(), [name], text, measure="MWh")
        for (rule, text), missed in zip(texts.items(), misses, strict=True)
        if missed.max() > SLACK
    ]
    return reasons[:1]
