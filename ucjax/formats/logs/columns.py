"""Which columns of a charging log hold the arrival, the departure, the energy and the vehicle.

A heading says what a column may be, and its cells say whether it is a moment, a date or a time.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ucjax.formats.logs.headings import energy_unit, stated_clock, terms_of, time_unit
from ucjax.formats.logs.stamps import Kind, kind_of
from ucjax.formats.sheets.headings import key_of, split_unit
from ucjax.formats.sheets.numbers import is_missing
from ucjax.formats.sheets.sheet import Sheet, Value, text_of
from ucjax.formats.sheets.table import Table, find_table, header_score
from ucjax.formats.validation import refuse
from ucjax.model.errors import InputError

ROLES = ("arrival", "departure", "duration", "kwh", "vehicle")
_ARRIVALS = ("plug in", "start", "charging start")  # the best first
_SAMPLE = 40  # cells that show what a column holds


class Source(NamedTuple):
    """Where a role is read from."""

    columns: tuple[int, ...]  # one, or a date's and a time's
    form: str = "moment"  # of a departure: or "time of day", or "duration"
    unit: str | None = None


class LogColumns(NamedTuple):
    table: Table
    arrival: Source
    departure: Source
    kwh: Source
    vehicle: Source | None

    def heading(self, source: Source) -> str:
        return "+".join(self.table.headings[i] for i in source.columns)

    def holds(self, source: Source, *terms: str) -> bool:
        return not terms_of(self.table.headings[source.columns[-1]]).isdisjoint(terms)

    def first(self, *terms: str) -> int | None:
        """The column of the first of these terms that the log has."""
        known = list(map(terms_of, self.table.headings))
        return next((i for term in terms for i, x in enumerate(known) if term in x), None)


def find_columns(sheets: list[Sheet], named: Mapping[str, str], path: object) -> LogColumns:
    _check_roles(named)
    table = _log_table(sheets, named, path)
    if not table.rows:
        raise InputError(f"{path}: holds no usable session, since it has only one row")
    finder, problems = _Finder(table, named), list[str]()

    def attempt(find: Callable[[], Source | None]) -> Source | None:
        try:
            return find()
        except ValueError as error:
            problems.append(f"{error}; the headings are {', '.join(table.headings[:40])}")
            return None

    arrival = attempt(finder.arrival)
    departure = attempt(lambda: finder.departure(arrival.columns if arrival else ()))
    kwh, vehicle = attempt(finder.energy), attempt(finder.vehicle)
    refuse(table.place(table.header_line) if table.header_line else path, problems)
    assert arrival is not None
    assert departure is not None
    assert kwh is not None
    return LogColumns(table, arrival, departure, kwh, vehicle)


def _check_roles(named: Mapping[str, str]) -> None:
    if not isinstance(named, Mapping) or not all(isinstance(x, str) for x in named.values()):
        raise InputError(f"columns: expected a heading for each role, got {named!r}")
    problems = [f"unknown role {x!r}; expected {', '.join(ROLES)}" for x in named if x not in ROLES]
    if "departure" in named and "duration" in named:
        problems.append("name the departure or the duration, not both")
    refuse("columns", problems)


def _log_table(sheets: list[Sheet], named: Mapping[str, str], path: object) -> Table:
    parts = [part for text in named.values() for part in (text, *text.split("+"))]
    wanted = {key_of(x) for part in parts for x in (part, split_unit(part)[0])}

    def recognises(text: str) -> object:
        return key_of(text) in wanted or terms_of(text)

    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path}: is empty")
    scores = [header_score(sheet, recognises) for sheet in sheets]
    if max(scores) > 1 and scores.count(max(scores)) > 1:
        raise InputError(f"{path}: several sheets look like the log; put it on one")
    return find_table(sheets[scores.index(max(scores))], recognises)


class _Finder:
    """Each role's method raises a `ValueError` that says what the user must settle."""

    def __init__(self, table: Table, named: Mapping[str, str]) -> None:
        self._table, self._named = table, named
        self._terms = list(map(terms_of, table.headings))
        self._sample = functools.cache(self._spread_cells)
        self._kind = functools.cache(lambda column: kind_of(self._sample(column)))

    def arrival(self) -> Source:
        if "arrival" in self._named:
            return self._named_event("arrival")
        for term in _ARRIVALS:
            if found := self._dated("arrival", term):
                return found
        for term in _ARRIVALS:
            time = self._one("arrival", self._of(term, kind=Kind.TIME_OF_DAY))
            if time and (date := self._one("date", self._of("date", *_ARRIVALS, kind=Kind.DATE))):
                return Source(date + time)
        if created := self._one("arrival", self._of("created", kind=Kind.MOMENT)):
            return Source(created)
        return self._last_resort("arrival", *_ARRIVALS)

    def departure(self, taken: tuple[int, ...]) -> Source:
        """The end of charging is the last choice, since a vehicle often stays long after it."""
        if "departure" in self._named:
            return self._named_event("departure")
        if "duration" in self._named:
            (column,), text = self._lookup("duration"), self._named["duration"]
            return self._duration(column, time_unit(text))
        for events, length in ((("plug out", "end"), "stay"), (("charging end",), "charging time")):
            for term in events:
                if found := self._dated("departure", term):
                    return found
            lengths = [i for i in self._of(length) if i not in taken and self._is_duration(i)]
            if lengths:
                return self._duration(self._one("duration", lengths)[0])
            for term in events:
                if time := self._one("departure", self._of(term, kind=Kind.TIME_OF_DAY)):
                    date = self._one("departure's date", self._of(*events, kind=Kind.DATE))
                    return Source(date + time, "moment" if date else "time of day")
            if self._of(*events):
                return self._last_resort("departure", *events)
            if unitless := [i for i in self._of(length) if i not in taken and self._sample(i)]:
                return self._duration(unitless[0])
        return self._last_resort("departure")

    def energy(self) -> Source:
        """The user may add a unit to the heading, which then counts first."""
        text = self._named.get("kwh", "")
        found = self._lookup("kwh") if text else self._one("kwh", self._filled(self._of("energy")))
        if not found:
            raise ValueError("no column is known to hold the kwh; give --kwh-column")
        heading = self._table.headings[found[0]]
        unit = energy_unit(split_unit(text)[1]) or energy_unit(heading)
        stated = split_unit(heading)[1]
        if not unit and stated and (not text or stated in ("w", "kw", "mw", "%")):
            raise ValueError(f"{heading}: its unit is not understood; expected kWh, Wh or MWh")
        return Source(found, unit=unit)

    def vehicle(self) -> Source | None:
        """The best kind of name that most rows have; failing that, the one that more rows have."""
        if "vehicle" in self._named:
            return Source(self._lookup("vehicle"))
        counts = dict[int, int]()
        for term in ("vehicle", "user", "card"):
            for column in self._one("vehicle", [i for i in self._of(term) if self._sample(i)]):
                counts[column] = sum(not is_missing(x) for x in self._table.column(column))
                if 2 * counts[column] > len(self._table.rows):
                    return Source((column,))
        return Source((max(counts, key=counts.__getitem__),)) if counts else None

    def _spread_cells(self, column: int) -> list[Value]:
        """All rows are searched only if a spread of them has too few."""
        rows = self._table.rows
        for some in (rows[:: 1 + len(rows) // (4 * _SAMPLE)], rows):
            if len(cells := [x[column] for _, x in some if not is_missing(x[column])]) >= _SAMPLE:
                break
        return cells[:: 1 + len(cells) // _SAMPLE]

    def _of(self, *terms: str, kind: Kind | None = None) -> list[int]:
        found = [i for i, known in enumerate(self._terms) if not known.isdisjoint(terms)]
        return [i for i in found if kind is None or self._kind(i) == kind]

    def _filled(self, columns: list[int]) -> list[int]:
        return [i for i in columns if self._sample(i)] or columns

    def _one(self, role: str, columns: list[int]) -> tuple[int, ...]:
        """None or one. Of the same time in UTC and on the local clock, the local one."""
        columns = [i for i in columns if not stated_clock(self._table.headings[i])] or columns
        if len(columns) > 1:
            both = " and ".join(repr(self._table.headings[i]) for i in columns[:2])
            raise ValueError(f"both {both} may hold the {role}; say which one does")
        return tuple(columns)

    def _dated(self, role: str, term: str) -> Source | None:
        if moment := self._one(role, self._of(term, kind=Kind.MOMENT)):
            return Source(moment)
        dates, clocks = (self._of(term, kind=kind) for kind in (Kind.DATE, Kind.TIME_OF_DAY))
        if dates and clocks:
            return Source(self._one(role, dates) + self._one(role, clocks))
        return None

    def _last_resort(self, role: str, *terms: str) -> Source:
        """A column that is hardly readable is still taken, so that its rows are reported."""
        for term in terms:
            if found := self._one(role, self._of(term, kind=Kind.DATE) or self._of(term)):
                return self._alone(role, found[0])
        other = " or --duration-column" * (role == "departure")
        raise ValueError(f"no column is known to hold the {role}; give --{role}-column{other}")

    def _named_event(self, role: str) -> Source:
        found = self._lookup(role)
        return Source(found) if len(found) > 1 else self._alone(role, found[0])

    def _alone(self, role: str, column: int) -> Source:
        kind, heading = self._kind(column), self._table.headings[column]
        if kind == Kind.TIME_OF_DAY and role == "departure":
            return Source((column,), "time of day")
        has_midnights = any(":" in text_of(cell) for cell in self._sample(column))
        if kind == Kind.TIME_OF_DAY or (kind == Kind.DATE and not has_midnights):
            lacking = "time of day" if kind == Kind.DATE else "date"
            raise ValueError(f"{heading!r} has no {lacking}; give --{role}-column DATE+TIME")
        return Source((column,))

    def _is_duration(self, column: int) -> bool:
        """Of a known unit: by the heading, or since it is written as 1:30."""
        sample = self._sample(column)
        if time_unit(self._table.headings[column]):
            return bool(sample)
        has_colons = 2 * sum(":" in text_of(cell) for cell in sample) > len(sample)
        return has_colons and self._kind(column) not in (Kind.MOMENT, Kind.DATE)

    def _duration(self, column: int, unit: str | None = None) -> Source:
        heading = self._table.headings[column]
        if not unit and not self._is_duration(column):
            raise ValueError(
                f"{heading!r} states no unit; give --duration-column '{heading} (h)', "
                "or with (min) or (s)"
            )
        return Source((column,), "duration", unit or time_unit(heading))

    def _lookup(self, role: str) -> tuple[int, ...]:
        text, headings = self._named[role], self._table.headings

        def matching(name: str) -> list[int]:
            for form in (str, key_of, lambda x: key_of(split_unit(x)[0])):
                if found := [i for i, x in enumerate(headings) if x and form(x) == form(name)]:
                    return found
            return []

        may_join = role in ("arrival", "departure") and not matching(text)
        found = [matching(part) for part in (text.split("+", 1) if may_join else [text])]
        if any(len(indices) != 1 for indices in found):
            raise ValueError(f"expected one column {text!r} for {role}")
        return tuple(indices[0] for indices in found)
