"""A small stochastic commitment, solved by trying every plan, so that no test of it must compile.

No rule links the periods, so each is dispatched in merit order. `base` carries the mean forecast
alone. The slow `coal` is worth its no-load cost only as a hedge, and `jet` is a quick start.
"""

import dataclasses
import itertools
import json

import numpy as np
from helpers import unit

from ucjax.model.solution import Plan, Recourse
from ucjax.model.status import Status

LOW, HIGH = np.array([10, 20, 5]), np.array([100, 50, 20])
PRICE, NO_LOAD, LOST_LOAD = np.array([10, 20, 60]), np.array([0, 300, 10]), 1000
NAMES, PERIODS = ("base", "coal", "jet"), 2
UNITS = {
    name: unit(low, high)
    | {"quadratic_production": {"quadratic": 0, "linear": price, "constant": no_load}}
    | ({"quick_start": 1} if name == "jet" else {})
    for name, low, high, price, no_load in zip(
        NAMES, *(x.tolist() for x in (LOW, HIGH, PRICE, NO_LOAD)), strict=True
    )
}
UNPRICED = {"time_periods": PERIODS, "demand": [60, 95], "thermal_generators": UNITS}
CASE = UNPRICED | {"shortfall_prices": {"unserved": LOST_LOAD}}

HEADER = ["scenario", "h1", "h2", "outage_from:coal", "probability"]
SEEN = [
    ["calm", 60, 75, 0, 0.6],
    ["=warm", 60, 110, 0, 0.2],
    ["plan", 65, 160, 0, 0.15],
    ["coal fails", 60, 125, 2, 0.05],
]
UNSEEN = [
    ["a", 55, 80, 0, 0.25],
    ["b", 60, 115, 0, 0.25],
    ["c", 110, 150, 0, 0.25],
    ["d", 60, 130, 2, 0.25],
]


def write_inputs(folder, case=CASE, seen=SEEN):
    (folder / "case.json").write_text(json.dumps(case))
    for name, rows in (("seen.csv", seen), ("unseen.csv", UNSEEN)):
        (folder / name).write_text("".join(",".join(map(str, x)) + "\n" for x in [HEADER, *rows]))


def in_merit_order(on, demand):
    """The cost, what is on, its power, and the unserved load."""
    power, left = LOW * on, demand - LOW @ on
    if left < 0:
        return np.inf, on, power, 0
    power = power + np.diff(np.minimum(np.cumsum((HIGH - LOW) * on), left), prepend=0)
    unserved = max(demand - power.sum(), 0)
    return PRICE @ power + NO_LOAD @ on + LOST_LOAD * unserved, on, power, unserved


def response(slow, demand, outage_from):
    """The same for all periods, as arrays [T, ...], under the plan `slow` [2, T]."""

    def best_in(period):
        is_up = (outage_from == 0) | (period + 1 < outage_from)
        options = (np.append(slow[:, period], jet) * is_up for jet in (0, 1))
        return min((in_merit_order(on, demand[period]) for on in options), key=lambda x: x[0])

    return [np.array(x) for x in zip(*map(best_in, range(PERIODS)), strict=True)]


PLANS = np.reshape(list(itertools.product((0, 1), repeat=2 * PERIODS)), (-1, 2, PERIODS))


def costs_under(slow, rows):
    """Of rows of a scenario file."""
    return np.array([response(slow, x[1:3], np.array([0, x[3], 0]))[0].sum() for x in rows])


def tail_mean(costs, probabilities, level):
    """CVaR as Rockafellar and Uryasev define it."""
    return min(x + probabilities @ np.maximum(costs - x, 0) / (1 - level) for x in costs)


def best_plan(fields, probabilities, cvar_weight=0, cvar_level=0.95):
    count = len(probabilities)
    outages = fields.get("outage_from", np.zeros((count, len(NAMES))))

    def plan_for(slow):
        answers = [response(slow, *row) for row in zip(fields["demand"], outages, strict=True)]
        costs, on, power, unserved = (np.array(x, float) for x in zip(*answers, strict=True))
        if not np.isfinite(costs := costs.sum(1)).all():
            return None
        cost, cvar = probabilities @ costs, tail_mean(costs, probabilities, cvar_level)
        objective, zeros = (1 - cvar_weight) * cost + cvar_weight * cvar, np.zeros_like(unserved)
        scenarios = Recourse(
            on=on.swapaxes(1, 2) > 0,
            power=power.swapaxes(1, 2),
            **dict.fromkeys(
                ("renewable_power", "charge", "discharge", "energy"), np.zeros((count, 0, PERIODS))
            ),
            unserved=unserved,
            **dict.fromkeys(("surplus", "reserve_shortfall", "violation"), zeros),
            price=np.where(unserved > 0, LOST_LOAD, (PRICE * (power > LOW)).max(2)),
            cost=costs,
            is_infeasible=np.zeros(count, bool),
        )
        return Plan(
            status=Status.OPTIMAL,
            on=np.vstack([slow, np.zeros(PERIODS)]) > 0,
            **{"cost": cost, "cvar": cvar, "objective": objective, "lower_bound": objective},
            gap=0.0,
            rounds=1,
            probabilities=probabilities,
            scenarios=scenarios,
        )

    return min(filter(None, map(plan_for, PLANS)), key=lambda plan: plan.objective)


def stand_in(monkeypatch, change=lambda plan: plan, **run):
    """In the place of the solver. Returns the list of what it is asked: fields and weights."""
    asked = []

    def find_plan(_case, fields, probabilities, options, _began):
        asked.append((fields, probabilities))
        plan = best_plan(fields, probabilities, options.cvar_weight, options.cvar_level)
        return None if options.process_id else (change(plan), {"device": "cpu"} | run)

    monkeypatch.setattr("ucjax.cli.stochastic_run.find_plan", find_plan)
    return asked


def with_scenarios(plan, **fields):
    return dataclasses.replace(plan, scenarios=dataclasses.replace(plan.scenarios, **fields))
