"""Turn a description of vehicles that differ in their arrival and their driving into sessions."""

import numpy as np

from ucjax.formats.series import Entry, Table
from ucjax.formats.vehicles.clock import DAY, daily_spells
from ucjax.formats.vehicles.horizon import Stays, on_every_day, session_fleets_of

SPREAD_KEYS = ("arrival_spread_hours", "driving_spread_kwh")
# Kinds of driver, on a Fibonacci lattice: it pairs the quantiles of the two spreads evenly.
KINDS, STRIDE = 55, 34
SHORTEST_STAY = 0.25  # hours
LEAST_SPREAD = 1e-6  # of the mean driving; the gamma law of a smaller one cannot be computed


def has_spread(description: Entry) -> bool:
    return any(description.get(key) for key in SPREAD_KEYS)


def spread_fleets(name: str, group: Entry, case: Entry) -> tuple[Entry, list[str]]:
    """Also returns notes. Raises `ValueError`."""
    arrival, length = np.transpose(daily_spells(group["plugged_in"]))[..., None] / 60
    departure = arrival + np.where(length > 0, length, DAY / 60)
    away = arrival - np.append(departure[-1:] - DAY / 60, departure[:-1], axis=0)
    delay, driving = _draws(group)
    latest = np.maximum(departure - SHORTEST_STAY, arrival)
    arrival = np.clip(arrival + delay, arrival - away, latest)

    battery, efficiency = group["battery_kwh"], group["efficiency"]
    wanted = driving * away / away.sum()
    most = efficiency * group["charger_kw"] * (departure - arrival)
    stored = np.minimum(wanted, most.clip(None, battery * (1 - group["minimum_charge"])))
    charge = (group["minimum_charge"] + stored / battery).clip(group["departure_charge"], 1)
    columns = np.broadcast_arrays(
        arrival, departure, stored / efficiency, group["charger_kw"], charge
    )
    stays = on_every_day(Stays(*(x.astype(float).ravel() for x in columns)), case)
    fleets = session_fleets_of(name, stays, group["vehicles"] / KINDS, group, case)
    if not (is_cut := (stored < wanted).any(0)).any():
        return fleets, []
    return fleets, [
        f"In fleet {name!r}, {is_cut.mean():.0%} of the vehicles drive more than their stay or "
        f"their battery can restore. That leaves {1 - stored.sum() / wanted.sum():.1%} of the "
        "fleet's driving to be charged elsewhere."
    ]


def _draws(group: Entry) -> tuple[Table, Table]:
    """[KINDS] hours of delay from a normal law, and a day's kWh from a gamma law of its mean."""
    from scipy.special import gammaincinv, ndtri  # SciPy is slow to import

    kinds, mean = np.arange(KINDS), group["daily_driving_kwh"]
    normal = ndtri((kinds + 0.5) / KINDS)
    driving = np.ones(KINDS)
    if mean and (spread := group.get("driving_spread_kwh", 0)) > LEAST_SPREAD * mean:
        if spread > 3 * mean:
            raise ValueError("driving_spread_kwh is over three times daily_driving_kwh")
        driving = gammaincinv((mean / spread) ** 2, (kinds * STRIDE % KINDS + 0.5) / KINDS)
    return group.get(
        "arrival_spread_hours", 0
    ) * normal / normal.std(), mean * driving / driving.mean()
