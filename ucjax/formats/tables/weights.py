"""A table of weights: a row per budget and asset, or per interface and line."""

import reprlib
from collections.abc import Iterable
from typing import NamedTuple

from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables.assets import Asset, Entry, read_assets
from ucjax.formats.tables.cells import Cells
from ucjax.formats.validation import MOST_LISTED, suggestion


class Sums(NamedTuple):
    """A group of the case whose entries limit a weighted sum. It takes two tables."""

    group: str  # also the table of the limits
    key: str  # of an entry's weights
    table: str  # of the weights
    columns: tuple[str, ...]  # of that table: the entry, what it counts, and any weight


BUDGETS = Sums("budgets", "per_mwh", "budget_weights", ("budget", "asset", "per_mwh"))
INTERFACES = Sums("interfaces", "lines", "interface_lines", ("interface", "line", "weight"))
_INSTEAD = ("emission", "fuel")  # with either, a budget needs no weights


def limit_rows(sums: Sums, tables: dict[str, Cells], findings: Findings) -> dict[str, Asset]:
    if (limits := tables.get(sums.group)) is None:
        if weights := tables.get(sums.table):
            what = f"each {sums.columns[0]}'s name and its maximum or minimum"
            findings.problem(
                weights.table.sheet.place, f"needs a table {sums.group!r}, with {what}"
            )
        return {}
    if "name" not in limits.columns:
        findings.problem(limits.header, "needs a column 'name'")
        return {}
    return read_assets(limits, "")


def with_weights(
    sums: Sums, rows: dict[str, Asset], tables: dict[str, Cells], members: list[str]
) -> Document:
    """The group's entries."""
    if not rows:
        return {}
    limits, weights = tables[sums.group], tables.get(sums.table)
    findings = limits.findings
    entries = {name: Entry(row, (sums.group, name), limits).rest() for name, row in rows.items()}
    needy = [name for name, entry in entries.items() if entry.keys().isdisjoint(_INSTEAD)]
    entries |= {name: {sums.key: UNREADABLE} | entries[name] for name in needy}
    if weights is None:
        if needy:
            cause = "needs a table {!r}, with rows under {}, {} and {}"
            findings.problem(limits.table.sheet.place, cause.format(sums.table, *sums.columns))
        return entries
    named = set(map(text_of, limits.table.column(limits.columns["name"].position)))
    for name, own in weights_in(sums, [x for x in rows if x in named], members, weights).items():
        if own or name in needy:
            cause = f"has no row in the table {sums.table!r}"
            entries[name][sums.key] = own or findings.problem(rows[name].place, cause)
    return entries


def weights_in(sums: Sums, owners: list[str], members: list[str], cells: Cells) -> Document:
    """By owner and member. The check of the case refuses the members that it does not have."""
    table, findings, (kind, member_kind, *_) = cells.table, cells.findings, sums.columns
    if missing := [term for term in sums.columns if term not in cells.columns]:
        findings.problem(cells.header, f"needs a column {' and '.join(map(repr, missing))}")
        return {}
    owner_column, member_column, *weighing = (cells.columns[x] for x in sums.columns)
    owner_names, member_names = _Spellings(owners), _Spellings(members)
    weights: dict[str, Document] = {name: {} for name in owners}
    lines, unknown = dict[tuple[str, str], int](), set[str]()
    for line, row in table.rows:
        place = table.place(line)
        owner = owner_names.meant(text_of(row[owner_column.position]))
        member = member_names.meant(text_of(row[member_column.position]))
        if not (owner and member):
            findings.problem(place, f"names no {member_kind if owner else kind}")
        elif owner not in weights:
            if owner not in unknown:  # once, though each of its members repeats the name
                hint = suggestion(owner, owners) if len(unknown) < MOST_LISTED else ""
                findings.problem(place, f"there is no {kind} {reprlib.repr(owner)}{hint}")
                unknown.add(owner)
        elif (earlier := lines.setdefault((owner, member), line)) != line:
            cause = f"has the same {kind} and {member_kind} as {table.row_word} {earlier}"
            findings.problem(place, cause)
        else:
            place += f" ({reprlib.repr(member)})"
            findings.places[sums.group, owner, sums.key, member] = Place(place)
            values = (cells.value(column, row[column.position], place) for column in weighing)
            weights[owner][member] = next(values, None)
    return weights


class _Spellings:
    """As in the table of series, letter case and outer spaces count only where they must."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike: dict[str, list[str]] = {}
        for name in names:
            self._alike.setdefault(name.strip().casefold(), []).append(name)

    def meant(self, text: str) -> str:
        alike = self._alike.get(text.strip().casefold(), [])
        return alike[0] if len(alike) == 1 else text
