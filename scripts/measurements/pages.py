"""Write the regions of the pages from the stored rows.

A region lies between `<!-- measured: NAME -->` and `<!-- end -->`. It is a block if its markers
have lines of their own, and else part of a line. It stays as it is until its table has its rows.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from measurements.store import FAILED, Record, read_record
from measurements.table import Results, Table
from measurements.wording import listed, paragraphs
from ucjax.formats.output_file import write_text

REGION = re.compile(r"(<!-- measured: (\w+) -->)(.*?)(<!-- end -->)", re.S)


class Measured(NamedTuple):
    table: Table
    record: Record

    @property
    def results(self) -> Results:
        rows = self.record.rows
        return {x: rows[x] for x in self.table.rows if x in rows and FAILED not in rows[x]}

    @property
    def failures(self) -> dict[str, str]:
        rows = self.record.rows
        return {x: rows[x][FAILED] for x in self.table.rows if FAILED in rows.get(x, {})}

    @property
    def is_ready(self) -> bool:
        is_complete = self.table.rows.keys() <= self.record.rows.keys()
        return is_complete or self.table.suffices(self.results)

    def block(self, region: str) -> str:
        failed = listed([f"{name} (`{cause}`)" for name, cause in self.failures.items()])
        count, stamp = len(self.results) + len(self.failures), self.record.stamp
        assert stamp is not None
        return paragraphs(
            f"**These rows failed, and are left out:** {failed}." * bool(failed),
            self._text(self.table.regions[region]),
            f"*`measure.py {self.table.name}`, on version {self.record.version} and "
            f"{stamp.machine}, with {stamp.libraries}.*"
            + f" *It has {count} of {len(self.table.rows)} rows.*"
            * (count < len(self.table.rows)),
        )

    def phrase(self, region: str) -> str:
        note = f" Of the {len(self.table.rows)} runs, {len(self.failures)} failed."
        return (self._text(self.table.regions[region]) + note * bool(self.failures)).strip()

    def _text(self, write: Callable[[Results], str]) -> str:
        try:
            return write(self.results) if self.results else ""
        except (LookupError, ValueError):
            if not self.failures:
                raise
            return ""  # it needs a row that failed


def pages_of(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def ready(root: Path, tables: Iterable[Table]) -> list[Measured]:
    measured = (Measured(table, read_record(root, table.name)) for table in tables)
    return [x for x in measured if x.is_ready]


def rewritten(page: str, measured: list[Measured]) -> str:
    sources = {region: x for x in measured for region in x.table.regions}

    def filled(match: re.Match[str]) -> str:
        opening, region, text, closing = match.groups()
        if (source := sources.get(region)) is not None:
            is_block = text.startswith("\n")
            text = f"\n\n{source.block(region)}\n\n" if is_block else source.phrase(region)
        return opening + text + closing

    return REGION.sub(filled, page)


def write_pages(root: Path, tables: Iterable[Table]) -> list[Path]:
    """Returns those that changed."""
    measured, changed = ready(root, tables), []
    for path in pages_of(root):
        page = path.read_text(encoding="utf-8")
        if (text := rewritten(page, measured)) != page:
            write_text(path, [text])
            changed.append(path)
    for x in measured:
        if x.table.draw is not None and x.results:
            x.table.draw(x.results, root / "docs" / "figures")
    return changed
