"""Who holds each reserve product, as a result file states it."""

from typing import Any

import numpy as np

from ucjax.formats.series import Entry
from ucjax.results.rounding import rounded

_HELD_FIELDS = {
    "thermal_generators": "thermal_held",
    "renewable_generators": "renewable_held",
    "ev_fleets": "fleet_held",
}


def stated_holdings(case: Entry, answer: dict[str, Any]) -> Entry:
    """By product, what is `held` and its `shortfall`. An asset that never holds any is left out."""
    products: Entry = {
        name: {"shortfall": rounded(row), "held": {}}
        for name, row in zip(case["reserve_products"], answer["product_shortfall"], strict=True)
    }
    for group, field in _HELD_FIELDS.items():
        if answer.get(field) is not None:
            for entry, rows in zip(products.values(), np.asarray(answer[field]), strict=True):
                by_asset = zip(case.get(group, ()), rounded(rows), strict=True)
                entry["held"] |= {name: series for name, series in by_asset if any(series)}
    return products
