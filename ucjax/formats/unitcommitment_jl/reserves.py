"""UnitCommitment.jl's reserves: the plain spinning one where that is enough, or else products."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ucjax.formats.findings import Feature, Findings, Place, compact, is_constant, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.unitcommitment_jl.assets import Converter
from ucjax.formats.unitcommitment_jl.keys import entry_of

_FLEXIBLE_RAMPING = Feature("flexible ramping reserves", "remove them, or make them spinning")
_PART_TIME = Feature(
    "a unit that provides reserve in only some periods",
    "give 'Provides spinning reserves?' one value",
)
_CAPACITY = "Non-spinning reserve capacity (MW)"


class _Reserve(NamedTuple):
    amount: Any
    penalty: Any
    eligible: list[str]  # sorted, so that the order of a file's units makes no other case
    is_spinning: bool = True
    parent: str | None = None


class Reserves:
    def __init__(self, units: Document, convert: Converter, findings: Findings) -> None:
        """`units` are the thermal ones, as the file has them."""
        self._units, self._convert, self._findings = units, convert, findings

    def keys(self, section: Document, old_penalty: Any, periods: int) -> tuple[Document, Any]:
        """Those of the case, and the penalty on missing its plain `reserves`."""
        if all(isinstance(entry, dict) for entry in section.values()):
            self._note_unknown_names(section)
            reserves = self._needed(self._named(section, periods))
        else:
            reserves = self._needed(self._unnamed(section, old_penalty, periods))
        if not reserves:
            return {}, -1
        self._note_differences(list(reserves.values()))
        if plain := self._plain(list(reserves.values())):
            return {"reserves": compact(plain.amount)}, plain.penalty
        products = {name: self._product(name, reserves) for name in reserves}
        return {"reserve_products": products}, -1

    def _place(self, name: str) -> str:
        return f"{self._findings.source}: Reserves > {name}"

    def _note_unknown_names(self, section: Document) -> None:
        """One that is misspelt would keep its unit from providing the reserve that was meant."""
        unknown = [
            f"{reserve!r} of {name}"
            for name, unit in self._units.items()
            for reserve in unit["Reserve eligibility"]
            if reserve not in section
        ]
        if unknown:
            self._findings.note(
                "A Reserve eligibility that is not under Reserves counts for nothing: "
                f"{some_of(unknown)}."
            )

    def _named(self, section: Document, periods: int) -> dict[str, _Reserve]:
        reserves, findings = {}, self._findings
        for name, given in section.items():
            if (entry := entry_of("reserve", given, ("Reserves", name), periods, findings)) is None:
                continue
            amount, kind, parent = entry["Amount (MW)"], entry["Type"], entry["Parent"]
            if parent is not None and parent not in section:
                findings.problem(self._place(name), f"Parent: there is no reserve {parent!r}")
            if kind.lower() in ("spinning", "non-spinning"):
                is_spinning = kind.lower() == "spinning"
                eligible = sorted(
                    x
                    for x, unit in self._units.items()
                    if name in unit["Reserve eligibility"] and (is_spinning or unit[_CAPACITY])
                )
                penalty = entry["Shortfall penalty ($/MW)"]
                reserves[name] = _Reserve(amount, penalty, eligible, is_spinning, parent)
            elif np.any(amount) and "flexiramp" in kind.lower():
                findings.unmodelled(_FLEXIBLE_RAMPING, f"{name}: {kind}")
            elif np.any(amount):
                cause = f"Type: expected spinning or non-spinning, got {kind!r}"
                findings.problem(self._place(name), cause)
        return reserves

    def _unnamed(self, section: Document, penalty: Any, periods: int) -> dict[str, _Reserve]:
        """Of the first layout."""
        amounts = entry_of("old reserves", section, ("Reserves",), periods, self._findings) or {}
        spinning = amounts.pop("Spinning (MW)", 0)
        for name in (name for name, amount in amounts.items() if np.any(amount)):
            self._findings.unmodelled(_FLEXIBLE_RAMPING, name)
        provides = {x: unit["Provides spinning reserves?"] for x, unit in self._units.items()}
        for name, flags in provides.items():
            if np.any(spinning) and self._has_range(name) and not is_constant(flags):
                self._findings.unmodelled(_PART_TIME, name)
        eligible = sorted(name for name, flags in provides.items() if np.all(flags))
        return {"Spinning": _Reserve(spinning, penalty, eligible)}

    def _needed(self, reserves: dict[str, _Reserve]) -> dict[str, _Reserve]:
        """Those with an amount, and those that count toward one."""
        needed = {}
        for name, reserve in reserves.items():
            lineage = [name]
            while (parent := reserves[lineage[-1]].parent) in reserves and parent not in lineage:
                lineage.append(parent)
            if parent in lineage:
                cause = f"Parent: leads round in a circle: {' > '.join([*lineage, parent])}"
                self._findings.problem(self._place(name), cause)
            elif any(np.any(reserves[x].amount) for x in lineage):
                needed[name] = reserve
        return needed

    def _has_range(self, unit: str) -> bool:
        curve = self._units[unit]["Production cost curve (MW)"]
        return bool(curve[0] != curve[-1])

    def _plain(self, reserves: list[_Reserve]) -> _Reserve | None:
        """The only one with an amount, if all units' headroom meets it and nothing else does."""
        first, *others = (x for x in reserves if np.any(x.amount))
        if others or any(x.eligible and not x.is_spinning for x in reserves):
            return None
        is_for_all = set(filter(self._has_range, self._units)) <= set(first.eligible)
        return first if first.is_spinning and is_for_all else None

    def _product(self, name: str, reserves: dict[str, _Reserve]) -> Document:
        reserve = reserves[name]
        self._findings.places[("reserve_products", name)] = Place(self._place(name))
        product = {"requirement": compact(reserve.amount)}
        if reserve.is_spinning:
            product["providers"] = reserve.eligible
        else:  # a running unit holds none of it
            product["providers"] = []
            product["offline"] = {x: self._units[x][_CAPACITY] for x in reserve.eligible}
        if (price := self._convert.price_of(reserve.penalty, name)) is not None:
            product["shortfall_price"] = price
        if reserve.parent in reserves:
            product["counts_toward"] = [reserve.parent]
        return product

    def _note_differences(self, reserves: list[_Reserve]) -> None:
        note, units = self._findings.note, self._units
        has_limits = any(unit["Shutdown limit (MW)"] is not None for unit in units.values())
        if has_limits and any(x.is_spinning for x in reserves):
            note("A shut-down limit caps output plus reserve here, not output alone.")
        offline = Counter(unit for x in reserves if not x.is_spinning for unit in x.eligible)
        if names := [name for name, count in offline.items() if count > 1]:
            note(
                f"The non-spinning capacity of {some_of(names)} is shared among the reserves. "
                "UnitCommitment.jl's model lets each reserve count all of it."
            )
        if names := [name for name in offline if 0 in (units[name]["Commitment status"] or ())]:
            note(
                f"No non-spinning reserve is held by {some_of(names)} while the commitment status "
                "is false. UnitCommitment.jl allows that."
            )
