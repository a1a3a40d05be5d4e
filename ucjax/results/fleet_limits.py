"""A fleet of a case document as limits on its stored energy, and what follows from them."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, one_series


class FleetLimits(NamedTuple):
    """In MWh in the batteries, by period. A period's flows add to the share that is `kept`."""

    most_in: Table
    most_out: Table
    least: Table
    most: Table
    driving: Table
    inflow: Table  # all of which may be spilled
    kept: Table  # of the energy before the period, after the standing loss


def has_vehicles(fleet: Entry) -> bool:
    """Any other is called storage, under whichever key the case has it."""
    return bool(fleet.keys() & {"vehicles", "sessions"} or np.any(fleet.get("driving_energy", 0)))


def fleet_limits(fleet: Entry, periods: int, hours: float) -> FleetLimits:
    def series(key: str, default: float = 0) -> Table:
        return one_series(fleet, key, periods, default)

    charge, discharge = (
        series(f"{mode}_maximum") * (series(f"{mode}_maximum") >= series(f"{mode}_minimum"))
        for mode in ("charge", "discharge")
    )
    least = series("energy_minimum")
    final: Any = fleet.get("energy_final_minimum", 0 if fleet.get("cyclic") else fleet["energy_t0"])
    least[-1] = max(least[-1], final)
    return FleetLimits(
        most_in=hours * charge * series("charge_efficiency", 1),
        most_out=hours * discharge / series("discharge_efficiency", 1),
        least=least,
        most=series("energy_maximum"),
        driving=series("driving_energy"),
        inflow=hours * series("inflow"),
        kept=(1 - series("standing_loss")) ** hours,
    )


def future_needs(limits: FleetLimits) -> tuple[Table, Table]:
    """The least and the most energy [T] from which a fleet can keep all its later limits."""
    least, most = limits.least.copy(), limits.most.copy()
    most_gained = limits.most_in + limits.inflow - limits.driving
    most_lost = limits.most_out + limits.driving
    for t in range(len(least) - 1, 0, -1):
        if limits.kept[t]:
            least[t - 1] = max(least[t - 1], (least[t] - most_gained[t]) / limits.kept[t])
            most[t - 1] = min(most[t - 1], (most[t] + most_lost[t]) / limits.kept[t])
    return least, most


def energy_reach(limits: FleetLimits, initial: float) -> tuple[Table, Table]:
    """The emptiest and the fullest [T + 1] that a fleet can be, from before period 1 on."""
    emptiest, fullest = [initial], [initial]
    for most_in, most_out, least, most, driving, inflow, kept in np.column_stack(limits).tolist():
        emptiest.append(max(kept * emptiest[-1] - most_out - driving, least))
        fullest.append(min(kept * fullest[-1] + most_in + inflow - driving, most))
    return np.array(emptiest), np.array(fullest)
