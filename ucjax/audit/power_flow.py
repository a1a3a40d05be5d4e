"""DC power flow from the angles, in the intact network and after the loss of any one line.

With the incidence matrix A and the susceptances b = 1 / reactance, the flows are
b (A angles) - push, where `push` is what the phase shifts hold back. Each bus sends into the lines
what it injects, so (A' b A) angles = injection + A' push.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucjax.audit.books import Entry, Series
from ucjax.model.errors import InputError
from ucjax.model.tolerances import SYSTEM_TOLERANCE

Places = NDArray[np.intp]

NO_LIMIT = 1e9  # MW, from which on a limit is none
LEAST_DETOUR = 1e-6  # of a transfer between a line's ends. With less, its loss splits the island
ROUNDING = 1e-9  # MW
CHUNK = 64  # outages at a time
MOST_CELLS = 2**20  # pairs x periods at a time
MOST_KEPT = 2**22  # outage factors, for the next scenario or window on the same network


class AfterOutages(NamedTuple):
    excess: Series  # [L, T] the worst flow less the emergency limit, or 0 if that is more
    loading: Series  # [L] the worst flow, as a share of that limit
    outage: Places  # [L] the line whose loss gives that loading; -1 if there is none


class PowerFlow:
    """Buses that no lines join are separate islands."""

    def __init__(
        self, buses: int, lines: tuple[tuple[int, int, float], ...], outages: tuple[int, ...]
    ) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        table, count = np.reshape(lines, (-1, 3)), len(lines)
        self.ends: Places = table[:, :2].astype(np.intp)
        self.susceptance: Series = 1 / table[:, 2]
        self._outages = np.array(outages, np.intp)
        self._kept: dict[bytes, list[tuple[Places, Series]]] = {}
        places = (np.repeat(np.arange(count), 2), self.ends.ravel())
        self.incidence = sparse.csr_array((np.tile([1.0, -1], count), places), (count, buses))
        self.island: Places = connected_components(abs(self.incidence.T) @ abs(self.incidence))[1]
        # The angles of these are 0.
        self.first_buses: Places = np.unique(self.island, return_index=True)[1]
        self._free = np.setdiff1d(np.arange(buses), self.first_buses)
        self._reduced = self.incidence[:, self._free]
        self._branch = sparse.csr_array(self._reduced.multiply(self.susceptance[:, None]))
        try:
            laplacian = (self._reduced.T @ self._branch).tocsc()
            self._solve = splu(laplacian, "MMD_AT_PLUS_A", 0.1).solve if count else np.asarray
        except RuntimeError:
            raise InputError(
                "lines: negative reactances cancel the others, so the flows are not determined"
            ) from None

    def flows(self, injection: Series, push: Series) -> Series:
        """[L, T]. An island's first bus takes any imbalance."""
        angles = self._solve(injection[self._free] + self._reduced.T @ push)
        flow: Series = self._branch @ angles - push
        return flow

    def by_island(self, values: Series) -> Series:
        """The sums [islands, T] of values [Z, T]."""
        sums = np.zeros((len(self.first_buses), values.shape[1]))
        np.add.at(sums, self.island, values)
        return sums

    def splits(self, line: int) -> bool:
        """Whether its loss would split its island, and so is skipped."""
        return bool(abs(self._transfers(np.array([line]))[1][0]) <= LEAST_DETOUR)

    def after_outages(self, flow: Series, limit: Series) -> AfterOutages:
        """`limit` [L, T] is the emergency limit."""
        lines = np.flatnonzero((limit < NO_LIMIT).any(1))
        found = AfterOutages(np.zeros_like(flow), np.zeros(len(flow)), np.full(len(flow), -1))
        if len(lines) and np.isfinite(flow).all():
            worst = _WorstFlows(flow, lines, limit[lines].clip(max=NO_LIMIT))
            for lost, factors in self._kept_factors(lines):
                worst.add(lost, factors)
            found.excess[lines] = (worst.flow - limit[lines]).clip(min=0)
            found.loading[lines], found.outage[lines] = worst.loading, worst.outage
        return found

    def _kept_factors(self, lines: Places) -> Iterable[tuple[Places, Series]]:
        if len(lines) * len(self._outages) > MOST_KEPT:
            return self._outage_factors(lines)
        kept, key = self._kept, lines.tobytes()
        if key not in kept:
            self._kept = kept = {key: list(self._outage_factors(lines))}
        return kept[key]

    def _outage_factors(self, lines: Places) -> Iterator[tuple[Places, Series]]:
        """Lost lines [K], and the share [lines, K] of each one's flow that each of `lines` gains.

        It is the line's share of a transfer between the lost line's ends, divided by the share of
        that transfer which goes round the lost line.
        """
        branch = self._branch[lines]
        for first in range(0, len(self._outages), CHUNK):
            lost = self._outages[first : first + CHUNK]
            angles, detour = self._transfers(lost)
            stays_whole = np.abs(detour) > LEAST_DETOUR
            if len(lost := lost[stays_whole]):
                factors = branch @ (angles[:, stays_whole] / detour[stays_whole])
                factors[lines[:, None] == lost] = -1
                yield lost, factors

    def _transfers(self, lines: Places) -> tuple[Series, Series]:
        """The angles at 1 MW between each line's ends, and the share that goes round the line."""
        angles = np.ascontiguousarray(self._solve(self._reduced[lines].toarray().T))
        return angles, 1 - (self._branch[lines] @ angles).diagonal()


