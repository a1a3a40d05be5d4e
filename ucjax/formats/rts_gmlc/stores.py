"""Batteries, and solar thermal plants with their store of heat."""

from ucjax.formats.findings import Findings, compact, some_of
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.folder import has_table, records_of
from ucjax.formats.rts_gmlc.records import Record
from ucjax.formats.rts_gmlc.time_series import TimeSeries
from ucjax.formats.source import Source

_MWH_A_GWH = 1000
_OF_CSP = (
    "The CSP plant {} is a store that the sun fills. Its costs and energy to start and stop, "
    "minimum times, ramp, part-load efficiency and inflow limit are not modelled."
)
_OF_BATTERY = (
    "The storage {} loses energy on charging only, and ends with at least what it had. Its ramp "
    "and inflow limit are not modelled."
)


def stores_of(rows: dict[str, Record], series: TimeSeries, source: Source) -> Document:
    """Each row is of a generator that needs a volume in storage.csv."""
    findings, volumes = source.findings, _volumes(source)
    stores = {}
    for name, row in rows.items():
        if (head := volumes.pop((name, "head"), None)) is None:
            findings.problem(row.place, "needs a row in storage.csv, whose position is head")
            continue
        stores[name] = _powers(name, row, findings) | _energies(
            head, volumes.pop((name, "tail"), None)
        )
        inflow = series.take("Generator", "Natural_Inflow", head.text("Storage"), name)
        if inflow is not None:
            stores[name]["inflow"] = compact(inflow)
    if unused := list(dict.fromkeys(name for name, _ in volumes)):
        findings.note(
            f"The reservoirs of {some_of(unused)} are not used: these plants follow their series."
        )
    return stores


def _volumes(source: Source) -> dict[tuple[str, str], Record]:
    """By generator and position."""
    volumes: dict[tuple[str, str], Record] = {}
    if has_table(source, "storage"):
        for row in records_of(source, "storage", "GEN UID", "Storage", "Max Volume GWh"):
            position = row.text("position").lower() or "head"
            if position not in ("head", "tail"):
                row.problem("position", f"expected head or tail, got {position!r}")
            elif volumes.setdefault((row.text("GEN UID"), position), row) is not row:
                row.problem("GEN UID", f"{row.text('GEN UID')!r} has a second {position} storage")
    return volumes


def _powers(name: str, row: Record, findings: Findings) -> Document:
    powers = {
        "charge_maximum": row.number("Pump Load MW", 0),
        "discharge_maximum": row.number("PMax MW"),
        "discharge_minimum": row.number("PMin MW", 0),
        "discharge_cost": row.number("VOM", 0),
    }
    if row.text("Unit Type").upper() == "CSP":
        findings.note(_OF_CSP.format(name))
    else:
        powers["charge_maximum"] = row.number("Pump Load MW")
        findings.note(_OF_BATTERY.format(name))
    if powers["charge_maximum"]:
        powers["charge_efficiency"] = row.number("Storage Roundtrip Efficiency") / 100
    return powers


def _energies(head: Record, tail: Record | None) -> Document:
    most, initial = _volume(head)
    energies = {"energy_maximum": most, "energy_t0": initial}
    if tail:  # what leaves the head must fit into the tail, and the other way round
        tail_most, tail_initial = _volume(tail)
        energies["energy_maximum"] = min(most, initial + tail_initial)
        energies["energy_minimum"] = max(initial + tail_initial - tail_most, 0)
    return energies


def _volume(row: Record) -> tuple[float, float]:
    """The most and the initial, in MWh."""
    return _MWH_A_GWH * row.number("Max Volume GWh"), _MWH_A_GWH * row.number("Initial Volume GWh")
