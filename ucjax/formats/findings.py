"""All that a reader finds wrong or worth saying, gathered so that one message can tell it."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucjax.formats.case_schema import case_problems
from ucjax.formats.days import Days
from ucjax.formats.json_file import Document
from ucjax.formats.read_options import DEFAULTS, FLAGS_OF_SOME_READERS, ReadOptions
from ucjax.formats.rounded_curves import ROUNDING, mend_curves
from ucjax.formats.validation import Location, Problem, refuse_with

# Stands in a case for what has been reported already, so that the rest can still be checked.
UNREADABLE: Any = object()
NETWORK_IGNORED = "The network was ignored"
_NAMES_SHOWN = 3


class Feature(NamedTuple):
    """Something that ucjax does not model."""

    name: str
    way_round: str


class Place(NamedTuple):
    """Where a part of the case stands in the user's files."""

    text: str
    of_item: Callable[[int], str] | None = None


class Findings:
    def __init__(self, source: object, options: ReadOptions = DEFAULTS) -> None:
        self.source, self.options = source, options
        self.places: dict[Location, Place] = {}
        self._problems, self._notes = list[str](), list[str]()
        self._unmodelled: dict[Feature, dict[str, None]] = {}
        self.clock_changes: dict[int, timedelta] = {}  # by the first period, from 0, after each
        self._days = options.picked_days
        self._honoured = set[str]()

    def honours(self, *options: str) -> None:
        """A reader names those of `FLAGS_OF_SOME_READERS` that it applies."""
        self._honoured.update(options)

    def refuse_other_options(self) -> None:
        for name, flag in FLAGS_OF_SOME_READERS.items():
            if getattr(self.options, name) and name not in self._honoured:
                cause = "applies to a case in ucjax's own tables, and this is not one"
                self.problem(self.source, f"{flag} {cause}")

    def take_days(self) -> Days | None:
        """For a reader that picks the days itself. If none does, the checked case is cut."""
        days, self._days = self._days, None
        return days

    def problem(self, place: object, cause: object) -> Any:
        self._problems.append(f"{place}: {cause}")
        return UNREADABLE

    def unmodelled(self, feature: Feature, name: str) -> None:
        self._unmodelled.setdefault(feature, {})[name] = None

    def note(self, *texts: str) -> None:
        self._notes += texts

    def network_is_ignored(self, parts: list[str]) -> None:
        if parts:
            self.note(f"{NETWORK_IGNORED} ({', '.join(parts)}): all assets share one bus.")

    def report(self, problems: list[Problem]) -> None:
        """Those of a case, each at its place in the user's files."""
        for problem in problems:
            if problem.value is not UNREADABLE:
                self.problem(*self._located(problem))

    def stop_if_any(self) -> None:
        features = [
            f"{self.source}: not modelled: {feature.name} ({some_of(list(names))}); "
            f"{feature.way_round}"
            for feature, names in self._unmodelled.items()
        ]
        refuse_with(self.source, features + list(dict.fromkeys(self._problems)))

    def checked(self, case: Document) -> Document:
        """The case with the notes added, or an `InputError` that lists everything."""
        problems = case_problems(case)
        if names := mend_curves(case, problems):
            self.note(
                f"The cost or fuel curves of {some_of(names)} miss convexity or the unit's limits, "
                f"as rounding would. They were mended, by at most {ROUNDING:.1%} of the highest "
                "point."
            )
            problems = case_problems(case)
        self.report(problems)
        self.stop_if_any()
        if self._notes:
            case["notes"] = list(dict.fromkeys([*case.get("notes", []), *self._notes]))
        return case

    def _located(self, problem: Problem) -> tuple[object, Problem]:
        for length in range(len(problem.location), 0, -1):
            if place := self.places.get(problem.location[:length]):
                text, rest = place.text, problem.location[length:]
                if place.of_item and rest and isinstance(rest[0], int):
                    text, rest = place.of_item(rest[0]), rest[1:]
                return text, problem._replace(location=rest)
        return self.source, problem


def some_of(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def compact(values: ArrayLike) -> Any:
    """A series for a case: one number if it is constant. Adding 0 turns -0.0 into 0.0."""
    array = np.array(values, float, ndmin=1) + 0
    return float(array[0]) if is_constant(array) else array.tolist()


def is_constant(values: ArrayLike) -> bool:
    array = np.array(values, float, ndmin=1)
    return bool((array == array[0]).all() or np.isnan(array).all())
