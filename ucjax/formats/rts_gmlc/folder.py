"""Where the files of an RTS-GMLC folder are."""

import os
from pathlib import Path, PureWindowsPath

from ucjax.formats.rts_gmlc.records import Records
from ucjax.formats.source import Source
from ucjax.model.errors import InputError

POINTERS = "timeseries_pointers"
_BELOW = ("SourceData", "RTS_Data/SourceData")
# By table, the columns that bear on the optimum and may be left out.
_WITH_DEFAULTS = {
    "bus": ("MW Shunt G",),
    "branch": ("Tr Ratio",),
    "gen": ("VOM", "Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"),
    "reserves": (
        "Timeframe (sec)",
        "Direction",
        "Eligible Regions",
        "Eligible Device SubCategories",
    ),
}


def source_folder(path: Path) -> Path:
    """The folder of the tables if `path` is one of those above it as published, else `path`."""
    for below in (".", *_BELOW):
        if any(find_file(path, f"{below}/{POINTERS}.csv{x}") for x in ("", ".gz")):
            return _spelt(path, below)
    return path


def find_file(folder: Path, pointer: str) -> Path | None:
    """As on Windows, for which the published pointers are written: letter case does not count."""
    path = _spelt(folder, pointer)
    return path if os.path.isfile(path) else None


def _spelt(folder: Path, pointer: str) -> Path:
    path = folder
    for part in Path(PureWindowsPath(pointer).as_posix()).parts:
        if not os.path.exists(path / part) and os.access(path, os.R_OK) and path.is_dir():
            alike = [name for name in os.listdir(path) if name.lower() == part.lower()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path


def has_table(source: Source, name: str) -> bool:
    return name in map(str.lower, source.tables)


def records_of(source: Source, name: str, *required: str) -> Records:
    for spelt, load in source.tables.items():
        if spelt.lower() == name:
            records = Records(load(), source.findings, *required)
            records.note_absent(*_WITH_DEFAULTS.get(name, ()))
            return records
    raise InputError(f"{source.path}: has {POINTERS}.csv, as RTS-GMLC does, but no {name}.csv")
