"""The sections of a result's page on who supplies what: dispatch, commitment and fuels."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ucjax.formats.json_file import Document
from ucjax.formats.series import Table, series_of
from ucjax.model.tolerances import ASSET_TOLERANCE, SYSTEM_TOLERANCE
from ucjax.report import asset_wording, charts
from ucjax.report.asset_lookup import facts_of
from ucjax.report.charts import COLOURS, Trace, grid_chart, key, layer, series_chart
from ucjax.report.page import section, table
from ucjax.report.timeline import Timeline

UNITS, PLANTS = "thermal_generators", "renewable_generators"
_LAYER_COLOURS = (*COLOURS, "#6699CC", "#EE8866", "#661100", "#888888")
_BANDS = {
    "always on": 1,
    "on 50% or more": 0.5,
    "on 15% to 50%": 0.15,
    "on under 15%": 0,
}
_NO_FUEL = "no fuel named"
# The colours that readers of such charts expect.
_FUEL_COLOURS = {
    "nuclear|uranium": "#882255",
    "coal|lignite": "#6B6B6B",
    r"gas|\bng\b": "#EE8866",
    "oil|diesel": "#A6876A",
    r"hydro\b|water": "#4477AA",
    "wind": "#88CCEE",
    r"solar|\bpv\b": "#F0D264",
}


def _rows(result: Document, group: str, name: str, time: Timeline) -> Table:
    return series_of(list(result.get(group, {}).values()), name, time.periods)


def _coloured(layers: dict[str, Table], usual: dict[str, str]) -> list[Trace]:
    """`usual` has colours for patterns in names. The last layer may stand for all the rest."""
    named = list(layers.items())
    if len(named) > len(_LAYER_COLOURS):
        rest = named[len(_LAYER_COLOURS) - 1 :]
        named[-len(rest) :] = [(f"{len(rest):,} others", np.sum([x for _, x in rest], 0))]
    given: dict[str, str] = {}
    for pattern, colour in usual.items():
        if names := [name for name, _ in named if re.search(pattern, name, re.IGNORECASE)]:
            given[names[0]] = colour
    free = (colour for colour in _LAYER_COLOURS if colour not in given.values())
    return [layer(name, values, given.get(name) or next(free)) for name, values in named]


def _by_fuel(result: Document, time: Timeline) -> dict[str, Table]:
    """Of units and plants, the steadiest first. Empty if none of those that run has a fuel."""
    sums = defaultdict[str, Table](lambda: np.zeros(time.periods))
    for group in (UNITS, PLANTS):
        for name, asset in result.get(group, {}).items():
            if max(asset["power"]) > ASSET_TOLERANCE:
                fuel = facts_of(result, group, name).get("fuel", _NO_FUEL)
                sums[fuel] += np.clip(asset["power"], 0, None)
    if set(sums) <= {_NO_FUEL}:
        return {}
    return dict(sorted(sums.items(), key=lambda x: x[1].std() / x[1].mean()))


def _stacks_fuels(result: Document) -> bool:
    """With more units than colours, or with plants of several fuels, fuels say more than names."""
    running = sum(any(unit["on"]) for unit in result[UNITS].values())
    fuels = {facts_of(result, PLANTS, name).get("fuel") for name in result.get(PLANTS, ())}
    return running > len(_LAYER_COLOURS) or len(fuels) > 1


def _by_unit(result: Document, time: Timeline) -> dict[str, Table]:
    """Or by how long they run, if they are many."""
    on, power = (_rows(result, UNITS, name, time) for name in ("on", "power"))
    names, share = list(result[UNITS]), on.mean(1)
    running = [i for i in np.lexsort((-power.sum(1), -share)) if share[i]]
    if len(running) <= len(_LAYER_COLOURS):
        return {names[i]: power[i] for i in running}
    band = np.argmax(share[:, None] >= list(_BANDS.values()), axis=1)
    members = {name: (band == k) & (share > 0) for k, name in enumerate(_BANDS)}
    return {f"{name} ({x.sum():,})": power[x].sum(0) for name, x in members.items() if x.any()}


def dispatch_section(result: Document, time: Timeline) -> Iterator[str]:
    plants = _rows(result, PLANTS, "power", time)
    fuels = _by_fuel(result, time) if _stacks_fuels(result) else {}
    fleets, stores = (
        {x: series_of(list(own.values()), x, time.periods).sum(0) for x in ("charge", "discharge")}
        for own in asset_wording.fleets_and_stores(result)
    )
    unserved, surplus = (
        series_of([result.get("shortfalls", {})], x, time.periods)[0]
        for x in ("unserved", "surplus")
    )
    served = _rows(result, "flexible_demand", "served", time).sum(0)
    others = [
        layer("renewables", plants.clip(0).sum(0) * (not fuels), charts.GREEN),
        layer("fleets discharging", fleets["discharge"], charts.AMBER),
        layer("storage discharging", stores["discharge"], "#B86E00"),
        layer("unserved load", unserved, charts.RED),
        layer("fleets charging", -fleets["charge"], charts.GREY, "use"),
        layer("storage charging", -stores["charge"], "#8A93A3", "use"),
        layer("flexible demand", -served, "#B39DDB", "use"),
        layer("plants drawing", plants.clip(max=0).sum(0), "#9CCFA0", "use"),
        layer("surplus", -surplus, "#F4A6A7", "use"),
    ]
    traces = _coloured(fuels, _FUEL_COLOURS) or _coloured(_by_unit(result, time), {})
    traces += [x for x in others if np.abs(x.values).max() > SYSTEM_TOLERANCE]
    supplied = sum((x.values for x in traces), np.zeros(time.periods))
    traces.append(Trace("demand", result.get("system", {}).get("load", supplied), charts.INK))
    caption = (
        "Supply is stacked above zero, and what else draws power below. Demand includes losses."
    )
    title = "Output by fuel" if fuels else "Supply and demand"
    yield section("Dispatch", caption, series_chart(title, "MW", traces, time, 360))


def fuels_section(result: Document, time: Timeline) -> Iterator[str]:
    if result.get("fuels"):
        traces = [] if _stacks_fuels(result) else _coloured(_by_fuel(result, time), _FUEL_COLOURS)
        drawn = series_chart("Output by fuel", "MW", traces, time) if traces else ""
        caption = "The totals are over the horizon. A fuel's cost is all that its assets cost."
        yield section("Fuels", caption, drawn, table(asset_wording.fuel_rows(result)))


def commitment_section(result: Document, time: Timeline) -> Iterator[str]:
    on, power = (_rows(result, UNITS, name, time) for name in ("on", "power"))
    if not (order := running_order(on, power)):
        return
    facts = [facts_of(result, UNITS, name) for name in result[UNITS]]
    low, high = (
        series_of(facts, f"power_output_{end}", time.periods, np.nan)
        for end in ("minimum", "maximum")
    )
    keys, ends = [key("off", charts.OFF)], None
    if np.isnan(high).any():  # an older file, or another tool's
        shades = np.ones_like(on)
        keys.append(key("on", charts.INDIGO))
    else:
        # A unit with a single level of output is at its maximum.
        shades = 1 - (high - power) / (high - low).clip(ASSET_TOLERANCE) * (high > low)
        ends = ("at its minimum", "at its maximum")
    shades = np.where(on, shades.clip(0, 1).round(2), np.nan)[order]
    # The units are the first rows of the lookup of assets.
    drawn = grid_chart("Units that run", shades, "assets", order, time, ends=ends, keys=keys)
    yield section("Commitment", commitment_caption(len(order), len(on)), drawn)


def running_order(on: Table, power: Table) -> list[int]:
    return [i for i in np.lexsort((-power.sum(1), on.argmax(1), -on.sum(1))) if on[i].any()]


def commitment_caption(running: int, units: int) -> str:
    caption = f"{running:,} of {units:,} units run, the longest first."
    if running > charts.MOST_LABELLED_ROWS:
        caption += " Point at a row for its name, or find any unit in the table below."
    return caption
