"""Who holds each reserve product, and at what price, as a result file states it."""

from typing import Any

import numpy as np

from ucjax.formats.result_schema import PRICE_KEYS
from ucjax.formats.series import Entry, series_of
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


def with_product_prices(stated: Entry, prices: dict[str, Any]) -> Entry:
    """`prices` has the fields of `ProductPrices`."""
    return {
        name: {key: rounded(np.asarray(prices[key])[i]) for key in PRICE_KEYS.values()} | entry
        for i, (name, entry) in enumerate(stated.items())
    }


def described_products(case: Entry, stated: Entry) -> Entry:
    """With what each asks for, so that a report needs no case."""
    products = case["reserve_products"]
    required = series_of(list(products.values()), "requirement", int(case["time_periods"]))
    return {
        name: {"direction": product.get("direction", "up"), "requirement": rounded(row)}
        | {key: product[key] for key in ("counts_toward",) if product.get(key)}
        | stated[name]
        for (name, product), row in zip(products.items(), required, strict=True)
    }


def with_eased_products(case: Entry, stated: Entry) -> Entry:
    """The case whose hard products ask for no more than was held. A priced one needs no easing."""
    if not stated:
        return case
    products = {
        name: product
        if "shortfall_price" in product
        else product
        | {"requirement": np.subtract(product["requirement"], stated[name]["shortfall"])}
        for name, product in case["reserve_products"].items()
    }
    return case | {"reserve_products": products}
