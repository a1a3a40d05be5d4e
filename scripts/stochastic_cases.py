"""Seeded systems with scenarios, which are lumpy and windy enough that hedging matters.

Their costs are piecewise linear, so that the extensive form is exact. Each has a plan.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from extensive_form import solve_extensive
from network_cases import network_case
from random_cases import random_case

from ucjax.audit.schedule import hourly_cost
from ucjax.formats.series import Entry, Table, bus_demands
from ucjax.model.options import DEFAULT_CVAR_LEVEL
from ucjax.model.quantities import Fields

CORRELATION = 0.85  # of the errors in neighbouring periods
DEMAND_ERROR, BUS_ERROR, WIND_ERROR = 0.03, 0.06, 0.25  # of the demands, and of the wind's rating


class Family(NamedTuple):
    """Its problems share one compiled program."""

    scenarios: int
    units: tuple[int, int] = (5, 8)  # the least and the most
    periods: int = 12
    network: str | None = None  # a family of `network_cases`, which then decides the system
    ramps: bool = False
    fleets: int = 0
    has_outages: bool = False
    has_quick_starts: bool = False
    is_averse: bool = False
    is_priced: bool = True


FAMILIES = {
    "plain": Family(20, (9, 12)),
    "unpriced": Family(10, (13, 15), is_priced=False),
    "ramps": Family(8, periods=24, ramps=True),
    "fleets": Family(6, periods=16, fleets=2),
    "outages": Family(12, (9, 12), ramps=True, has_outages=True),
    "lines": Family(5, network="small"),
    "quick_starts": Family(8, (9, 12), 16, has_quick_starts=True),
    "cvar": Family(10, periods=14, is_averse=True),
    "everything": Family(
        5, network="ramping", has_outages=True, has_quick_starts=True, is_averse=True
    ),
}


class Drawn(NamedTuple):
    document: Entry
    fields: Fields  # of `ucjax.Scenarios`
    probabilities: Table
    cvar_weight: float
    cvar_level: float

    @property
    def risk(self) -> Entry:
        """As keywords of a solve."""
        return {"cvar_weight": self.cvar_weight, "cvar_level": self.cvar_level}


def draw(family: str, seed: int) -> Drawn:
    kind = FAMILIES[family]
    for attempt in itertools.count():
        drawn = _attempt(kind, np.random.default_rng([seed, attempt, *family.encode()]))
        # With prices, any plan will do in which each unit keeps its own rules.
        if kind.is_priced or solve_extensive(*drawn[:3], gap=math.inf).plan is not None:
            break
    return drawn


def _attempt(kind: Family, rng: np.random.Generator) -> Drawn:
    document = _system(kind, rng)
    units = list(document["thermal_generators"].values())
    if kind.has_quick_starts:
        for unit in sorted(units, key=lambda x: x["power_output_maximum"])[: len(units) // 3]:
            _make_quick(rng, unit)
    for unit in units:
        _make_piecewise(unit)
    fields = _demands(rng, document, kind.scenarios) | _winds(rng, document, kind.scenarios)
    if document["ev_fleets"]:
        fields |= _fleets(rng, document, kind.scenarios)
    if kind.has_outages:
        fields |= _outages(rng, document, kind.scenarios)
    if kind.is_averse:
        fields["fuel_price"] = rng.lognormal(0, 0.08, (kind.scenarios, len(units))).round(3)
    if kind.is_priced:
        ranges = {"unserved": (300, 3000), "surplus": (30, 300), "reserve": (30, 300)}
        ranges |= {"overload": (100, 1000)} if kind.network else {}
        document["shortfall_prices"] = {
            key: round(float(np.exp(rng.uniform(*np.log(x))))) for key, x in ranges.items()
        }
    risk = (0.0, DEFAULT_CVAR_LEVEL)
    if kind.is_averse:
        risk = (float(rng.choice([0.3, 0.5, 0.9])), float(rng.choice([0.7, 0.8, 0.9])))
    return Drawn(document, fields, rng.dirichlet(np.full(kind.scenarios, 2)), *risk)


def _system(kind: Family, rng: np.random.Generator) -> Entry:
    seed = int(rng.integers(2**31))
    if kind.network:
        return network_case(kind.network, seed)
    units = int(rng.integers(*kind.units, endpoint=True))
    return random_case(seed, units, kind.periods, ramps=kind.ramps, fleets=kind.fleets)


def _make_quick(rng: np.random.Generator, unit: Entry) -> None:
    times = {f"time_{x}_minimum": int(rng.integers(1, 3)) for x in ("up", "down")}
    unit.update(times, quick_start=1, must_run=0)


def _make_piecewise(unit: Entry) -> None:
    outputs = np.linspace(unit["power_output_minimum"], unit["power_output_maximum"], 4)
    points = zip(outputs.tolist(), hourly_cost(unit, outputs).tolist(), strict=True)
    unit["piecewise_production"] = [{"mw": mw, "cost": cost} for mw, cost in points]
    unit.pop("quadratic_production", None)


def _errors(rng: np.random.Generator, *shape: int) -> Table:
    """Standard normal, and correlated along the last axis."""
    errors = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        errors[..., t] *= math.sqrt(1 - CORRELATION**2)
        errors[..., t] += CORRELATION * errors[..., t - 1]
    return errors


def _demands(rng: np.random.Generator, document: Entry, count: int) -> Fields:
    usual = bus_demands(document)
    demands = usual * (1 + DEMAND_ERROR * _errors(rng, count, 1, usual.shape[1]))
    if "buses" not in document:
        return {"demand": demands[:, 0].round(2)}
    return {"bus_demand": (demands * (1 + BUS_ERROR * _errors(rng, *demands.shape))).round(2)}


def _winds(rng: np.random.Generator, document: Entry, count: int) -> Fields:
    """The case's plant is made larger and free to curtail, and its forecast is often far off."""
    demand = bus_demands(document).sum(0)
    rating = rng.uniform(0.3, 0.6) * demand.max()
    forecast = (0.45 + 0.2 * _errors(rng, len(demand))).clip(0.05, 0.95)
    document["renewable_generators"]["wind"].update(
        power_output_minimum=0, power_output_maximum=(rating * forecast).round(2).tolist()
    )
    shares = (forecast + WIND_ERROR * _errors(rng, count, 1, len(demand))).clip(0, 1)
    return {"renewable_maximum": (rating * shares).round(2)}


def _fleets(rng: np.random.Generator, document: Entry, count: int) -> Fields:
    """Enough stays plugged in to charge for the driving."""
    shape = (count, len(document["ev_fleets"]), document["time_periods"])
    return {
        "fleet_size": rng.lognormal(0, 0.15, shape[:2]).round(3),
        "fleet_availability": (0.85 + 0.15 * _errors(rng, *shape)).clip(0.6, 1).round(3),
    }


def _outages(rng: np.random.Generator, document: Entry, count: int) -> Fields:
    """A quarter of the scenarios lack a unit throughout, and in half of them one fails."""
    outage, outage_from = np.zeros((2, count, len(document["thermal_generators"])))
    for table, share, latest in ((outage, 4, 1), (outage_from, 2, document["time_periods"])):
        rows = rng.choice(count, count // share, replace=False)
        failing = rng.integers(table.shape[1], size=len(rows))
        table[rows, failing] = rng.integers(1, latest, len(rows), endpoint=True)
    return {"outage": outage, "outage_from": outage_from}
