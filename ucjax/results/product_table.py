"""The reserve products of a case document as arrays: who may hold how much of each."""

from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table


class ProductTable(NamedTuple):
    """For some assets of one group."""

    is_up: Table  # [Q]
    duration: Table  # [Q] hours
    most: Table  # [assets, Q] MW while it runs: 0 if it is no provider, and infinite without a cap
    offline: Table  # [assets, Q] MW while it is off

    def only(self, rows: Table) -> "ProductTable":
        return self._replace(most=self.most[rows], offline=self.offline[rows])


def product_table(case: Entry, group: str) -> ProductTable:
    products, assets = list(case.get("reserve_products", {}).values()), case.get(group, {})
    most, offline = np.zeros((2, len(assets), len(products)))
    for k, product in enumerate(products):
        providers = set(product.get("providers", case["thermal_generators"]))
        key, minutes = (
            f"ramp_{product.get('direction', 'up')}_limit",
            product.get("response_minutes"),
        )
        for i, (name, asset) in enumerate(assets.items()):
            if name in providers:
                is_capped = minutes is not None and asset.get(key, np.inf) < np.inf
                most[i, k] = asset[key] * minutes / 60 if is_capped else np.inf
            offline[i, k] = product.get("offline", {}).get(name, 0)
    return ProductTable(
        is_up=np.array([x.get("direction", "up") == "up" for x in products], bool),
        duration=np.array([x.get("duration_hours", 1) for x in products], float),
        most=most,
        offline=offline,
    )