class _WorstFlows:
    """The largest flow on some lines over the outages so far.

    An outage moves a line's flow by at most |factor| x the lost line's peak. A pair is worked out
    period by period only if that could give a new worst loading or a new worst excess.
    """

    def __init__(self, flow: Series, lines: Places, limit: Series) -> None:
        self._all, self._own, self._limit = flow, flow[lines], limit
        self._peak, self._size = np.abs(flow).max(1), np.abs(flow[lines])
        self.flow, self.loading = np.zeros_like(limit), np.zeros(len(lines))
        self.outage = np.full(len(lines), -1)
        self._margin = np.full(len(lines), -np.inf)  # a move of up to this much changes nothing

    def add(self, lost: Places, factors: Series) -> None:
        reach = np.abs(factors) * self._peak[lost]
        # Each line's likeliest outage goes first, since it rules out most of the others.
        rows = np.flatnonzero(reach.max(1) > self._margin)
        reach = reach[rows]
        columns = reach.argmax(1)
        self._expand(rows, lost[columns], factors[rows, columns])
        among, columns = np.nonzero(reach > self._margin[rows, None])
        rows, step = rows[among], max(MOST_CELLS // self.flow.shape[1], 1)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            self._expand(rows[part], lost[columns[part]], factors[rows[part], columns[part]])

    def _expand(self, rows: Places, lost: Places, factors: Series) -> None:
        """One pair at each place. The rows never fall."""
        if not len(rows):
            return
        after = np.abs(self._own[rows] + factors[:, None] * self._all[lost])
        loading = (after / self._limit[rows].clip(min=SYSTEM_TOLERANCE)).max(1)
        np.maximum.at(self.loading, rows, loading)
        is_worst = loading == self.loading[rows]
        self.outage[rows[is_worst]] = lost[is_worst]

        rows, firsts = np.unique(rows, return_index=True)
        self.flow[rows] = np.maximum(self.flow[rows], np.maximum.reduceat(after, firsts))
        harmless = self.loading[rows, None].clip(max=1) * self._limit[rows]
        room = np.maximum(self.flow[rows], harmless) - self._size[rows]
        self._margin[rows] = room.min(1) + ROUNDING


_power_flow = functools.lru_cache(maxsize=1)(PowerFlow)


def power_flow_of(case: Entry) -> PowerFlow:
    """The last network is kept, so that the scenarios of a batch factor it once."""
    lines, named = case.get("lines", {}), case.get("contingencies", ())
    bus, line = ({name: i for i, name in enumerate(names)} for names in (case["buses"], lines))
    return _power_flow(
        len(bus),
        tuple((bus[x["from_bus"]], bus[x["to_bus"]], x["reactance"]) for x in lines.values()),
        tuple(line[name] for name in (lines if named == "all" else named)),
    )
