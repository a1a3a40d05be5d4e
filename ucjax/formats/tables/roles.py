"""Which table is which: by its name, or else by its headings."""

import difflib

from ucjax.formats.findings import some_of
from ucjax.formats.sheets.headings import Vocabulary, key_of
from ucjax.formats.sheets.sheet import Sheet
from ucjax.formats.sheets.table import find_table
from ucjax.formats.source import Source
from ucjax.formats.tables.columns import DEMAND, FLEETS, UNITS
from ucjax.model.errors import InputError

_NAMES = {
    "units": "unit, generators, generator, gens, gen, thermal, thermal units, thermal generators",
    "demand": "demands, load, loads",
    "renewables": "renewable, renewable generators",
    "fleets": "fleet, ev fleets, evs, ev, vehicles, storage, batteries",
    "series": "time series",
    "budgets": "budget",
    "budget_weights": "budget weight",
    "settings": "setting, parameters",
    "network": "lines, branches, transmission lines, transformers",
}
_ROLES = {key_of(x): role for role, names in _NAMES.items() for x in (role, *names.split(","))}
_SIGNS: dict[str, tuple[Vocabulary, set[str]]] = {
    "units": (UNITS, {"power_output_minimum", "power_output_maximum"}),
    "demand": (DEMAND, {"demand"}),
    "fleets": (FLEETS, {"battery_kwh", "energy_t0"}),
}


def role_of(name: str) -> str | None:
    return _ROLES.get(key_of(name))


def sheets_by_role(source: Source) -> dict[str, Sheet]:
    findings, found = source.findings, dict[str, list[str]]()
    for name in source.tables:
        found.setdefault(role_of(name) or "", []).append(name)
    findings.network([f"the table {name!r}" for name in found.pop("network", [])])
    unread, wanted = [], [role for role in _SIGNS if role not in found]
    for name in found.pop("", []):
        if role := _role_by_headings(source, name, wanted):
            found.setdefault(role, []).append(name)
        elif near := difflib.get_close_matches(key_of(name), _ROLES.keys(), 1, 0.85):
            cause = f"unknown table {name!r}; did you mean {_ROLES[near[0]]!r}?"
            findings.problem(source.path, cause)
        else:
            unread.append(name)
    if unread:
        findings.note(
            f"These tables were not read: {some_of(unread)}. A case has only units, demand, "
            "renewables, fleets, series, budgets, budget_weights and settings."
        )

    sheets = {}
    for role, names in found.items():
        if len(names) > 1:
            findings.problem(source.path, f"{' and '.join(names)} both hold the {role}; keep one")
        try:
            sheets[role] = source.tables[names[0]]()
            findings.note(*sheets[role].notes)
        except InputError as error:
            findings.problem(*str(error).split(": ", 1))
    for role in ("units", "demand"):
        if role not in found:
            cause = f"has no table called {role!r}; `ucjax template` writes an example"
            findings.problem(source.path, cause)
    return sheets


def _role_by_headings(source: Source, name: str, wanted: list[str]) -> str | None:
    for role in wanted:
        vocabulary, signs = _SIGNS[role]
        try:
            table = find_table(source.tables[name](), vocabulary.match, may_turn=True)
        except InputError:  # it need not be a table at all
            return None
        if any(x.term in signs for text in table.headings if (x := vocabulary.match(text))):
            return role
    return None
