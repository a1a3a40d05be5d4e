"""Fuels with their prices and emissions, which gen.csv gives unit by unit."""

import re
from collections import Counter

from ucjax.formats.findings import Findings
from ucjax.formats.json_file import Document
from ucjax.formats.rts_gmlc.records import Record

_TONNES_A_POUND = 0.45359237e-3
_RATE = re.compile(r"Emissions[ _](.+)[ _]Lbs[/_ ]MMBTU", re.I)
_BUDGETED = "CO2"


def fuels_of(rows: dict[str, Record], units: Document, findings: Findings) -> Document:
    """Also names each unit's fuel. Units share one only if they agree on its price and rates."""
    pollutants = _pollutants(rows, findings)
    burners: dict[tuple[str, float, tuple[float, ...]], list[str]] = {}
    for name, row in rows.items():
        rates = tuple(row.number(heading) * _TONNES_A_POUND for heading in pollutants.values())
        kind = row.text("Fuel") or row.text("Unit Type"), row.number("Fuel Price $/MMBTU"), rates
        burners.setdefault(kind, []).append(name)

    fuels: Document = {}
    kinds_of = Counter(label for label, _, _ in burners)
    for (label, price, rates), names in burners.items():
        fuel = label if kinds_of[label] == 1 else f"{label} ({_what_sets_apart(names, rows)})"
        emissions = dict(zip(pollutants, rates, strict=True))
        fuels[fuel] = {"price": price, "emissions": emissions}
        for name in names:
            units[name]["fuel"], full_load = fuel, units[name]["fuel_use"][-1]
            if _BUDGETED in emissions and full_load["mw"]:
                heat_rate = full_load["fuel"] / full_load["mw"]
                units[name]["emissions"] = {_BUDGETED: emissions[_BUDGETED] * heat_rate}
    if _BUDGETED in pollutants:
        findings.note(
            "Fuel is in MMBtu, and emissions are in tonnes. So that a budget can cap it, a unit's "
            f"{_BUDGETED} is its rate per MWh at full load; starts and part load add nothing."
        )
    return fuels


def _pollutants(rows: dict[str, Record], findings: Findings) -> dict[str, str]:
    """The heading of each that every unit has a rate for. A total over some would mislead."""
    headings = [x for row in list(rows.values())[:1] for x in row.records.table.headings]
    found = {match[1].upper(): match[0] for x in headings if (match := _RATE.fullmatch(x))}
    unknown = [
        pollutant
        for pollutant, heading in found.items()
        if any(
            not x.has(heading) or x.text(heading).lower() == "unit-specific" for x in rows.values()
        )
    ]
    if unknown:
        findings.note(f"Emissions of {', '.join(unknown)} are left out: some units have no rate.")
    return {pollutant: heading for pollutant, heading in found.items() if pollutant not in unknown}


def _what_sets_apart(names: list[str], rows: dict[str, Record]) -> str:
    """Their unit type if no other burner of their fuel has it, or else the first one's name."""
    first = rows[names[0]]
    alike = [
        name
        for name, row in rows.items()
        if all(row.text(heading) == first.text(heading) for heading in ("Fuel", "Unit Type"))
    ]
    return first.text("Unit Type") if alike == names else names[0]
