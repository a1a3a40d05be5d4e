"""Sentences and cells on a network, which the terminal and the page share."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import PRICE_KEYS
from ucjax.formats.series import UNLIMITED, Table
from ucjax.model.tolerances import SYSTEM_TOLERANCE
from ucjax.report.timeline import Timeline
from ucjax.report.wording import PRICINGS, Rows, number, price

MOST_NAMED = 3  # in a sentence
_PAYMENTS = {"load_payment": "loads pay", "congestion_rent": "congestion rent"}


class Congested(NamedTuple):
    """All the entries of `congestion` for one line or interface."""

    kind: str
    name: str
    periods: int
    highest_price: float
    outage: str | None  # under which it has most of its price


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def network_size(document: Document) -> list[str]:
    """Of a case or a result."""
    groups = {"buses": "bus", "lines": "line", "links": "link", "interfaces": "interface"}
    return [counted(len(document[key]), noun) for key, noun in groups.items() if document.get(key)]


def bus_prices(result: Document, pricing: str) -> Table | None:
    """[Z, T]"""
    rows = [bus.get(PRICE_KEYS[pricing]) for bus in result.get("buses", {}).values()]
    return np.array(rows) if rows and None not in rows else None


def loading(line: Document) -> Table | None:
    """[T] the flow in the intact network, as a share of the limit."""
    if "flow" not in line or np.min(limit := line.get("limit", UNLIMITED)) >= UNLIMITED:
        return None
    share: Table = np.abs(line["flow"]) / np.maximum(limit, SYSTEM_TOLERANCE)
    return share


def congested(result: Document) -> list[Congested]:
    """The dearest over the horizon first."""
    entries = defaultdict(list)
    for entry in result.get("congestion", ()):
        entries[_limit_of(entry)].append(entry)
    found = []
    for limit, own in sorted(entries.items(), key=lambda x: -sum(y["price"] for y in x[1])):
        by_period, by_outage = defaultdict[int, float](float), defaultdict[str | None, float](float)
        for entry in own:
            by_period[entry["period"]] += entry["price"]
            by_outage[entry.get("outage")] += entry["price"]
        outage = max(by_outage, key=by_outage.__getitem__)
        found.append(Congested(*limit, len(by_period), max(by_period.values()), outage))
    return found


def limit_prices(result: Document, periods: int) -> dict[tuple[str, str], Table]:
    """[T] by kind and name, summed over the outages."""
    prices = defaultdict[tuple[str, str], Table](lambda: np.zeros(periods))
    for entry in result.get("congestion", ()):
        prices[_limit_of(entry)] += entry["price"] * (np.arange(periods) + 1 == entry["period"])
    return dict(prices)


def congestion_rows(result: Document, limits: list[Congested]) -> Rows:
    """Loadings are the highest of the horizon."""
    rows = [
        ["congested", "from", "to", "intact", "after a loss", "lost line", "periods", "top price"]
    ]
    for x in limits:
        line = result.get("lines", {}).get(x.name, {}) if x.kind == "line" else {}
        share = loading(line)
        rows.append(
            [
                x.name if x.kind == "line" else f"{x.name} (interface)",
                *(line.get(end, "") for end in ("from_bus", "to_bus")),
                number(None if share is None else share.max(), ",.0%"),
                number(line.get("outage_loading"), ",.0%"),
                x.outage or "",
                f"{x.periods:,}",
                price(x.highest_price, result),
            ]
        )
    return without_empty_columns(rows)


def without_empty_columns(rows: Rows) -> Rows:
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*columns, strict=True)]


def bus_price_rows(result: Document) -> Rows:
    """The spread is that between buses, in the period where it is widest."""
    rows = [["at buses", "lowest", "highest", "widest spread", "in period", *_PAYMENTS.values()]]
    for pricing, label in PRICINGS.items():
        if (prices := bus_prices(result, pricing)) is not None:
            spread = np.ptp(prices, axis=0)
            account = result.get("settlement", {}).get(pricing, {}).get("network", {})
            cells = [price(x, result) for x in (prices.min(), prices.max(), spread.max())]
            paid = [number(account.get(key)) for key in _PAYMENTS]
            rows.append([label, *cells, Timeline.of(result).when(int(spread.argmax()) + 1), *paid])
    return without_empty_columns(rows)


def shortfall_places(result: Document) -> list[str]:
    """Where the priced shortfalls are, the largest first."""
    sentences = []
    for key, groups, opening in (
        ("unserved", ("buses",), "Load is shed at"),
        ("surplus", ("buses",), "Surplus is spilled at"),
        ("overload", ("lines", "interfaces"), "Overloaded:"),
    ):
        entries = [x for group in groups for x in result.get(group, {}).items() if key in x[1]]
        peaks = sorted(((max(x[key]), name) for name, x in entries), key=lambda x: -x[0])
        if cells := [f"{name!r} (up to {x:,.6g} MW)" for x, name in peaks if x > SYSTEM_TOLERANCE]:
            sentences.append(f"{opening} {some(cells)}")
    return sentences


def ignored_network_lines(result: Document) -> list[str]:
    """What a pooled schedule would do to the network that was ignored."""
    if (found := result.get("ignored_network")) is None:
        return []
    kinds = Counter(kind for kind, _ in dict.fromkeys(map(_limit_of, found["overloads"])))
    what = " and ".join(counted(count, kind) for kind, count in kinds.items()) or "no line"
    text = f"On the network that was ignored, this schedule would overload {what}"
    later = kinds.total() - sum(x.get("outage") is None for x in found["overloads"])
    sentences = [text + f" ({later:,} only after an outage)" * bool(later) + "."]
    if islands := [f"{x['bus']!r} ({x['imbalance']:+,.6g} MW)" for x in found["islands"]]:
        sentences.append(f"With idle links, the islands of {some(islands)} would not balance.")
    return sentences


def overload_rows(entries: list[Document], time: Timeline) -> Rows:
    header = ["overloaded", "lost line", "loading", "excess MW", "in period", "periods over"]
    rows = [
        [
            x["line"] if "line" in x else f"{x.get('interface')} (interface)",
            x.get("outage") or "",
            number(x.get("loading"), ",.0%"),
            number(x["excess"], ",.1f"),
            time.when(x["period"]),
            f"{x['periods_overloaded']:,}",
        ]
        for x in entries
    ]
    return without_empty_columns([header, *rows])


def _limit_of(entry: Document) -> tuple[str, str]:
    return ("line", entry["line"]) if "line" in entry else ("interface", entry.get("interface", ""))


def some(cells: list[str], most: int = MOST_NAMED) -> str:
    more = len(cells) - most
    return ", ".join(cells[:most]) + f" and {more:,} more" * (more > 0)
