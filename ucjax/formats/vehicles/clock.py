"""Times of day, in minutes after midnight."""

import re
from datetime import datetime
from typing import Any

DAY = 24 * 60
_TIME = r"(\d{1,2})(?::([0-5]\d))?"
_SPELL = re.compile(rf"\s*{_TIME}\s*(?:[-\u2013]|to)\s*{_TIME}\s*")


def daily_spells(text: str) -> list[tuple[int, int]]:
    """The arrival and the length of each spell in "18:00-07:00, 9-16". Raises `ValueError`."""
    spells = []
    for part in re.split("[,;]", text):
        match = _SPELL.fullmatch(part)
        times = [60 * int(match[i]) + int(match[i + 1] or 0) for i in (1, 3)] if match else []
        if not times or max(times) > DAY or times[0] == times[1]:
            raise ValueError(f"expected times of day such as '18:00-07:00', got {text!r}")
        spells.append((times[0] % DAY, (times[1] - times[0]) % DAY))
    spells.sort()
    arrivals = [arrival for arrival, _ in spells[1:]] + [spells[0][0] + DAY]
    ends = (arrival + (length or DAY) for arrival, length in spells)
    if any(end >= arrival for end, arrival in zip(ends, arrivals, strict=True)):
        raise ValueError(f"expected spells with time for driving between them, got {text!r}")
    return spells


def first_minute(case: dict[str, Any]) -> float:
    """When period 1 begins: midnight, unless the case says otherwise."""
    start = datetime.fromisoformat(case.get("start_time", "2000-01-01"))
    return 60 * start.hour + start.minute
