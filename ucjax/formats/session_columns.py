"""Which columns of a charging log hold the arrival, the departure, the energy and the vehicle."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from ucjax.formats.sheets.headings import (
    Heading,
    Term,
    Vocabulary,
    key_of,
    split_unit,
    unit_size,
    units,
)
from ucjax.formats.sheets.sheet import Sheet
from ucjax.formats.sheets.table import Table, find_table, header_score
from ucjax.formats.validation import refuse
from ucjax.model.errors import InputError

ROLES = ("arrival", "departure", "kwh", "vehicle")
_KWH = units({"kWh": 1, "Wh": 1e-3, "MWh": 1e3})
_EVENTS = {
    "arrival": "arrival, arrive, arrived, start, started, begin, plug in, plugged in, connect, "
    "connected, connection, start plugin, session start, transaction start, charge start, from",
    "departure": "departure, depart, departed, end, ended, stop, plug out, plugged out, unplug, "
    "unplugged, disconnect, disconnected, disconnection, end plugout, session end, "
    "transaction end, transaction stop, charge end, to",
}


def _spelt(role: str, *endings: str) -> Term:
    names = itertools.product(_EVENTS[role].split(","), endings)
    return Term(",".join(name + ending for name, ending in names))


_USUAL = Vocabulary(
    {
        **{role: _spelt(role, "", "time", "datetime", "timestamp", "at") for role in _EVENTS},
        **{f"{role} date": _spelt(role, "date", "day") for role in _EVENTS},
        "kwh": Term(
            "energy, el, el kwh, kwh delivered, kwh total, total kwh, total energy, consumption, "
            "energy delivered, delivered energy, energy charged, charged energy, energy consumed",
            _KWH,
        ),
        "vehicle": Term("vehicle id, car, car id, ev, ev id, vin"),
        "user": Term("user id, driver, driver id, customer id, card id, rfid, id tag"),
    }
)


class SessionColumns(NamedTuple):
    table: Table
    arrival: list[int]  # one column, or a date's and a time's
    departure: list[int]
    kwh: int
    energy: Heading
    vehicle: int | None
    width: int  # up to the last heading


def find_columns(sheets: list[Sheet], named: Mapping[str, str], source: object) -> SessionColumns:
    refuse(
        "columns",
        [f"unknown role {x!r}; expected {', '.join(ROLES)}" for x in named if x not in ROLES],
    )
    wanted = {key_of(part) for text in named.values() for part in (text, *text.split("+"))}

    def recognises(text: str) -> object:
        return key_of(text) in wanted or _USUAL.match(text)

    scores = [header_score(sheet, recognises) for sheet in sheets]
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{source}: is empty")
    if max(scores) > 1 and scores.count(max(scores)) > 1:
        raise InputError(f"{source}: several sheets look like the log; put it on one")
    table = find_table(sheets[scores.index(max(scores))], recognises)

    found, problems = dict[str, list[int]](), list[str]()
    for role in ROLES:
        try:
            found[role] = _named(table, role, named[role]) if role in named else _usual(table, role)
        except ValueError as error:
            problems.append(f"{error}; the headings are {', '.join(table.headings[:40])}")
    refuse(table.place(table.header_line), problems)
    (kwh,) = found["kwh"]
    return SessionColumns(
        table,
        found["arrival"],
        found["departure"],
        kwh,
        _energy(table, table.headings[kwh]),
        next(iter(found["vehicle"]), None),
        max(i for i, heading in enumerate(table.headings, 1) if heading),
    )


def _named(table: Table, role: str, text: str) -> list[int]:
    def matching(name: str) -> list[int]:
        for form in (str, key_of, lambda x: key_of(split_unit(x)[0])):
            if found := [i for i, x in enumerate(table.headings) if x and form(x) == form(name)]:
                return found
        return []

    may_join = role in _EVENTS and not matching(text)
    found = [matching(part) for part in (text.split("+", 1) if may_join else [text])]
    if any(len(indices) != 1 for indices in found):
        raise ValueError(f"expected one column {text!r} for {role}")
    return [indices[0] for indices in found]


def _usual(table: Table, role: str) -> list[int]:
    terms = [match.term if (match := _USUAL.match(x)) else None for x in table.headings]
    parts = [f"{role} date", role]
    if role == "vehicle" and role not in terms:
        parts = ["user"]
    found = [i for part in parts for i, term in enumerate(terms) if term == part]
    if role == "vehicle" and not any(cell != "" for i in found for cell in table.column(i)):
        return []
    if any(terms.count(part) > 1 for part in parts):
        raise ValueError(f"several columns may hold the {role}; say which one does")
    if not found and role != "vehicle":
        raise ValueError(f"no column is known to hold the {role}; say which one does")
    return found


def _energy(table: Table, text: str) -> Heading:
    """A column that the user names may still state its unit."""
    heading = _USUAL.match(text)
    if heading is None or heading.term != "kwh":
        unit = split_unit(text)[1]
        last_word = text.replace("_", " ").lower().rpartition(" ")[2]
        scale = unit_size(unit, _KWH) or unit_size(last_word, _KWH) or _KWH["kWh"]
        heading = Heading("kwh", text, unit, scale)
    if heading.scale is None:
        raise InputError(f"{table.place(table.header_line)}: {text}: {_USUAL.unit_fault(heading)}")
    return heading
