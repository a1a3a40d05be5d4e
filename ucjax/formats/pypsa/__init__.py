"""PyPSA networks: an exported CSV folder, or a `Network` in memory."""

from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.convert import case_of
from ucjax.formats.pypsa.folder import read_folder
from ucjax.formats.source import Source
from ucjax.model.errors import InputError


def recognises(source: Source) -> bool:
    names = {name.lower() for name in source.tables}
    return "snapshots" in names or {"buses", "generators", "loads"} <= names


def read(source: Source) -> Document:
    if not source.is_folder:  # it shortens the names of its sheets, which could hide a series
        raise InputError(f"{source.path}: is PyPSA's workbook; use export_to_csv_folder instead")
    return case_of(read_folder(source), source.findings)
