"""The columns that the user maps to known headings, or asks to ignore."""

import re
from collections.abc import Iterator

from ucjax.formats.findings import Findings
from ucjax.formats.sheets.headings import Heading, Vocabulary, split_unit, unit_of, unit_size
from ucjax.formats.sheets.sheet import Sheet
from ucjax.formats.sheets.table import Recogniser, Table
from ucjax.formats.validation import suggestion

HOW_TO_CHOOSE = (
    'say what a column holds with --column "THEIRS=OURS", and leave columns out with '
    "--ignore-column NAME or --ignore-unknown-columns"
)
_GAP = re.compile(r"[\s_,/]+")
_ENDS_IN_A_UNIT = re.compile(r"[\s_,/]([kmg]wh?(/\w+)?|%|p\.?u\.?)$", re.I)


class Choices:
    def __init__(self, findings: Findings) -> None:
        self._findings, options = findings, findings.options
        findings.honours("columns", "ignore_columns", "ignore_unknown_columns")
        self._targets = {_plain(theirs): ours for theirs, ours in (options.columns or {}).items()}
        self._ignored = set(map(_plain, options.ignore_columns))
        self._seen: dict[str, str] = {}  # each way to name a heading of the tables, and its text

    def target(self, sheet: Sheet, text: str) -> str | None:
        """The heading that the user gives in the place of this one."""
        if not self._targets:
            return None
        return next((self._targets[x] for x in _names(sheet, text) if x in self._targets), None)

    def recogniser(self, sheet: Sheet, vocabulary: Vocabulary) -> Recogniser:
        return lambda text: vocabulary.match(self.target(sheet, text) or text)

    def without_ignored(self, table: Table) -> Table:
        names = [list(_names(table.sheet, text)) for text in table.headings]
        self._seen |= {
            x: text for own, text in zip(names, table.headings, strict=True) for x in own
        }
        ignored = [i for i, own in enumerate(names) if not self._ignored.isdisjoint(own)]
        self.note_ignored(table, [table.headings[i] for i in ignored], "")
        return table.without(ignored)

    def note_ignored(self, table: Table, headings: list[str], kind: str) -> None:
        if headings:
            listed = ", ".join(headings)
            self._findings.note(
                f"These {kind}columns of {table.sheet.name} were ignored: {listed}."
            )

    def refuse_unused(self) -> None:
        findings, options = self._findings, self._findings.options
        flags = {"--column": options.columns or {}, "--ignore-column": options.ignore_columns}
        for flag, names in flags.items():
            for name in (name for name in names if _plain(name) not in self._seen):
                hint = suggestion(name, set(self._seen.values()))
                cause = f"no table that was read has a column {name!r}{hint}"
                findings.problem(findings.source, f"{flag}: {cause}")


def with_own_unit(heading: Heading, vocabulary: Vocabulary, text: str) -> Heading:
    """A mapped column keeps the unit of its own heading, `text`, unless the user states one."""
    known = vocabulary.terms[heading.term].units
    if heading.unit or not known or heading.term.endswith("_per_mw"):
        return heading._replace(text=text)
    if unit := split_unit(text)[1]:
        return Heading(heading.term, text, unit, unit_size(unit, known))
    for gap in _GAP.finditer(text):
        # The second is for a heading such as Cost_per_MWh.
        for unit in (unit_of(text[gap.end() :]), unit_of(f"${text[gap.start() :]}")):
            if scale := unit_size(unit, known):
                return Heading(heading.term, text, unit, scale)
    if ending := _ENDS_IN_A_UNIT.search(text):
        return Heading(heading.term, text, unit_of(ending[1]), None)
    return heading._replace(text=text)


def _names(sheet: Sheet, text: str) -> Iterator[str]:
    """With or without its table's name and its unit, the most exact first."""
    for name in (text, split_unit(text)[0]):
        yield _plain(f"{sheet.name}/{name}")
        yield _plain(name)


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())
