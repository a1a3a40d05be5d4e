"""An Egret file, whose elements are checked as they are asked for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucjax.formats.egret.keys import KEYS, NEEDS_NO_NOTE, model_of
from ucjax.formats.findings import Findings, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.series import Table
from ucjax.formats.validation import parsed

_GENERATORS = {"thermal": "thermal", "renewable": "renewable", "virtual": "renewable"}


class ModelData:
    """Stops the reading unless the file has its two parts and its periods."""

    def __init__(self, file: Document, findings: Findings) -> None:
        self.findings, self.periods = findings, 0
        self._noted: dict[str, dict[str, None]] = {}  # the names in each note
        self._sections = self._objects(file.get("elements"), "elements")
        time = self._entry("time", file.get("system"), ("system",)) or {}
        findings.stop_if_any()
        self.time_keys, self.minutes = time["time_keys"], time["time_period_length_minutes"]
        self.periods, self.hours = len(self.time_keys), self.minutes / 60
        others = {key: x for key, x in file["system"].items() if key not in KEYS["time"]}
        self.system = self._entry("system", others, ("system",)) or {}
        findings.stop_if_any()

    def counts(self) -> dict[str, int]:
        return {section: len(elements) for section, elements in self._sections.items() if elements}

    def in_service(self, section: str) -> Iterator[tuple[str, Document]]:
        """As the file has them."""
        for name, given in self._objects(
            self._sections.get(section, {}), f"elements > {section}"
        ).items():
            if _is_out(given):
                self.note("Left out, since they are not in service: {}.", name)
            else:
                yield name, given

    def out_of_service(self, section: str) -> set[str]:
        elements = self._sections.get(section, {})
        return {name for name, x in elements.items() if isinstance(x, dict) and _is_out(x)}

    def elements(self, section: str) -> dict[str, Document]:
        """Those that are sound, with defaults filled in."""
        entries = {}
        for name, given in self.in_service(section):
            kind: str | None = section
            if section == "generator":
                kind = _GENERATORS.get(str(stated := given.get("generator_type")))
            if kind is None:
                cause = f"generator_type: expected {', '.join(_GENERATORS)}, got {stated!r}"
                self.findings.problem(self.place(section, name), cause)
            elif (entry := self._entry(kind, given, ("elements", section, name))) is not None:
                entries[name] = entry
        return entries

    def place(self, section: str, name: str) -> str:
        return f"{self.findings.source}: elements > {section} > {name}"

    def series(self, values: Any) -> Table:
        """[T]"""
        return np.broadcast_to(np.array(values, float), self.periods)

    def price(self, key: str, share: float) -> float:
        """A penalty that the file leaves out is a share of that for unserved load."""
        stated = self.system[key]
        return float(share * self.system["load_mismatch_cost"] if stated is None else stated)

    def note(self, text: str, name: str) -> None:
        """`text` has a place for the names."""
        self._noted.setdefault(text, {})[name] = None

    def notes(self) -> list[str]:
        return [text.format(some_of(list(names))) for text, names in self._noted.items()]

    def _objects(self, given: object, where: str) -> dict[str, Document]:
        if not isinstance(given, dict):
            self.findings.problem(self.findings.source, f"{where}: expected an object")
            return {}
        for name in (name for name, x in given.items() if not isinstance(x, dict)):
            self.findings.problem(self.findings.source, f"{where} > {name}: expected an object")
        return {name: x for name, x in given.items() if isinstance(x, dict)}

    def _entry(self, kind: str, given: object, where: tuple[str, ...]) -> Document | None:
        """None once its problems are reported. A null is a key left out."""
        model = model_of(kind)
        if isinstance(given, dict):
            given = {key: _unwrapped(x) for key, x in given.items() if x is not None}
            for key in (key for key, x in given.items() if x and kind != "time"):
                if key not in model.model_fields and not NEEDS_NO_NOTE.fullmatch(key):
                    self.note("Not read, as in Egret's unit commitment: {}.", f"{kind} > {key}")
        entry, problems = parsed(model, given, self.periods or None)
        for problem in problems:
            located = problem._replace(location=where + problem.location)
            self.findings.problem(self.findings.source, located)
        return None if entry is None else dict(vars(entry))


def _is_out(element: Document) -> bool:
    return element.get("in_service") in (False, 0)


def _unwrapped(value: Any) -> Any:
    is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
    return value.get("values") if is_series else value
