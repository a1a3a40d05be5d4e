"""Egret's ancillary services as reserve products.

Its requirements add up: the row of a slower service asks for its own amount and for those of the
faster ones, whose holdings it counts. A MW also counts for the unit's area, its zone and the
system at once. So each unit holds a service in one product, which counts toward all those rows.
"""

from typing import NamedTuple

import numpy as np

from ucjax.formats.egret.model_data import ModelData
from ucjax.formats.egret.services import SERVICES
from ucjax.formats.findings import Feature, compact, is_constant
from ucjax.formats.json_file import Document

_SPINNING, _NON_SPINNING, _SUPPLEMENTAL = _NESTED = (
    "spinning_reserve",
    "non_spinning_reserve",
    "supplemental_reserve",
)
_CHAINS = (_NESTED, ("flexible_ramp_up",), ("flexible_ramp_down",))  # each from fast to slow
_ONLINE_CAPS = {_SPINNING: "spinning_capacity", _SUPPLEMENTAL: "supplemental_spinning_capacity"}
_OFFERS = {service: service.replace("_reserve", "_cost") for service in _NESTED}

_REGULATION = Feature(
    "regulation, for which Egret gives each unit a mode and a range of its own",
    "remove regulation_up_requirement and regulation_down_requirement",
)
_OFFER_PRICES = Feature("a price for holding reserve", f"remove {', '.join(_OFFERS.values())}")
_OWN_CAPS = Feature(
    "a cap on a running unit's reserve that is under its ramp",
    f"remove {' and '.join(_ONLINE_CAPS.values())}",
)
_MOVING_CAPS = Feature("offline reserve that varies in time", "give each unit one capacity")
_DIFFERENCES = (
    "A unit's up reserve is within its ramp and its start-up and shut-down limits, MW for MW, "
    "which Egret does not ask or asks otherwise. A missing MW is paid for in each product that "
    "it would count toward, and in Egret once."
)


class Scope(NamedTuple):
    """Where a requirement holds."""

    kind: str = ""  # area or zone; empty for the system
    name: str = ""

    def holds(self, unit: Document) -> bool:
        return not self.kind or unit[self.kind] == self.name


Row = tuple[str, Scope]  # with its service
_SYSTEM = Scope()


def products_of(units: dict[str, Document], data: ModelData) -> Document:
    """`units` are as the file has them."""
    scopes = {_SYSTEM: data.system}
    for kind in ("area", "zone"):
        scopes |= {Scope(kind, name): given for name, given in data.elements(kind).items()}
    required = {
        (service, scope): data.series(amount)
        for scope, given in scopes.items()
        for service in SERVICES
        if (amount := given[f"{service}_requirement"]) is not None
    }
    for (service, scope), amount in required.items():
        if service.startswith("regulation") and amount.any():
            data.findings.unmodelled(_REGULATION, _name(service, [scope]))
    products: Document = {}
    for chain in _CHAINS:
        rows = {row: amount for row, amount in required.items() if row[0] in chain}
        if any(amount.any() for amount in rows.values()):
            products |= _Chain(chain, rows, data).products(units)
    if products:
        data.findings.note(_DIFFERENCES)
    return products


def _name(service: str, scopes: list[Scope]) -> str:
    places = ", ".join(f"{kind} {name}" for kind, name in scopes if kind)
    return f"{service} ({places})" if places else service


class _Chain:
    """Services that stand in for each other."""

    def __init__(
        self, order: tuple[str, ...], rows: dict[Row, np.ndarray], data: ModelData
    ) -> None:
        self._order, self._rows, self._data = order, rows, data
        self._services = [x for x in order if any(service == x for service, _ in rows)]

    def products(self, units: dict[str, Document]) -> Document:
        products = {}
        for service, scope in self._rows:
            faster = self._order[: self._order.index(service) + 1]
            amount = sum(self._rows.get((x, scope), 0) for x in faster)
            products[_name(service, [scope])] = self._product(service, [scope], compact(amount))
        for service in self._services:
            for name, unit in units.items():
                scopes = [x for _, x in self._served(service) if x.holds(unit)]
                if not scopes or not (offer := self._offer(service, name, unit)):
                    continue
                scopes = list(dict.fromkeys(scopes))
                if (product := _name(service, scopes)) not in products:
                    products[product] = self._product(service, scopes, 0)
                products[product]["providers"] += offer.get("providers", [])
                if "offline" in offer:
                    products[product].setdefault("offline", {})[name] = offer["offline"]
        return products

    def _served(self, service: str) -> list[Row]:
        slower = self._order[self._order.index(service) :]
        return [row for row in self._rows if row[0] in slower]

    def _product(self, service: str, scopes: list[Scope], requirement: object) -> Document:
        terms, own = SERVICES[service], _name(service, scopes)
        served = [_name(x, [at]) for x, at in self._served(service) if at in (*scopes, _SYSTEM)]
        product = {
            "requirement": requirement,
            "direction": terms.direction,
            "providers": [],
            "response_minutes": terms.minutes,
            "shortfall_price": self._data.price(terms.price_key, terms.price_share),
        }
        if service == _SUPPLEMENTAL and _SPINNING in self._services:  # the two share its minutes
            product["response_minutes"] = terms.minutes - SERVICES[_SPINNING].minutes
        others = [name for name in served if name != own]
        return product | ({"counts_toward": others} if others else {})

    def _offer(self, service: str, name: str, unit: Document) -> Document:
        """Whether it provides the service while on, and what it gives while off."""
        findings, offer = self._data.findings, dict[str, object]()
        if service != _NON_SPINNING:
            offer["providers"] = [name]
        if service in _ONLINE_CAPS and (caps := unit[_ONLINE_CAPS[service]]) is not None:
            ramp = unit["ramp_up_60min"] * SERVICES[service].minutes / 60
            if (caps < np.minimum(ramp, np.subtract(unit["p_max"], unit["p_min"]))).any():
                findings.unmodelled(_OWN_CAPS, name)
        if (offline := self._offline(service, unit)).any():
            offer["offline"] = float(offline[0])
            if not is_constant(offline):
                findings.unmodelled(_MOVING_CAPS, name)
        if offer and service in _OFFERS and any(unit[_OFFERS[service]]):
            findings.unmodelled(_OFFER_PRICES, name)
        return offer

    def _offline(self, service: str, unit: Document) -> np.ndarray:
        is_supplemental = unit["supplemental_start"] and _SUPPLEMENTAL in self._services
        most = np.array(unit["supplemental_non_spinning_capacity"] if is_supplemental else [np.inf])
        if service == _NON_SPINNING and unit["fast_start"]:
            return np.minimum(unit["non_spinning_capacity"], most)
        return most if service == _SUPPLEMENTAL and is_supplemental else np.zeros(1)
