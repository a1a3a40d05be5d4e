"""The network of a MATPOWER case file, as its DC power flow reads it. The file is never run."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ucjax.formats.case_rules import FILE_GROUPS
from ucjax.formats.findings import Findings, Place, some_of
from ucjax.formats.input_file import Decoder, read_bytes
from ucjax.formats.json_file import Document
from ucjax.formats.network_rules import network_size_fault
from ucjax.formats.series import UNLIMITED
from ucjax.model.errors import InputError

# The columns that are read, counted from 1 as in MATPOWER's manual.
_COLUMNS = {
    "bus": {"bus": 1, "type": 2, "Pd": 3},
    "branch": {
        **{"from": 1, "to": 2, "x": 4, "rateA": 6, "rateB": 7, "rateC": 8},
        **{"ratio": 9, "angle": 10, "status": 11},
    },
    "dcline": {"from": 1, "to": 2, "status": 3, "Pmin": 10, "Pmax": 11, "loss0": 16, "loss1": 17},
}
_ISOLATED = 4  # a bus's type
_TIE_REACTANCE = 1e-6  # per unit, for a branch that has none
_CHANGE = re.compile(r"^[ \t]*(?:mpc\.)?(bus|branch|dcline)[ \t]*\([^=\n]*=", re.MULTILINE)


class _Row(NamedTuple):
    place: str
    values: dict[str, float]


class _File:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        text = Decoder(path, io.BytesIO(content), content[:4], None).read()
        self.path, self._text = path, _without_comments(text)
        if change := _CHANGE.search(self._text):
            raise InputError(
                f"{self._place(change.start())}: changes mpc.{change[1]} by code, which ucjax "
                "does not run; write the case out with MATPOWER's savecase"
            )

    def _place(self, position: int) -> str:
        return f"{self.path}, line {self._text.count(chr(10), 0, position) + 1}"

    def _value_of(self, name: str, pattern: str) -> re.Match[str] | None:
        start = rf"^[ \t]*(?:mpc\.)?{name}[ \t]*=\s*"
        if len(found := list(re.finditer(start, self._text, re.MULTILINE))) > 1:
            raise InputError(f"{self._place(found[1].start())}: sets mpc.{name} a second time")
        if not found and name == "dcline":
            return None
        if not found:
            raise InputError(f"{self.path}: has no mpc.{name}; expected a MATPOWER case file")
        if not (value := re.compile(pattern).match(self._text, found[0].end())):
            place = self._place(found[0].start())
            raise InputError(f"{place}: mpc.{name} is cut short, or is not plain numbers")
        return value

    def base_mva(self) -> float:
        given = self._value_of("baseMVA", r"\d+\.?\d*(?:[eE][+-]?\d+)?(?=[ \t]*(?:[;\n]|$))")
        return float(given[0]) if given else math.nan

    def lines_of(self, name: str) -> list[tuple[int, str]]:
        """The rows of a matrix as text, each with its line number."""
        if (matrix := self._value_of(name, r"\[([^\]=]*)\]")) is None:
            return []
        rows, begun = [], ""
        first = self._text.count("\n", 0, matrix.start()) + 1
        for number, line in enumerate(matrix[1].split("\n"), first):
            line, continues, _ = line.partition("...")
            *whole, begun = f"{begun} {line}{'' if continues else ';'}".split(";")
            rows += [(number, row) for row in whole if row.strip()]
        return rows

    def rows(self, name: str, lines: list[tuple[int, str]]) -> Iterator[_Row]:
        columns = _COLUMNS[name]
        for number, line in lines:
            place, cells = f"{self.path}, line {number}", line.replace(",", " ").split()
            if len(cells) < (needed := max(columns.values())):
                raise InputError(f"{place}: mpc.{name} needs {needed} columns, not {len(cells)}")
            yield _Row(place, {x: _number(cells[i - 1], x, place) for x, i in columns.items()})


def _without_comments(text: str) -> str:
    """Line numbers stay as they are."""
    lines, depth = [], 0
    for line in re.split("\r\n|\r|\n", text):
        depth += line.strip() == "%{"
        lines.append("" if depth else line.partition("%")[0])
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _number(cell: str, column: str, place: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if math.isnan(value) or (column in ("bus", "from", "to") and not value.is_integer()):
        kind = "a bus's number" if column in ("bus", "from", "to") else "a number"
        raise InputError(f"{place}: {column}: expected {kind}, got {cell[:40]!r}")
    return value


def with_matpower_network(case: Document, path: Path, findings: Findings) -> Document:
    """The case, with the file's buses, branches and DC lines."""
    file = _File(path)
    text = {name: file.lines_of(name) for name in _COLUMNS}
    counts = dict(zip(("buses", "lines", "links"), map(len, text.values()), strict=True))
    if fault := network_size_fault(counts, periods=1):
        raise InputError(f"{path}: {fault}")
    buses, branches, dclines = (list(file.rows(name, text[name])) for name in _COLUMNS)
    loads, isolated = _loads(buses, findings)
    findings.note(
        f"The network is that of {path.name}, without its generators, shunts and limits on angles."
    )
    if case.get("lines"):
        findings.note(f"The case's own lines were replaced by those of {path.name}.")
    network = {
        "buses": _buses(case, loads, path, findings),
        "lines": _lines(dict(_in_service(branches, isolated)), findings),
        "base_mva": file.base_mva(),
    }
    findings.places[("base_mva",)] = Place(f"{path}: mpc.baseMVA")
    links = _links(dict(_in_service(dclines, isolated, "DC ")), findings)
    if links and isinstance(own := case.get("links", {}), dict):
        for name in links.keys() & own.keys():
            findings.note(f"The case's own link {name} was replaced by that of {path.name}.")
        network["links"] = own | links
    return case | network | _with_bus_names(case)


