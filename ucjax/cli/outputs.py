"""The files that a command writes: tested before the work, and written after it."""

import argparse
import os
from pathlib import Path

from ucjax.formats.json_file import Document
from ucjax.formats.output_file import check_not_input, check_writable
from ucjax.model.errors import InputError, require
from ucjax.report.result import Result, check_page_file, check_tables_folder

_INPUTS = (
    *("case", "result", "scenarios", "commitment", "sessions", "network"),
    *("history", "test_scenarios"),
)


def check_outputs(options: argparse.Namespace) -> None:
    out, report, tables = (getattr(options, key, None) for key in ("out", "report", "tables"))
    paths = [path for path in (out, report, tables) if path is not None]
    if len({os.path.normcase(os.path.realpath(path)) for path in paths}) < len(paths):
        raise InputError(f"{paths[-1]}: is named for two outputs")
    given = filter(None, (getattr(options, key, None) for key in _INPUTS))
    sources = [source for x in given for source in (x if isinstance(x, list) else [x])]
    for path in paths:
        for source in sources:
            check_not_input(path, source)
    is_batch = options.command in ("batch", "stochastic")
    if out is not None and not is_batch:
        check_writable(out)
    if report is not None:
        require("plotly", "report", report)
        check_page_file(report)
        # A batch makes its folder, and the page may go in there.
        if not (is_batch and report.parent == out and not out.exists()):
            check_writable(report)
    if tables is not None:
        check_tables_folder(tables)
        existing = next(x for x in (tables.absolute(), *tables.absolute().parents) if x.exists())
        check_writable(existing / "about.csv")


def write_views(document: Document, options: argparse.Namespace, title: object) -> None:
    if (tables := getattr(options, "tables", None)) is not None:
        Result(document).write_tables(tables)
    if options.report is not None:
        Result(document).write_report(options.report, title=_short(str(title)))


def about_run(case: Document, options: argparse.Namespace) -> Document:
    """What the page of a batch or a plan says of its input."""
    files = {key: getattr(options, key, None) for key in ("case", "scenarios", "commitment")}
    names = {
        key: ", ".join(_short(str(path)) for path in (x if isinstance(x, list) else [x]))
        for key, x in files.items()
        if x
    }
    return names | {x: case[x] for x in ("description", "notes", "shortfall_prices") if case.get(x)}


def _short(name: str) -> str:
    """A page is passed on, and should not tell where its author keeps files."""
    return Path(name).absolute().name if os.path.exists(name) else name
