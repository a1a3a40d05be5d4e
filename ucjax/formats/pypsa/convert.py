"""A PyPSA network as a case."""

import itertools
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.findings import UNREADABLE, Feature, Findings, Place, is_constant, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.branches import network_of
from ucjax.formats.pypsa.budgets import Budgets
from ucjax.formats.pypsa.generators import Generators, is_unit
from ucjax.formats.pypsa.model import Component, Model
from ucjax.formats.pypsa.storage import Storage
from ucjax.formats.pypsa.unlimited import limit_sizes
from ucjax.formats.pypsa.unmodelled import has_network, report_unmodelled

_UNEVEN = Feature(
    "storage over snapshots of unequal length, or outside 5 minutes to a day",
    "resample the network to one length",
)


def period_hours(model: Model, findings: Findings) -> float:
    """Only storage feels the length of a snapshot; ramps and minimum times count snapshots."""
    weights = model.store_weights
    if is_constant(weights) and 5 <= round(60 * weights[0], 6) <= 1440:
        return float(weights[0])
    if model.active("storage_units") or model.active("stores"):
        findings.unmodelled(_UNEVEN, "snapshot weightings")
    return 1.0


@np.errstate(over="ignore", invalid="ignore")  # the check of the case refuses what overflows
def case_of(model: Model, findings: Findings) -> Document:
    report_unmodelled(model, findings)
    hours, periods = period_hours(model, findings), len(model.objective_weights)
    limit_sizes(model, hours, findings)
    cost_scale = model.objective_weights / hours
    if not (model.objective_weights >= 0).all():
        findings.problem(findings.source, "snapshot weightings: expected 0 or more")
        cost_scale = np.ones(periods)
    demand = sum((-x["sign"] * x["p_set"] for x in model.active("loads")), np.zeros(periods))
    case: Document = {"time_periods": periods, **_time(model, hours, findings)}
    case |= {"demand": demand.tolist(), "thermal_generators": {}}
    options = findings.options
    if not options.ignore_network and (has_network(model) or options.network is not None):
        del case["demand"]
        case |= network_of(model, cost_scale, findings)

    def add(group: str, component: Component, entry: Document) -> None:
        if component.name in case.setdefault(group, {}):
            findings.problem(component.place, "a storage unit has the same name; rename one")
        # A candidate's size is no real one, and would only bring further complaints.
        is_candidate = any(component.values.get(f"{x}_nom_extendable") for x in "pe")
        if "buses" in case and entry is not UNREADABLE:
            entry["bus"] = component["bus"]
        if component["carrier"] and entry is not UNREADABLE:
            entry["fuel"] = component["carrier"]
        case[group][component.name] = UNREADABLE if is_candidate else entry
        findings.places[(group, component.name)] = Place(component.place)

    generators, convert = model.active("generators"), Generators(hours, cost_scale, findings)
    units = {x.name for x in generators if is_unit(x)} or _stand_in(generators)
    for generator in generators:
        if generator.name in units:
            add("thermal_generators", generator, convert.unit(generator))
        else:
            add("renewable_generators", generator, convert.plant(generator))
    storage = Storage(hours, cost_scale, findings)
    for unit in model.active("storage_units"):
        add("ev_fleets", unit, storage.unit(unit))
    for store in model.active("stores"):
        add("ev_fleets", store, storage.store(store))
    if budgets := Budgets(model, hours, findings).entries():
        case["budgets"] = budgets

    findings.places[("thermal_generators",)] = Place(f"{findings.source}: generators that produce")
    findings.note(*storage.notes(), *_weighting_notes(cost_scale))
    if names := convert.never_on:
        findings.note(f"Off throughout, since p_max_pu is under p_min_pu: {some_of(names)}.")
    if names := list(dict.fromkeys(convert.cheaper_than_pypsa)):
        findings.note(
            f"PyPSA's ramp limits also force a high output on {some_of(names)} just before a stop "
            "or after a start. ucjax does not, so its schedule can cost less than PyPSA's."
        )
    return case


def _weighting_notes(cost_scale: NDArray[np.float64]) -> list[str]:
    if np.allclose(cost_scale, 1):
        return []
    low, high = cost_scale.min(), cost_scale.max()
    factor = f"{low:g}" if low == high else f"from {low:g} to {high:g}, by snapshot,"
    return [
        f"Running costs and prices include PyPSA's objective weighting: prices are {factor} times "
        "PyPSA's marginal_price. write_to_pypsa takes that factor out."
    ]


def _stand_in(generators: list[Component]) -> set[str]:
    """A case needs a thermal unit, and one that is always on is the same as a plant."""
    able = [x for x in generators if x["sign"] == 1 and np.all(x["p_min_pu"] >= 0)]
    return {max(able, key=lambda x: np.mean(x["marginal_cost"])).name} if able else set()


def _time(model: Model, hours: float, findings: Findings) -> Document:
    time: Document = {} if hours == 1 else {"period_minutes": round(60 * hours, 6)}
    if model.stamps and len({x.tzinfo is None for x in model.stamps}) == 1:
        steps = {after - before for before, after in itertools.pairwise(model.stamps)}
        if all(abs(step - timedelta(hours=hours)) < timedelta(seconds=1) for step in steps):
            time["start_time"] = model.stamps[0].isoformat()
        else:
            findings.note(
                f"The snapshots are not {hours:g} h apart. As in PyPSA, their weightings count, "
                "and their times do not."
            )
    return time
