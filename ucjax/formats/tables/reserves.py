"""Reserve products: a row for each, and tables of their providers and offline units."""

import re
from collections.abc import Collection

from ucjax.formats.findings import Findings
from ucjax.formats.json_file import Document
from ucjax.formats.tables.assets import Asset, Entry
from ucjax.formats.tables.cells import Cells
from ucjax.formats.tables.weights import Sums, weights_in

GROUP = "reserve_products"
PROVIDERS = Sums(GROUP, "providers", "reserve_providers", ("product", "asset"))
OFFLINE = Sums(GROUP, "offline", "reserve_offline", ("product", "unit", "offline"))


def products_of(
    rows: dict[str, Asset], tables: dict[str, Cells], assets: list[str], findings: Findings
) -> Document:
    products = {name: _product(name, rows, tables[GROUP]) for name in rows}
    for sums in (sums for sums in (PROVIDERS, OFFLINE) if sums.table in tables):
        cells = tables[sums.table]
        if not rows:
            findings.problem(cells.table.sheet.place, f"needs a table {GROUP!r}")
            continue
        for name, own in weights_in(sums, list(rows), assets, cells).items():
            if own and sums.key in products[name]:
                cause = f"is offline_only, but has a row in the table {sums.table!r}"
                findings.problem(rows[name].place, cause)
            if own:
                products[name][sums.key] = list(own) if sums is PROVIDERS else own
    return products


def names_in(cell: str, products: Collection[str]) -> list[str]:
    """Parted by semicolons or commas, which a lone name may also hold."""
    if cell in products:
        return [cell]
    return [name for x in re.split(";" if ";" in cell else ",", cell) if (name := x.strip())]


def _product(name: str, rows: dict[str, Asset], cells: Cells) -> Document:
    entry = Entry(rows[name], (GROUP, name), cells)
    product = {"requirement": entry.take("requirement")} | entry.rest()
    if "direction" in product:
        product["direction"] = product["direction"].lower()
    if "counts_toward" in product:
        product["counts_toward"] = names_in(product["counts_toward"], rows)
    if product.pop("offline_only", 0):
        product["providers"] = []
    return product
