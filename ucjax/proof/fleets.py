"""A fleet's flows and stored energy, with a binary for each of its two modes."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, one_series, series_of
from ucjax.proof.sparse import SparseModel, merged, ones

FLOWS = ("charge", "discharge")


class Fleet(NamedTuple):
    """Columns [2, T], in the order of `FLOWS`."""

    flows: list[list[int]]
    modes: list[list[int]]
    minima: Table  # [2, T] MW
    stored: list[int]  # [T]
    spill: list[int] | None  # [T]; None without an inflow


class _Store(NamedTuple):
    """[T] each, but for the efficiencies [2, T]. Energies are those of one period."""

    least: Table
    most: Table
    kept: Table  # the share of the energy before a period that outlasts it
    inflow: Table
    driving: Table
    efficiencies: Table


def _store_of(fleet: Entry, periods: int, hours: float) -> _Store:
    keys = ("energy_minimum", "energy_maximum", "standing_loss", "inflow", "driving_energy")
    least, most, loss, inflow, driving = (one_series(fleet, key, periods) for key in keys)
    efficiencies = _by_flow(fleet, "efficiency", periods, 1)
    return _Store(least, most, (1 - loss) ** hours, hours * inflow, driving, efficiencies)


def _by_flow(fleet: Entry, key: str, periods: int, default: float = 0) -> Table:
    return np.vstack([series_of([fleet], f"{flow}_{key}", periods, default) for flow in FLOWS])


def most_flows(fleet: Entry, periods: int, hours: float) -> Table:
    """[2, T] no more than fills or empties the store, so that a binary has no huge weight."""
    store = _store_of(fleet, periods, hours)
    least_before, most_before = (
        store.kept * np.append(x[-1] if fleet.get("cyclic") else fleet["energy_t0"], x[:-1])
        for x in (store.least, store.most)
    )
    room = (store.most - least_before + store.driving) / store.efficiencies[0]
    content = (most_before + store.inflow - store.least - store.driving) * store.efficiencies[1]
    limits = _by_flow(fleet, "maximum", periods)
    most: Table = np.minimum(limits, np.maximum([room, content], 0) / hours)
    return most


def add_fleet(model: SparseModel, label: str, fleet: Entry, hours: float) -> Fleet:
    minima, costs = (_by_flow(fleet, key, model.periods) for key in ("minimum", "cost"))
    maxima = most_flows(fleet, model.periods, hours)
    flows, modes = [], []
    for flow, low, high, cost in zip(FLOWS, minima, maxima, costs, strict=True):
        flows.append(model.add_series(flow, label, 0, high, hours * cost, is_power=True))
        modes.append(model.add_series(f"may{flow}", label, 0, 1, is_whole=True))
        for t, (power, mode) in enumerate(zip(flows[-1], modes[-1], strict=True)):
            model.add_row((f"most{flow}", label, t), [(power, 1), (mode, -high[t])], upper=0)
            if low[t]:
                model.add_row((f"least{flow}", label, t), [(power, 1), (mode, -low[t])], lower=0)
    for t in range(model.periods):
        # A mode without a minimum can stand for idling, which leaves one choice fewer.
        either = ones(mode[t] for mode in modes)
        model.add_row(("mode", label, t), either, lower=not minima[:, t].all(), upper=1)
    return Fleet(flows, modes, minima, *_add_store(model, label, fleet, hours, flows))


def _add_store(
    model: SparseModel, label: str, fleet: Entry, hours: float, flows: list[list[int]]
) -> tuple[list[int], list[int] | None]:
    """Returns the columns of the energy and of the spill. With c and d the two efficiencies,

    stored[t] = kept stored[t-1] + hours (c charge - discharge / d - spill) + inflow - driving.
    """
    store, is_cyclic = _store_of(fleet, model.periods, hours), bool(fleet.get("cyclic"))
    energy_t0, least = 0 if is_cyclic else fleet["energy_t0"], store.least.copy()
    final: Any = fleet.get("energy_final_minimum", energy_t0)
    least[-1] = max(least[-1], final)
    stored, spill = model.add_series("stored", label, least, store.most, is_power=True), None
    if "inflow" in fleet:
        spill = model.add_series("spill", label, 0, store.inflow / hours, is_power=True)
    for t, (charging, discharging) in enumerate(store.efficiencies.T):
        balance = [
            (stored[t], 1),
            (flows[0][t], -hours * charging),
            (flows[1][t], hours / discharging),
            *([(stored[t - 1], -store.kept[t])] if t or is_cyclic else []),
            *([(spill[t], hours)] if spill else []),
        ]
        known = (0 if t else store.kept[0] * energy_t0) + store.inflow[t] - store.driving[t]
        model.add_row(("store", label, t), merged(balance), known, known)
    return stored, spill
