"""A result as lines for the terminal, about one screen whatever the size of the case."""

from collections.abc import Iterable

import numpy as np

from ucjax.audit.schedule import ASSET_TOLERANCE
from ucjax.formats.json_file import Document
from ucjax.formats.result_schema import has_schedule

MOST_ROWS = 20
MOST_COLUMNS = 72
NAME_WIDTH = 18

_STATUS = {
    "optimal": "optimal (gap target met)",
    "feasible": "feasible (valid; gap target not met)",
}
_STOPS = {"time_limit": ", stopped by the time limit", "interrupt": ", stopped by Ctrl-C"}


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def summary(name: str, case: Document, result: Document, seconds: float) -> list[str]:
    periods, run = int(case["time_periods"]), result["solver"]
    size = f"{len(case['thermal_generators']):,} units, {periods} periods"
    lines = [f"case    {name}: {size}"]
    if "description" in case:
        lines.append(f"        {case['description']}")
    lines.append(f"status  {_STATUS.get(result['status'], result['status'])}")
    if not has_schedule(result):
        return [*lines, f"        {result['message']}"]
    lines += [
        f"cost    {result['cost']:,.2f}",
        f"bound   {result['lower_bound']:,.2f}",
        f"gap     {result['gap']:.3%}",
        f"time    {seconds:.1f} s with compilation ({run['method']} on {run['device']}"
        f"{_STOPS.get(run['stopped_by'], '')})",
        "",
        *_commitment(case, result, periods),
        *_fleets(result, periods),
    ]
    if periods > MOST_COLUMNS:
        lines += ["", f"Only the first {MOST_COLUMNS} periods are drawn; --out writes them all."]
    return lines


def _row(label: str, cells: Iterable[str], note: str = "") -> str:
    label = printable(label)
    label = label if len(label) <= NAME_WIDTH else f"{label[: NAME_WIDTH - 6]}~{label[-5:]}"
    return f"{label:<{NAME_WIDTH}} {''.join(cells)[:MOST_COLUMNS]}  {note}".rstrip()


def _ruler(periods: int) -> str:
    return _row("period", (f"{t + 1:<6}" for t in range(0, periods, 6)))


def _commitment(case: Document, result: Document, periods: int) -> list[str]:
    units = result["thermal_generators"]
    shown, notes = list(units), []
    if len(units) > MOST_ROWS:
        always = sum(all(unit["on"]) for unit in units.values())
        switching = [name for name, unit in units.items() if 0 < sum(unit["on"]) < periods]
        switching.sort(key=lambda name: -case["thermal_generators"][name]["power_output_maximum"])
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
            name, (".#"[on] for on in units[name]["on"]), f"{sum(units[name]['power']):>9,.0f} MWh"
        )
        for name in shown
    ]
    return ["Commitment (# on)", _ruler(periods), *rows, *notes]


def _fleets(result: Document, periods: int) -> list[str]:
    fleets = list(result["ev_fleets"].items())
    if not fleets:
        return []
    lines = ["", "EV fleets (c charging, D discharging)", _ruler(periods)]
    for name, fleet in fleets[:MOST_ROWS]:
        flows = zip(fleet["charge"], fleet["discharge"], strict=True)
        cells = (
            "c" if c > ASSET_TOLERANCE else "D" if d > ASSET_TOLERANCE else "." for c, d in flows
        )
        note = f"{sum(fleet['charge']):,.1f} MWh in, {sum(fleet['discharge']):,.1f} out"
        lines.append(_row(name, cells, note))
    if len(fleets) > MOST_ROWS:
        lines.append(f"and {len(fleets) - MOST_ROWS} more fleets")
    return lines
