"""Put several fleets in the place of one, wherever a case names it."""

from ucjax.formats.series import Entry


def with_parts(case: Entry, parts: dict[str, Entry]) -> Entry:
    """`parts` has, for each fleet that is replaced, the fleets that stand for it."""
    fleets: Entry = {}
    for name, fleet in case["ev_fleets"].items():
        fleets |= parts.get(name, {name: fleet})
    expanded = case | {"ev_fleets": fleets}
    if "budgets" in case:
        expanded["budgets"] = {name: _counting(x, parts) for name, x in case["budgets"].items()}
    if "reserve_products" in case:
        expanded["reserve_products"] = {
            name: _provided_by(x, parts) for name, x in case["reserve_products"].items()
        }
    return expanded


def _provided_by(product: Entry, parts: dict[str, Entry]) -> Entry:
    if "providers" not in product:
        return product
    providers = [part for asset in product["providers"] for part in parts.get(asset, [asset])]
    return product | {"providers": providers}


def _counting(budget: Entry, parts: dict[str, Entry]) -> Entry:
    """The weight of a fleet goes to each of its parts."""
    if "per_mwh" not in budget:
        return budget
    weights = {
        part: weight
        for asset, weight in budget["per_mwh"].items()
        for part in parts.get(asset, [asset])
    }
    return budget | {"per_mwh": weights}
