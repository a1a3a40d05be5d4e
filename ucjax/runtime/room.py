"""A search that lacks room to monitor a network's limits begins again with more."""

import math
from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar

from ucjax.model.case import Case
from ucjax.runtime.programs import LOG

ROWS_PER_PRICED_ROW = 2  # that a dispatch comes to hold, for each one that the dual prices


class _Growing(Protocol):
    @property
    def case(self) -> Case: ...

    def with_more_room(self, pressure: float) -> Self | None: ...


_Job = TypeVar("_Job", bound=_Growing)
_Found = TypeVar("_Found")


class _Crowded(Exception):
    def __init__(self, roomier: Any) -> None:
        self.roomier = roomier


def with_room(search: Callable[[_Job], _Found], job: _Job) -> _Found:
    """The search may call `ask_for_room`."""
    while True:
        try:
            return search(job)
        except _Crowded as crowded:
            job = crowded.roomier
            LOG.info("monitoring %d times the usual number of limits", job.case.monitoring_room)


def ask_for_room(job: _Growing, pressure: float) -> None:
    """Returns only if there is no more to be had."""
    if (roomier := job.with_more_room(pressure)) is not None:
        raise _Crowded(roomier)


def lacks_room(crowding: float, goes_on: bool, cost: float) -> bool:
    """Without a clear lack of places, later rounds may yet make do with those there are."""
    return crowding > 1 or (crowding > 0 and not (goes_on and math.isfinite(cost)))
