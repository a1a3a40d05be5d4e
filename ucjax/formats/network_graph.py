"""What follows from how the lines of a checked case join its buses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ucjax.formats.findings import some_of
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import ENDS
from ucjax.formats.series import Table, bus_demands, contingencies_of, series_of
from ucjax.model.tolerances import SYSTEM_TOLERANCE

_SUPPLY = {
    "thermal_generators": "power_output_maximum",
    "renewable_generators": "power_output_maximum",
    "ev_fleets": "discharge_maximum",
    "storage": "discharge_maximum",
}
_CANCELLED = 1e-12  # a pivot, as a share of all the susceptance at its bus


def _discharge_of(fleet: Document) -> Any:
    """Over 0 if a fleet that is not given by its limits may feed the grid."""
    if "sessions" in fleet:
        return fleet["sessions"].get("discharge_kw", 0)
    return fleet.get("v2g_share", 1)


class Graph:
    def __init__(self, case: Document) -> None:
        self._case, self._lines = case, case.get("lines", {})
        self._number = {name: z for z, name in enumerate(case["buses"])}
        self._ends = self._ends_of(self._lines)
        joined = _adjacency(self._ends[0], self._ends[1], len(self._number))
        self._islands, self._island = csgraph.connected_components(joined, directed=False)

    def _ends_of(self, entries: Document) -> Table:
        return np.array([[self._number[x[end]] for x in entries.values()] for end in ENDS], int)

    def starved_islands(self) -> Iterator[str]:
        """Words on each that has load, and no supply of its own or through links."""
        demand = np.zeros((self._islands, int(self._case["time_periods"])))
        np.add.at(demand, self._island, bus_demands(self._case))
        is_starved = demand.max(1) > SYSTEM_TOLERANCE
        is_starved[self._supplied(np.flatnonzero(demand.min(1) < 0).tolist())] = False
        names = np.array(list(self._number), object)
        for island in np.flatnonzero(is_starved):
            buses = names[self._island == island].tolist()
            yield (
                f"the island of bus{'es' * (len(buses) > 1)} {some_of(buses)} has up to "
                f"{demand[island].max():g} MW of load, and no supply"
            )

    def _supplied(self, exporters: list[int]) -> Table:
        """The islands that power can reach, from an extra node that feeds every source."""
        sources = exporters + [
            self._island[self._number[asset["bus"]]]
            for group, key in _SUPPLY.items()
            for asset in self._case.get(group, {}).values()
            if np.max(asset.get(key, _discharge_of(asset))) > 0
        ]
        links, periods = self._case.get("links", {}), int(self._case["time_periods"])
        near, far = self._island[self._ends_of(links)]
        forward = series_of(list(links.values()), "maximum", periods).max(1) > 0
        back = series_of(list(links.values()), "minimum", periods).min(1) < 0
        tails = np.r_[near[forward], far[back], np.full(len(sources), self._islands)]
        heads = np.r_[far[forward], near[back], np.array(sources, int)]
        reached: Table = csgraph.breadth_first_order(
            _adjacency(tails, heads, self._islands + 1), self._islands, return_predecessors=False
        )
        return reached[1:]

    def cancelling_lines(self) -> list[str]:
        """Those of negative reactance, if no flows follow from the injections."""
        susceptance = np.array([1 / line["reactance"] for line in self._lines.values()])
        if not (susceptance < 0).any():
            return []
        rows, buses = np.arange(len(susceptance)), len(self._number)
        incidence = sparse.csc_array(
            (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), self._ends.ravel())),
            shape=(len(rows), buses),
        )[:, np.setdiff1d(np.arange(buses), np.unique(self._island, return_index=True)[1])]
        scaled = incidence @ sparse.diags_array((abs(incidence).T @ abs(susceptance)) ** -0.5)
        try:
            factors = splu(sparse.csc_array(scaled.T @ sparse.diags_array(susceptance) @ scaled))
            if abs(factors.U.diagonal()).min() > _CANCELLED:
                return []
        except RuntimeError:  # exactly singular
            pass
        return [name for name, line in self._lines.items() if line["reactance"] < 0]

    def splitting_losses(self) -> list[str]:
        lost = contingencies_of(self._case)
        names = list(self._lines)
        bridges = {names[i] for i in self._bridges()} if lost else set()
        return [name for name in lost if name in bridges]

    def _bridges(self) -> Iterator[int]:
        """Tarjan's search: a line is a bridge if nothing beyond it leads back past it."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in self._number]
        for line, (a, b) in enumerate(self._ends.T.tolist()):
            neighbours[a].append((b, line))
            neighbours[b].append((a, line))
        depth, lowest = dict[int, int](), dict[int, int]()
        for root in np.unique(self._island, return_index=True)[1].tolist():
            path, depth[root], lowest[root] = [(root, -1)], 0, 0
            while path:
                bus, way_in = path[-1]
                if neighbours[bus]:
                    other, line = neighbours[bus].pop()
                    if other not in depth:
                        depth[other] = lowest[other] = len(path)
                        path.append((other, line))
                    elif line != way_in:
                        lowest[bus] = min(lowest[bus], depth[other])
                    continue
                path.pop()
                if path:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[bus])
                    if lowest[bus] == depth[bus]:
                        yield way_in


def _adjacency(tails: Table, heads: Table, nodes: int) -> Any:
    return sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(nodes, nodes))
