"""What a case may hold and tables cannot. The writer refuses it by name."""

from collections.abc import Iterator

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import PARTS
from ucjax.formats.sheets.numbers import is_missing
from ucjax.formats.tables.reserves import names_in

SETTINGS = ("description", "start_time", "period_minutes", "loss_fraction", "base_mva")
_NAMED = {
    **dict.fromkeys(FILE_GROUPS, "an asset"),
    "budgets": "a budget",
    "fuels": "a fuel",
    "emission_prices": "a pollutant",
    "reserve_products": "a reserve product",
    **{part: part for part in PARTS},
}
_WRITTEN = {
    *(*SETTINGS, *_NAMED, "format_version", "notes", "time_periods"),
    *("demand", "reserves", "shortfall_prices", "contingencies"),
}


def beyond_tables(case: Document) -> Iterator[str]:
    yield from (f"the key {key!r}" for key in case if key not in _WRITTEN)
    for group, kind in _NAMED.items():
        if "" in case.get(group, {}):
            yield f"{kind} whose name is empty"
    fuels, products = case.get("fuels", {}), case.get("reserve_products", {})
    for group in (*FILE_GROUPS, "fuels"):
        for name, entry in case.get(group, {}).items():
            if "" in entry.get("emissions", {}):
                yield f"a pollutant whose name is empty, as {name!r} has"
            if is_missing(fuel := entry.get("fuel", 0)) and fuel not in fuels:
                yield f"the fuel {fuel!r} of {name!r}, which would be read as an empty cell"
    for name, product in products.items():
        others = product.get("counts_toward", [])
        if names_in("; ".join(others), products) != others:
            yield f"counts_toward of {name!r}, whose names have semicolons or outer spaces"
