"""A user's file or folder, opened once, so that each reader can see whether it is its own."""

import io
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from ucjax.formats.findings import Findings
from ucjax.formats.input_file import Decoder, read_bytes, table_files
from ucjax.formats.json_file import Document, parse_json
from ucjax.formats.read_options import ReadOptions
from ucjax.formats.sheets.reading import is_workbook, read_sheets, sheets_in
from ucjax.formats.sheets.sheet import Sheet, table_name
from ucjax.model.errors import InputError

MOST_TABLES = 1_000
_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_EXAMPLE = "`ucjax template` writes an example"
_TABLE = "a table"
# Content decides how a file is read. Its ending only says what a bad one was meant to be.
_KINDS = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "a workbook"),
    **dict.fromkeys((".csv", ".tsv"), _TABLE),
    ".nc": "a netCDF file",
}


class Source:
    """Unless it is netCDF, `json` is an object or `tables` has a loader for each table by name."""

    def __init__(self, path: Path, options: ReadOptions, findings: Findings) -> None:
        self.path, self.options, self.findings = path, options, findings
        self.json: Document | None = None
        self.tables: dict[str, Callable[[], Sheet]] = {}
        self.is_folder, self.is_netcdf = path.is_dir(), False
        if self.is_folder:
            self._list_folder()
        elif is_workbook(content := read_bytes(path)):
            sheets = sheets_in(content, path, None)
            if not sheets:
                raise InputError(f"{path}: is an empty workbook; {_EXAMPLE}")
            self.tables = {sheet.name: partial(_same, sheet) for sheet in sheets}
        elif content.startswith(_NETCDF_STARTS):
            self.is_netcdf = True
        else:
            self._parse(content)

    def _list_folder(self) -> None:
        files = table_files(self.path)
        if not 0 < len(files) <= MOST_TABLES:
            raise InputError(
                f"{self.path}: is a folder with {len(files):,} CSV files; expected 1 to "
                f"{MOST_TABLES:,}, or else name the JSON file or the workbook itself"
            )
        for file in files:
            if (name := table_name(file)) in self.tables:
                self.findings.problem(file, f"is a second table called {name!r}; keep one")
            self.tables[name] = cache(partial(self._read_table, file))

    def _read_table(self, file: Path) -> Sheet:
        if not file.is_file():
            raise InputError(f"{file}: is not a regular file")
        sheets = read_sheets(file, self.options.encoding)
        if len(sheets) != 1:
            raise InputError(f"{file}: is a workbook; expected a CSV file")
        return sheets[0]

    def _parse(self, content: bytes) -> None:
        kind = _KINDS.get(Path(self.path.name.lower().removesuffix(".gz")).suffix)
        if kind and not content.strip():
            raise InputError(f"{self.path}: is empty; {_EXAMPLE}")
        if kind and kind != _TABLE and b"{" not in content[:64]:
            raise InputError(f"{self.path}: is not {kind}, whatever its name says, or is damaged")
        decoder = Decoder(self.path, io.BytesIO(content), content[:4], self.options.encoding)
        text = decoder.read()
        if re.match(r"\s*[^\s{\[][^{]*?[,;\t]", text[:2_000]) and "{" not in text[:2_000]:
            raise InputError(
                f"{self.path}: is not JSON. If it is one table of a case, name the folder that "
                f"holds all of them; {_EXAMPLE}"
            )
        self.json, repeats = parse_json(text, self.path)
        self.findings.note(*decoder.notes)
        for repeat in repeats:
            self.findings.problem(self.path, repeat)


def _same(sheet: Sheet) -> Sheet:
    return sheet
