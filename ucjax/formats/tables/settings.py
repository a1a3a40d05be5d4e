"""The settings table, and the case's time axis, which the tables of periods must agree on."""

import contextlib
from collections.abc import Iterator
from datetime import datetime

from ucjax.formats.findings import Findings, Place
from ucjax.formats.json_file import Document
from ucjax.formats.sheets import times
from ucjax.formats.sheets.sheet import Sheet, Value, text_of
from ucjax.formats.tables.cells import Cells, Column, read_value
from ucjax.formats.tables.columns import SETTINGS
from ucjax.formats.tables.dates import on_calendar
from ucjax.formats.tables.periods import Timing, UnevenError, timing


def _rows(sheet: Sheet) -> Iterator[tuple[str, str, list[Value]]]:
    """Each row's place, key and values, from under any title."""
    has_begun = False
    for line, row in sheet.rows:
        key, *values = [cell for cell in row if cell != ""] or [""]
        heading = SETTINGS.match(text_of(key))
        has_begun |= bool(heading or values)
        if has_begun and not (heading and heading.term == "setting"):
            yield f"{sheet.place}: {sheet.row_word} {line}", text_of(key), values


def numeric_cells(sheet: Sheet) -> Iterator[Value]:
    for _, key, values in _rows(sheet):
        if (heading := SETTINGS.match(key)) and SETTINGS.terms[heading.term].units is not None:
            yield from values


def read_settings(
    sheet: Sheet, mark: str | None, order: str | None, findings: Findings
) -> Document:
    settings: Document = {}
    for place, key, values in _rows(sheet):
        try:
            if (heading := SETTINGS.match(key)) is None:
                raise ValueError(f"unknown setting{SETTINGS.suggestion(key)}")
            if heading.scale is None:
                raise ValueError(SETTINGS.unit_fault(heading))
            if len(values) > 1 or heading.term in settings:
                raise ValueError("expected one value, in one row")
            for cell in values:
                value = read_value(Column(1, heading, SETTINGS), cell, mark)
                if heading.term == "note":
                    settings.setdefault("notes", []).append(value)
                else:
                    is_time = heading.term == "start_time"
                    settings[heading.term] = _start_time(cell, order) if is_time else value
                findings.places[(heading.term,)] = Place(f"{place}: {key}")
        except ValueError as error:
            findings.problem(place, f"{key}: {error}")
    return settings


def _start_time(cell: Value, order: str | None) -> str:
    with contextlib.suppress(ValueError):
        datetime.fromisoformat(text := text_of(cell))
        return text
    if not (order := order or times.date_order([cell])) and times.depends_on_order(cell):
        raise ValueError(times.ambiguous_date(cell))
    return times.moment(cell, order).isoformat()


def add_timing(case: Document, cells: Cells, order: str | None) -> None:
    """Set what the table's time column shows, unless it contradicts what is set."""
    found, findings, place = _timing_of(cells, order, case), cells.findings, cells.table.sheet.place
    findings.note(*found.notes)
    findings.clock_changes = findings.clock_changes or dict(found.changes)
    if found.minutes:
        minutes = int(found.minutes) if found.minutes == int(found.minutes) else found.minutes
        if minutes != case.get("period_minutes", minutes):
            cause = f"has periods of {minutes:g} minutes, but the case has {case['period_minutes']}"
            findings.problem(place, cause)
        case.setdefault("period_minutes", minutes)
        findings.places.setdefault(("period_minutes",), Place(f"{place}: minutes between rows"))
    if found.lacks_length and "period_minutes" not in case:
        findings.problem(place, "has more periods a day than hours; set period_minutes in settings")
    if found.start:
        start = datetime.fromisoformat(case.setdefault("start_time", found.start.isoformat()))
        zones = {} if start.tzinfo and found.start.tzinfo else {"tzinfo": None}
        if start.replace(**zones) != found.start.replace(**zones):  # type: ignore[arg-type]
            findings.problem(place, f"starts at {found.start}, but the case starts at {start}")
    is_described = any("plugged_in" in fleet for fleet in case.get("ev_fleets", {}).values())
    needs = "the fleets need" if is_described else "--days needs" if findings.options.days else ""
    if found.clock and needs and "start_time" not in case:
        cause = f"does not start at midnight, and {needs} the time; set start_time in settings"
        findings.problem(place, cause)


def _timing_of(cells: Cells, order: str | None, case: Document) -> Timing:
    columns = [cells.columns[x] for x in ("time", "period", "date") if x in cells.columns]
    if not columns or not cells.table.rows:
        return Timing()
    labels, *others = (list(cells.table.column(column.position)) for column in columns)
    dates = others[-1] if others and "date" in cells.columns else None
    try:
        found = timing(labels, dates, order)
        if cells.findings.options.days is None or found.start or not dates:
            return found
        return on_calendar(found, dates, order, case.get("period_minutes"))
    except UnevenError as error:
        place = cells.table.place(cells.table.rows[error.row][0])
        cells.findings.problem(place, f"{columns[0].heading.text}: {error}")
        return Timing()
