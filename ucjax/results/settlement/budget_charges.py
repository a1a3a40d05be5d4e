"""The budgets' prices, as a charge on each MWh that an asset generates."""

import numpy as np

from ucjax.formats.series import Entry


def budget_rates(case: Entry, budgets: Entry, key: str) -> dict[str, float]:
    """By asset: the sum over budgets of price x weight. `budgets` has each price under `key`."""
    rates: dict[str, float] = {}
    for name, outcome in budgets.items():
        if key in outcome:
            for asset, weight in case["budgets"][name]["per_mwh"].items():
                rates[asset] = rates.get(asset, 0) + outcome[key] * weight
    return rates


def with_rates_as_costs(case: Entry, rates: dict[str, float]) -> Entry:
    """The case as an asset sees it when it schedules itself, and pays for its use of budgets."""
    changes = {
        "thermal_generators": _of_unit,
        "renewable_generators": _of_plant,
        "ev_fleets": _of_fleet,
    }
    return case | {
        group: {
            name: asset | change(asset, rates[name]) if name in rates else asset
            for name, asset in case.get(group, {}).items()
        }
        for group, change in changes.items()
    }


def _of_unit(unit: Entry, rate: float) -> Entry:
    if curve := unit.get("quadratic_production"):
        return {"quadratic_production": curve | {"linear": np.add(curve["linear"], rate)}}
    points = [
        point | {"cost": np.add(point["cost"], rate * point["mw"])}
        for point in unit["piecewise_production"]
    ]
    return {"piecewise_production": points}


def _of_plant(plant: Entry, rate: float) -> Entry:
    return {"cost": np.add(plant.get("cost", 0), rate)}


def _of_fleet(fleet: Entry, rate: float) -> Entry:
    return {"discharge_cost": np.add(fleet.get("discharge_cost", 0), rate)}
