"""CSV in, a row at a time; and CSV out, in which a user's text stays text."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator

from ucjax.formats.input_file import Decoder
from ucjax.model.errors import InputError

Cell = str | float | None

LONGEST_LINE = 16 * 2**20
_DELIMITERS = "\t;,|"  # a comma loses a tie, since it may be a decimal mark
_SAMPLE_LINES, _SAMPLE_WIDTH = 40, 2_000
_NUMBER = re.compile(r"\W{0,3}\d[\d.'\s]*(,\d+|(,\d{3})+(\.\d*)?)([eE][-+]?\d+)?\W{0,3}")


class CsvRows:
    """Each row that holds something, with its line number and without empty cells at its end."""

    def __init__(
        self, source: object, text: Decoder, *, is_wide: bool = False, keep_spaces: bool = False
    ) -> None:
        """`is_wide` rules out a single column, in which 1,200,300 would be one number."""
        self._source, self._keep_spaces = source, keep_spaces
        lines = self._read_lines(text)
        opening = list(itertools.islice(lines, _SAMPLE_LINES))
        if opening and (hint := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', opening[0])):  # Excel's own
            self.delimiter, opening[0] = hint[1], "\n"
        else:
            self.delimiter = _delimiter(opening, is_wide)
        self._lines = itertools.chain(opening, lines)

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            self._lines,
            delimiter=self.delimiter,
            strict=True,
            skipinitialspace=not self._keep_spaces,
        )
        try:
            for cells in reader:
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells:
                    yield reader.line_num, cells
        except csv.Error as error:
            place = f"{self._source}: line {reader.line_num}"
            raise InputError(f"{place}: not valid CSV: {error}") from None

    def _read_lines(self, text: Decoder) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: text.read(LONGEST_LINE), ""), 1):
            if len(line) == LONGEST_LINE:
                limit = f"{LONGEST_LINE // 2**20} MiB"
                raise InputError(f"{self._source}: line {number}: is longer than {limit}")
            if line != "\x1a":  # the end-of-file mark of old Windows programs
                yield line


def _delimiter(lines: list[str], is_wide: bool) -> str:
    """The one that leaves the fewest of the others in cells that are not numbers.

    csv.Sniffer is misled by titles and by decimal commas.
    """
    sample = "".join(line if len(line) < _SAMPLE_WIDTH else _shortened(line) for line in lines)
    unquoted = re.sub(r'(?<![^\t;,|\r\n ])"[^"]*(""[^"]*)*"', "x", sample).splitlines()

    if _is_plain(unquoted):
        return ","

    def strays(delimiter: str) -> int:
        cells = (cell.strip(" ") for line in unquoted for cell in line.split(delimiter))
        return sum(
            sum(map(cell.count, _DELIMITERS))
            for cell in cells
            if not _NUMBER.fullmatch(cell) or any(x in cell for x in "\t;|")
        )

    present = [x for x in _DELIMITERS if any(x in line for line in unquoted)]
    return min(present if is_wide and present else _DELIMITERS, key=strays)


def _is_plain(lines: list[str]) -> bool:
    """As programs write CSV, leaving bars and semicolons in names unquoted.

    The first line is a header, and no title or number, and every line has as many commas.
    """
    is_header = bool(lines) and re.match(r"name$|([^\W\d]\w*)?,(?! )", lines[0]) is not None
    return is_header and len({line.count(",") for line in lines if line}) == 1


def _shortened(line: str) -> str:
    start = line[:_SAMPLE_WIDTH]
    return start + '"' * (start.count('"') % 2) + "\n"


def csv_text(rows: Iterable[Iterable[Cell]], *, keep_spaces: bool = False) -> str:
    """With `keep_spaces`, `unguarded` also restores the spaces around a text."""
    return "".join(",".join(_cell(x, keep_spaces) for x in row) + "\n" for row in rows)


def _cell(value: Cell, keep_spaces: bool) -> str:
    """The csv module would leave semicolons and tabs unquoted, where some spreadsheets split."""
    if not isinstance(value, str):
        return "" if value is None or not math.isfinite(value) else str(value)
    if _looks_like_a_formula(value) or (keep_spaces and value != value.strip()):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if set(value) & set(',;|"\t\r\n') else value


def _looks_like_a_formula(text: str) -> bool:
    return text.startswith(("\t", "\r", "'")) or text.lstrip().startswith(("=", "+", "-", "@"))


def unguarded(cell: str) -> str:
    """A cell's text without its padding, or without the apostrophe that kept it as it was."""
    rest = cell[1:]
    if cell.startswith("'") and (_looks_like_a_formula(rest) or rest != rest.strip()):
        return rest
    return cell.strip()
