"""The rows of a log that cannot be used, by cause, and whether they are too many."""

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.columns import LogColumns
from ucjax.formats.logs.stamps import DAY, HOUR, Seconds
from ucjax.formats.logs.vehicles import UNNAMED, Codes
from ucjax.formats.sheets.numbers import is_missing, is_number, is_total
from ucjax.formats.sheets.sheet import Value, text_of
from ucjax.formats.sheets.table import Table
from ucjax.model.errors import InputError

Mask = NDArray[np.bool_]
Skipped = dict[str, list[int]]  # line numbers, by cause

MOST_KW = 400  # above any car's charger
LONGEST_DAYS = 31
MOST_LINES = 5  # named per cause
_HEADER, _TOTAL = "the header again", "a total"
_NO_ENERGY, _DUPLICATE = "no energy", "an exact duplicate"
_HARMLESS = (_HEADER, _TOTAL, _NO_ENERGY, _DUPLICATE)  # no charging is lost with these
_YEAR_1971, _YEAR_2000 = 365 * DAY, 10_957 * DAY
_SAMPLE = 200  # rows that show which columns hold numbers


def usable_rows(
    found: LogColumns, arrival: Seconds, stay: Seconds, kwh: NDArray[np.float64], names: Codes
) -> tuple[Mask, Skipped]:
    """A row counts under the first cause that applies."""
    table = found.table
    is_recent = (arrival > _YEAR_2000).sum() > (arrival < _YEAR_1971).sum()
    ending = "duration" if found.departure.form == "duration" else "departure"
    causes = {
        _HEADER: np.array([cells == table.headings for _, cells in table.rows]),
        _TOTAL: _total(table, kwh) & np.isnan(arrival),
        "more cells than the header has": _shifted(found),
        _NO_ENERGY: kwh == 0,
        "a missing or unreadable arrival": np.isnan(arrival),
        f"a missing or unreadable {ending}": np.isnan(stay),
        "a missing or unreadable energy": np.isnan(kwh),
        "a negative energy": kwh < 0,
        "a departure that is not after the arrival": stay <= 0,
        f"an impossible mean power, over {MOST_KW} kW": kwh > MOST_KW * stay / HOUR,
        f"a stay of more than {LONGEST_DAYS} days": stay > LONGEST_DAYS * DAY,
        "a date of 1970 or before, as from an unset clock": (arrival < _YEAR_1971) & is_recent,
    }
    is_sound = ~np.any(list(causes.values()), axis=0)
    causes[_DUPLICATE] = _duplicates(table, is_sound, [arrival, stay, kwh], names)
    applies, texts = np.array(list(causes.values())), list(causes)
    is_usable, first, skipped = ~applies.any(axis=0), applies.argmax(axis=0), Skipped()
    for row in np.flatnonzero(~is_usable):
        skipped.setdefault(texts[first[row]], []).append(table.rows[row][0])
    return np.asarray(is_usable), skipped


def check_share(table: Table, skipped: Skipped, most: float) -> None:
    """Rows that hold no charging do not count, unless over half of the log goes with them."""
    rows, count = len(table.rows), sum(map(len, skipped.values()))
    causes = _causes(table, skipped)
    if count == rows:
        raise InputError(f"{table.sheet.place}: holds no usable session: {causes}")
    lost = sum(len(lines) for cause, lines in skipped.items() if cause not in _HARMLESS)
    share = (count if 2 * count > rows else lost) / rows
    if share > most:
        raise InputError(
            f"{table.sheet.place}: {count:,} of its {rows:,} rows would be left out: {causes}. "
            f"Mend them, or give --max-left-out {(100 * share // 1 + 1) / 100:g} to go on without"
        )


def left_out_note(table: Table, skipped: Skipped) -> str:
    count = sum(map(len, skipped.values()))
    causes = f": {_causes(table, skipped)}" if skipped else ""
    return f"Rows left out of the log: {count:,}{causes}."


def header_width(table: Table) -> int:
    return max(i for i, heading in enumerate(table.headings, 1) if heading)


def _causes(table: Table, skipped: Skipped) -> str:
    return "; ".join(
        f"{len(lines):,} x {cause} ({table.row_word}{'s' * (len(lines) > 1)} "
        f"{', '.join(map(str, lines[:MOST_LINES]))}{', ...' * (len(lines) > MOST_LINES)})"
        for cause, lines in skipped.items()
    )


def _total(table: Table, kwh: NDArray[np.float64]) -> Mask:
    is_sum, above = np.zeros(len(kwh), bool), float(np.nansum(kwh[:-1]))
    is_sum[-1] = any(is_total(text_of(cell), kwh[-1], above) for cell in table.rows[-1][1])
    return is_sum


def _shifted(found: LogColumns) -> Mask:
    """Rows in which an unquoted delimiter may have split the energy, or moved another cell there.

    What else lies past the last heading is a remark. A time that is moved becomes unreadable.
    """
    table, energy = found.table, found.kwh.columns[0]
    width, delimiter = header_width(table), table.sheet.delimiter
    if width == len(table.headings) or not delimiter:
        return np.zeros(len(table.rows), bool)
    # The table has lost its empty columns, and a cell past one of those was not pushed there.
    written = dict(table.sheet.rows)
    end = len(written[table.header_line])
    spills = [any(written[line][end : end + 1]) for line, _ in table.rows]
    regular = [row for (_, row), x in zip(table.rows, spills, strict=True) if not x][:_SAMPLE]
    usual = [{is_number(x[i]) for x in regular if not is_missing(x[i])} for i in range(width)]

    def is_shifted(cells: list[Value]) -> bool:
        odd = [i for i in range(width) if usual[i] == {not is_number(cells[i])} and cells[i] != ""]
        may_be_split = delimiter == "," and all(text_of(x).isdigit() for x in cells[energy:][:2])
        if may_be_split and (odd or not regular or is_number(cells[width])):
            return True
        return any(i < energy for i in odd)

    return np.array([x and is_shifted(row) for (_, row), x in zip(table.rows, spills, strict=True)])


def _duplicates(table: Table, among: Mask, values: list[Seconds], names: Codes) -> Mask:
    """Two unnamed vehicles may charge alike, so there the whole row must be the same."""
    seen, repeats = set[tuple[object, ...]](), np.zeros(len(among), bool)
    sessions = np.column_stack([names, *values]).tolist()
    for row in np.flatnonzero(among).tolist():
        identity = tuple(table.rows[row][1] if sessions[row][0] == UNNAMED else sessions[row])
        repeats[row] = identity in seen
        seen.add(identity)
    return repeats
