"""The named reserves: a column for what each provider holds, and a row for each requirement."""

import math

import numpy as np

from ucjax.formats.series import Entry, Table, forced_out, one_series, period_hours, series_of
from ucjax.proof.fleets import Fleet
from ucjax.proof.reach import SPARE, up_requirements
from ucjax.proof.sparse import SparseModel, Terms, ones, times
from ucjax.proof.thermal import Unit, output_range

Columns = dict[str, list[int]]  # of one asset, by product and period


class Products:
    """Assets are added first, and then the requirements. Without products it adds nothing."""

    def __init__(self, model: SparseModel, case: Entry) -> None:
        self._model, self._case, self._products = model, case, case.get("reserve_products", {})
        self._providers = {
            name: set(product.get("providers", case["thermal_generators"]))
            for name, product in self._products.items()
        }
        # More is of no use, and would give a unit's binary a huge weight.
        self._most_offline = SPARE * up_requirements(case)
        # By product, asset and period.
        self.held: dict[str, dict[str, list[Terms]]] = {name: {} for name in self._products}
        self.shortfalls: Columns = {}  # of the products that price them
        self.rows: dict[str, list[int]] = {}  # of the requirements, by product and period

    def add_unit(self, name: str, entry: Entry, unit: Unit) -> list[Terms]:
        """Returns the headroom that is left for the plain spinning reserve."""
        up, down = (self._add_holdings(name, way) for way in ("up", "down"))
        for way, held in (("up", up), ("down", down)):
            self._add_responses(name, entry.get(f"ramp_{way}_limit", math.inf), held, unit)
        self._add_sums("roomup", name, up, unit.reserve, 0)
        self._add_sums("roomdown", name, down, unit.above, 0)
        self._add_offline(name, entry, unit.switching.on)
        return [[*room, *((x[t], -1) for x in up.values())] for t, room in enumerate(unit.reserve)]

    def add_plant(self, name: str, plant: Entry, power: list[int]) -> None:
        for way, sign, end in (("up", -1, "maximum"), ("down", 1, "minimum")):
            limit = -sign * self._series(plant, f"power_output_{end}")
            room: list[Terms] = [[(column, sign)] for column in power]
            self._add_sums(f"room{way}", name, self._add_holdings(name, way), room, limit)

    def add_fleet(self, name: str, entry: Entry, fleet: Fleet) -> None:
        """What it holds is backed by power, and by the energy or the space to sustain it.

        up:   sum(held) <= discharge_maximum - discharge + charge
              sum(held x duration) / discharge_efficiency <= stored - energy_minimum
        down: sum(held) <= charge_maximum - charge + discharge
              sum(held x duration) x charge_efficiency <= energy_maximum - stored
        """
        sides = (("up", 1, "discharge", "minimum"), ("down", -1, "charge", "maximum"))
        for way, sign, flow, end in sides:
            held = self._add_holdings(name, way)
            room: list[Terms] = [[(a, sign), (b, -sign)] for a, b in zip(*fleet.flows, strict=True)]
            self._add_sums(f"room{way}", name, held, room, self._series(entry, f"{flow}_maximum"))
            per_mwh = self._series(entry, f"{flow}_efficiency", 1) ** -sign
            limit = -sign * self._series(entry, f"energy_{end}")
            for t, stored in enumerate(fleet.stored if held else ()):
                hours = [
                    (x[t], self._products[k].get("duration_hours", 1)) for k, x in held.items()
                ]
                backed = [*times(per_mwh[t], hours), (stored, -sign)]
                self._model.add_row((f"backing{way}", name, t), backed, upper=limit[t])

    def add_requirements(self, leeway: Table | float) -> None:
        """`leeway` [Q, T] is by how much each may be missed."""
        model, products = self._model, self._products
        required = series_of(list(products.values()), "requirement", model.periods)
        for (name, product), asked, least in zip(
            products.items(), required, required - leeway, strict=True
        ):
            parts = [x for source in self._sources(name) for x in self.held[source].values()]
            price = self._series(product, "shortfall_price", math.inf)
            if (is_priced := np.isfinite(price)).any():
                most, cost = np.where(is_priced, [asked.clip(min=0), price], 0)
                self.shortfalls[name] = model.add_series(
                    "missing", name, 0, most, period_hours(self._case) * cost, is_power=True
                )
                parts.append([ones([column]) for column in self.shortfalls[name]])
            self.rows[name] = [
                model.add_row(
                    ("product", name, t), [x for part in parts for x in part[t]], least[t]
                )
                for t in range(model.periods)
            ]

    def _sources(self, name: str) -> list[str]:
        """The products whose holdings meet its requirement, in the order of the case."""
        found = {name}
        for _ in self._products:
            found |= {k for k, x in self._products.items() if found & {*x.get("counts_toward", ())}}
        return [k for k in self._products if k in found]

    def _series(self, entry: Entry, key: str, default: float = 0) -> Table:
        return one_series(entry, key, self._model.periods, default)

    def _add_holdings(self, asset: str, way: str) -> Columns:
        return {
            name: self._add_holding("held", name, asset)
            for name, product in self._products.items()
            if product.get("direction", "up") == way and asset in self._providers[name]
        }

    def _add_holding(self, kind: str, product: str, asset: str) -> list[int]:
        label = f"{product}_by_{asset}"
        columns = self._model.add_series(kind, label, 0, math.inf, is_power=True)
        held = self.held[product].setdefault(asset, [Terms() for _ in columns])
        for terms, column in zip(held, columns, strict=True):
            terms.append((column, 1))
        return columns

    def _add_sums(
        self, kind: str, asset: str, held: Columns, room: list[Terms], more: Table | float
    ) -> None:
        """The holdings together are at most `room` plus `more`."""
        for t, most in enumerate(np.full(len(room), more) if held else ()):
            terms = ones(x[t] for x in held.values()) + times(-1, room[t])
            self._model.add_row((kind, asset, t), terms, upper=most)

    def _add_responses(self, name: str, ramp: float, held: Columns, unit: Unit) -> None:
        for product, columns in held.items():
            minutes = self._products[product].get("response_minutes", math.inf)
            most = ramp * minutes / 60 if max(ramp, minutes) < math.inf else math.inf
            for t in np.flatnonzero(most < unit.span).tolist():
                terms = [(columns[t], 1), (unit.switching.on[t], -most)]
                self._model.add_row(("response", f"{product}_by_{name}", t), terms, upper=0)

    def _add_offline(self, name: str, unit: Entry, on: list[int]) -> None:
        listed = {k: x.get("offline", {}).get(name, 0) for k, x in self._products.items()}
        if not (amounts := {product: amount for product, amount in listed.items() if amount > 0}):
            return
        is_out = output_range(unit, len(on), math.inf)[2] | forced_out([unit], len(on))[0]
        may_start = ~is_out & (self._series(unit, "fixed_on", math.nan) != 0)

        def add_limit(kind: str, label: str, held: Columns, amount: float) -> None:
            most = may_start * np.minimum(amount, self._most_offline)
            self._add_sums(kind, label, held, [[(x, -most[t])] for t, x in enumerate(on)], most)

        held = {product: self._add_holding("offline", product, name) for product in amounts}
        add_limit("roomoffline", name, held, largest := max(amounts.values()))
        for product, amount in amounts.items():
            if amount < largest:
                add_limit("mostoffline", f"{product}_by_{name}", {product: held[product]}, amount)
