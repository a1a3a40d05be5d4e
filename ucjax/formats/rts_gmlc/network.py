"""Buses with their share of their area's load, lines and DC lines."""

from collections import defaultdict

from ucjax.formats.findings import Findings, Place, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.folder import has_table, records_of
from ucjax.formats.rts_gmlc.records import Record
from ucjax.formats.rts_gmlc.time_series import TimeSeries
from ucjax.formats.sheets.numbers import is_total
from ucjax.formats.source import Source

_ENDS = {"from_bus": "From Bus", "to_bus": "To Bus"}
_RATINGS = {"limit": "Cont Rating", "emergency_limit": "STE Rating"}


def buses_of(rows: dict[str, Record], series: TimeSeries, findings: Findings) -> Document:
    loads = {name: row.number("MW Load") for name, row in rows.items()}
    for last in list(loads)[-1:]:
        if is_total(last, loads[last], sum(loads.values()) - loads[last]):
            findings.problem(rows[last].place, "is the total of the rows above; remove it")
    totals = defaultdict[str, float](float)
    for name, row in rows.items():
        totals[row.text("Area")] += loads[name]
    shapes = {}  # an area's load over that of bus.csv
    for area, total in totals.items():
        if (load := series.take("Area", "MW Load", area)) is None:
            continue
        if total:
            shapes[area] = load / total
        elif load.any():
            findings.problem(findings.source, f"area {area} has load, but its buses no MW Load")
    if steady := [area for area, total in totals.items() if total and area not in shapes]:
        findings.note(
            f"Area {some_of(steady)} has no load series, so its buses keep their MW Load."
        )

    buses = {}
    for name, row in rows.items():
        findings.places["buses", name] = Place(row.place)
        shunt = row.number("MW Shunt G", 0)  # what it draws at nominal voltage
        buses[name] = {"demand": compact(loads[name] * shapes.get(row.text("Area"), 1) + shunt)}
        if row.has("lng") and row.has("lat"):
            buses[name] |= {"x": row.number("lng"), "y": row.number("lat")}
    return buses


def branches_of(source: Source) -> Document:
    """The case's `lines` and `links`."""
    parts: Document = {}
    for key, table, convert in (("lines", "branch", _line), ("links", "dc_branch", _link)):
        if key == "links" and not has_table(source, table):
            continue
        for name, row in records_of(source, table, "UID", *_ENDS.values()).by("UID").items():
            source.findings.places[key, name] = Place(row.place)
            ends = {end: row.text(heading) for end, heading in _ENDS.items()}
            parts.setdefault(key, {})[name] = ends | convert(row)
    return parts


def _line(row: Record) -> Document:
    """As in MATPOWER, a ratio of 0 stands for no transformer, and a rating of 0 for no limit."""
    limits = {key: limit for key, heading in _RATINGS.items() if (limit := row.number(heading))}
    return {"reactance": row.number("X") * (row.number("Tr Ratio", 0) or 1), **limits}


def _link(row: Record) -> Document:
    rating = abs(row.number("MW Load"))
    return {"minimum": -rating, "maximum": rating}
