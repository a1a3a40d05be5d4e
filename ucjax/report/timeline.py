"""A result's periods, which count from 1, with their dates if it has a start time."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ucjax.formats.json_file import Document

MOST_NAMED = 8  # periods, or runs of them, in a sentence
SHORTEST_RUN = 3  # that is named by its ends


class Timeline:
    """`clock` is any document that may have `period_minutes` and `start_time`."""

    def __init__(self, clock: Document, periods: int) -> None:
        self.periods, self.minutes = periods, clock.get("period_minutes", 60)
        self.hours = self.minutes / 60
        start = clock.get("start_time")
        self.start = datetime.fromisoformat(start).replace(tzinfo=None) if start else None

    @classmethod
    def of(cls, result: Document) -> "Timeline":
        """Of a result with a schedule or without, or of a plan."""
        clock = result.get("system") or result.get("outlook") or result
        unit: Document = next(iter(result.get("thermal_generators", {}).values()), {})
        return cls(clock, len(unit.get("on") or clock.get("load", ())))

    @property
    def description(self) -> Document:
        """For the page's script."""
        start = self.start and self.start.isoformat(timespec="seconds")
        return {"periods": self.periods, "minutes": self.minutes, "start": start}

    @property
    def horizon(self) -> str:
        text = f"{self.periods:,} period{'s' * (self.periods != 1)} of {self.minutes:g} minutes"
        if self.start is None:
            return text
        return f"{text} from {self.start:%a} {self.start.day} {self.start:%b %Y, %H:%M}"

    def when(self, period: int) -> str:
        """Its number, and when it begins."""
        return f"{period} ({self._date(period)})" if self.start else str(period)

    def listed(self, periods: Sequence[int]) -> str:
        """Such as "periods 2, 5 to 9 and 3 more". They must be in order."""
        runs = []
        for run in np.split(np.array(periods), np.flatnonzero(np.diff(periods) > 1) + 1):
            is_run = len(run) >= SHORTEST_RUN - bool(self.start)
            runs += [run.tolist()] if is_run else [[period] for period in run.tolist()]
        most = MOST_NAMED // 2 if self.start else MOST_NAMED
        more = sum(map(len, runs[most:]))
        named = ", ".join(self._run(run[0], run[-1]) for run in runs[:most])
        return f"period{'s' * (len(periods) > 1)} {named}" + f" and {more:,} more" * (more > 0)

    def _run(self, first: int, last: int) -> str:
        if first == last:
            return self.when(first)
        if self.start is None:
            return f"{first} to {last}"
        begin, end = self._date(first), self._date(last + 1)
        day = begin.rpartition(" ")[0]
        return f"{first} to {last} ({begin} to {end.removeprefix(f'{day} ')})"

    def _date(self, period: int) -> str:
        assert self.start is not None
        moment = self.start + timedelta(minutes=self.minutes * (period - 1))
        return f"{moment:%a} {moment.day} {moment:%b %H:%M}"
