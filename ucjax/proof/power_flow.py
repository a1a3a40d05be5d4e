"""DC flows from a case document, intact and after the loss of a line."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucjax.formats.series import UNLIMITED, Entry, Table, contingencies_of, series_of
from ucjax.model.errors import InputError
from ucjax.results.buses import bus_loads

LEAST_DETOUR = 1e-6  # the share of a transfer that other paths carry; with less there are none
LEAST_FACTOR = 1e-10  # less is rounding
CHUNK_CELLS = 10_000_000  # lines x outages x periods that are screened at once
MOST_KEPT_FACTORS = 25_000_000


class WorstOutages(NamedTuple):
    """[L, T] each. Where no outage takes a line past the level asked for, `lost` is -1."""

    flow: Table  # its size after that outage
    lost: Table
    factor: Table  # the share of the lost line's flow that this one gains


class Grid:
    """Buses and lines are numbered as the document lists them. No limit is infinity."""

    def __init__(self, case: Entry) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        self._case, self._periods = case, int(case["time_periods"])
        self.buses = {name: i for i, name in enumerate(case["buses"])}
        self.lines = {name: i for i, name in enumerate(case.get("lines", {}))}
        lines = list(case.get("lines", {}).values())
        ends = [self.buses[line[end]] for line in lines for end in ("from_bus", "to_bus")]
        self.ends = np.array(ends, int).reshape(-1, 2)
        self.susceptance = 1 / np.array([line["reactance"] for line in lines], float)
        self._incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(lines)), (np.arange(len(ends)) // 2, self.ends.ravel())),
            shape=(len(lines), len(self.buses)),
        )
        _, self.island = connected_components(abs(self._incidence).T @ abs(self._incidence))
        self.references = np.unique(self.island, return_index=True)[1]  # of each island
        self._others = np.setdiff1d(np.arange(len(self.buses)), self.references)
        self._branch = sparse.csr_array(self._incidence.multiply(self.susceptance[:, None]))
        self._factorise()

        shift = np.radians(series_of(lines, "phase_shift", self._periods))
        # [L, T] the flow between ends of equal angle
        self.driven = -case.get("base_mva", 100) * self.susceptance[:, None] * shift
        self.load = bus_loads(case)
        self.limit = self._limits(lines, "limit", math.inf)
        given = [{"emergency_limit": x} | line for x, line in zip(self.limit, lines, strict=True)]
        self.emergency_limit = self._limits(given, "emergency_limit", math.inf)
        self._outages = np.array([self.lines[name] for name in contingencies_of(case)], int)

        interfaces = list(case.get("interfaces", {}).values())
        self.interface_weights = np.zeros((len(interfaces), len(lines)))
        for weights, entry in zip(self.interface_weights, interfaces, strict=True):
            weights[[self.lines[name] for name in entry["lines"]]] = list(entry["lines"].values())
        self.interface_minimum = self._limits(interfaces, "minimum", -math.inf)
        self.interface_maximum = self._limits(interfaces, "maximum", math.inf)

    def flows(self, schedule: Entry) -> Table:
        """[L, T] of a schedule that is laid out as in a result file."""
        injections = self._injections(schedule) - self._incidence.T @ self.driven
        flows: Table = self.driven + self._carried(injections)
        return flows

    def shift_factors(self, weights: Table) -> Table:
        """[Z] what a MW from each bus to its reference adds to a weighted sum [L] of the flows."""
        return self._angles(self._branch.T @ weights)  # the Laplacian is symmetric

    def outage_factors(self) -> Iterator[tuple[Table, Table]]:
        """In chunks: lost lines [O], and the share of their flows that each line gains [L, O]."""
        is_kept = len(self.lines) * len(self._outages) <= MOST_KEPT_FACTORS
        return iter(self._kept_factors) if is_kept else self._factors()

    def worst_outages(self, flow: Table, level: Table) -> WorstOutages:
        """For each line and period, the outage that takes the flow furthest past `level` [L, T]."""
        worst = WorstOutages(level.copy(), np.full(flow.shape, -1), np.zeros(flow.shape))
        largest, least_room = np.abs(flow).max(1), (level - np.abs(flow)).min(1)
        for lost, factors in self.outage_factors():
            lines, k = np.nonzero(np.abs(factors) * largest[lost] > least_room[:, None])
            gains = factors[lines, k]
            after = np.abs(flow[lines] + gains[:, None] * flow[lost[k]])
            np.maximum.at(worst.flow, lines, after)
            pair, t = np.nonzero((after == worst.flow[lines]) & (after > level[lines]))
            worst.lost[lines[pair], t], worst.factor[lines[pair], t] = lost[k[pair]], gains[pair]
        return worst

    def _injections(self, schedule: Entry) -> Table:
        """[Z, T] net of the loads."""
        net: Table = -self.load

        def add(group: str, key: str, end: str, share: float | Table) -> None:
            entries = self._case.get(group, {})
            power = series_of([schedule[group][name] for name in entries], key, self._periods)
            np.add.at(net, [self.buses[x[end]] for x in entries.values()], share * power)

        add("thermal_generators", "power", "bus", 1)
        add("renewable_generators", "power", "bus", 1)
        add("ev_fleets", "discharge", "bus", 1)
        add("ev_fleets", "charge", "bus", -1)
        links = list(self._case.get("links", {}).values())
        add("links", "flow", "from_bus", -1)
        add("links", "flow", "to_bus", series_of(links, "efficiency", 1, 1))
        buses = [schedule.get("buses", {}).get(name, {}) for name in self.buses]
        net += series_of(buses, "unserved", self._periods)
        net -= series_of(buses, "surplus", self._periods)
        return net

    def _limits(self, entries: list[Entry], key: str, none: float) -> Table:
        limits = series_of(entries, key, self._periods, none)
        return np.where(np.sign(none) * limits >= UNLIMITED, none, limits)

    def _factorise(self) -> None:
        from scipy.sparse.linalg import splu

        laplacian = (self._incidence.T @ self._branch)[self._others][:, self._others]
        try:  # by LU, since a reactance may be negative
            self._laplacian = splu(laplacian.tocsc()) if len(self._others) else None
        except RuntimeError:
            raise InputError(
                "the MILP cannot express this case: lines: their reactances cancel, so that the "
                "flows are not determined"
            ) from None

    def _angles(self, injections: Table) -> Table:
        angles = np.zeros(injections.shape)
        if self._laplacian is not None:
            angles[self._others] = self._laplacian.solve(injections[self._others])
        return angles

    def _carried(self, injections: Table) -> Table:
        flows: Table = self._branch @ self._angles(injections)
        return flows

    @functools.cached_property
    def _kept_factors(self) -> list[tuple[Table, Table]]:
        return list(self._factors())

    def _factors(self) -> Iterator[tuple[Table, Table]]:
        size = max(CHUNK_CELLS // max(self.driven.size, 1), 1)
        for first in range(0, len(self._outages), size):
            lost = self._outages[first : first + size]
            # A loss is a transfer between the line's ends, of which the line itself carries all.
            # If line l carries the share H[l, k] of a transfer between the ends of line k, its
            # line outage distribution factor is H[l, k] / (1 - H[k, k]).
            shares = self._carried(self._incidence[lost].T.toarray())
            detour = 1 - shares[lost, np.arange(len(lost))]
            is_whole = np.abs(detour) > LEAST_DETOUR
            lost, factors = lost[is_whole], shares[:, is_whole] / detour[is_whole]
            factors[lost, np.arange(len(lost))] = -1
            yield lost, np.where(np.abs(factors) > LEAST_FACTOR, factors, 0)
