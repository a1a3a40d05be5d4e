"""A result as lines for the terminal, about one screen whatever the size of the case."""

import textwrap
from collections.abc import Iterable

import numpy as np

from ucjax.cli.terminal import printable
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule
from ucjax.model.options import STRATEGIES
from ucjax.model.tolerances import ASSET_TOLERANCE
from ucjax.report import asset_wording, network_wording, wording
from ucjax.report.network_wording import counted
from ucjax.report.timeline import Timeline

MOST_ROWS = 20
MOST_LIMITS = 8
MOST_HOLDERS = 4
MOST_COLUMNS = 72
NAME_WIDTH = 18
WIDTH = 100

STATUS = {
    "optimal": "optimal (gap target met)",
    "feasible": "feasible (valid; gap target not met)",
}
STOPS = {"time_limit": ", stopped by the time limit", "interrupt": ", stopped by Ctrl-C"}


def summary(name: str, case: Document, result: Document, seconds: float) -> list[str]:
    periods, run = int(case["time_periods"]), result["solver"]
    lines = [f"case    {name}: {size_of(case)}"]
    if "description" in case:
        lines.append(f"        {case['description']}")
    lines += remarks("note", result.get("notes", ()))
    proof = [f"{label:<8}{text}" for label, text in wording.proof_lines(result).items()]
    if not has_schedule(result):
        return [
            *lines,
            *remarks("status", [f"{result['status']}: {wording.verdict(result)}"]),
            *remarks("reason", wording.reason_lines(result)),
            *proof,
        ]
    short = [*wording.shortfall_lines(result), *network_wording.shortfall_places(result)]
    alarm = [f"!!! SHORTFALL  {line}" for line in short]
    windows = result.get("windows")
    status = (
        f"feasible (valid; stitched from {len(windows):,} windows)"
        if windows
        else STATUS[result["status"]]
    )
    lines += [f"status  {status}", *alarm, f"cost    {result['cost']:,.2f}"]
    if penalty := wording.penalty_of(result):
        produced = result["cost"] - penalty
        lines.append(f"        {produced:,.2f} of production, and {penalty:,.2f} of penalty")
    if windows:
        gaps = [window["gap"] for window in windows]
        lines.append(f"gap     of the windows: median {np.median(gaps):.3%}, worst {max(gaps):.3%}")
    else:
        lines += [f"bound   {result['lower_bound']:,.2f}", f"gap     {result['gap']:.3%}", *proof]
        if result["status"] == "feasible" and "proof" not in result:
            lines.append("proof   none was run; --prove SECONDS works on the gap")
    fleets, stores = asset_wording.fleets_and_stores(result)
    device = f" on {run['device']}" if "device" in run else ""
    lines += [
        f"time    {seconds:.1f} s ({run['method']}{device}{STOPS.get(run.get('stopped_by'), '')})",
        "",
        *aligned(wording.price_rows(result)),
        "",
        *_network(result),
        *_ignored_network(result),
        *_products(result),
        *_tables(result),
        *(line for text in asset_wording.emission_lines(result) for line in (text, "")),
        *_commitment(case, result, periods),
        *wording.outage_lines(result),
        *_storage("EV fleets", fleets, result, periods),
        *_storage("Storage", stores, result, periods),
    ]
    if periods > MOST_COLUMNS:
        lines += ["", f"Only the first {MOST_COLUMNS} periods are drawn; --out writes them all."]
    return lines + (["", *alarm] if alarm else [])  # again, where the eye lands


def size_of(case: Document) -> str:
    units, periods = len(case["thermal_generators"]), int(case["time_periods"])
    size = f"{counted(units, 'unit')}, {counted(periods, 'period')}"
    size += f" of {case['period_minutes']:g} minutes" if "period_minutes" in case else ""
    return ", ".join([size, *network_wording.network_size(case)])


def study_summary(name: str, study: Document) -> list[str]:
    vehicles = f": {study['vehicles']:,.0f} vehicles" if "vehicles" in study else ""
    alarms = [
        f"!!! SHORTFALL  {STRATEGIES[key]}: {line}"
        for key, entry in study["strategies"].items()
        for line in wording.shortfall_lines(entry["result"])
    ]
    failures = [
        line
        for text, result in wording.failures(study).items()
        for line in (f"!!! {text}", *remarks("reason", wording.reason_lines(result)))
    ]
    return [
        f"case    {name}{vehicles}",
        *remarks("note", study["notes"]),
        *failures,
        *alarms,
        "",
        *aligned(wording.strategy_rows(study)),
        "",
        *aligned(wording.difference_rows(study)),
        "",
        *([*aligned(sources), ""] if (sources := wording.saving_source_rows(study)) else []),
        *(line for text in wording.study_remarks(study) for line in textwrap.wrap(text, WIDTH)),
    ]


def remarks(label: str, texts: Iterable[str]) -> list[str]:
    """Left whole, so that a search of a log finds them."""
    return [f"{label:<8}{text}" for text in texts]


