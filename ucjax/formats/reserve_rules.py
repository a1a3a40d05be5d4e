"""The rules between reserve products, and between them and the assets that they name."""

import graphlib
from collections.abc import Iterator

from ucjax.formats.asset_names import AssetNames, groups_are_sound, sound_entries
from ucjax.formats.json_file import Document
from ucjax.formats.validation import Location, Problem, suggestion

MOST_PRODUCTS = 32
_KEY = "reserve_products"


def product_problems(case: Document, known: list[Problem]) -> list[Problem]:
    """`known` holds what the schema found. What it has refused is not looked at again."""
    products = case.get(_KEY)
    if not products or not isinstance(products, dict):
        return []
    if len(products) > MOST_PRODUCTS:
        cause = f"{len(products):,} reserve products is over the limit of {MOST_PRODUCTS}"
        return [Problem((_KEY,), cause)]
    sound = {str(place[1]): product for place, product in sound_entries(case, _KEY, known)}
    problems = [*_counting_problems(sound, products), *_cycle_problems(sound)]
    if groups_are_sound(known):
        assets = AssetNames(case)
        for name, product in sound.items():
            problems += _provider_problems((_KEY, name), product, assets)
            problems += _offline_problems((_KEY, name, "offline"), product, assets)
    return problems


def _direction(product: Document) -> str:
    return str(product.get("direction", "up"))


def _provider_problems(place: Location, product: Document, assets: AssetNames) -> Iterator[Problem]:
    """A result lists what is held by the asset's name alone, so that must be clear."""
    for name in dict.fromkeys(product.get("providers", ())):
        if fault := assets.fault(name):
            yield Problem((*place, "providers", name), fault)
    if "providers" not in product:
        for name, groups in assets.groups_of.items():
            if "thermal_generators" in groups and (fault := assets.fault(name)):
                yield Problem(place, f"every unit provides it, but {name!r} {fault}")


def _offline_problems(place: Location, product: Document, assets: AssetNames) -> Iterator[Problem]:
    if product.get("offline") and _direction(product) == "down":
        yield Problem(place, "a unit that is off cannot go down; only an up product takes this key")
        return
    for name in product.get("offline", ()):
        if fault := assets.fault(name):
            yield Problem((*place, name), fault)
        elif (group := assets.groups_of[name][0]) != "thermal_generators":
            cause = f"is in {group}, and only a thermal unit can be off; list it under providers"
            yield Problem((*place, name), cause)


def _counting_problems(sound: Document, products: Document) -> Iterator[Problem]:
    for name, product in sound.items():
        place, way = (_KEY, name, "counts_toward"), _direction(product)
        for other in list(dict.fromkeys(product.get("counts_toward", ())))[: 2 * MOST_PRODUCTS]:
            if other == name:
                yield Problem(place, "names the product itself; list only others")
            elif other not in products:
                advice = suggestion(other, products.keys() - {name})
                yield Problem(place, f"there is no reserve product {other!r}{advice}")
            elif other in sound and (other_way := _direction(sound[other])) != way:
                yield Problem(place, f"{other!r} goes {other_way}, but this product goes {way}")


def _cycle_problems(sound: Document) -> Iterator[Problem]:
    targets = {
        name: [other for other in product.get("counts_toward", ()) if other != name]
        for name, product in sound.items()
    }
    try:
        graphlib.TopologicalSorter(targets).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"goes round in a circle: {' to '.join(map(repr, cycle))}"
        yield Problem((_KEY, cycle[0], "counts_toward"), cause)
