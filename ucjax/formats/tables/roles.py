"""Which table is which: by its name, or else by its headings."""

import difflib

from ucjax.formats.findings import some_of
from ucjax.formats.sheets.headings import Vocabulary, key_of
from ucjax.formats.sheets.sheet import Sheet
from ucjax.formats.sheets.table import find_table
from ucjax.formats.source import Source
from ucjax.formats.tables.choices import Choices
from ucjax.formats.tables.columns import DEMAND, FLEETS, UNITS
from ucjax.model.errors import InputError

_NAMES = {
    "units": "unit, generators, generator, gens, gen, thermal, thermal units, thermal generators",
    "demand": "demands, load, loads",
    "renewables": "renewable, renewable generators",
    "fleets": "fleet, ev fleets, evs, ev, vehicles",
    "storage": "batteries",
    "flexible_demand": "flexible demands, flexible load, flexible loads",
    "fuels": "",
    "emission_prices": "",
    "reserve_products": "",
    "reserve_providers": "",
    "reserve_offline": "",
    "series": "time series",
    "budgets": "budget",
    "budget_weights": "budget weight",
    "settings": "setting, parameters",
    "lines": "branches, transmission lines",
    "transformers": "",
}
# These are the case's only if it has a network; beside any other they may hold anything.
_NETWORK_NAMES = {
    "buses": "bus, nodes",
    "bus_demand": "bus demands, bus load, bus loads",
    "links": "link, dc lines",
    "interfaces": "interface",
    "interface_lines": "interface weights",
    "contingencies": "contingency",
    "network_series": "",
}
LINE_ROLES = ("lines", "transformers")
NETWORK_ROLES = (*LINE_ROLES, *_NETWORK_NAMES)


def _by_key(names: dict[str, str]) -> dict[str, str]:
    return {key_of(x): role for role in names for x in (role, *names[role].split(",")) if x}


_ROLES, _NETWORK_ROLES = _by_key(_NAMES) | {"network": "lines"}, _by_key(_NETWORK_NAMES)
_SIGNS: dict[str, tuple[Vocabulary, set[str]]] = {
    "units": (UNITS, {"power_output_minimum", "power_output_maximum"}),
    "demand": (DEMAND, {"demand"}),
    "fleets": (FLEETS, {"battery_kwh", "energy_t0"}),
}


def role_of(name: str) -> str | None:
    return _ROLES.get(key_of(name))


def names_by_role(source: Source, choices: Choices) -> dict[str, list[str]]:
    findings, found = source.findings, dict[str, list[str]]()
    for name in source.tables:
        found.setdefault(role_of(name) or "", []).append(name)
    others = found.pop("", [])
    keeps_lines = bool(found.keys() & LINE_ROLES) and not findings.options.ignore_network
    has_bus_demand = "bus_demand" in map(_NETWORK_ROLES.get, map(key_of, others))
    present = found.keys() | ({"fleets"} if "storage" in found else set())
    unread, wanted = [], [role for role in _SIGNS if role not in present]
    for name in others:
        of_network = _NETWORK_ROLES.get(key_of(name))
        is_certain = of_network and (keeps_lines or (of_network == "buses" and has_bus_demand))
        role = None if is_certain else _role_by_headings(source, name, wanted, choices)
        known = _ROLES | (_NETWORK_ROLES if keeps_lines else {})
        del known["fuels"]  # a table of a similar name may be the user's own
        if role := role or of_network:
            found.setdefault(role, []).append(name)
        elif near := difflib.get_close_matches(key_of(name), known.keys(), 1, 0.85):
            findings.problem(
                source.path, f"unknown table {name!r}; did you mean {known[near[0]]!r}?"
            )
        else:
            unread.append(name)
    if unread:
        findings.note(
            f"These tables were not read: {some_of(unread)}. A case has only units, demand, "
            "renewables, fleets, storage, flexible_demand, fuels, emission_prices, series, "
            "settings and those of budgets, reserve products and a network."
        )
    return found


def sheets_of(source: Source, found: dict[str, list[str]]) -> dict[str, Sheet]:
    findings, sheets = source.findings, {}
    for role, names in found.items():
        if len(names) > 1:
            findings.problem(source.path, f"{' and '.join(names)} both hold the {role}; keep one")
        try:
            sheets[role] = source.tables[names[0]]()
            findings.note(*sheets[role].notes)
        except InputError as error:
            findings.problem(*str(error).split(": ", 1))
    return sheets


def _role_by_headings(source: Source, name: str, wanted: list[str], choices: Choices) -> str | None:
    for role in wanted:
        vocabulary, signs = _SIGNS[role]
        try:
            sheet = source.tables[name]()
            table = find_table(sheet, choices.recogniser(sheet, vocabulary), may_turn=True)
        except InputError:  # it need not be a table at all
            return None
        texts = (choices.target(sheet, text) or text for text in table.headings)
        if any(x.term in signs for text in texts if (x := vocabulary.match(text))):
            return role
    return None
