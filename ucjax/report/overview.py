"""The top of a page: what was run, its main figures, and what a reader must not miss."""

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.report import asset_wording, network_wording, wording
from ucjax.report.network_wording import counted
from ucjax.report.page import Tile, notes, paragraphs, tiles
from ucjax.report.timeline import Timeline

_STATUSES = {
    "optimal": "valid, and the gap target is met",
    "feasible": "valid, but not proven to be the best",
    "shortfall": "load or reserve is not met",
    "infeasible": "it is proven that nothing meets every rule",
    "no_schedule": "none was found, and nothing is proven",
}
_STOPS = {"interrupt": "was interrupted with Ctrl-C", "time_limit": "was stopped by its time limit"}
_ASSETS = {"thermal_generators": "unit", "renewable_generators": "plant"}


def introduction(document: Document, *facts: str) -> str:
    lines = [" \u00b7 ".join(filter(None, facts)), document.get("description", "")]
    return paragraphs(lines) + paragraphs(_stop_lines(document), "warning")


def _stop_lines(document: Document) -> list[str]:
    how = _STOPS.get(str(document.get("solver", {}).get("stopped_by")))
    return [f"This run {how}. It shows what had been found by then."] * bool(how)


def status_tile(document: Document) -> Tile:
    status = document.get("status", "not stated")
    if windows := document.get("windows"):
        return Tile("status", status, f"valid, and stitched from {counted(len(windows), 'window')}")
    return Tile("status", status.replace("_", " "), _STATUSES.get(status, ""))


def bound_tiles(document: Document) -> list[Tile]:
    found = []
    if "lower_bound" in document:
        found.append(Tile("lower bound", wording.number(document["lower_bound"]), "proven floor"))
    if "gap" in document:
        found.append(Tile("gap", f"{document['gap']:.3%}", "the most that is left to save"))
    return found


def schedule_overview(result: Document, time: Timeline) -> str:
    fleets, stores = asset_wording.fleets_and_stores(result)
    counts = {noun: len(result.get(group, ())) for group, noun in _ASSETS.items()}
    counts |= {"fleet": len(fleets), "store": len(stores)}
    assets = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    alarms = [*wording.shortfall_lines(result), *network_wording.shortfall_places(result)]
    is_overloaded = any(result.get("ignored_network", {}).values())
    return "".join(
        [
            introduction(
                result, assets, ", ".join(network_wording.network_size(result)), time.horizon
            ),
            tiles([status_tile(result), *_cost_tiles(result), *bound_tiles(result)]),
            paragraphs(alarms, "alert"),
            paragraphs(network_wording.ignored_network_lines(result), "alert" * is_overloaded),
            paragraphs(wording.outage_lines(result), "warning"),
            paragraphs([" ".join(_in_brief(result, time))]),
            notes(result),
        ]
    )


def _cost_tiles(result: Document) -> list[Tile]:
    if "cost" not in result:
        return []
    cost, penalty = result["cost"], wording.penalty_of(result)
    if not penalty:
        is_short = result.get("status") == "shortfall"
        return [Tile("cost", wording.number(cost), "without what fell short" * is_short)]
    share = f"{penalty / cost:.1%} of the cost" if 0 < penalty <= cost else ""
    return [
        Tile("cost", wording.number(cost), "production and penalty"),
        Tile("production cost", wording.number(cost - penalty), "of the assets themselves"),
        Tile("penalty for shortfalls", wording.number(penalty), share),
    ]


def _in_brief(result: Document, time: Timeline) -> list[str]:
    sentences = []
    if load := result.get("system", {}).get("load"):
        peak = wording.amount(max(load))
        sentences.append(f"Demand peaks at {peak} MW in {time.listed([int(np.argmax(load)) + 1])}.")
    if prices := result.get("prices", {}).get("marginal"):
        low, high = (wording.price(x, result) for x in (min(prices), max(prices)))
        span = f"is {low}" if low == high else f"runs from {low} to {high}"
        sentences.append(f"The marginal price {span} per MWh.")
    if limits := network_wording.congested(result):
        sentences.append(f"The network has {counted(len(limits), 'congested limit')}.")
    return [*sentences, *asset_wording.cost_lines(result), *asset_wording.emission_lines(result)]
