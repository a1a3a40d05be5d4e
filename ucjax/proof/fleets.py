"""A fleet's flows and stored energy, with a binary for each of its two modes."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, series_of
from ucjax.proof.sparse import SparseModel, ones

FLOWS = ("charge", "discharge")


class Fleet(NamedTuple):
    """Columns [2, T], in the order of `FLOWS`."""

    flows: list[list[int]]
    modes: list[list[int]]
    minima: Table  # [2, T] MW


def most_flows(fleet: Entry, periods: int, hours: float) -> Table:
    """[2, T] no more than fills or empties the store, so that a binary has no huge weight."""
    low, high, driving, *limits = (
        series_of([fleet], key, periods)[0]
        for key in (
            *("energy_minimum", "energy_maximum", "driving_energy"),
            *("charge_maximum", "discharge_maximum"),
        )
    )
    least_before, most_before = (np.append(fleet["energy_t0"], x[:-1]) for x in (low, high))
    room = (high - least_before + driving) / fleet.get("charge_efficiency", 1)
    content = (most_before - low - driving) * fleet.get("discharge_efficiency", 1)
    most: Table = np.minimum(limits, np.maximum([room, content], 0) / hours)
    return most


def add_fleet(model: SparseModel, label: str, fleet: Entry, hours: float) -> Fleet:
    def series(key: str) -> Table:
        values: Table = series_of([fleet], key, model.periods)[0]
        return values

    minima = np.array([series(f"{flow}_minimum") for flow in FLOWS])
    maxima, costs = most_flows(fleet, model.periods, hours), (0, fleet.get("discharge_cost", 0))
    flows, modes = [], []
    for flow, low, high, cost in zip(FLOWS, minima, maxima, costs, strict=True):
        flows.append(model.add_series(flow, label, 0, high, hours * cost, is_power=True))
        modes.append(model.add_series(f"may{flow}", label, 0, 1, is_whole=True))
        for t, (power, mode) in enumerate(zip(flows[-1], modes[-1], strict=True)):
            model.add_row((f"most{flow}", label, t), [(power, 1), (mode, -high[t])], upper=0)
            if low[t]:
                model.add_row((f"least{flow}", label, t), [(power, 1), (mode, -low[t])], lower=0)

    least = series("energy_minimum")
    final: Any = fleet.get("energy_final_minimum", fleet["energy_t0"])
    least[-1] = max(least[-1], final)
    stored = model.add_series("stored", label, least, series("energy_maximum"), is_power=True)
    for t, driving in enumerate(series("driving_energy")):
        # A mode without a minimum can stand for idling, which leaves one choice fewer.
        either = ones(mode[t] for mode in modes)
        model.add_row(("mode", label, t), either, lower=not minima[:, t].all(), upper=1)
        balance = [
            (stored[t], 1),
            (flows[0][t], -hours * fleet.get("charge_efficiency", 1)),
            (flows[1][t], hours / fleet.get("discharge_efficiency", 1)),
            *([(stored[t - 1], -1)] if t else []),
        ]
        known = (0 if t else fleet["energy_t0"]) - driving
        model.add_row(("store", label, t), balance, known, known)
    return Fleet(flows, modes, minima)
