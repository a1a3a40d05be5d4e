"""The limits of an average vehicle over a day, and the fleets that follow from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.vehicles.clock import DAY, first_minute

Entry = dict[str, Any]
Series = NDArray[np.float64]

V2G_SUFFIX = " (V2G)"


class Day(NamedTuple):
    """By minute, in kW and kWh. Levels are those at the minute's end."""

    power: Series
    driving: Series
    least: Series
    most: Series
    usual: Series  # the level at which a horizon begins and ends
    at_once: Series  # the level under charging on arrival


def fleets_of(name: str, group: Entry, case: Entry, one_way: Day, two_way: Day) -> Entry:
    """Those that allow V2G get a fleet of their own, so the other batteries are out of reach."""
    share = group["v2g_share"]
    parts = {}
    if share < 1:
        parts[name] = as_fleet(one_way, group, case, 1 - share) | {"discharge_maximum": 0}
    if share > 0:
        parts[name + V2G_SUFFIX * (share < 1)] = as_fleet(two_way, group, case, share)
    if taken := (parts.keys() - {name}) & {*case.get("ev_fleets", ()), *case.get("storage", ())}:
        raise ValueError(f"its V2G share needs the name {taken.pop()!r}, which is taken")
    generators = case["thermal_generators"].keys() | case.get("renewable_generators", {}).keys()
    for budget_name, budget in case.get("budgets", {}).items():
        if shared := parts.keys() & generators & budget.get("per_mwh", {}).keys():
            raise ValueError(
                f"budget {budget_name!r} counts a unit or a plant called {min(shared)!r}, so no "
                "fleet can have that name"
            )
    others = generators | case.get("flexible_demand", {}).keys()
    if case.get("reserve_products") and (shared := parts.keys() & others):
        raise ValueError(
            f"another asset is called {min(shared)!r}, and reserve products need to tell them apart"
        )
    return parts


def as_fleet(day: Day, group: Entry, case: Entry, share: float) -> Entry:
    """Read the day off at the ends of the case's periods, for so many vehicles, in MW and MWh."""
    minutes, vehicles = case.get("period_minutes", 60), share * group["vehicles"]
    edges = first_minute(case) + minutes * np.arange(int(case["time_periods"]) + 1)

    def level(by_minute: Series) -> Series:
        return np.interp(edges, np.arange(1, DAY + 1), by_minute, period=DAY)

    def total(by_minute: Series) -> Series:
        within = np.interp(edges % DAY, np.arange(DAY + 1), np.append(0, by_minute.cumsum()))
        return np.diff(edges // DAY * by_minute.sum() + within).round(9).clip(0)

    intake = (day.at_once - np.roll(day.at_once, 1) + day.driving).clip(0)
    limits = {
        "charge_maximum": total(day.power) / minutes,
        "discharge_maximum": total(day.power) / minutes,
        "energy_minimum": level(day.least)[1:],
        "energy_maximum": np.maximum(level(day.least), level(day.most))[1:],
        "driving_energy": total(day.driving),
        "energy_t0": level(day.usual)[0],
        "energy_final_minimum": level(day.usual)[-1],
        "charge_on_arrival": total(intake) / group["efficiency"] * 60 / minutes,
    }
    return {
        **({"bus": group["bus"]} if "bus" in group else {}),
        "vehicles": vehicles,
        **{key: (x * vehicles / 1000).tolist() for key, x in limits.items()},
        "charge_efficiency": group["efficiency"],
        "discharge_efficiency": group["efficiency"],
        "discharge_cost": group["discharge_cost"],
    }
