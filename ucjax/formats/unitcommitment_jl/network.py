"""UnitCommitment.jl's lines, contingencies, interfaces and shunts, as its DC models read them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucjax.formats.findings import UNREADABLE, Feature, Findings, Place, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.series import UNLIMITED
from ucjax.formats.unitcommitment_jl.assets import EXPANSION, Converter
from ucjax.formats.unitcommitment_jl.keys import ANGLE_KEYS, LINE_SECTIONS, entry_of

_PENALTY = "Flow limit penalty ($/MW)"
_OTHER_LOSSES = Feature(
    "the loss of a generator, or of several lines at once",
    "remove those contingencies, or give --contingencies all or none",
)
_ANGLES = Feature("limits on angle differences", "remove them, or lower the flow limits instead")


class Network:
    def __init__(self, file: Document, periods: int, findings: Findings) -> None:
        self._file, self._periods, self._findings = file, periods, findings
        self._limited = list[tuple[str, Document, Any]]()  # each with its name and its penalty
        self._transformers = list[str]()

    def keys(self, loads: Document, base_mva: Any) -> Document:
        """Those of the case. `loads` has each bus's own."""
        keys = {"buses": self._buses(loads, base_mva), "lines": self._lines()}
        if interfaces := self._interfaces():
            keys["interfaces"] = interfaces
        if self._transformers:
            self._findings.note(
                f"The taps and phase shifts of {some_of(self._transformers)} are not used, as in "
                "UnitCommitment.jl's own DC models."
            )
        lost = [] if self._findings.options.contingencies else self._contingencies(keys["lines"])
        return keys | ({"contingencies": lost} if lost else {})

    def settle_penalties(self, convert: Converter) -> Any:
        """The penalty that all the limits of `keys` share; negative if they are hard.

        If they share none, each soft limit gets its own price, in place.
        """
        penalties = [penalty for _, _, penalty in self._limited] or [-1]
        if all(penalty == penalties[0] for penalty in penalties):
            return penalties[0]
        for name, entry, penalty in self._limited:
            if (price := convert.price_of(penalty, name)) is not None:
                entry["overload_price"] = price
        return -1

    def _entries(self, kind: str, section: str) -> Iterator[tuple[str, Any, Place]]:
        """An entry is None once its problems are reported."""
        for name, given in self._file[section].items():
            entry = entry_of(kind, given, (section, name), self._periods, self._findings)
            yield name, entry, Place(f"{self._findings.source}: {section} > {name}")

    def _buses(self, loads: Document, base_mva: Any) -> Document:
        loads = dict(loads)
        for _, shunt, place in self._entries("shunt", "Shunt devices"):
            if shunt and shunt["Bus"] not in loads:
                self._findings.problem(place.text, f"Bus: there is no bus {shunt['Bus']!r}")
            elif shunt and shunt["Conductance (p.u.)"]:
                if type(base_mva) not in (int, float) or not 0 < base_mva < UNLIMITED:
                    self._findings.problem(place.text, "needs a 'Base MVA' above 0 in Parameters")
                    continue
                drawn = np.multiply(shunt["Status"], shunt["Conductance (p.u.)"] * base_mva)
                loads[shunt["Bus"]] = drawn + loads[shunt["Bus"]]
        return {name: {"demand": compact(load)} for name, load in loads.items()}

    def _lines(self) -> Document:
        lines: Document = {}
        for section in LINE_SECTIONS:
            for name, entry, place in self._entries("line", section):
                if name in lines:
                    self._findings.problem(place.text, "a transmission line has the same name")
                lines[name] = self._line(name, entry, place) if entry else UNREADABLE
                self._findings.places[("lines", name)] = place
        return lines

    def _line(self, name: str, given: Document, place: Place) -> Document:
        if np.any(given["Investment cost ($)"]):
            self._findings.unmodelled(EXPANSION, name)
        if any(given[key] is not None for key in ANGLE_KEYS):
            self._findings.unmodelled(_ANGLES, name)
        if given["Tap ratio (p.u.)"] != 1 or given["Phase shift (rad)"]:
            self._transformers.append(name)
        line = {"from_bus": given["Source bus"], "to_bus": given["Target bus"]}
        try:
            line["reactance"] = _reactance(given)
        except ValueError as error:
            line["reactance"] = self._findings.problem(place.text, error)
        normal, emergency = (
            given[f"{kind} flow limit (MVA)"] or given[f"{kind} flow limit (MW)"]
            for kind in ("Normal", "Emergency")
        )
        if normal:
            line["limit"] = compact(normal)
        if normal or emergency:
            line["emergency_limit"] = compact(emergency or UNLIMITED)
            self._meet_penalty(name, line, given[_PENALTY])
        return line

    def _meet_penalty(self, name: str, entry: Document, given: Any) -> None:
        self._limited.append((name, entry, compact(np.where(np.less(given, 0), -1, given))))

    def _interfaces(self) -> Document:
        interfaces = {}
        for name, entry, place in self._entries("interface", "Interfaces"):
            limits = {
                ours: compact(entry[key])
                for ours, theirs in (("minimum", "lower"), ("maximum", "upper"))
                if entry and entry[key := f"Net flow {theirs} limit (MW)"]
            }
            if limits:
                interfaces[name] = {"lines": entry["Branches"], **limits}
                self._findings.places[("interfaces", name)] = place
                self._meet_penalty(name, interfaces[name], entry[_PENALTY])
            elif entry:
                self._findings.note(f"The interface {name} has no limit, and is left out.")
        return interfaces

    def _contingencies(self, lines: Document) -> list[str]:
        lost: dict[str, None] = {}
        for name, entry, place in self._entries("contingency", "Contingencies"):
            named = entry["Affected lines"] + entry["Affected branches"] if entry else []
            if len(named) > 1 or (entry and entry["Affected generators"] + entry["Affected units"]):
                self._findings.unmodelled(_OTHER_LOSSES, name)
            for line in named:
                if line in lines:
                    lost[line] = None
                else:
                    self._findings.problem(place.text, f"there is no line {line!r}")
        return list(lost)


def _reactance(given: Document) -> float:
    """One over the susceptance, which the newest layout works out as x / (r² + x²)."""
    if (susceptance := given["Susceptance (S)"]) is not None:
        if not susceptance:
            raise ValueError("Susceptance (S): must not be 0; remove a line that carries nothing")
        return float(1 / susceptance)
    if (x := given["Reactance (p.u.)"]) is None:
        raise ValueError("needs 'Reactance (p.u.)' or 'Susceptance (S)'")
    return float(x + given["Resistance (p.u.)"] ** 2 / x if x else 0)
