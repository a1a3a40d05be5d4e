"""A result, a study or a batch, ready to be read, saved and drawn."""

import codecs
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ucjax.formats.csv_file import csv_text
from ucjax.formats.json_file import Document, write_json
from ucjax.formats.output_file import write_text, writing
from ucjax.model.errors import InputError, require
from ucjax.report.tidy import tidy_tables
from ucjax.results.saved import read_saved

FilePath = str | os.PathLike[str]
TABLE_NAMES = (
    *("about", "system", "units", "renewables", "fleets", "settlement", "reasons", "windows"),
    *("budgets", "strategies", "differences", "loads", "scenarios", "planned_commitment"),
    *("buses", "lines", "links", "interfaces", "congestion", "outages", "payments", "overloads"),
    *("forced_outages", "storage", "flexible_demand", "unit_costs", "fuels", "emissions"),
    *("reserve_products", "reserve_held", "reserve_revenue"),
)
_FIRST_ROWS = "key,value\nformat_version,"  # of about.csv


class Result(Mapping[str, Any]):
    """A mapping with the keys of the file: `result["cost"]`, `result["settlement"]` and so on."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def __repr__(self) -> str:
        shown = (f"{key}={self[key]!r}" for key in ("kind", "status", "cost", "gap") if key in self)
        return f"Result({', '.join(shown)})"

    def save(self, path: FilePath) -> None:
        """Write the JSON file that `load_result` and the commands read."""
        if self.get("kind") in ("batch", "plan") and "statistics" in self:
            raise InputError(f"{path}: a batch is saved as its folder; use write_tables for a copy")
        write_json(Path(path), self._document)

    def frames(self) -> dict[str, Any]:
        """Tidy pandas frames, by name. Needs the `pandas` extra."""
        require("pandas", "pandas", "frames")
        import pandas as pd

        return {name: pd.DataFrame(x) for name, x in tidy_tables(self._document).items()}

    def write_tables(self, folder: FilePath) -> None:
        """The same tables as CSV files. They replace those of an earlier export."""
        folder, tables = Path(folder), tidy_tables(self._document)
        check_tables_folder(folder)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for name, columns in tables.items():
                rows = itertools.chain([list(columns)], zip(*columns.values(), strict=True))
                write_text(folder / f"{name}.csv", (csv_text([row]) for row in rows))
            for stale in set(TABLE_NAMES) - set(tables):
                (folder / f"{stale}.csv").unlink(missing_ok=True)

    def write_report(self, path: FilePath, *, title: str = "ucjax") -> None:
        """One HTML file that works offline. Needs the `report` extra."""
        require("plotly", "report", path)
        check_page_file(Path(path))
        from ucjax.report.batch_page import batch_parts
        from ucjax.report.ev_page import ev_study_parts
        from ucjax.report.page import page
        from ucjax.report.plan_page import plan_parts
        from ucjax.report.schedule_page import schedule_parts

        kinds = {"batch": batch_parts, "ev_study": ev_study_parts, "plan": plan_parts}
        parts = kinds.get(self.get("kind", ""), schedule_parts)
        write_text(Path(path), page(title, parts(self._document)))


def load_result(path: FilePath) -> Result:
    """Read a result file, an EV study, or the folder of a batch or a plan. Raises `InputError`."""
    return Result(read_saved(Path(path)))


def check_page_file(path: Path) -> None:
    """A page replaces only a page. A slip of the hand must not cost a result."""
    with writing(path):
        if not path.is_file():
            return
        with path.open("rb") as file:
            start = file.read(100).removeprefix(codecs.BOM_UTF8).lstrip().lower()
    is_named_so = path.suffix.lower() in (".html", ".htm") and not start.startswith(b"{")
    if start and not (is_named_so or start.startswith((b"<!doctype html", b"<html"))):
        raise InputError(f"{path}: would be overwritten, and is not a page; choose another name")


def check_tables_folder(folder: Path) -> None:
    """A case's own tables have some of the same names, and must never be replaced."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: cannot be written: it is not a folder")
        about = folder / "about.csv"
        if about.is_file() and about.read_bytes().startswith(_FIRST_ROWS.encode()):
            return
        for name in TABLE_NAMES:
            if os.path.lexists(file := folder / f"{name}.csv"):
                raise InputError(
                    f"{file}: would be overwritten; choose another folder for the tables"
                )
