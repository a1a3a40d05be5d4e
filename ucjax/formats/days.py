"""The days that a user picks out of longer data."""

import contextlib
import re
from datetime import date, timedelta
from typing import NamedTuple, Self

from ucjax.model.errors import InputError

_NUMBER = re.compile(r"[1-9]\d{0,5}", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


class Days(NamedTuple):
    """Both ends count. Both are dates, or both are numbers, with 1 for the data's first day."""

    first: date | int
    last: date | int

    @classmethod
    def parse(cls, stated: object) -> Self:
        ends = [_day(end.strip()) for end in str(stated).split("..")]
        first, last = ends[0], ends[-1]
        if len(ends) > 2 or first is None or last is None or type(first) is not type(last):
            raise InputError(
                "days: expected a day such as 2020-07-05, a range such as 2020-07-05..2020-07-18, "
                f"or the same in day numbers from 1, such as 186..199; got {stated!r}"
            )
        days = cls(first, last)
        if not days.offsets(date.min):
            raise InputError(f"days: {stated} ends before it begins")
        return days

    @property
    def are_dates(self) -> bool:
        return isinstance(self.first, date)

    def offsets(self, origin: date) -> range:
        """How many days each comes after `origin`, the data's first. They may lie outside it."""
        first, last = ((x - origin).days if isinstance(x, date) else x - 1 for x in self)
        return range(first, last + 1)

    def dates(self, origin: date) -> list[date]:
        return [origin + timedelta(days=offset) for offset in self.offsets(origin)]

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"


def _day(text: str) -> date | int | None:
    with contextlib.suppress(ValueError):
        if _DATE.fullmatch(text):
            return date.fromisoformat(text)
    return int(text) if _NUMBER.fullmatch(text) else None
