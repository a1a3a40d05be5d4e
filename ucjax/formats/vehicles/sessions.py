"""The sessions of a case document as arrays, and the fleet that pools some of them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ucjax.formats.series import Entry, Table, period_hours
from ucjax.model.options import FLEET_DEFAULTS
from ucjax.model.sessions import Sessions
from ucjax.model.tolerances import PERIOD_EDGE

KW_PER_MW = 1000


def session_fleets(case: Entry) -> Entry:
    return {name: x for name, x in case.get("ev_fleets", {}).items() if "sessions" in x}


def column(fleet: Entry, key: str, default: float = 0) -> Table:
    """[n] One number stands for all the fleet's sessions."""
    given = fleet["sessions"]
    return np.broadcast_to(np.asarray(given.get(key, default), float), len(given["arrival"]))


def periods_of_stays(arrival: Table, departure: Table) -> tuple[Table, Table]:
    """The first period that each stay touches, and how many it does. The times are in periods."""
    first = np.floor(arrival + PERIOD_EDGE).astype(int)
    return first, (np.ceil(departure - PERIOD_EDGE).astype(int) - first).clip(1)


def sessions_of(case: Entry) -> Sessions:
    """Those of all its fleets, in order."""
    fleets, hours = session_fleets(case).values(), period_hours(case)
    parts = [_of_fleet(number, fleet, hours) for number, fleet in enumerate(fleets)]
    return Sessions(*map(np.concatenate, zip(*parts, strict=True)))


def _of_fleet(number: int, fleet: Entry, hours: float) -> Sessions:
    arrival, departure = (column(fleet, key) / hours for key in ("arrival", "departure"))
    first, length = periods_of_stays(arrival, departure)
    vehicles, efficiency = column(fleet, "vehicles", 1), (FLEET_DEFAULTS | fleet)["efficiency"]
    full, empty = (
        column(fleet, key, FLEET_DEFAULTS[key]) for key in ("departure_charge", "minimum_charge")
    )
    stored = efficiency * column(fleet, "kwh")
    drain = hours * column(fleet, "discharge_kw") / efficiency
    depth = (column(fleet, "battery_kwh") * (full - empty) - stored).clip(0) * (drain > 0)
    gain = hours * efficiency * column(fleet, "charger_kw")
    size = vehicles / KW_PER_MW
    return Sessions(
        fleet=np.full(len(first), number),
        first=first,
        length=length,
        lead=arrival - first,
        stay=departure - arrival,
        vehicles=vehicles,
        energy=size * stored,
        gain=size * gain,
        drain=size * drain,
        depth=size * depth,
        efficiency=np.full(len(first), efficiency),
    )


def blocks_by_length(sessions: Sessions) -> Iterator[tuple[Table, Sessions]]:
    """With their rows. The stays of a block are of like length, so its arrays can be narrow."""
    order = np.argsort(sessions.length, kind="stable")
    for rows, block in sessions.only(order).blocks():
        yield order[rows], block


def period_sums(sessions: Sessions, series: Iterable[Table], fleets: int, periods: int) -> Table:
    """[len(series), F, T] over each fleet's stays, of arrays [n, W] as wide as the longest."""
    steps, cells = np.arange(sessions.length.max()), fleets * periods
    cell = periods * sessions.fleet[:, None] + (sessions.first[:, None] + steps) % periods
    cell = np.where(steps < sessions.length[:, None], cell, cells).ravel()
    sums = [np.bincount(cell, x.ravel(), cells + 1)[:cells] for x in series]
    return np.reshape(sums, (-1, fleets, periods))


def pool_of(
    sessions: Sessions, periods: int, hours: float, *, is_exact: bool, holds_reserve: bool
) -> Entry:
    """A fleet whose limits are the sums of the sessions' own, so that it can do all that they can.

    It `is_exact` if the sessions differ only in size. Any other can also do more than they.
    """
    sums = np.zeros((7, periods))
    for _, block in blocks_by_length(sessions._replace(fleet=0 * sessions.fleet)):
        reach = block.reach(width := block.length.max())
        gain, drain, staying = reach.gain, reach.drain, block.while_staying(reach.most)
        if not (is_exact or holds_reserve):  # a small session must not lend out its charger
            least, most = (np.pad(x, [(0, 0), (1, 0)])[:, :width] for x in reach[2:])
            gain, drain = gain.clip(0, reach.most - least), drain.clip(0, most - reach.least)
        drain, efficiency = drain.clip(0), block.efficiency[:, None]
        series = (
            gain / efficiency,
            drain * efficiency,
            block.while_staying(reach.least),
            staying,
            reach.most - staying,
            block.flows(reach.most)[0],
            drain * (1 - efficiency**2),
        )
        sums += period_sums(block, series, 1, periods)[:, 0]
    charge, discharge, least, most, leaving, at_once, losses = sums
    base = -least.min(initial=0)  # what V2G may borrow; a fleet's energy is never negative
    pool: dict[str, Any] = {
        "charge_maximum": charge / hours,
        "discharge_maximum": discharge / hours,
        "energy_minimum": base + least,
        "energy_maximum": base + np.maximum(least, most),
        "driving_energy": leaving,
        "charge_on_arrival": at_once / hours,
    }
    if not is_exact and sessions.drain.any():
        # A pool never charges and discharges at once, and its vehicles may. It can spill what they
        # would then lose, or a bound would not hold for them where energy is in surplus.
        pool |= {"inflow": losses / hours, "driving_energy": leaving + losses}
    wraps = (sessions.first + sessions.length > periods).any()
    return (
        {key: x.tolist() for key, x in pool.items()}
        | ({"cyclic": 1} if wraps else {"energy_t0": float(base)})
        | dict.fromkeys(
            ("charge_efficiency", "discharge_efficiency"), sessions.efficiency[0].item()
        )
    )
