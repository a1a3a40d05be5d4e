"""The four ways to treat a case's vehicles, each as a case document."""

import numpy as np

from ucjax.formats.asset_groups import IS_STORAGE
from ucjax.formats.series import Entry, Table, bus_demands, one_series, period_hours
from ucjax.formats.vehicles.grouping import pooled
from ucjax.formats.vehicles.sites import site_links
from ucjax.model.errors import InputError
from ucjax.model.options import STRATEGIES
from ucjax.results.buses import bus_numbers
from ucjax.results.fleet_limits import fleet_limits, future_needs, has_vehicles

_ABSENT = {"charge_maximum": 0, "discharge_maximum": 0, "energy_maximum": 0, "energy_t0": 0}


def vehicle_fleets(case: Entry) -> Entry:
    """All but `storage`, and the batteries with no vehicles, no driving and a constant power."""
    return {
        name: fleet
        for name, fleet in case.get("ev_fleets", {}).items()
        if not fleet.get(IS_STORAGE) and (has_vehicles(fleet) or np.ptp(fleet["charge_maximum"]))
    }


def check_has_vehicles(case: Entry, source: object) -> None:
    if not (fleets := vehicle_fleets(case)):
        raise InputError(
            f"{source}: has no vehicles to study; describe a fleet, or give a charging log"
        )
    for name, fleet in fleets.items():
        if fleet.get("cyclic") and not fleet.keys() & {"charge_on_arrival", "sessions"}:
            raise InputError(
                f"{source}: ev_fleets > {name}: is cyclic, so it has no initial energy that "
                "charging on arrival could restore; give it charge_on_arrival, or energy_t0 in the "
                "place of cyclic"
            )


def variants(case: Entry) -> tuple[dict[str, Entry], Table]:
    """Also returns the MW of charging on arrival, which that variant has in its demand.

    Fleets that are left out keep their names, so every variant has the same budgets and reserve
    products. They have no power, so they hold no reserve.
    """
    fleets, periods, hours = vehicle_fleets(case), int(case["time_periods"]), period_hours(case)
    pools = pooled(case)["ev_fleets"]
    at_once = {name: _on_arrival(pools[name], periods, hours) for name in fleets}
    absent = {
        name: _ABSENT | ({"bus": x["bus"]} if "bus" in x else {}) for name, x in fleets.items()
    }
    without = case | {"ev_fleets": case["ev_fleets"] | absent}
    one_way = {name: _one_way(fleet) for name, fleet in fleets.items()}
    cases = (
        without,
        with_load(_with_sites_for(without, at_once), at_once),
        case | {"ev_fleets": case["ev_fleets"] | one_way},
        case,
    )
    return dict(zip(STRATEGIES, cases, strict=True)), np.sum(list(at_once.values()), axis=0)


def cost_on_arrival(case: Entry) -> float:
    """The fleets' own `charge_cost` of charging on arrival, which a demand cannot carry."""
    fleets, periods, hours = vehicle_fleets(case), int(case["time_periods"]), period_hours(case)
    costs = [
        np.multiply(fleet["charge_cost"], _on_arrival(fleet, periods, hours))
        for fleet in fleets.values()
        if "charge_cost" in fleet
    ]
    return hours * float(np.sum(costs))


def may_discharge(fleet: Entry) -> bool:
    most = (
        fleet["sessions"].get("discharge_kw") if "sessions" in fleet else fleet["discharge_maximum"]
    )
    return bool(np.any(most))


def _one_way(fleet: Entry) -> Entry:
    if "sessions" not in fleet:
        return fleet | {"discharge_maximum": 0}
    return (
        fleet | {"sessions": fleet["sessions"] | {"discharge_kw": 0}}
        if may_discharge(fleet)
        else fleet
    )


def _with_sites_for(case: Entry, charging: dict[str, Table]) -> Entry:
    """Nothing controls charging on arrival, so a site that it would overload gets the connection
    that it needs, with a note."""
    for bus, name in site_links(case).items():
        needed = sum(x for fleet, x in charging.items() if case["ev_fleets"][fleet]["bus"] == bus)
        link = case["links"][name]
        if (excess := np.max(needed - np.asarray(link["maximum"]))) > 0:
            note = (
                f"Charging on arrival needs up to {np.max(needed):.4g} MW at the site {bus!r}, "
                f"{excess:.4g} MW over its limit. It is solved as if the connection were so large."
            )
            larger = link | {"maximum": np.maximum(link["maximum"], needed).tolist()}
            case = case | {"links": case["links"] | {name: larger}}
            case["notes"] = [*case.get("notes", ()), note]
    return case


def with_load(case: Entry, charging: dict[str, Table]) -> Entry:
    """Each fleet's `charging` joins the demand at its own bus. Fleets bear no losses."""
    added = np.zeros_like(demands := bus_demands(case))
    fleets = [case["ev_fleets"][name] for name in charging]
    np.add.at(added, bus_numbers(case, fleets), list(charging.values()))
    rows = (demands + added / (1 + case.get("loss_fraction", 0))).tolist()
    if "buses" not in case:
        return case | {"demand": rows[0]}
    buses = {
        name: {key: x for key, x in bus.items() if key != "demand_share"} | {"demand": row}
        for (name, bus), row in zip(case["buses"].items(), rows, strict=True)
    }
    return {key: x for key, x in case.items() if key != "demand"} | {"buses": buses}


def _on_arrival(fleet: Entry, periods: int, hours: float) -> Table:
    """Unless the fleet says: at full power, up to its initial energy or what the stay calls for."""
    if "charge_on_arrival" in fleet:
        return one_series(fleet, "charge_on_arrival", periods)
    limits = fleet_limits(fleet, periods, hours)
    least, most = future_needs(limits._replace(most_out=0 * limits.most_out))
    target = least.copy()
    for t in range(periods - 2, -1, -1):
        target[t] = max(least[t], target[t + 1] if limits.most_in[t + 1] else fleet["energy_t0"])
    level, stored = fleet["energy_t0"], np.zeros(periods)
    for t in range(periods):
        level = limits.kept[t] * level - limits.driving[t]
        level += np.clip(most[t] - level, 0, limits.inflow[t])  # the rest is spilled
        stored[t] = np.clip(min(target[t], most[t]) - level, 0, limits.most_in[t])
        level += stored[t]
    power: Table = stored / hours / one_series(fleet, "charge_efficiency", periods, 1)
    return power