def _loads(rows: list[_Row], findings: Findings) -> tuple[dict[str, float], set[str]]:
    """Those of the buses in service, and the names of the others."""
    loads, isolated = dict[str, float](), list[str]()
    for place, row in rows:
        if (name := f"{row['bus']:.0f}") in loads:
            findings.problem(place, f"bus {name} is there twice")
        loads[name] = row["Pd"]
        isolated += [name] * (row["type"] == _ISOLATED)
    if isolated:
        findings.note(f"Isolated buses are left out, with their loads: {some_of(isolated)}.")
    left_out = set(isolated)
    return {name: load for name, load in loads.items() if name not in left_out}, left_out


def _buses(case: Document, loads: dict[str, float], path: Path, findings: Findings) -> Any:
    if "buses" in case:
        if not isinstance(own := case["buses"], dict):
            return own
        if unknown := [repr(name) for name in own if name not in loads]:
            cause = f"{path.name} has no bus {some_of(unknown)}; name each by its number there"
            findings.problem(findings.source, f"buses: {cause}")
        return {name: {} for name in loads} | own
    if not 0 < (total := sum(loads.values())) < math.inf:
        raise InputError(f"{path}: the buses' Pd add up to {total:g}, and cannot share the demand")
    return {name: {"demand_share": load / total} if load else {} for name, load in loads.items()}


def _in_service(
    rows: list[_Row], isolated: set[str], prefix: str = ""
) -> Iterator[tuple[str, tuple[Document, _Row]]]:
    """Each one's name, ends and row. A name does not change when another goes out of service."""
    circuits = Counter[str]()
    for row in rows:
        ends = {f"{end}_bus": f"{row.values[end]:.0f}" for end in ("from", "to")}
        circuits[name := prefix + "-".join(ends.values())] += 1
        if row.values["status"] and isolated.isdisjoint(ends.values()):
            yield name + f" ({circuits[name]})" * (circuits[name] > 1), (ends, row)


def _lines(branches: dict[str, tuple[Document, _Row]], findings: Findings) -> Document:
    lines = {}
    for name, (ends, (place, row)) in branches.items():
        line = lines[name] = ends | {"reactance": row["x"] * (row["ratio"] or 1) or _TIE_REACTANCE}
        normal, emergency = (
            min(rating or UNLIMITED, UNLIMITED)
            for rating in (row["rateA"], row["rateC"] or row["rateB"])
        )
        if normal != UNLIMITED:
            line["limit"] = normal
        if emergency != normal:
            line["emergency_limit"] = emergency
        if row["angle"]:
            line["phase_shift"] = row["angle"]
        findings.places[("lines", name)] = Place(f"{place} (branch {name})")
    if ties := [name for name, (_, row) in branches.items() if not row.values["x"]]:
        findings.note(f"A reactance of 0 was taken as {_TIE_REACTANCE:g} p.u.: {some_of(ties)}.")
    if free := [name for name, x in lines.items() if x.get("emergency_limit") == UNLIMITED]:
        findings.note(f"With no rateB or rateC, these have no limit after a loss: {some_of(free)}.")
    return lines


def _links(dclines: dict[str, tuple[Document, _Row]], findings: Findings) -> Document:
    links = {}
    for name, (ends, (place, row)) in dclines.items():
        links[name] = ends | {
            "minimum": max(row["Pmin"], -UNLIMITED),
            "maximum": min(row["Pmax"], UNLIMITED),
            "efficiency": 1 - row["loss1"],
        }
        findings.places[("links", name)] = Place(f"{place} ({name})")
    if links:
        findings.note(f"DC lines have no cost and no constant loss here: {some_of(list(links))}.")
    return links


def _with_bus_names(case: Document) -> Document:
    """The groups of assets. The file's buses are numbers, so `bus` may be one."""

    def named(asset: Any) -> Any:
        is_number = isinstance(asset, dict) and type(asset.get("bus")) is int
        return asset | {"bus": str(asset["bus"])} if is_number else asset

    return {
        group: {name: named(asset) for name, asset in assets.items()}
        for group in FILE_GROUPS
        if isinstance(assets := case.get(group), dict)
    }
