"""The rules of the named reserves: what each asset may hold, and whether the sums are enough."""

from typing import NamedTuple

import numpy as np

from ucjax.audit.books import Account, Accounts, Books, Entry, ReserveRoom, Series
from ucjax.model.tolerances import SYSTEM_TOLERANCE

Holdings = dict[str, Series]  # of one asset, by product


class Cover(NamedTuple):
    """How one product's requirement is met, in MW."""

    held: dict[str, Series]  # by asset, as stated
    counted: Series  # all that is held of it, and of the products that count toward it
    shortfall: Series  # 0 unless the product prices it
    cost: float  # of the shortfall


def check_products(
    books: Books, case: Entry, result: Entry, accounts: Accounts
) -> tuple[dict[str, Cover], Accounts]:
    """Also returns the accounts, with only that spinning reserve which no product has taken."""
    products = case.get("reserve_products", {})
    stated = {name: result.get("reserve_products", {}).get(name, {}) for name in products}
    held = {
        name: {asset: books.series(entry["held"], asset) for asset in entry.get("held", ())}
        for name, entry in stated.items()
    }
    rules, left = _AssetRules(books, case), {group: dict(x) for group, x in accounts.items()}
    for asset in dict.fromkeys(asset for by_asset in held.values() for asset in by_asset):
        own = {name: by_asset[asset] for name, by_asset in held.items() if asset in by_asset}
        group = next((group for group in accounts if asset in accounts[group]), None)
        if group is None:
            books.faults.append(f"result: states that {asset} holds reserve, but it is no asset")
        else:
            schedule, account = result[group][asset], accounts[group][asset]
            left[group][asset] = rules.check(group, asset, schedule, account, own)

    counted = {name: np.zeros(books.periods) for name in products}
    for name, by_asset in held.items():
        for served in requirements_met(products, name):
            counted[served] += sum(by_asset.values())
    covers = {
        name: _check_requirement(books, name, product, stated[name], held[name], counted[name])
        for name, product in products.items()
    }
    return covers, left


def requirements_met(products: Entry, name: str) -> list[str]:
    """The product, and all that it counts toward directly or through others, each once."""
    found = [name]
    for reached in found:
        further = dict.fromkeys(products[reached].get("counts_toward", ()))
        found += [x for x in further if x not in found]
    return found


def durations_of(case: Entry, provider: str) -> set[float]:
    """Of the products that it may hold."""
    products = case.get("reserve_products", {}).values()
    return {x.get("duration_hours", 1) for x in products if provider in x.get("providers", ())}


def _check_requirement(
    books: Books, name: str, product: Entry, stated: Entry, held: dict[str, Series], counted: Series
) -> Cover:
    """A shortfall is as stated, or else as found. Only a priced one is allowed."""
    missing, place = books.series(product, "requirement") - counted, f"reserve {name}"
    price = books.series(product, "shortfall_price", np.inf)
    is_priced = np.isfinite(price)
    short = np.where(is_priced, books.series(stated, "shortfall", missing.clip(min=0)), 0)
    books.limit(place, "states a negative shortfall", -short)
    books.limit(place, "is short", missing - short, SYSTEM_TOLERANCE)
    return Cover(held, counted, short, books.hours * float(price[is_priced] @ short[is_priced]))


