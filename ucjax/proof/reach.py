"""How much power a case can put to use, which is the size that its MILP is measured in."""

import math

import numpy as np

from ucjax.formats.series import Entry, Table, one_series, period_hours, series_of
from ucjax.proof.fleets import most_flows
from ucjax.results.buses import bus_loads

SPARE = 4  # times the most that is of use, so that only a unit of no real size is cut down


def most_needed(case: Entry) -> float:
    """MW of output and reserve that the units together can be asked for, but for links' losses."""
    periods, plants = int(case["time_periods"]), list(case.get("renewable_generators", {}).values())
    assets = plants + list(case["thermal_generators"].values())
    taken = (-series_of(assets, "power_output_minimum", periods)).clip(min=0).sum(0)
    for fleet in case.get("ev_fleets", {}).values():
        taken += most_flows(fleet, periods, period_hours(case))[0]
    reserves = one_series(case, "reserves", periods).clip(min=0) + up_requirements(case)
    return float((np.abs(bus_loads(case)).sum(0) + reserves + taken).max())


def up_requirements(case: Entry) -> Table:
    """[T] MW that the reserve products ask for upward, as if none counted toward another."""
    up = [x for x in case.get("reserve_products", {}).values() if x.get("direction", "up") == "up"]
    total: Table = series_of(up, "requirement", int(case["time_periods"])).clip(min=0).sum(0)
    return total


def most_useful_output(case: Entry) -> float:
    """A larger maximum changes no schedule, and lets a unit that is all but off supply power."""
    if "surplus" in case.get("shortfall_prices", {}):
        return math.inf
    periods, links = int(case["time_periods"]), list(case.get("links", {}).values())
    flows = np.abs([series_of(links, key, periods) for key in ("minimum", "maximum")]).max(0)
    lost = (np.abs(1 - series_of(links, "efficiency", periods, 1)) * flows).sum(0).max()
    return SPARE * (most_needed(case) + float(lost))
