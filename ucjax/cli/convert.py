"""The commands that write a case, or describe its format."""

import argparse
import json
import os
from collections.abc import Callable
from pathlib import Path

from ucjax.cli import reading
from ucjax.errors import InputError
from ucjax.ev.vehicles import expand_fleets
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.case_source import read_as_written
from ucjax.formats.json_file import Document, readable_json
from ucjax.formats.json_schemas import json_schema
from ucjax.formats.output_file import check_not_input, check_writable, write_text
from ucjax.formats.tables.template import template
from ucjax.formats.tables.writer import write_tables
from ucjax.formats.validation import FORMAT_VERSION

_OUT = "NAME.json, NAME.xlsx, or a new folder for CSV files"
_OTHER_ENDINGS = (".csv", ".tsv", ".xls", ".ods", ".gz", ".zip", ".nc")


def add_commands(add: Callable[[str, str], argparse.ArgumentParser]) -> None:
    """`add(name, help)` makes a command. Its `run` default returns the lines to show."""
    command = add("convert", "write any case as ucjax's JSON, a workbook or CSV files")
    command.add_argument("case", metavar="CASE", help="anything that `ucjax solve` takes")
    command.add_argument("--out", type=Path, required=True, metavar="PATH", help=_OUT)
    reading.add_flags(command)
    command.set_defaults(run=_convert)

    command = add("template", "write a small filled-in case to type over")
    command.add_argument("--out", type=Path, required=True, metavar="PATH", help=_OUT)
    command.set_defaults(run=_template)

    command = add("schema", "show the JSON Schema of a case file or a result file")
    command.add_argument("kind", choices=("case", "result"))
    command.set_defaults(run=_schema)


def _convert(options: argparse.Namespace) -> list[str]:
    check_not_input(options.out, options.case)
    case = read_as_written(options.case, reading.read_options(options))
    expand_fleets(case, options.case)  # refuses vehicles that cannot make their trips
    return _write(options.out, case)


def _template(options: argparse.Namespace) -> list[str]:
    if os.path.isfile(options.out):  # it may have been filled in
        raise InputError(f"{options.out}: is there already; choose another name")
    return _write(options.out, template())


def _schema(options: argparse.Namespace) -> list[str]:
    return json.dumps(json_schema(options.kind), indent=1).splitlines()


def _write(path: Path, case: Document) -> list[str]:
    ending = path.suffix.lower()
    if ending in _OTHER_ENDINGS:
        raise InputError(f"{path}: expected {_OUT}")
    if ending in (".json", ".xlsx"):
        check_writable(path)
    if ending == ".json":
        write_text(path, [readable_json({"format_version": FORMAT_VERSION} | case), "\n"])
    else:
        write_tables(path, case)
    units, plants, fleets = (len(case.get(group, {})) for group in GROUPS)
    return [
        f"wrote {path}: {units:,} unit(s), {plants:,} plant(s), {fleets:,} fleet(s), "
        f"{case['time_periods']:,.0f} period(s)",
        *(f"note: {note}" for note in case.get("notes", [])),
    ]
