"""PyPSA networks: an exported CSV folder, a netCDF file, or a `Network` in memory."""

from ucjax.formats.json_file import Document
from ucjax.formats.pypsa.convert import case_of
from ucjax.formats.pypsa.folder import read_folder
from ucjax.formats.pypsa.netcdf import open_network
from ucjax.formats.pypsa.network import read_network
from ucjax.formats.source import Source
from ucjax.model.errors import InputError


def recognises(source: Source) -> bool:
    names = {name.lower() for name in source.tables}
    return source.is_netcdf or "snapshots" in names or {"buses", "generators", "loads"} <= names


def read(source: Source) -> Document:
    if source.is_netcdf:
        return case_of(read_network(open_network(source.path), source.findings), source.findings)
    if not source.is_folder:  # it shortens the names of its sheets, which could hide a series
        raise InputError(f"{source.path}: is PyPSA's workbook; use export_to_csv_folder instead")
    return case_of(read_folder(source), source.findings)
