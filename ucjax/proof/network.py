"""The network's rows: a flow for each line, an angle and a balance for each bus, and the limits."""

import math
from typing import NamedTuple

import numpy as np

from ucjax.formats.series import Entry, Table, one_series, period_hours
from ucjax.proof.leeway import Leeway
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.sparse import SparseModel, Terms, merged


class Limit(NamedTuple):
    group: str  # "lines" or "interfaces"
    name: str
    outage: str | None = None


class Network:
    """`injections` are by bus and period.

    The system's balance stands for that of the first bus, which it implies. It gives HiGHS better
    cuts, and a bus's price is the dual of its own balance plus the system's.
    """

    def __init__(
        self,
        model: SparseModel,
        case: Entry,
        monitoring: Monitoring,
        injections: list[list[Terms]],
        leeway: Leeway,
    ) -> None:
        self._model, self._case, self.monitoring = model, case, monitoring
        self._grid = grid = monitoring.grid
        self._names, self._line_leeway = list(grid.lines), leeway.lines + 0 * grid.driven
        self._overloads: dict[Limit, list[int]] = {}
        self.limit_rows: dict[Limit, list[list[int]]] = {}  # by period
        self.flows = [
            model.add_series("flow", name, -math.inf, math.inf, is_power=True)
            for name in grid.lines
        ]
        self._add_angles()
        self.balance_rows = self._add_balances(injections, leeway.islands)
        for line, most in enumerate(grid.limit + self._line_leeway):
            self._add_limit(Limit("lines", self._names[line]), [(line, 1)], -most, most)
        least = grid.interface_minimum - leeway.interfaces
        most = grid.interface_maximum + leeway.interfaces
        for i, (name, entry) in enumerate(case.get("interfaces", {}).items()):
            weights = [(grid.lines[line], weight) for line, weight in entry["lines"].items()]
            self._add_limit(Limit("interfaces", name), weights, least[i], most[i])
        self.add_monitored()

    def add_monitored(self) -> None:
        """The limits after an outage that have no rows yet."""
        for (line, lost), factor in self.monitoring.factors.items():
            limit = Limit("lines", self._names[line], self._names[lost])
            if limit not in self.limit_rows:
                most = self._grid.emergency_limit[line] + self._line_leeway[line]
                self._add_limit(limit, [(line, 1), (lost, factor)], -most, most)

    def _add_angles(self) -> None:
        """An angle is measured in the MW that it drives through a line of the median reactance."""
        grid, model = self._grid, self._model
        if not self.flows:
            return
        most = np.full(len(grid.buses), math.inf)
        most[grid.references] = 0
        angles = [
            model.add_series("angle", name, 0 - most[bus], most[bus], is_power=True)
            for name, bus in grid.buses.items()
        ]
        weights = grid.susceptance * np.median(1 / np.abs(grid.susceptance))
        for line, (weight, (a, b)) in enumerate(zip(weights, grid.ends, strict=True)):
            for t, driven in enumerate(grid.driven[line]):
                terms = [(self.flows[line][t], 1), (angles[a][t], -weight), (angles[b][t], weight)]
                model.add_row(("kirchhoff", self._names[line], t), terms, driven, driven)

    def _add_balances(
        self, injections: list[list[Terms]], missed: Table | float
    ) -> list[list[int]]:
        """Returns the rows of the buses after the first."""
        grid, arriving = self._grid, [[list(terms) for terms in bus] for bus in injections]
        for columns, (a, b) in zip(self.flows, grid.ends, strict=True):
            for t, column in enumerate(columns):
                arriving[a][t].append((column, -1))
                arriving[b][t].append((column, 1))
        leeway = np.zeros_like(grid.load)
        leeway[grid.references] = missed
        least, most = grid.load - leeway, grid.load + leeway
        return [
            [
                self._model.add_row(("bus", name, t), merged(terms), least[bus, t], most[bus, t])
                for t, terms in enumerate(arriving[bus])
            ]
            for name, bus in grid.buses.items()
            if bus
        ]

    def _add_limit(self, limit: Limit, weights: Terms, least: Table, most: Table) -> None:
        """On a sum of flows. `weights` are by line."""
        if not (periods := np.flatnonzero(np.isfinite([least, most]).any(0)).tolist()):
            return
        kind, label = limit.group.removesuffix("s"), limit.name
        if limit.outage is not None:
            kind, label = "outage", f"{label}_without_{limit.outage}"
        add_row, overload = self._model.add_row, self._overload(limit._replace(outage=None))
        self.limit_rows[limit] = rows = [list[int]() for _ in most]
        for t in periods:
            terms = [(self.flows[line][t], weight) for line, weight in weights]
            if overload is None:
                rows[t].append(add_row((kind, label, t), terms, least[t], most[t]))
                continue
            if least[t] > -math.inf:
                eased = [*terms, (overload[t], 1)]
                rows[t].append(add_row((f"least{kind}", label, t), eased, lower=least[t]))
            if most[t] < math.inf:
                eased = [*terms, (overload[t], -1)]
                rows[t].append(add_row((f"most{kind}", label, t), eased, upper=most[t]))

    def _overload(self, intact: Limit) -> list[int] | None:
        """One column per period serves the intact network and every outage."""
        if intact not in self._overloads:
            own = self._case[intact.group][intact.name]
            price = one_series(own, "overload_price", self._model.periods, math.inf)
            common = self._case.get("shortfall_prices", {}).get("overload", math.inf)
            price = np.where(np.isfinite(price), price, common)
            if (is_priced := np.isfinite(price)).any():
                kind = "overload" if intact.group == "lines" else "excess"
                most = np.where(is_priced, math.inf, 0)
                cost = np.where(is_priced, period_hours(self._case) * price, 0)
                self._overloads[intact] = self._model.add_series(
                    kind, intact.name, 0, most, cost, is_power=True
                )
        return self._overloads.get(intact)
