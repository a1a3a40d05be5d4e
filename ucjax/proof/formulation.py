"""A case document as a tight MILP. It is exact, but for tangents under quadratic costs."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ucjax.audit.fuels import with_plain_costs
from ucjax.formats.series import Entry, Table, load_of, one_series, period_hours
from ucjax.model.errors import InputError
from ucjax.proof.fleets import FLOWS, Fleet, add_fleet
from ucjax.proof.leeway import EXACT, Leeway
from ucjax.proof.monitoring import Monitoring
from ucjax.proof.network import Network
from ucjax.proof.reach import most_needed, most_useful_output
from ucjax.proof.reserve_products import Products
from ucjax.proof.sparse import Arrays, SparseModel, Terms, merged, times
from ucjax.proof.switching import Switching
from ucjax.proof.tangents import Tangents
from ucjax.proof.thermal import add_unit
from ucjax.results.buses import bus_loads

SCALED_PEAK = 1000  # the power that HiGHS sees at the peak, whatever the case's unit


class Choices(NamedTuple):
    """All that is whole in a schedule."""

    on: Table  # [N, T] bool
    modes: Table  # [F, 2, T] bool: whether a fleet may charge, and whether it may discharge


class Milp:
    """The case must have passed `check_expressible`.

    `monitoring` has the limits after an outage that get rows. By default they all do.
    `model` is added to, so that several cases can be parts of one MILP.
    """

    def __init__(
        self,
        case: Entry,
        tangents: Tangents,
        leeway: Leeway = EXACT,
        monitoring: Monitoring | None = None,
        model: SparseModel | None = None,
    ) -> None:
        case = with_plain_costs(case)
        self._case, self._hours = case, period_hours(case)
        self.model = model or SparseModel(int(case["time_periods"]))
        self._reserve = [Terms() for _ in range(self.model.periods)]
        # By bus and period. A case without buses has one, whose name is None.
        self._supply = {bus: [Terms() for _ in self._reserve] for bus in case.get("buses", [None])}
        self._units: list[Switching] = []
        self._fleets: list[Fleet] = []
        # By group, name and key of a result file, and then by period.
        self.outputs: dict[tuple[str, str, str], list[Terms]] = {}
        self.products = Products(self.model, case)

        self._add_units(tangents)
        self._add_plants()
        self._add_fleets()
        self._add_links()
        self._add_shortfalls()
        self.products.add_requirements(leeway.products)
        for name, columns in self.products.shortfalls.items():
            self.outputs["reserve_products", name, "shortfall"] = _alone(columns)
        self.budget_rows = [
            self.model.add_row(
                ("budget", name, None),
                self.use_of(budget),
                budget.get("minimum", -math.inf),
                budget.get("maximum", math.inf),
            )
            for name, budget in case.get("budgets", {}).items()
        ]
        load, held = load_of(case), self._series(case, "reserves") - leeway.reserve
        least, most = load - leeway.balance, load + leeway.balance
        supply = [merged(itertools.chain(*x)) for x in zip(*self._supply.values(), strict=True)]
        self.system_rows = [  # by period, the balance and the reserve
            (
                self.model.add_row(("balance", "", t), supply[t], least[t], most[t]),
                self.model.add_row(("spinning", "", t), self._reserve[t], lower=held[t]),
            )
            for t in range(len(load))
        ]
        self.network = self._add_network(leeway, monitoring) if "buses" in case else None

    def scaled_arrays(self, total_cost: float) -> Arrays:
        """`total_cost` is a guess at the optimum."""
        arrays = self.model.scaled_arrays((most_needed(self._case) or 1) / SCALED_PEAK, total_cost)
        limits = np.concatenate([arrays.lower, arrays.upper, arrays.row_lower, arrays.row_upper])
        if np.isnan(limits).any() or not np.isfinite(np.append(arrays.cost, arrays.weights)).all():
            raise InputError("the MILP cannot express this case: a number in it is not finite")
        return arrays

    def use_of(self, budget: Entry) -> Terms:
        return [
            term
            for (_, name, key), series in self.outputs.items()
            if key in ("power", "discharge") and name in budget["per_mwh"]
            for terms in series
            for term in times(self._hours * budget["per_mwh"][name], terms)
        ]

    def schedule(self, values: Table) -> Entry:
        """The columns' values, laid out as in a result file."""
        x, result = values.tolist(), Entry()

        def totals(series: list[Terms]) -> list[float]:
            return [sum(x[column] * weight for column, weight in terms) for terms in series]

        for name, by_asset in self.products.held.items():
            result.setdefault("reserve_products", {})[name] = {
                "held": {asset: totals(series) for asset, series in by_asset.items()},
                "shortfall": [0.0] * self.model.periods,
            }
        for (group, name, key), series in self.outputs.items():
            found = list(map(round, totals(series))) if key == "on" else totals(series)
            result.setdefault(group, {}).setdefault(name, {})[key] = found
        return result

    def choices(self, values: Table) -> Choices:
        on, modes = self._choice_columns()
        return Choices(values[on] > 0.5, values[modes] > 0.5)

    def whole_values(self, on: Table, charge: Table, discharge: Table) -> Table:
        """Of a schedule's whole columns. The other columns are left at 0."""
        values = np.zeros(len(self.model.column_names))
        units = self._case["thermal_generators"].values()
        for columns, unit, own in zip(self._units, units, on.astype(int), strict=True):
            change = np.diff(own, prepend=int(unit["unit_on_t0"]))
            change[columns.horizon :] = 0
            values[[columns.on, columns.start, columns.stop]] = own, change > 0, change < 0
        for fleet, flows in zip(self._fleets, np.stack([charge, discharge], 1), strict=True):
            # Of a fleet that idles, the mode that has no minimum.
            fits = flows >= np.where(fleet.minima > 0, fleet.minima / 2, -math.inf)
            charges = fits[0] & (~fits[1] | (flows[0] >= flows[1]))
            values[fleet.modes] = charges, fits[1] & ~charges
        return values

    def _choice_columns(self) -> tuple[Table, Table]:
        periods = self.model.periods
        on = np.array([unit.on for unit in self._units], int).reshape(-1, periods)
        return on, np.array([fleet.modes for fleet in self._fleets], int).reshape(-1, 2, periods)

    def _series(self, entry: Entry, key: str) -> Table:
        return one_series(entry, key, self.model.periods)

    def _add_units(self, tangents: Tangents) -> None:
        group, most_useful = "thermal_generators", most_useful_output(self._case)
        for (name, entry), touches in zip(self._case[group].items(), tangents.shares, strict=True):
            unit = add_unit(self.model, name, entry, self._hours, most_useful, touches)
            spinning = self.products.add_unit(name, entry, unit)
            for t, (power, reserve) in enumerate(zip(unit.power, spinning, strict=True)):
                self._supply[entry.get("bus")][t] += power
                self._reserve[t] += reserve
            self._units.append(unit.switching)
            self.outputs[group, name, "on"] = _alone(unit.switching.on)
            self.outputs[group, name, "power"] = unit.power

    def _add_plants(self) -> None:
        for name, plant in self._case.get("renewable_generators", {}).items():
            low, high = (self._series(plant, f"power_output_{x}") for x in ("minimum", "maximum"))
            cost = self._hours * self._series(plant, "cost")
            power = self.model.add_series("plant", name, low, high, cost, is_power=True)
            _join(self._supply[plant.get("bus")], power, 1)
            self.products.add_plant(name, plant, power)
            self.outputs["renewable_generators", name, "power"] = _alone(power)

    def _add_fleets(self) -> None:
        for name, entry in self._case.get("ev_fleets", {}).items():
            self._fleets.append(fleet := add_fleet(self.model, name, entry, self._hours))
            for flow, columns, sign in zip(FLOWS, fleet.flows, (-1, 1), strict=True):
                _join(self._supply[entry.get("bus")], columns, sign)
                self.outputs["ev_fleets", name, flow] = _alone(columns)
            self.outputs["ev_fleets", name, "energy"] = _alone(fleet.stored)
            if fleet.spill is not None:
                self.outputs["ev_fleets", name, "spill"] = _alone(fleet.spill)
            self.products.add_fleet(name, entry, fleet)

    def _add_links(self) -> None:
        for name, link in self._case.get("links", {}).items():
            low, high, cost = (self._series(link, key) for key in ("minimum", "maximum", "cost"))
            flow = self.model.add_series("link", name, low, high, self._hours * cost, is_power=True)
            _join(self._supply[link["from_bus"]], flow, -1)
            _join(self._supply[link["to_bus"]], flow, link.get("efficiency", 1))
            self.outputs["links", name, "flow"] = _alone(flow)

    def _add_shortfalls(self) -> None:
        prices = self._case.get("shortfall_prices", {})
        for kind in prices:
            cost = self._hours * self._series(prices, kind)
            if kind == "reserve":
                most = self._series(self._case, "reserves").clip(min=0)
                missing = self.model.add_series("shortfall", kind, 0, most, cost, is_power=True)
                _join(self._reserve, missing, 1)
            elif kind != "overload":
                self._add_imbalances(kind, cost)

    def _add_imbalances(self, kind: str, cost: Table) -> None:
        for (bus, supply), load in zip(self._supply.items(), bus_loads(self._case), strict=True):
            sign, most = (1, load.clip(min=0)) if kind == "unserved" else (-1, math.inf)
            word, label = ("shortfall", kind) if bus is None else (kind, bus)
            columns = self.model.add_series(word, label, 0, most, cost, is_power=True)
            _join(supply, columns, sign)
            if bus is not None:
                self.outputs["buses", bus, kind] = _alone(columns)

    def _add_network(self, leeway: Leeway, monitoring: Monitoring | None) -> Network | None:
        monitoring = monitoring or Monitoring(self._case).add_all()
        network = Network(self.model, self._case, monitoring, list(self._supply.values()), leeway)
        for name, columns in zip(monitoring.grid.lines, network.flows, strict=True):
            self.outputs["lines", name, "flow"] = _alone(columns)
        return network


def _alone(columns: list[int]) -> list[Terms]:
    return [[(column, 1)] for column in columns]


def _join(rows: list[Terms], columns: list[int], weight: float) -> None:
    for terms, column in zip(rows, columns, strict=True):
        terms.append((column, weight))