def aligned(rows: wording.Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _shortened(name: str) -> str:
    name = printable(name)
    return name if len(name) <= NAME_WIDTH else f"{name[: NAME_WIDTH - 6]}~{name[-5:]}"


def _row(label: str, cells: Iterable[str], note: str = "") -> str:
    return f"{_shortened(label):<{NAME_WIDTH}} {''.join(cells)[:MOST_COLUMNS]}  {note}".rstrip()


def _ruler(periods: int) -> str:
    return _row("period", (f"{t + 1:<6}" for t in range(0, periods, 6)))


def _tables(result: Document) -> list[str]:
    makers = {
        "budgets": wording.budget_rows,
        "flexible_demand": asset_wording.demand_rows,
        "fuels": asset_wording.fuel_rows,
    }
    lines = []
    for key, rows_of in makers.items():
        if result.get(key):
            lines += [*_table(rows_of(result), key.replace("_", " ")), ""]
    return lines


def _table(table: wording.Rows, kind: str) -> list[str]:
    header, *rows = table
    lines = aligned([header, *([_shortened(name), *cells] for name, *cells in rows[:MOST_ROWS])])
    return lines + [f"and {len(rows) - MOST_ROWS} more {kind}"] * (len(rows) > MOST_ROWS)


def _products(result: Document) -> list[str]:
    if not (products := result.get("reserve_products")):
        return []
    lines = ["Reserve products (means over the periods)"]
    lines += _table(asset_wording.product_rows(result), "products")
    for name, product in list(products.items())[:MOST_ROWS]:
        if holders := asset_wording.holders(product):
            largest = ", ".join(f"{_shortened(x)} {mw:,.1f} MW" for x, mw in holders[:MOST_HOLDERS])
            more = len(holders) - MOST_HOLDERS
            lines.append(f"{name} is held by {largest}{f' and {more:,} more' * (more > 0)}.")
    return [*lines, *asset_wording.nesting_lines(result), ""]


def _network(result: Document) -> list[str]:
    if "buses" not in result:
        return []
    limits = network_wording.congested(result)
    rows = network_wording.congestion_rows(result, limits[:MOST_LIMITS])
    lines = _limits(rows, len(limits)) or ["No limit of a line has a price."]
    return [*aligned(network_wording.bus_price_rows(result)), "", *lines, ""]


def _ignored_network(result: Document) -> list[str]:
    if not (sentences := network_wording.ignored_network_lines(result)):
        return []
    found = result["ignored_network"]["overloads"]
    rows = network_wording.overload_rows(found[:MOST_LIMITS], Timeline.of(result))
    return [*sentences, *_limits(rows, len(found)), ""]


def _limits(rows: wording.Rows, count: int) -> list[str]:
    lines = aligned([[_shortened(cell) for cell in row] for row in rows])
    return lines + [f"and {count - MOST_LIMITS:,} more"] * (count > MOST_LIMITS)


def _commitment(case: Document, result: Document, periods: int) -> list[str]:
    units = result["thermal_generators"]
    shown, notes, hours = list(units), [], wording.hours_of(result)
    if len(units) > MOST_ROWS:
        always = sum(all(unit["on"]) for unit in units.values())
        switching = [name for name, unit in units.items() if 0 < sum(unit["on"]) < periods]
        switching.sort(
            key=lambda name: -np.max(case["thermal_generators"][name]["power_output_maximum"])
        )
        shown = switching[:MOST_ROWS]
        running = np.sum([unit["on"] for unit in units.values()], axis=0)
        which = f"the {len(shown)} largest" if len(shown) < len(switching) else "all"
        notes = [
            f"{always} units are always on, {len(units) - always - len(switching)} always off and "
            f"{len(switching)} switch ({which} drawn).",
            f"From {running.min()} to {running.max()} are on at once.",
        ]
    rows = [
        _row(
            name,
            (".#"[on] for on in units[name]["on"]),
            f"{hours * sum(units[name]['power']):>9,.0f} MWh",
        )
        for name in shown
    ]
    title = ". ".join(["Commitment (# on)", *asset_wording.cost_lines(result)])
    return [title, _ruler(periods), *rows, *notes]


def _storage(title: str, assets: Document, result: Document, periods: int) -> list[str]:
    if not assets:
        return []
    lines = ["", f"{title} (c charging, D discharging)", _ruler(periods)]
    for name, asset in list(assets.items())[:MOST_ROWS]:
        flows = zip(asset["charge"], asset["discharge"], strict=True)
        cells = (
            "c" if c > ASSET_TOLERANCE else "D" if d > ASSET_TOLERANCE else "." for c, d in flows
        )
        taken, fed, spilled = (
            wording.hours_of(result) * sum(asset.get(x, ()))
            for x in ("charge", "discharge", "spill")
        )
        note = f"{taken:,.1f} MWh in, {fed:,.1f} out" + f", {spilled:z,.1f} spilled" * (
            "spill" in asset
        )
        lines.append(_row(name, cells, note))
    if len(assets) > MOST_ROWS:
        lines.append(f"and {len(assets) - MOST_ROWS} more")
    return lines
