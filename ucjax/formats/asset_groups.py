"""A file has five groups of assets, and a working document three.

There `storage` follows the fleets and `flexible_demand` follows the plants, each with a mark. No
function here changes its arguments, and each leaves alone what is already in the form it gives.
"""

from typing import Any

from ucjax.formats.json_file import Document

PLANTS, FLEETS = "renewable_generators", "ev_fleets"
STORAGE, DEMAND = "storage", "flexible_demand"
IS_STORAGE, IS_DEMAND = "is_storage", "is_demand"
# A demand's keys, and those of the plant that stands for it, which hold the opposite numbers.
_OPPOSITE_LIMITS = {"maximum": "power_output_minimum", "minimum": "power_output_maximum"}


def merged_case(case: Document) -> Document:
    """The working document of a checked case file."""
    stores = {name: x | {IS_STORAGE: 1} for name, x in case.get(STORAGE, {}).items()}
    demands = {name: _as_plant(x) for name, x in case.get(DEMAND, {}).items()}
    return _moved(_moved(case, STORAGE, FLEETS, stores), DEMAND, PLANTS, demands)


def split_case(case: Document) -> Document:
    """The case file of a working document."""
    stores = {name: _without(x, IS_STORAGE) for name, x in _marked(case, FLEETS, IS_STORAGE)}
    demands = {name: _as_demand(x) for name, x in _marked(case, PLANTS, IS_DEMAND)}
    return _moved(_moved(case, FLEETS, STORAGE, stores), PLANTS, DEMAND, demands)


def merged_result(result: Document) -> Document:
    """The working document of a result file whose groups and series are sound."""
    demands = {name: _flipped(x, {"served": "power"}) for name, x in result.get(DEMAND, {}).items()}
    return _moved(_moved(result, STORAGE, FLEETS, result.get(STORAGE, {})), DEMAND, PLANTS, demands)


def split_result(case: Document, result: Document) -> Document:
    """The result file of a working result. `case` is the working case, which has the marks."""
    fleets, plants = result.get(FLEETS, {}), result.get(PLANTS, {})
    stores = {name: fleets[name] for name, _ in _marked(case, FLEETS, IS_STORAGE) if name in fleets}
    demands = {
        name: _flipped(plants[name], {"power": "served"})
        for name, _ in _marked(case, PLANTS, IS_DEMAND)
        if name in plants
    }
    return _moved(_moved(result, FLEETS, STORAGE, stores), PLANTS, DEMAND, demands)


def _marked(case: Document, group: str, mark: str) -> list[tuple[str, Document]]:
    return [(name, asset) for name, asset in case.get(group, {}).items() if asset.get(mark)]


def _moved(document: Document, source: str, target: str, entries: Document) -> Document:
    """The entries leave one group, and go to the end of another, which then follows it."""
    if not entries:
        return document
    moved = {}
    for key, value in document.items():
        if key == source:
            if (left := _without(value, *entries)) or source in (PLANTS, FLEETS):
                moved[source] = left
            moved[target] = document.get(target, {}) | entries
        elif key != target:
            moved[key] = value
    return moved


def _as_plant(demand: Document) -> Document:
    plant = _flipped({"minimum": 0} | _without(demand, "price"), _OPPOSITE_LIMITS)
    return plant | {"cost": demand["price"], IS_DEMAND: 1}


def _as_demand(plant: Document) -> Document:
    keys = {of_plant: own for own, of_plant in _OPPOSITE_LIMITS.items()}
    return _flipped(_without(plant, "cost", IS_DEMAND), keys) | {"price": plant.get("cost", 0)}


def _flipped(entry: Document, keys: dict[str, str]) -> Document:
    """These keys get their new names and the other sign."""
    return {keys.get(key, key): _negated(x) if key in keys else x for key, x in entry.items()}


def _negated(series: Any) -> Any:
    """Subtracting from 0 gives no -0.0."""
    return [0 - x for x in series] if isinstance(series, list) else 0 - series


def _without(entry: Document, *keys: str) -> Document:
    unwanted = set(keys)
    return {key: value for key, value in entry.items() if key not in unwanted}
