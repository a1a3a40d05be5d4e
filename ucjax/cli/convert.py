"""The commands that write a case, or describe its format."""

import argparse
import json
import os
from pathlib import Path

from ucjax.cli.arguments import CASE_OUTPUTS
from ucjax.cli.case_input import read_options
from ucjax.cli.terminal import OK, show
from ucjax.formats.asset_groups import merged_case
from ucjax.formats.case_rules import GROUPS
from ucjax.formats.case_source import read_as_written
from ucjax.formats.json_file import Document, readable_json
from ucjax.formats.network_rules import PARTS
from ucjax.formats.output_file import check_not_input, check_writable, write_text
from ucjax.formats.tables.template import full_template, network_template, template
from ucjax.formats.tables.writer import write_tables
from ucjax.formats.validation import FORMAT_VERSION
from ucjax.formats.vehicles.described import expand_fleets
from ucjax.formats.vehicles.grouping import with_fleet_per_session
from ucjax.model.errors import InputError
from ucjax.proof.effort import check_size
from ucjax.results.json_schemas import json_schema

_MILP_ENDINGS = (".mps", ".lp")
_OTHER_ENDINGS = (*_MILP_ENDINGS, ".csv", ".tsv", ".xls", ".ods", ".gz", ".zip", ".nc")
_COUNTED = {
    "storage": "store(s)",
    "flexible_demand": "flexible demand(s)",
    "reserve_products": "reserve product(s)",
}


def convert(options: argparse.Namespace) -> int:
    for path in filter(None, (options.case, options.network)):
        check_not_input(options.out, path)
    case = read_as_written(options.case, read_options(options))
    # This refuses vehicles that cannot make their trips, whatever is to be written.
    expanded = merged_case(expand_fleets(case, options.case))
    if options.out.suffix.lower() not in _MILP_ENDINGS:
        return _write(options.out, case)
    expanded = with_fleet_per_session(expanded, options.case)
    check_size(expanded, options.case)
    check_writable(options.out)

    from ucjax.proof.export import write_milp

    show([*write_milp(options.out, expanded), *(f"note: {x}" for x in case.get("notes", []))])
    return OK


def write_template(options: argparse.Namespace) -> int:
    if os.path.isfile(options.out):  # it may have been filled in
        raise InputError(f"{options.out}: is there already; choose another name")
    case = full_template() if options.full else template()
    return _write(options.out, network_template(case) if options.with_network else case)


def schema(options: argparse.Namespace) -> int:
    show(json.dumps(json_schema(options.kind), indent=1).splitlines())
    return OK


def _write(path: Path, case: Document) -> int:
    ending = path.suffix.lower()
    if ending in _OTHER_ENDINGS:
        raise InputError(f"{path}: expected {CASE_OUTPUTS}")
    if ending in (".json", ".xlsx"):
        check_writable(path)
    if ending == ".json":
        write_text(path, [readable_json({"format_version": FORMAT_VERSION} | case), "\n"])
    else:
        write_tables(path, case)
    units, plants, fleets = (len(case.get(group, {})) for group in GROUPS)
    others = "".join(f"{len(case[x]):,} {word}, " for x, word in _COUNTED.items() if case.get(x))
    network = "".join(f", {len(case[part]):,} {part}" for part in PARTS if case.get(part))
    show(
        [
            f"wrote {path}: {units:,} unit(s), {plants:,} plant(s), {fleets:,} fleet(s), "
            f"{others}{case['time_periods']:,.0f} period(s){network}",
            *(f"note: {note}" for note in case.get("notes", [])),
        ]
    )
    return OK
