"""Cut a checked case down to the days that the user picks."""

import math
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

from ucjax.formats.days import Days
from ucjax.formats.findings import Findings, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.vehicles.sessions import session_fleets

_DAY = timedelta(days=1)


def on_days(case: Document, days: Days, findings: Findings) -> Document:
    try:
        kept, start = _periods_of(case, days, findings.clock_changes)
    except ValueError as error:
        findings.problem(findings.source, f"--days {days}: {error}")
        return case
    periods = int(case["time_periods"])
    if len(kept) == periods:
        return case
    if budgets := list(case.get("budgets", ())):
        cause = f"a budget holds for the whole horizon, and cannot be cut ({some_of(budgets)})"
        findings.problem(findings.source, f"--days {days}: {cause}; remove it, or use `ucjax roll`")
    if fleets := list(session_fleets(case)):
        cause = f"charging sessions cannot be cut ({some_of(fleets)})"
        findings.problem(findings.source, f"--days {days}: {cause}; add them after the cut")
        return case
    cut: Document = _cut(case, kept) | {"time_periods": len(kept)}
    if "start_time" in case:
        cut["start_time"] = start.isoformat()
    for unit in cut["thermal_generators"].values():
        if outage := unit.get("outage_from"):
            unit["outage_from"] = max(outage - kept.start, 1) if outage <= kept.stop else 0
    findings.note(
        f"Only periods {kept.start + 1:,} to {kept.stop:,} of {periods:,} were taken (--days "
        f"{days}). The initial state, and any energy required at the end, are those of the file."
    )
    return cut


def _periods_of(
    case: Document, days: Days, changes: dict[int, timedelta]
) -> tuple[range, datetime]:
    """Those from midnight to midnight on the local clock, and when the first of them starts."""
    has_dates, periods = "start_time" in case, int(case["time_periods"])
    if days.are_dates and not has_dates:
        raise ValueError("the case has no start_time; give day numbers from 1, such as 186..199")
    start = datetime.fromisoformat(case["start_time"]) if has_dates else datetime.min
    step = timedelta(minutes=case.get("period_minutes", 60))
    midnight, offsets = datetime.combine(start, time(), start.tzinfo), days.offsets(start.date())

    # The clock at each period's start and at the last one's end, from the first midnight.
    clocks, lead = [], start - midnight
    for period in range(periods + 1):
        lead += changes.get(period, timedelta())
        clocks.append(lead + period * step)
    whole = range(math.ceil(clocks[0] / _DAY), clocks[-1] // _DAY)
    if offsets[0] not in whole or offsets[-1] not in whole:
        raise ValueError(_whole_days(whole, start.date() if days.are_dates else None))
    ends = [offsets.start * _DAY, offsets.stop * _DAY]
    first, stop = (next(t for t, clock in enumerate(clocks) if clock >= end) for end in ends)
    if any((end - clocks[0]) % step for end in ends):
        raise ValueError("a period of the case runs across midnight")
    moment = start + first * step if start.tzinfo else midnight + clocks[first]
    return range(first, stop), _on_clock(moment, clocks[first] - clocks[0] - first * step)


def _on_clock(moment: datetime, lead: timedelta) -> datetime:
    """A time with an offset from UTC takes the offset that holds once the clocks have changed."""
    offset = moment.utcoffset()
    return moment if offset is None else moment.astimezone(timezone(offset + lead))


def _whole_days(whole: range, origin: date | None) -> str:
    if not whole:
        return "the case holds no whole day, from midnight to midnight"
    ends = (origin + x * _DAY if origin else x + 1 for x in (whole[0], whole[-1]))
    return f"the whole days of the case are {Days(*ends)}"


def _cut(value: Any, kept: range) -> Any:
    """In a checked case, every list that holds neither text nor objects is a series."""
    if isinstance(value, dict):
        return {key: _cut(x, kept) for key, x in value.items()}
    if not isinstance(value, list):
        return value
    if value and isinstance(value[0], str | dict):
        return [_cut(x, kept) for x in value]
    return value[kept.start : kept.stop]
