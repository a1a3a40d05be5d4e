"""The two tables of budgets: a row of limits per budget, and a row per budget and asset."""

import reprlib
from collections.abc import Iterable

from ucjax.formats.budget_rules import count_fault
from ucjax.formats.findings import UNREADABLE, Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets.sheet import text_of
from ucjax.formats.tables.assets import Entry, read_assets
from ucjax.formats.tables.cells import Cells
from ucjax.formats.validation import MOST_LISTED, suggestion

_WEIGHT_COLUMNS = ("budget", "asset", "per_mwh")


def budgets_of(tables: dict[str, Cells], assets: list[str], findings: Findings) -> Document:
    limits, weights = tables.get("budgets"), tables.get("budget_weights")
    if limits is None:
        place = tables["budget_weights"].table.sheet.place
        cause = "needs a table 'budgets', with each budget's name and its maximum or minimum"
        findings.problem(place, cause)
        return {}
    if fault := count_fault(len(limits.table.rows)):
        findings.problem(limits.table.sheet.place, fault)
        return {}
    if "name" not in limits.columns:
        findings.problem(limits.header, "needs a column 'name'")
        return {}

    rows = read_assets(limits, "B")
    budgets = {
        name: {"per_mwh": UNREADABLE, **Entry(row, ("budgets", name), limits).rest()}
        for name, row in rows.items()
    }
    if weights is None:
        cause = "needs a table 'budget_weights', with rows under budget, asset and per_mwh"
        findings.problem(limits.table.sheet.place, cause)
    elif missing := [term for term in _WEIGHT_COLUMNS if term not in weights.columns]:
        findings.problem(weights.header, f"needs a column {' and '.join(map(repr, missing))}")
    else:
        named = set(map(text_of, limits.table.column(limits.columns["name"].position)))
        for name, per_mwh in _weights([x for x in rows if x in named], assets, weights).items():
            cause = "has no row in the table 'budget_weights'"
            budgets[name]["per_mwh"] = per_mwh or findings.problem(rows[name].place, cause)
    return budgets


def _weights(budgets: list[str], assets: list[str], cells: Cells) -> dict[str, Document]:
    """By budget and asset. The check of the case refuses the assets that it does not have."""
    table, findings = cells.table, cells.findings
    budget_column, asset_column, weight_column = (cells.columns[x] for x in _WEIGHT_COLUMNS)
    budget_names, asset_names = _Spellings(budgets), _Spellings(assets)
    weights: dict[str, Document] = {name: {} for name in budgets}
    lines, unknown = dict[tuple[str, str], int](), set[str]()
    for line, row in table.rows:
        place = table.place(line)
        budget = budget_names.meant(text_of(row[budget_column.position]))
        asset = asset_names.meant(text_of(row[asset_column.position]))
        if not (budget and asset):
            findings.problem(place, f"names no {'asset' if budget else 'budget'}")
        elif budget not in weights:
            if budget not in unknown:  # once, though each of its assets repeats the name
                hint = suggestion(budget, budgets) if len(unknown) < MOST_LISTED else ""
                findings.problem(place, f"there is no budget {reprlib.repr(budget)}{hint}")
                unknown.add(budget)
        elif (earlier := lines.setdefault((budget, asset), line)) != line:
            findings.problem(place, f"has the same budget and asset as {table.row_word} {earlier}")
        else:
            place += f" ({reprlib.repr(asset)})"
            weights[budget][asset] = cells.value(weight_column, row[weight_column.position], place)
            findings.places["budgets", budget, "per_mwh", asset] = Place(place)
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
