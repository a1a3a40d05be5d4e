"""Compare no EVs, charging on arrival, smart charging and V2G on one case."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import ucjax
from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.formats.series import Table, period_hours, series_of
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.formats.vehicles.horizon import horizon_hours
from ucjax.results.gaps import gap_between
from ucjax.runtime.job import Options
from ucjax.studies.charging.solving import initial_commitment, solve_document
from ucjax.studies.charging.strategies import (
    cost_on_arrival,
    may_discharge,
    variants,
    vehicle_fleets,
)
from ucjax.studies.charging.worth import Costs, cost_parts, saving_parts
from ucjax.studies.proving import after_search

PAIRS = (("no_evs", "on_arrival"), ("on_arrival", "smart"), ("smart", "v2g"), ("on_arrival", "v2g"))


def compare(
    case: Document,
    options: Options,
    prove: bool | float,
    progress: Callable[[int], object],
    monitoring_room: int = 1,
) -> Document:
    """Each strategy tries the commitment of the one before, so that they differ less by chance."""
    fleets, (cases, at_once) = vehicle_fleets(case), variants(case)
    allows_v2g, charge_cost = any(map(may_discharge, fleets.values())), cost_on_arrival(case)

    def solved(variant: Document, on: Any) -> tuple[Document, Any]:
        proved = partial(after_search, options=options, prove=prove)
        found = solve_document(variant, options, proved, on=on, monitoring_room=monitoring_room)
        result = found.result(options.used)
        return result, found.searched_on  # not the proof's, so that `search_cost` owes it nothing

    on, strategies, costs = initial_commitment(case), dict[str, Document](), dict[str, Costs]()
    for name, variant in cases.items():
        if name == "v2g" and not allows_v2g:
            strategies[name], costs[name] = strategies["smart"], costs["smart"]
        else:
            result, on = solved(variant, on)
            added = charge_cost * (name == "on_arrival")
            figures = _figures(variant, result, fleets, at_once * (name == "on_arrival"))
            if added and has_schedule(result):
                figures |= _with_added_cost(figures, added)
            strategies[name] = figures | {"result": result}
            costs[name] = cost_parts(variant, result, fleets, added, partial(solved, on=on))
        progress(len(strategies))

    is_counted = all("vehicles" in fleet for fleet in fleets.values())
    vehicles = sum(fleet["vehicles"] for fleet in fleets.values()) if is_counted else 0
    notes = list(cases["on_arrival"].get("notes", ()))
    notes += ["No fleet may discharge, so V2G is smart charging; see v2g_share."] * (not allows_v2g)
    notes += ["There is no value per vehicle, since a fleet has no `vehicles`."] * (not is_counted)
    notes += _notes_on_fleets(case, fleets, charge_cost)
    return {
        "kind": "ev_study",
        "format_version": FORMAT_VERSION,
        "solver": {"version": ucjax.__version__, **options.used},
        "notes": notes,
        "hours": horizon_hours(case),
        **({"vehicles": vehicles} if vehicles else {}),
        "differences": [
            _difference(a, b, strategies, vehicles) | saving_parts(costs[a], costs[b])
            for a, b in PAIRS
            if has_schedule(strategies[a]) and has_schedule(strategies[b])
        ],
        "strategies": strategies,
    }


def _notes_on_fleets(case: Document, fleets: Document, charge_cost: float) -> list[str]:
    notes, products = [], case.get("reserve_products", {}).values()
    if providers := [
        name for name in fleets if any(name in x.get("providers", ()) for x in products)
    ]:
        notes.append(
            "Vehicles that charge on arrival hold no reserve, so the savings of smart charging "
            f"and V2G include the worth of the reserve from {some_of(providers)}."
        )
    if charge_cost:
        notes.append(
            f"The cost of on_arrival includes {charge_cost:,.2f} of the fleets' charge_cost. Its "
            "result has the charging as a load, and so leaves that out."
        )
    return notes


def _with_added_cost(figures: Document, cost: float) -> Document:
    keys = ("cost", "lower_bound", "dual_bound", "search_cost")
    added = {key: figures[key] + cost for key in keys if figures[key] is not None}
    return added | {
        "gap": gap_between(added["cost"], added["lower_bound"]),
        "duality_gap": gap_between(added["cost"], added["dual_bound"]),
    }


def _figures(case: Document, result: Document, fleets: Document, fixed: Table) -> Document:
    if not has_schedule(result):
        return {key: result[key] for key in ("status", "message")}
    periods, system = len(fixed), result["system"]

    def rows(group: str, key: str, names: Document) -> Table:
        return series_of([result[group][name] for name in names], key, periods)

    charging = (rows("ev_fleets", "charge", fleets) - rows("ev_fleets", "discharge", fleets)).sum(0)
    units = case["thermal_generators"]
    before = [[unit["unit_on_t0"]] for unit in units.values()]
    used = rows("renewable_generators", "power", result["renewable_generators"]).sum()
    return {
        **{key: result[key] for key in ("status", "cost", "lower_bound", "gap")},
        **{key: result[key] for key in ("dual_bound", "duality_gap", "search_cost")},
        "peak": float((system["load"] + charging).max()),
        "starts": int((np.diff(rows("thermal_generators", "on", units), prepend=before) > 0).sum()),
        "curtailment": round(
            max(period_hours(case) * float(sum(system["renewable_available"]) - used), 0), 4
        ),
        **{key: result[key] for key in ("emissions",) if key in result},
        "ev_power": (charging + fixed).round(6).tolist(),
        "total_load": (system["load"] + charging).round(6).tolist(),
    }


def _difference(first: str, second: str, strategies: Document, vehicles: float) -> Document:
    """Each optimum lies between a bound and a cost, which brackets the true saving."""
    a, b = strategies[first], strategies[second]
    least, most = (0, 0) if a is b else (a["lower_bound"] - b["cost"], a["cost"] - b["lower_bound"])
    saving = a["cost"] - b["cost"]
    return {
        "from": first,
        "to": second,
        "saving": saving,
        "saving_least": least,
        "saving_most": most,
        "beyond_gaps": least > 0 or most < 0,
        **({"saving_per_vehicle": saving / vehicles} if vehicles else {}),
        **{f"{key}_change": b[key] - a[key] for key in ("peak", "starts", "curtailment")},
        **_emissions_change(a, b),
    }


def _emissions_change(a: Document, b: Document) -> Document:
    change = {
        name: b["emissions"][name] - amount for name, amount in a.get("emissions", {}).items()
    }
    return {"emissions_change": change} if change else {}
