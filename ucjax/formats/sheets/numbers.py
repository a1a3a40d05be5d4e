"""Numbers and flags, however they are spelt."""

import itertools
import math
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from ucjax.formats.sheets.sheet import Percentage, Sheet, Value, text_of

_YES = {"1", "true", "t", "yes", "y", "on", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sí"}
_NO = {"0", "false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso"}
_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "none", "null"}
_ENOUGH_VOTES = 1_000
_LONGEST = 400  # characters; more than any float needs

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"} | dict.fromkeys("$€£¥₹"))
_SPELLINGS = {
    name: re.compile(
        rf"[-+]?(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])(\d\d(?P=gap))*\d{{3}}"
        rf"((?P=gap)\d{{3}})*)(?P<part>[{mark}]\d*)?(?P<power>[eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark, other in (("point", ".", ","), ("comma", ",", "."))
}


class AmbiguousNumberError(ValueError):
    pass


def is_missing(cell: Value) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_number(cell: Value) -> bool:
    return not isinstance(cell, str) or bool(_readings(cell.removesuffix("%")))


def decimal_mark(cells: Iterable[Value]) -> str | None:
    """What the cells that can be read only one way say, if there are any."""
    marked = (x for x in cells if isinstance(x, str) and ("," in x or "." in x))
    readings = (_readings(cell.removesuffix("%")) for cell in marked)
    votes = (mark for found in readings if len(found) == 1 for mark in found)
    counts = Counter(itertools.islice(votes, _ENOUGH_VOTES))
    return counts.most_common(1)[0][0] if counts else None


def decimal_marks(sheets: Sequence[tuple[Sheet, Iterable[Value]]]) -> list[str | None]:
    """A sheet's own numbers count first, then those of sheets saved alike, if they agree."""
    own = [(sheet.delimiter, decimal_mark(cells)) for sheet, cells in sheets]
    marks = []
    for delimiter, mark in own:
        others = {x for other, x in own if x and delimiter in (other, "")}
        shared = others.pop() if len(others) == 1 else None
        marks.append(mark or shared or ("point" if delimiter == "," else None))
    return marks


def number(cell: Value, mark: str | None) -> float:
    """A finite number. The `ValueError` says what was expected."""
    if isinstance(cell, Percentage):
        raise ValueError(f"expected a number, got the percentage {100 * cell:g}%")
    if not isinstance(cell, str):
        readings = dict.fromkeys(_SPELLINGS, cell)
    elif not (readings := _readings(cell)):
        got = reprlib.repr(cell) if cell else "an empty cell"
        raise ValueError(f"expected a number, got {got}")
    if mark is None and len(set(readings.values())) > 1:
        raise AmbiguousNumberError(
            f"{cell!r} may mean {' or '.join(f'{x:g}' for x in sorted(readings.values()))}; "
            "give --decimal point or --decimal comma"
        )
    value = readings.get(mark) if mark else next(iter(readings.values()))
    if value is None:
        raise ValueError(f"expected a decimal {mark}, as elsewhere, got {reprlib.repr(cell)}")
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number, got {reprlib.repr(cell)}")
    return value


def percentage(cell: Value, mark: str | None) -> float | None:
    """The fraction that a cell with a percent sign stands for; None for any other cell."""
    if isinstance(cell, str):
        return number(cell[:-1], mark) / 100 if cell.endswith("%") else None
    return float(cell) if isinstance(cell, Percentage) else None


def is_total(name: str, value: float, sum_above: float) -> bool:
    """Of a last row, which would otherwise pass as one more asset or scenario."""
    is_called_so = re.fullmatch(r"(grand )?(total|sum|summe|gesamt|somme)s?:?", name.lower())
    return bool(is_called_so) and math.isclose(value, sum_above, rel_tol=1e-3)


def flag(cell: Value) -> int:
    word = re.sub(r"[.,]0+$", "", text_of(cell).lower())
    if word not in _YES | _NO:
        raise ValueError(f"expected yes or no, TRUE or FALSE, 1 or 0, got {reprlib.repr(cell)}")
    return int(word in _YES)


def _readings(cell: str) -> dict[str, float]:
    """The value under each decimal mark that allows the spelling."""
    if len(cell) > _LONGEST:
        return {}
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(_SPELLINGS, float(cell))
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    if text.startswith("(") and text.endswith(")"):  # as accountants write a negative
        text = f"-{text[1:-1].strip()}"
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if (parts := spelling.fullmatch(text)) and (parts["whole"] or len(parts["part"] or "") > 1):
            whole = parts["whole"].replace(parts["gap"] or " ", "")
            value = float(f"{whole}.{(parts['part'] or '')[1:]}{parts['power'] or ''}")
            if not (parts["gap"] and parts["power"]):
                readings[mark] = -value if text.startswith("-") else value
    return readings
