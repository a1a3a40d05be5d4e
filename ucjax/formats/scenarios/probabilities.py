"""Whether the probabilities of a scenario file add up to 1, as far as their digits can tell."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.sheets.sheet import Value

NEGLIGIBLE = 1e-6  # of the sum's distance from 1
MOST_ROUNDING = 0.02  # more is likelier to be a lost row, however few the digits are
LEAST_PLACES = 2  # 0.5 and 0.4 are not taken for rounded halves
_DECIMALS = re.compile(r"[.,](\d+)\s*(%?)$")


def decimal_places(value: float, cell: Value, *, in_percent: bool) -> int:
    """To which a probability was written. Trailing zeros count, where the cell is text."""
    needed = -int(Decimal(f"{value:.15g}").as_tuple().exponent)
    if isinstance(cell, str) and (written := _DECIMALS.search(cell)):
        needed = max(needed, len(written[1]) + 2 * (in_percent or bool(written[2])))
    return max(needed, LEAST_PLACES)


def normalised(
    values: Sequence[float], places: Sequence[int], notes: list[str], source: object
) -> NDArray[np.float64]:
    """Raises `ValueError` unless rounding explains the sum."""
    total, given = math.fsum(values), np.array(values)
    if (miss := round(abs(total - 1), 12)) > NEGLIGIBLE:
        if miss > MOST_ROUNDING or miss >= round(_rounding(given, np.array(places)), 12):
            raise ValueError(
                f"the probabilities add up to {total:.9g}; expected 1. Look for a row that is "
                "missing or wrong, or write more digits"
            )
        notes.append(f"{source}: the probabilities add up to {total:.9g}, and were scaled to 1")
    return given / total


def _rounding(values: NDArray[np.float64], places: NDArray[np.int64]) -> float:
    """The most that it can have moved the sum.

    Spreadsheets drop trailing zeros, so 0.5 beside 0.245 is 0.500. The column may have been rounded
    to decimal places or to significant digits, and each cell gets the coarser of the two.
    """
    values, places = values[values > 0], places[values > 0]
    leading_zeros = -np.floor(np.log10(values)) - 1
    by_digits = (places - leading_zeros).max() + leading_zeros
    return float((0.5 * 10.0 ** -np.minimum(places.max(), by_digits)).sum())
