"""Shift factors from a topology, on the host: a sparse LU has no traceable form."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucjax.model.case import Case
from ucjax.model.errors import InputError
from ucjax.model.grid import ShiftFactors, Topology

Table = NDArray[Any]

SPLITS = 1e-6  # a line that carries all but this share of a transfer between its ends is radial
EXACT = 1e-7  # within which a radial line's factors are -1, 0 or 1
BUSES_AT_ONCE = 256


def with_shift_factors(case: Case, buses: int, rounded_up: Callable[[str, int], int]) -> Case:
    """`case` may be padded beyond its `buses`. `rounded_up` pads its "outages" and "islands"."""
    if case.topology is None:
        return case
    assert case.buses is not None
    assert case.lines is not None
    assert case.interfaces is not None
    sizes = (len(case.buses.demand), len(case.lines.limit), len(case.interfaces.maximum))
    factors = _shift_factors(case.topology, buses, sizes, rounded_up, case.demand.dtype)
    return case.replace(topology=None, shift_factors=factors)


@functools.lru_cache(maxsize=1)  # windows and training loops solve on one network again and again
def _shift_factors(
    topology: Topology,
    true_buses: int,
    sizes: tuple[int, int, int],
    rounded_up: Callable[[str, int], int],
    dtype: Any,
) -> ShiftFactors:
    (buses, lines, interfaces), count = sizes, len(topology.reactance)
    ends = np.array([topology.from_bus, topology.to_bus], np.int32).reshape(2, count)
    susceptance = 1 / np.array(topology.reactance, float)
    island = _components(ends, true_buses)
    islands = rounded_up("islands", int(island.max()))

    matrix = np.zeros((buses, lines + interfaces + islands))
    of_lines = matrix[:true_buses, :count]
    _fill_in_flows(of_lines, ends, susceptance, island)
    own_share = np.subtract(*of_lines[ends, np.arange(count)])
    splits = np.abs(1 - own_share) <= SPLITS
    _move_references(of_lines, ends, splits, island)
    is_radial = np.zeros(lines, bool)
    for line in np.flatnonzero(splits).tolist():
        exact = of_lines[:, line].round()
        if np.abs(of_lines[:, line] - exact).max() <= EXACT:
            of_lines[:, line], is_radial[line] = exact, True

    weights = np.zeros((interfaces, lines))
    for row, members in zip(weights, topology.interface_weights, strict=False):
        for line, weight in members:
            row[line] += weight
    matrix[:, lines : lines + interfaces] = matrix[:, :lines] @ weights.T
    others = np.flatnonzero(island)
    matrix[others, lines + interfaces + island[others] - 1] = 1

    outages = np.array([x for x in topology.contingencies if not splits[x]], np.int32)
    spare_outages, spare_lines = rounded_up("outages", len(outages)) - len(outages), lines - count
    mw_per_degree = topology.base_mva * susceptance * np.pi / 180
    arrays: dict[str, Any] = {
        "matrix": matrix.astype(dtype, copy=False),
        "is_bus": np.arange(buses) < true_buses,
        "ends": np.pad(ends, ((0, 0), (0, spare_lines))),
        "mw_per_degree": np.pad(mw_per_degree, (0, spare_lines)).astype(dtype),
        "interface_weights": weights.astype(dtype),
        "is_radial": is_radial,
        "outages": np.pad(outages, (0, spare_outages), constant_values=-1),
        "outage_gain": np.pad(1 / (1 - own_share[outages]), (0, spare_outages)).astype(dtype),
    }
    return ShiftFactors(**arrays)


def _components(ends: Table, buses: int) -> Table:
    """[Z] the number of each bus's connected part, the largest first."""
    from scipy import sparse

    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(buses, buses))
    label = sparse.csgraph.connected_components(graph, directed=False)[1]
    by_size = np.argsort(-np.bincount(label), kind="stable")
    ranked: Table = np.argsort(by_size)[label]
    return ranked


def _fill_in_flows(factors: Table, ends: Table, susceptance: Table, island: Table) -> None:
    """[Z, L], with each island's first bus as its reference. LU, as reactances may be negative."""
    from scipy import sparse

    buses, lines = factors.shape
    if not lines:
        return
    places = (np.tile(np.arange(lines), 2), ends.ravel())
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], lines), places), shape=(lines, buses))
    free = np.setdiff1d(np.arange(buses), np.unique(island, return_index=True)[1])
    branch = (incidence[:, free] * susceptance[:, None]).tocsr()
    try:
        laplacian = sparse.linalg.splu((incidence[:, free].T @ branch).tocsc())
    except RuntimeError:
        raise InputError("lines: the reactances cancel, so the flows are not determined") from None
    for first in range(0, len(free), BUSES_AT_ONCE):
        chosen = free[first : first + BUSES_AT_ONCE]
        factors[chosen] = (branch @ laplacian.solve(np.eye(len(free), len(chosen), -first))).T


def _move_references(factors: Table, ends: Table, splits: Table, island: Table) -> None:
    """To each island's meshed core, so that a radial line feels only what lies behind it."""
    buses = len(island)
    core, degree = _components(ends[:, ~splits], buses), np.bincount(ends.ravel(), minlength=buses)
    order = np.lexsort((-degree, -np.bincount(core)[core], island))
    references = order[np.unique(island[order], return_index=True)[1]]
    at_references = factors[references]
    for row, number in zip(factors, island, strict=True):
        row -= at_references[number]
