"""How much power a case can put to use, which is the size that its MILP is measured in."""

import math

import numpy as np

from ucjax.formats.series import Entry, load_of, period_hours, series_of
from ucjax.proof.fleets import most_flows

SPARE = 4  # times the most that is of use, so that only a unit of no real size is cut down


def most_needed(case: Entry) -> float:
    """MW of output and reserve that the units together can be asked for."""
    periods, plants = int(case["time_periods"]), list(case.get("renewable_generators", {}).values())
    assets = plants + list(case["thermal_generators"].values())
    taken = (-series_of(assets, "power_output_minimum", periods)).clip(min=0).sum(0)
    for fleet in case.get("ev_fleets", {}).values():
        taken += most_flows(fleet, periods, period_hours(case))[0]
    reserves = series_of([case], "reserves", periods)[0].clip(min=0)
    return float((np.abs(load_of(case)) + reserves + taken).max())


def most_useful_output(case: Entry) -> float:
    """A larger maximum changes no schedule, and lets a unit that is all but off supply power."""
    return math.inf if "surplus" in case.get("shortfall_prices", {}) else SPARE * most_needed(case)
