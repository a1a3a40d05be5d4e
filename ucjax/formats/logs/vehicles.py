"""Which sessions of a log are the same vehicle's."""

import functools
import unicodedata

import numpy as np
from numpy.typing import NDArray

from ucjax.formats.logs.columns import LogColumns
from ucjax.formats.logs.stamps import Seconds
from ucjax.formats.sheets.numbers import is_missing
from ucjax.formats.sheets.sheet import Value, text_of

Codes = NDArray[np.int64]

UNNAMED = -1
_NO_NAMES = {"nan", "unknown", "anonymous", "guest", "?"}
_LEAST_SHARED = 10  # overlapping sessions that show a name to be shared
_USUAL_OVERLAP = 0.05  # share of the sessions, at most
_SLACK = 300  # seconds by which two chargers' clocks may differ


def name_codes(found: LogColumns) -> Codes:
    """A number for each row's name, whatever its letter case and spacing; or `UNNAMED`."""
    if found.vehicle is None:
        return np.full(len(found.table.rows), UNNAMED)
    codes = dict[str, int]()

    @functools.cache
    def code(cell: Value) -> int:
        name = "".join(unicodedata.normalize("NFKC", text_of(cell)).casefold().split())
        is_unnamed = is_missing(name) or name in _NO_NAMES
        return UNNAMED if is_unnamed else codes.setdefault(name, len(codes))

    return np.array(list(map(code, found.table.column(found.vehicle.columns[0]))), np.int64)


def vehicles_of(names: Codes, arrival: Seconds, stay: Seconds) -> tuple[Codes | None, list[str]]:
    """Numbered in order of first appearance. A session without a name is a vehicle of its own."""
    is_named, notes = names != UNNAMED, list[str]()
    if not is_named.any():
        return None, notes
    if count := (~is_named).sum():
        notes.append(
            f"{count:,} of the log's {len(names):,} sessions name no vehicle, and each counts as "
            "a vehicle of its own."
        )
    overlaps = _overlaps(names, arrival, stay) & is_named
    _, group = np.unique(names, return_inverse=True)
    overlapping, sessions = np.bincount(group, overlaps), np.bincount(group)
    is_shared = ((overlapping >= _LEAST_SHARED) & (2 * overlapping > sessions))[group]
    if count := is_shared.sum():
        notes.append(
            f"Check the log: {count:,} sessions bear a name that is mostly plugged in at several "
            "places at once, as a station's or a model's is. Each counts as a vehicle of its own."
        )
    is_named &= ~is_shared
    if (count := (overlaps & is_named).sum()) > _USUAL_OVERLAP * is_named.sum():
        notes.append(
            f"Check the log: in {count:,} sessions the vehicle is already plugged in elsewhere, "
            "so a name may stand for several vehicles."
        )
    if not is_named.any():
        return None, notes
    distinct = np.where(is_named, names, -1 - np.arange(len(names)))
    _, first, vehicle = np.unique(distinct, return_index=True, return_inverse=True)
    return first.argsort().argsort()[vehicle], notes


def _overlaps(names: Codes, arrival: Seconds, stay: Seconds) -> NDArray[np.bool_]:
    """Whether each session begins before an earlier one of its name has ended."""
    # Each name gets a stretch of the time line to itself, so one running maximum serves all.
    begins = arrival - arrival.min() + names * (np.ptp(arrival) + stay.max() + 1)
    order = begins.argsort(kind="stable")
    ended = np.maximum.accumulate((begins + stay)[order])
    overlaps = np.zeros(len(names), bool)
    overlaps[order[1:]] = begins[order[1:]] < ended[:-1] - _SLACK
    return overlaps
