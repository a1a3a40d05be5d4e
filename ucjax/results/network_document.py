"""The keys of a result on the network: `buses`, `lines`, `links`, `interfaces` and `congestion`."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from ucjax.audit.network import Flows
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import PRICE_KEYS
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.results.buses import bus_loads
from ucjax.results.rounding import rounded

BUS_SHORTFALLS = ("unserved", "surplus")
DECIMALS = 6  # of prices and line flows, which are most of a large file
# Of the mean size of the buses' prices. An interior-point method leaves a trace of a price on
# every limit, binding or not.
LEAST_CONGESTION_PRICE = 1e-4
CROWDED = (
    "The solver lacked room to monitor every limit that may bind, so it may have missed a schedule "
    "or a cheaper one. In the library, raise `Case.monitoring_room`; or list fewer contingencies."
)
# What is copied from the case, so that a report needs no case.
_COPIED = {
    "buses": ("x", "y"),
    "lines": ("from_bus", "to_bus", "limit", "emergency_limit"),
    "links": ("from_bus", "to_bus", "minimum", "maximum"),
    "interfaces": ("minimum", "maximum"),
}


def network_schedule(case: Document, answer: Document, shortfalls: Collection[str]) -> Document:
    """What the validator checks. The buses get those `shortfalls` that they can have."""
    series = {
        "buses": {row: answer[f"bus_{row}"] for row in BUS_SHORTFALLS if row in shortfalls},
        "lines": {} if answer.get("line_flow") is None else {"flow": answer["line_flow"]},
        "links": {"flow": answer["link_flow"]} if case.get("links") else {},
    }
    return {
        group: _by_name(case.get(group, ()), {key: rounded(x) for key, x in columns.items()})
        for group, columns in series.items()
    }


def with_network_prices(case: Document, result: Document, prices: Document) -> Document:
    """`prices` has the fields of `NetworkPrices`, though perhaps only those of the buses."""
    columns = {key: rounded(prices[rule], DECIMALS) for rule, key in PRICE_KEYS.items()}
    buses = {
        name: x | result["buses"][name] for name, x in _by_name(case["buses"], columns).items()
    }
    binding = congestion(case, prices) if "limit_price" in prices else []
    return result | {"buses": buses, "congestion": binding}


def congestion(case: Document, prices: Document) -> list[Document]:
    """The limits that bind, by period and then by price."""
    lines, interfaces = list(case.get("lines", ())), list(case.get("interfaces", ()))
    line, interface, outage, price = (
        np.asarray(prices[key]) for key in ("line", "interface", "outage", "limit_price")
    )
    least = max(LEAST_CONGESTION_PRICE * np.abs(prices["marginal"]).mean(), 10.0**-DECIMALS)
    is_real = (price > least) & ((line >= 0) | (interface >= 0))[:, None]
    summed = defaultdict[tuple[Any, ...], float](float)  # over a limit's two directions
    for row, t in np.argwhere(is_real).tolist():
        summed[t, line[row], interface[row], outage[row]] += float(price[row, t])
    entries = [
        {
            **({"line": lines[i]} if i >= 0 else {"interface": interfaces[j]}),
            "outage": lines[lost] if lost >= 0 else None,
            "period": t + 1,
            "price": round(value, DECIMALS),
        }
        for (t, i, j, lost), value in summed.items()
    ]
    return sorted(entries, key=lambda x: (x["period"], -x["price"]))


def described_network(case: Document, result: Document, flows: Flows) -> Document:
    """The groups of `result`, with the validator's flows and the case's loads, ends and limits."""
    lines, after = list(case.get("lines", ())), flows.after_outages
    found = {
        "lines": _flow_entries(lines, flows.lines, flows.line_excess),
        "interfaces": _flow_entries(
            case.get("interfaces", ()), flows.interfaces, flows.interface_excess
        ),
    }
    for i in np.flatnonzero(after.outage >= 0):
        found["lines"][lines[i]] |= {
            "outage_loading": rounded(after.loading[i], DECIMALS),
            "worst_outage": lines[after.outage[i]],
        }
    found["buses"] = {
        name: result["buses"][name] | ({"load": rounded(load, DECIMALS)} if load.any() else {})
        for name, load in zip(case["buses"], bus_loads(case), strict=True)
    }
    known = result | found
    return {
        group: {
            name: known[group][name] | {key: entry[key] for key in keys if key in entry}
            for name, entry in case.get(group, {}).items()
        }
        for group, keys in _COPIED.items()
    }


def _flow_entries(names: Collection[str], flow: Any, excess: Any) -> Document:
    entries = _by_name(names, {"flow": rounded(flow, DECIMALS)})
    for entry, row in zip(entries.values(), excess, strict=True):
        if row.max() > SYSTEM_TOLERANCE:
            entry["overload"] = rounded(row, DECIMALS)
    return entries


def _by_name(names: Collection[str], columns: dict[str, list[Any]]) -> Document:
    return {name: {key: x[i] for key, x in columns.items()} for i, name in enumerate(names)}
