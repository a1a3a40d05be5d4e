"""The limits of an average vehicle over a day, and the fleets that follow from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.series import Entry
from ucjax.formats.vehicles.clock import DAY, first_minute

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


class Arithmetic(NamedTuple):
    """NumPy's, or JAX's where a description is traced. Reading a file must not import JAX."""

    numpy: Any
    levels: Callable[..., Series]  # as `_levels`
    not_negative: Callable[[Series], Series]  # where only rounding could make them so
    is_traced: bool


def _levels(level: float, bounds: Series, added: Series, taken: Series, *, is_cap: bool) -> Series:
    """After each minute, which adds and takes so much, and ends within its cap or its floor."""
    within, levels = min if is_cap else max, []
    for bound, more, less in np.column_stack([bounds, added, taken]).tolist():
        levels.append(level := within(bound, level + more - less))
    return np.array(levels)


CONCRETE = Arithmetic(np, _levels, lambda values: values.clip(0), is_traced=False)


def fleets_of(
    name: str, group: Entry, case: Entry, one_way: Day, two_way: Day, using: Arithmetic = CONCRETE
) -> Entry:
    """Those that allow V2G get a fleet of their own, so the other batteries are out of reach."""
    share = group["v2g_share"]
    is_unknown = using.is_traced and not isinstance(share, int | float)
    parts = {}
    if is_unknown or share < 1:
        parts[name] = as_fleet(one_way, group, case, 1 - share, using) | {"discharge_maximum": 0}
    if is_unknown or share > 0:
        parts[name + V2G_SUFFIX * bool(parts)] = as_fleet(two_way, group, case, share, using)
    check_names(name, parts, case)
    return parts


def check_names(name: str, parts: Entry, case: Entry) -> None:
    """Of the fleets that stand for one description or log. Raises `ValueError`."""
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


def as_fleet(
    day: Day, group: Entry, case: Entry, share: float, using: Arithmetic = CONCRETE
) -> Entry:
    """Read the day off at the ends of the case's periods, for so many vehicles, in MW and MWh."""
    minutes, vehicles = case.get("period_minutes", 60), share * group["vehicles"]
    numpy = using.numpy
    edges = first_minute(case) + minutes * np.arange(int(case["time_periods"]) + 1)

    def level(by_minute: Series) -> Series:
        levels: Series = numpy.interp(edges, np.arange(1, DAY + 1), by_minute, period=DAY)
        return levels

    def total(by_minute: Series) -> Series:
        so_far = numpy.append(0, by_minute.cumsum())
        within = numpy.interp(edges % DAY, np.arange(DAY + 1), so_far)
        totals = numpy.diff(edges // DAY * by_minute.sum() + within)
        return using.not_negative(totals if using.is_traced else totals.round(9))

    def for_all(each: Series) -> Any:
        return each * vehicles / 1000 if using.is_traced else (each * vehicles / 1000).tolist()

    intake = using.not_negative(day.at_once - numpy.roll(day.at_once, 1) + day.driving)
    limits = {
        "charge_maximum": total(day.power) / minutes,
        "discharge_maximum": total(day.power) / minutes,
        "energy_minimum": level(day.least)[1:],
        "energy_maximum": numpy.maximum(level(day.least), level(day.most))[1:],
        "driving_energy": total(day.driving),
        "energy_t0": level(day.usual)[0],
        "energy_final_minimum": level(day.usual)[-1],
        "charge_on_arrival": total(intake) / group["efficiency"] * 60 / minutes,
    }
    return {
        **({"bus": group["bus"]} if "bus" in group else {}),
        "vehicles": vehicles,
        **{key: for_all(x) for key, x in limits.items()},
        "charge_efficiency": group["efficiency"],
        "discharge_efficiency": group["efficiency"],
        "discharge_cost": group["discharge_cost"],
    }