class _AssetRules:
    """Room is never taken to be negative: an asset outside its own limits is faulted elsewhere."""

    def __init__(self, books: Books, case: Entry) -> None:
        self._books, self._case, self._products = books, case, case.get("reserve_products", {})

    def check(
        self, group: str, name: str, schedule: Entry, account: Account, held: Holdings
    ) -> Account:
        books, asset = self._books, self._case[group][name]
        for product, amount in held.items():
            books.limit(name, f"holds a negative amount of {product}", -amount)
        if group == "thermal_generators":
            on = books.series(schedule, "on") == 1
            self._check_offline(name, asset, {k: np.where(on, 0, x) for k, x in held.items()})
            held = {k: np.where(on, x, 0) for k, x in held.items()}
            self._check_responses(name, asset, held)
            up, down = account.reserve, account.power - books.series(asset, "power_output_minimum")
        elif group == "renewable_generators":
            up = books.series(asset, "power_output_maximum") - account.power
            down = account.power - books.series(asset, "power_output_minimum")
        elif "sessions" in asset:
            self._check_sessions(name, account.reserve_room or {}, held)
            up = down = np.full(books.periods, np.inf)
        else:
            self._check_backing(name, asset, account.energy, held)
            up = books.series(asset, "discharge_maximum") - account.power
            down = books.series(asset, "charge_maximum") + account.power

        for product, amount in held.items():
            providers = self._products[product].get("providers", self._case["thermal_generators"])
            if name not in providers:
                books.limit(name, f"is no provider of {product}, but holds it", amount)
        for way, room in (("up", up), ("down", down)):
            excess = self._total(held, way) - room.clip(min=0)
            books.limit(name, f"holds more {way} reserve than it has room for", excess)
        left = account.reserve - self._total(held, "up").clip(min=0)
        return account._replace(reserve=left.clip(min=0))

    def _direction(self, product: str) -> str:
        return str(self._products[product].get("direction", "up"))

    def _total(self, held: Holdings, way: str) -> Series:
        amounts = (x for product, x in held.items() if self._direction(product) == way)
        return sum(amounts, np.zeros(self._books.periods))

    def _check_responses(self, name: str, unit: Entry, held: Holdings) -> None:
        for product, amount in held.items():
            minutes = self._products[product].get("response_minutes", np.inf)
            ramp = unit.get(f"ramp_{self._direction(product)}_limit", np.inf)
            if max(minutes, ramp) < np.inf:
                rule = f"holds more {product} than it can ramp in {minutes:g} minutes"
                self._books.limit(name, rule, amount - ramp * minutes / 60)

    def _check_offline(self, name: str, unit: Entry, held: Holdings) -> None:
        books = self._books
        amounts = {k: x.get("offline", {}).get(name, 0) for k, x in self._products.items()}
        cannot_start = books.is_out(unit) | (books.series(unit, "fixed_on", np.nan) == 0)
        for product, amount in held.items():
            rule = f"is off, and holds more {product} than it may"
            books.limit(name, rule, amount - np.where(cannot_start, 0, amounts[product]))
        if len(held) > 1:
            excess = self._total(held, "up") - max(amounts.values())
            books.limit(
                name, "is off, and holds more in all than its largest offline amount", excess
            )

    def _check_sessions(self, name: str, rooms: ReserveRoom, held: Holdings) -> None:
        """The holdings can be shared among the vehicles if and only if, for each of their durations
        d, sum(held x min(1, duration / d)) is within the sum of min(power, energy / d)."""
        for (way, hours), room in rooms.items():
            durations = {k: self._products[k].get("duration_hours", 1) for k in held}
            asked = {k: x * (min(1, durations[k] / hours) if hours else 1) for k, x in held.items()}
            rule = f"holds more {way} reserve than its vehicles can sustain for {hours:g} h"
            self._books.limit(name, rule, self._total(asked, way) - room, SYSTEM_TOLERANCE)

    def _check_backing(
        self, name: str, fleet: Entry, energy: Series | None, held: Holdings
    ) -> None:
        if energy is None:
            return
        books = self._books
        sustained = {k: x * self._products[k].get("duration_hours", 1) for k, x in held.items()}
        drawn = self._total(sustained, "up") / books.series(fleet, "discharge_efficiency", 1)
        content = (energy - books.series(fleet, "energy_minimum")).clip(min=0)
        books.limit(name, "lacks the energy to sustain its up reserve", drawn - content)
        stored = self._total(sustained, "down") * books.series(fleet, "charge_efficiency", 1)
        space = (books.series(fleet, "energy_maximum") - energy).clip(min=0)
        books.limit(name, "lacks the space to sustain its down reserve", stored - space)
